"""A recipe put into panels: one a step, each run as soon as the results that it reads are there."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_variational.compute.core import catalogue
from napari_variational.io import files
from napari_variational.io.chain import INPUT, Chain, Link, Step
from napari_variational.io.request import chosen
from napari_variational.jobs.sources import channel_names
from napari_variational.widgets.form.channels import named
from napari_variational.widgets.recipes import inputs
from napari_variational.widgets.recipes.origins import made_of
from napari_variational.widgets.recipes.settings import Settings
from napari_variational.widgets.sources import layer_files


def put(panel: Settings, step: Step, images: Sequence[Layer] = (), axes: str = "") -> None:
    """A step's settings, which start no solve. The files that it names are opened as layers."""
    recipe = step.recipe
    with panel.held():
        if images:
            if panel.source.value not in images:
                panel.source.value = images[0]
            panel.channels.value = images
        if axes := recipe.axes or axes:
            source = panel.source.value
            panel.axes.value = axes if source is None else inputs.axes_for_layer(source, axes)
        for name, path in recipe.files.items():
            if name in panel.controls and path is not None and path.exists():
                panel.choose_layer(name, _layer_of(panel, path, name))
        panel.set_arguments(recipe.parameters)
        for name, widget in panel.view_options.items():
            if type(recipe.view.get(name)) is type(widget.value):
                widget.value = recipe.view[name]


def missing(panel: Settings, names: Sequence[str]) -> str:
    """What to tell the user, if any of these arguments has no layer."""
    lacking = sorted((panel.controls.keys() & set(names)) - panel.chosen_layers().keys())
    labels = ", ".join(panel.model.parameters[name].label for name in lacking)
    return f" Choose a layer for: {labels}." if labels else ""


def channels_of(panel: Settings, step: Step, source: Layer | None) -> list[Layer]:
    if source is None or not step.recipe.channels:
        return []
    return named(step.recipe.channels, source, list(panel.viewer.layers))


class Loading:
    """A step that lacks an image or a layer waits for the user's Run, and the later ones for it."""

    def __init__(self, chain: Chain, panels: dict[int, Settings], source: Layer | None) -> None:
        self._chain, self.panels = chain, panels
        self._waiting, self._is_advancing = list(self.panels), False
        for at, panel in self.panels.items():
            step, images = chain.steps[at], []
            if step.links["image"] == INPUT and source is not None:
                every = layer_files.channel_layers(source, panel.viewer.layers)
                images = channels_of(panel, step, source) or every
            panel.runner.stop()
            if step.links["image"] == INPUT:
                put(panel, step, images, chain.steps[0].recipe.axes)
            else:
                with panel.held():  # the rest follows once it has its image
                    panel.set_arguments(step.recipe.parameters)
            panel.bar.say(f"Step {at + 1} of the recipe. It runs after the steps before it.")
        for link in (it for at in self.panels for it in chain.steps[at].links.values()):
            self._have_shown(link)
        for panel in self.panels.values():
            panel.runner.busy_changed.connect(self._advance)
        self._advance()

    def cancel(self) -> None:
        for panel in self.panels.values():
            panel.runner.busy_changed.disconnect(self._advance)
        self._waiting, self.panels = [], {}

    def _have_shown(self, link: Link) -> None:
        """Make the panel that gives an array show it as the later step takes it."""
        if (panel := self.panels.get(link.step)) is None:
            return
        with panel.held():
            if (box := panel.output_boxes.get(link.output)) is not None:
                with box.changed.blocked():
                    box.value = True
            if link.phase and "dark_objects" in panel.view_options:
                panel.view_options["dark_objects"].value = link.phase == 1

    def _advance(self) -> None:
        if self._is_advancing:
            return
        self._is_advancing = True
        try:
            while self._waiting and all(map(self._is_solved, self._before(self._waiting[0]))):
                at = self._waiting.pop(0)
                with self.panels[at].bar.reporting_errors():
                    self._start(at)
        finally:
            self._is_advancing = False
        if not self._waiting:
            self.cancel()

    def _before(self, at: int) -> list[Settings]:
        return [panel for number, panel in self.panels.items() if number < at]

    @staticmethod
    def _is_solved(panel: Settings) -> bool:
        has_ended = panel.shown is not None and panel.shown.final and not panel.runner.busy
        return has_ended and not panel.is_stale

    def _start(self, at: int) -> None:
        panel, step = self.panels[at], self._chain.steps[at]
        if (link := step.links["image"]) != INPUT:
            put(panel, step, self._images(link, step))
        with panel.held():
            for name, link in step.links.items():
                if name != "image" and (layers := self._layers(link)):
                    panel.choose_layer(name, layers[0])
        _raise(panel)
        if lacking := missing(panel, [*step.recipe.files, *step.links.keys() - {"image"}]):
            panel.bar.say(f"Step {at + 1} of the recipe.{lacking} Then press Run.", is_caution=True)
        else:
            panel.run()

    def _layers(self, link: Link) -> list[Layer]:
        own = self.panels[link.step].layers.own.layers.values() if link != INPUT else ()
        found = {
            made.channel or 0: layer
            for layer in own
            if (made := made_of(layer)) and (made.output, made.phase) == link[1:]
        }
        return [found[channel] for channel in sorted(found)]

    def _images(self, link: Link, step: Step) -> list[Layer]:
        if not (layers := self._layers(link)):
            raise ValueError(f"Step {link.step + 1} shows no layer for {link.output}.")
        if len(layers) == 1 or not step.recipe.channels:
            return layers
        frame = self.panels[link.step].shown
        assert frame is not None
        names = channel_names(frame.job.picture())
        return [layers[chosen("channel", it, names)] for it in step.recipe.channels]


def panels_for(chain: Chain, own: Settings) -> dict[int, Any]:
    """Panels that are open serve. Of several steps with its model, `own` takes the last."""
    window, panels = own.viewer.window, dict[int, Any]()
    models = {at: it.recipe.model for at, it in enumerate(chain.steps) if not it.measures}
    if same := [at for at, name in models.items() if name == own.model.name]:
        panels[same[-1]] = own
    for at, name in models.items():
        if at in panels:
            continue
        docked = (own, *window.dock_widgets.values())
        fitting = [it for it in docked if getattr(it, "model", None) is catalogue.load(name)]
        title = catalogue.load(name).title
        if free := [it for it in fitting if it not in panels.values()]:
            panels[at] = free[0]
        elif fitting:  # napari opens each of a plugin's panels only once
            panels[at] = type(fitting[0])(own.viewer)  # type: ignore[call-arg]
            window.add_dock_widget(panels[at], name=f"{title} {len(fitting) + 1}", tabify=True)
        else:
            panels[at] = window.add_plugin_dock_widget("napari-variational", title, tabify=True)[1]
    return dict(sorted(panels.items()))


def _raise(panel: Any) -> None:
    if (dock := panel.parent()) is not None:
        dock.show()
        dock.raise_()


def _layer_of(panel: Settings, path: Path, name: str) -> Layer:
    is_labels = panel.model.parameters[name].about.array in ("mask", "labels")
    picture = files.read(path, as_labels=True)
    if is_labels and picture.data.dtype.kind not in "biu":
        picture = replace(picture, data=np.ceil(np.nan_to_num(picture.data)).astype(np.int32))
    picture = replace(picture, is_labels=is_labels)
    layers = layer_files.as_layers(picture, files.split_name(path)[0])
    data, state, kind = layer_files.from_file(layers, path)[0]
    return layer_files.add(panel.viewer, [(data, state | {"visible": is_labels}, kind)])[0]
