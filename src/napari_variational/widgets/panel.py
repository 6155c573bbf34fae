"""The panel of a model: its form, joined to the viewer and to a worker."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QEvent, QTimer

from napari_variational.compute.core import memory
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.colours import BRIGHT, PINK
from napari_variational.widgets.contours.outlines import Pen
from napari_variational.widgets.form.controls import LayerChoice, row
from napari_variational.widgets.form.model_form import Form
from napari_variational.widgets.layers.before_after import BeforeAfter
from napari_variational.widgets.layers.presenter import Presenter
from napari_variational.widgets.layers.result_layers import ResultLayers
from napari_variational.widgets.layers.watcher import Watcher
from napari_variational.widgets.panel_state import PanelState
from napari_variational.widgets.recipes.recipe_bar import RecipeBar
from napari_variational.widgets.running import precompile
from napari_variational.widgets.running.request_maker import job_of
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.running.whole_volume import WholeVolume
from napari_variational.widgets.running.worker import Frame, Runner, SolveRequest
from napari_variational.widgets.sources.region import WHOLE, orientation_of
from napari_variational.widgets.views.disc_view import DiscView
from napari_variational.widgets.views.planes.dock import open_three_planes
from napari_variational.widgets.views.replay.view import ContourView

_EMPTY, _READY = "Open an image.", "Press Run, or tick Live and move a slider."


class Panel(Form):
    """A subclass adds controls in `build`, and changes what is run and shown in the hooks below."""

    # Layers that start hidden, since they would cover the main result.
    hidden_outputs: ClassVar[tuple[str, ...]] = ()
    fill_opacity: ClassVar[float] = 0.15  # of the labels under contours

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari hands plugins a proxy, whose wrapped layers would never be identical to anything.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.runner, self.layers = Runner(), ResultLayers(self.viewer)
        self.bar = RunBar(self.runner)
        self.recipes = RecipeBar(self, self)
        self.shown: Any = None  # the latest `Frame`
        self._holding, self._edits = 0, 0
        self._presenter = Presenter(self.layers, self)
        self.build_form(self.recipes.widget.native, self.bar)
        self.contours = ContourView(self.viewer, self.layers, self.bar)
        if "level_sets" in self.model.outputs:
            self.bar.history.addWidget(self.contours.scrubber.widget.native)
        self.before = BeforeAfter(self.viewer, self.layers)
        self.planes = widgets.PushButton(
            text="Three planes", tooltip="Show a volume along each axis, with one crosshair."
        )
        self.planes.clicked.connect(lambda: open_three_planes(self.viewer))
        self.bar.layout().insertWidget(0, row(self.before.box, self.planes).native)
        self.whole_volume = WholeVolume(self, self.bar, self.source, self.scope, self.job)
        self.whole_volume.written.connect(self.viewer.add_layer)
        self.recipes.widget.append(self.whole_volume.button)
        self.build()
        self.disc = None
        if "geometry" in self.controls:
            self.disc = DiscView(
                self.viewer, self.layers, self.controls["geometry"], self.presented
            )
            self.add_view_option("disc", self.disc.box)
            self.disc.offer()
        choices = [each for each in self.controls.values() if isinstance(each, LayerChoice)]
        self.watcher = Watcher(self.viewer, self.layers, self.source, choices, self._read_layers)
        self.watcher.view_moved.connect(self.view_moved)
        self.watcher.edited.connect(self._on_edit)
        self.watcher.removed.connect(self._on_removed)
        self.watcher.offered.connect(self._offer_channels)
        self.source.on_change(self._follow_source)
        self.runner.busy_changed.connect(self._mark_stale)
        self.runner.busy_changed.connect(self._announce)
        self._settle = QTimer(self, singleShot=True, interval=60, timeout=self._follow_view)
        self._soon = QTimer(self, singleShot=True, interval=0, timeout=self.run)
        self.runner.frame.connect(self._receive)
        self.bar.run.clicked.connect(self.run)
        for widget in (self.bar.live, self.scope, self.channels):
            widget.changed.connect(self.changed)
        self.axes.native.editingFinished.connect(self.changed)
        for control in (self.source, *self.controls.values()):
            control.on_change(self.changed)
        for name, box in self.output_boxes.items():
            box.changed.connect(lambda _=None, name=name: self._toggle_output(name))
        self.opened()
        self._offer_channels()
        self._greet()
        precompile.in_background(self.model.name)

    # Hooks

    def build(self) -> None:
        """Add to `common` and `advanced`, or call `add_section`."""

    def opened(self) -> None:
        """Begin to listen to the viewer. It may be called again while the panel is open."""
        self.watcher.listen()

    def closed(self) -> None:
        if self.watcher.is_listening:
            kept = PanelState(self, self.watcher.choices, self.layers.own, self.shown)
            kept.leave(self.viewer, is_current=not self.is_stale)
        self.watcher.stop()
        self._settle.stop()
        self.recipes.let_go()
        self.let_go()

    def presented(self, name: str, data: Array) -> Array:
        """What the layer for an output holds."""
        return data

    def pen(self) -> Pen:
        """How the level sets of the frame in `shown` are drawn."""
        return Pen(BRIGHT)

    def ready_text(self) -> str:
        return _READY

    def shown_in_script(self) -> str:
        return f"result.{next(iter(self.model.outputs))}"

    def show_frame(self, frame: Frame) -> None:
        self._presenter.show(frame)

    # Settings

    def job(self, scope: str | None = None) -> SolveRequest:
        return job_of(self, self.viewer.dims, scope or self.scope.value)

    def choose_layer(self, name: str, layer: Layer) -> None:
        self.controls[name].value = layer

    def add_view_option(self, name: str, widget: widgets.Widget) -> None:
        """A control that changes how the result is shown, with no new solve."""
        self.view_options[name] = widget
        self.common.append(widget)
        widget.changed.connect(self.redraw)

    def add_layer_to_paint(self, purpose: str, **style: Value) -> Layer:
        """An empty Labels layer over the whole source."""
        job = self.job(WHOLE)
        memory.require(math.prod(job.region.shape), "A layer to paint on")
        return self.viewer.add_labels(
            np.zeros(job.region.shape, np.uint8),
            name=f"{job.source.name} {purpose}",
            metadata=job.region.metadata,
            **job.region.placement,
            **style,
        )

    def add_layer_to_draw(self, name: str) -> Layer:
        """An empty Shapes layer over the whole source."""
        region = self.job(WHOLE).region
        return self.viewer.add_shapes(
            name=name,
            ndim=len(region.shape),
            edge_color=PINK,
            face_color="transparent",
            **region.placement,
        )

    # Closing and opening again

    def take_up(self) -> None:
        """Go on where the last panel of this model was closed."""
        if (kept := PanelState.take(self.viewer, self.model.name)) is None:
            return
        self.layers.take_over(kept.results)
        self.watcher.offer_layers()
        with self.bar.reporting_errors(), self.changing():
            kept.restore(self, self.watcher.choices)
        if kept.frame is not None:
            settings = self._settings() if kept.is_current else None
            self._receive(replace(kept.frame, job=replace(kept.frame.job, settings=settings)))
            if not kept.frame.final:
                self.bar.say("Stopped.")

    # Running

    @property
    def idle(self) -> bool:
        return (
            self.runner.idle
            and not self._soon.isActive()
            and self.contours.idle
            and self.recipes.idle
        )

    @property
    def is_stale(self) -> bool:
        """Whether the result in view comes from other settings or other data than the present."""
        return self.shown is not None and self.shown.job.settings != self._settings()

    def run_soon(self) -> None:
        """Once the event at hand is over."""
        self._soon.start()

    def run(self) -> None:
        self._soon.stop()
        with self.bar.reporting_errors():
            job = replace(self.job(), settings=self._settings())
            self.recipes.note(job)
            self.before.box.value = False
            self.bar.begin()
            self.runner.submit(job)

    def changed(self) -> None:
        if self._holding:
            return
        self.watcher.follow_choices()
        if (source := self.source.value) is not None:
            if self.bar.status.text().endswith(_EMPTY):
                self._greet()
            self.axes.native.setPlaceholderText(
                f"automatic: {orientation_of(source).shown.rstrip('S')}"
            )
        if "weight" in self.controls and "strength" in self.controls:
            is_automatic = not self.controls["weight"].widget.value.strip()
            self.controls["strength"].widget.enabled = is_automatic
        if self.bar.live.value and source is not None:
            self.run()
        self._mark_stale()

    def view_moved(self) -> None:
        if self.bar.live.value and self.scope.value != WHOLE:
            self._settle.start()  # napari works out the visible region only when it next draws

    def redraw(self) -> None:
        if self.shown is not None:
            with self.bar.reporting_errors():
                frame = self.shown
                self.show_frame(frame)
                self.recipes.mark(frame.job)
                if frame.outlines is not None:
                    self.contours.show(frame, self.pen())
                if self.disc is not None:
                    self.disc.show(frame)
            self._announce()

    def let_go(self) -> None:
        """End the solve, and drop every reference to its data."""
        if self.runner.busy:
            self.bar.say("Stopped.")
        self._soon.stop()
        self.runner.forget()
        self.bar.clear()
        self.contours.let_go()
        self.before.let_go()
        self.shown = None
        self.bar.stale.hide()

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Several changes, as one."""
        with self.held():
            yield
        self.changed()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Changes that start no solve."""
        self._holding += 1
        try:
            yield
        finally:
            self._holding -= 1
        self.watcher.follow_choices()

    def _read_layers(self) -> dict[str, Layer]:
        channels = {f"channel {at}": layer for at, layer in enumerate(self.channels.value)}
        return self.chosen_layers() | channels

    def _settings(self) -> object:
        try:
            arguments = repr(self.arguments())
        except ValueError as error:
            arguments = str(error)
        layers = {"image": self.source.value} | self._read_layers()
        names = {name: getattr(layer, "unique_id", None) for name, layer in layers.items()}
        return arguments, names, self.scope.value, self.axes.value.strip(), self._edits

    def _mark_stale(self) -> None:
        if self.shown is None:
            return
        is_stale = not (self.runner.busy or self._soon.isActive()) and self.is_stale
        self.bar.stale.setVisible(is_stale)
        for layer in self.layers.own.layers.values():
            layer.metadata["stale"] = is_stale

    def _announce(self) -> None:
        if not self.runner.busy:
            self.layers.announce()

    def _greet(self) -> None:
        self.bar.say(f"{self.model.summary}\n{self.ready_text() if self.source.value else _EMPTY}")

    def _follow_source(self) -> None:
        with self.held():
            self.suggestions.follow(self.source.value)
        self._offer_channels()

    def _offer_channels(self, _: object = None) -> None:
        source = self.source.value
        self.channels.offer(source, [it for it in self.viewer.layers if it not in self.layers])
        self.planes.visible = source is not None and "Z" in orientation_of(source).shown

    def _on_edit(self) -> None:
        self._edits += 1
        if self.bar.live.value:
            self.run_soon()  # a Labels layer announces a stroke before it stores it
        self._mark_stale()

    def _on_removed(self, layer: Layer) -> None:
        was_read = self.shown is not None and layer in self.shown.job.sources
        if layer is self.source.value or layer in self.layers or was_read:
            self.let_go()
            if layer is self.source.value:
                self.bar.live.value = False  # or it would set to work on whichever layer is next
        self.layers.forget(layer)

    def _follow_view(self) -> None:
        with self.bar.reporting_errors():
            job = self.job()
            if self.runner.region is None or not job.region.same_place(self.runner.region):
                self.changed()

    def _receive(self, frame: Frame) -> None:
        self.shown = frame
        self.before.take_key()
        self.bar.show_frame(frame)
        for name, control in self.controls.items():
            control.show_used(frame.result.params.get(name))
        self.redraw()
        self._mark_stale()

    def _toggle_output(self, name: str) -> None:
        if not self.output_boxes[name].value:
            self.layers.remove(name)
        elif self.shown is not None:
            self.run()

    # Qt

    def event(self, event: QEvent) -> bool:
        # napari takes a closed panel out of its dock, and sends it no close event.
        removed = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if hasattr(self, "watcher"):
            if removed or event.type() in (QEvent.Type.Close, QEvent.Type.DeferredDelete):
                self.closed()
            elif event.type() == QEvent.Type.Show:
                self.opened()
        return bool(super().event(event))
