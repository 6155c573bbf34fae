"""The panel of a model: its form, joined to the viewer and to a worker."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QEvent, QTimer

from napari_variational.compute.core import memory
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets import precompile
from napari_variational.widgets.controls import LayerChoice
from napari_variational.widgets.disc_view import DiscView
from napari_variational.widgets.form import Form
from napari_variational.widgets.recipe_bar import RecipeBar
from napari_variational.widgets.region import SLICE, VISIBLE, WHOLE, Region, orientation_of
from napari_variational.widgets.result_layers import ResultLayers
from napari_variational.widgets.run_bar import RunBar
from napari_variational.widgets.watcher import Watcher
from napari_variational.widgets.whole_volume import WholeVolume
from napari_variational.widgets.worker import Frame, Job, Runner

_EMPTY, _READY = "Open an image.", "Press Run, or tick Live and move a slider."


class Panel(Form):
    """A subclass adds controls in `build`, and changes what is run and shown in the hooks below."""

    # Layers that start hidden, since they would cover the main result.
    hidden_outputs: ClassVar[tuple[str, ...]] = ()

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari hands plugins a proxy, whose wrapped layers would never be identical to anything.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.runner, self.layers = Runner(), ResultLayers(self.viewer)
        self.bar = RunBar(self.runner)
        self.recipes = RecipeBar(self, self.bar, self)
        self.shown: Any = None  # the latest `Frame`
        self.view_options: dict[str, widgets.Widget] = {}
        self._holding = False
        self.build_form(self.recipes.widget.native, self.bar)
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
        self.watcher = Watcher(self.viewer, self.layers, self.source, choices, self.chosen_layers)
        self.watcher.view_moved.connect(self.view_moved)
        self.watcher.edited.connect(self._on_edit)
        self.watcher.removed.connect(self._on_removed)
        self._settle = QTimer(self, singleShot=True, interval=60, timeout=self._follow_view)
        self._soon = QTimer(self, singleShot=True, interval=0, timeout=self.run)
        self.runner.frame.connect(self._receive)
        self.bar.run.clicked.connect(self.run)
        for widget in (self.bar.live, self.scope):
            widget.changed.connect(self.changed)
        self.axes.native.editingFinished.connect(self.changed)
        for control in (self.source, *self.controls.values()):
            control.on_change(self.changed)
        for name, box in self.output_boxes.items():
            box.changed.connect(lambda _=None, name=name: self._toggle_output(name))
        self.opened()
        self.bar.say(_READY if self.source.value else _EMPTY)
        precompile.in_background(self.model.name)

    # Hooks

    def build(self) -> None:
        """Add to `common` and `advanced`, or call `add_section`."""

    def opened(self) -> None:
        """Begin to listen to the viewer. It may be called again while the panel is open."""
        self.watcher.listen()

    def closed(self) -> None:
        self.watcher.stop()
        self._settle.stop()
        self.let_go()

    def presented(self, name: str, data: Array) -> Array:
        """What the layer for an output holds."""
        return data

    def shown_in_script(self) -> str:
        return f"result.{next(iter(self.model.outputs))}"

    def show_frame(self, frame: Frame) -> None:
        for name, picture in frame.pictures.items():
            kind, region = self.model.outputs[name].kind, frame.job.region
            if name in self.output_boxes and not self.output_boxes[name].value:
                continue
            if kind == "levels":
                for index, values in enumerate(picture.data):
                    data = region.layer_data(picture.derived(values, picture.axes[1:]))
                    self.layers.show(f"{name} {index + 1}", kind, data, frame)
                continue
            data = picture.data if kind == "kernel" else region.layer_data(picture)
            is_new = self.layers.existing(name, frame) is None
            style = {"visible": False} if name in self.hidden_outputs else {}
            layer = self.layers.show(name, kind, self.presented(name, data), frame, **style)
            if is_new and kind == "labels":
                layer.contour = 1

    # Settings

    def job(self, scope: str | None = None) -> Job:
        source = self.source.value
        if source is None:
            raise ValueError("Open an image first: File ▸ Open File, or File ▸ Open Sample.")
        arguments, companions, scope = self.arguments(), {}, scope or self.scope.value
        if scope == VISIBLE and arguments.get("geometry") == "polar":
            scope = SLICE  # a part of the image would be taken for the full circle
        region = Region.of(source, self.viewer.dims, scope, self.axes.value)
        for name, layer in self.chosen_layers().items():
            if self.model.parameters[name].about.array == "kernel":
                arguments[name] = np.array(layer.data[0] if layer.multiscale else layer.data)
            else:
                companions[name] = region.reader_of(layer)
        unwanted = {name for name, box in self.output_boxes.items() if not box.value}
        outputs = tuple(name for name in self.model.outputs if name not in unwanted)
        return Job(self.model, source, region, arguments, companions, outputs)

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

    # Running

    @property
    def idle(self) -> bool:
        return self.runner.idle and not self._soon.isActive()

    def run_soon(self) -> None:
        """Once the event at hand is over."""
        self._soon.start()

    def run(self) -> None:
        self._soon.stop()
        with self.bar.reporting_errors():
            job = self.job()
            self.bar.begin()
            self.runner.submit(job)

    def changed(self) -> None:
        if self._holding:
            return
        self.watcher.follow_choices()
        if (source := self.source.value) is not None:
            if self.bar.status.text() == _EMPTY:
                self.bar.say(_READY)
            self.axes.native.setPlaceholderText(
                f"automatic: {orientation_of(source).shown.rstrip('S')}"
            )
        if "weight" in self.controls and "strength" in self.controls:
            is_automatic = not self.controls["weight"].widget.value.strip()
            self.controls["strength"].widget.enabled = is_automatic
        if self.bar.live.value and source is not None:
            self.run()

    def view_moved(self) -> None:
        if self.bar.live.value and self.scope.value != WHOLE:
            self._settle.start()  # napari works out the visible region only when it next draws

    def redraw(self) -> None:
        if self.shown is not None:
            with self.bar.reporting_errors():
                self.show_frame(self.shown)
                if self.disc is not None:
                    self.disc.show(self.shown)

    def let_go(self) -> None:
        """End the solve, and drop every reference to its data."""
        if self.runner.busy:
            self.bar.say("Stopped.")
        self._soon.stop()
        self.runner.forget()
        self.bar.clear()
        self.shown = None

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Several changes, as one."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        self.changed()

    def _on_edit(self) -> None:
        if self.bar.live.value:
            self.run_soon()  # a Labels layer announces a stroke before it stores it

    def _on_removed(self, layer: Layer) -> None:
        if layer is self.source.value or layer in self.layers:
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
        self.bar.show_frame(frame)
        for name, control in self.controls.items():
            control.show_used(frame.result.params.get(name))
        self.redraw()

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
