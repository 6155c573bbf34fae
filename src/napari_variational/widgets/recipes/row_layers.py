"""One image of a batch with its result, shown in place of what the viewer had."""

import warnings
import weakref
from dataclasses import replace

from napari import Viewer
from napari.layers import Labels, Layer

from napari_variational.batch.study_row import gives_labels
from napari_variational.io import files
from napari_variational.jobs.chain_job import AnyJob
from napari_variational.widgets.sources import layer_files
from napari_variational.widgets.sources.layer_files import LayerData


def read(job: AnyJob, *, has_result: bool) -> list[LayerData]:
    recipe, stem = job.recipes[0], files.split_name(job.output)[0]
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the row has them
        image = files.read(job.source, series=job.series, axes=recipe.axes)
        result = files.read(job.output, as_labels=True) if has_result else None
    layers = layer_files.as_layers(image, stem)
    layers = layer_files.from_file(layers, job.source, job.series, recipe.axes)
    if result is None:
        return layers
    is_labels = gives_labels(job.model)
    own = layer_files.as_layers(replace(result, is_labels=is_labels), f"{stem} {job.model.name}")
    for _, state, _ in own if is_labels else layers:
        # An image's light would add to that of its restoration.
        state |= {"opacity": 0.4} if is_labels else {"visible": False}
    return layers + own


class RowLayers:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._own, self._hidden = weakref.WeakSet[Layer](), weakref.WeakSet[Layer]()

    def show(self, layers: list[LayerData]) -> None:
        self._remove_own()
        for layer in self._viewer.layers:
            if layer.visible:
                layer.visible = False
                self._hidden.add(layer)
        for layer in layer_files.add(self._viewer, layers):
            self._own.add(layer)
            if isinstance(layer, Labels):
                layer.events.paint.connect(self._keep)
        self._viewer.reset_view()

    def go_back(self) -> None:
        self._remove_own()
        self.bring_back()
        self._viewer.reset_view()

    def bring_back(self) -> None:
        while self._hidden:
            self._hidden.pop().visible = True

    def _remove_own(self) -> None:
        """Those that a panel has been set to work on stay."""
        layers, docked = self._viewer.layers, self._viewer.window.dock_widgets.values()
        panels = [it for it in docked if hasattr(it, "chosen_layers")]
        used = {it for each in panels for it in (each.source.value, *each.chosen_layers().values())}
        if used.isdisjoint(self._own):
            for layer in [it for it in layers if it in self._own]:
                layers.remove(layer)
        self._own.clear()

    def _keep(self, _: object) -> None:
        self._own.clear()
