"""The panel of a model, built from its declaration."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from magicgui import widgets
from napari.layers import Image
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible

from napari_variational.compute.declaration import Model
from napari_variational.compute.parameters import About, Parameter
from napari_variational.widgets.controls import Control, LayerChoice, control_for
from napari_variational.widgets.disc_view import DiscView
from napari_variational.widgets.recipe_bar import RecipeBar
from napari_variational.widgets.region import SCOPES, SLICE, VISIBLE, WHOLE, Region, orientation_of
from napari_variational.widgets.result_layers import ResultLayers
from napari_variational.widgets.run_bar import RunBar
from napari_variational.widgets.watcher import Watcher
from napari_variational.widgets.worker import Frame, Job, Runner

_SOURCE = Parameter("image", "array", None, About("The layer to work on."))
_SCOPE_TIP = "A slice or the visible region is quick, and follows the view while Live is ticked."
_AXES_TIP = (
    "<p>A letter for each axis of the layer: Z, Y, X for space, C for channels that share their "
    "edges, T or P for a series that is solved one by one.</p>"
)


class Panel(QWidget):
    """A subclass adds controls in `build`, and changes what is run and shown in the hooks below."""

    model: ClassVar[Model[Any]]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari hands plugins a proxy, whose wrapped layers would never be identical to anything.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.runner, self.layers = Runner(), ResultLayers(self.viewer)
        self.bar, self.recipes = RunBar(self.runner), RecipeBar(self)
        self.shown: Any = None  # the latest `Frame`
        self.view_options: dict[str, Any] = {}
        self.output_boxes: dict[str, Any] = {}
        self._holding = False
        self._make_controls()
        self._lay_out()
        self.build()
        self.disc = DiscView(self) if "geometry" in self.controls else None
        self.watcher = Watcher(self)
        self._settle = QTimer(self, singleShot=True, interval=60, timeout=self._follow_view)
        self._soon = QTimer(self, singleShot=True, interval=0, timeout=self.run)
        self.runner.frame.connect(self._receive)
        self.runner.failed.connect(self.report)
        self.bar.run.clicked.connect(self.run)
        for widget in (self.bar.live, self.scope):
            widget.changed.connect(self.changed)
        self.axes.native.editingFinished.connect(self.changed)
        for control in (self.source, *self.controls.values()):
            control.on_change(self.changed)
        self.watcher.connect()
        self.bar.say(
            "Press Run, or tick Live and move a slider." if self.source.value else "Open an image."
        )

    # Hooks

    def build(self) -> None:
        """Add to `common` and `advanced`, or call `add_section`."""

    def make_control(self, parameter: Parameter) -> Control | None:
        if parameter.name == "channel_axis":  # follows from Axes
            return None
        if parameter.name == "init" and parameter.about.array != "labels":
            return None
        return control_for(parameter)

    def presented(self, name: str, data: Any) -> Any:
        """What the layer for an output holds."""
        return data

    def shown_in_script(self) -> str:
        return f"result.{next(iter(self.model._outputs))}"

    def show_frame(self, frame: Frame) -> None:
        for name, picture in frame.pictures.items():
            kind, region = self.model._outputs[name].kind, frame.job.region
            if name in self.output_boxes and not self.output_boxes[name].value:
                continue
            if kind == "levels":
                for index, values in enumerate(picture.data):
                    data = region.layer_data(picture.derived(values, picture.axes[1:]))
                    self.layers.show(f"{name} {index + 1}", kind, data, frame)
                continue
            data = picture.data if kind == "kernel" else region.layer_data(picture)
            is_new = self.layers.existing(name, frame) is None
            layer = self.layers.show(name, kind, self.presented(name, data), frame)
            if is_new and kind == "labels":
                layer.contour = 1

    # Settings

    def arguments(self) -> dict[str, Any]:
        """The values of all controls but those that choose a layer."""
        return {
            name: control.value
            for name, control in self.controls.items()
            if not isinstance(control, LayerChoice)
        }

    def set_arguments(self, values: Mapping[str, Any]) -> None:
        """Set these, and reset the others."""
        for name, control in self.controls.items():
            if not isinstance(control, LayerChoice) and (
                name in values or not control.parameter.required
            ):
                control.value = values.get(name, control.parameter.default)

    def chosen_layers(self) -> dict[str, Any]:
        return {
            name: control.value
            for name, control in self.controls.items()
            if isinstance(control, LayerChoice) and control.value is not None
        }

    def job(self) -> Job:
        source = self.source.value
        if source is None:
            raise ValueError("Open an image first: File ▸ Open File, or File ▸ Open Sample.")
        arguments, companions, scope = self.arguments(), {}, self.scope.value
        if scope == VISIBLE and arguments.get("geometry") == "polar":
            scope = SLICE  # a part of the image would be taken for the full circle
        region = Region.of(source, self.viewer.dims, scope, self.axes.value)
        for name, layer in self.chosen_layers().items():
            if self.model._parameters[name].about.array == "kernel":
                arguments[name] = np.array(layer.data[0] if layer.multiscale else layer.data)
            else:
                companions[name] = region.reader_of(layer)
        unwanted = {name for name, box in self.output_boxes.items() if not box.value}
        outputs = tuple(name for name in self.model._outputs if name not in unwanted)
        return Job(self.model, source, region, arguments, companions, outputs)

    def add_view_option(self, name: str, widget: Any) -> None:
        """A control that changes how the result is shown, with no new solve."""
        self.view_options[name] = widget
        self.common.append(widget)
        widget.changed.connect(self.redraw)

    def add_section(self, title: str, content: QWidget) -> QCollapsible:
        section = QCollapsible(title)
        section.setDuration(0)
        section.layout().setContentsMargins(0, 0, 0, 0)
        section.content().layout().setContentsMargins(0, 0, 0, 0)
        section.addWidget(content)
        self._column.insertWidget(self._column.count() - 2, section)
        return section

    # Running

    @property
    def idle(self) -> bool:
        return self.runner.idle and not self._soon.isActive()

    def run_soon(self) -> None:
        """Once the event at hand is over."""
        self._soon.start()

    def run(self) -> None:
        self._soon.stop()
        with self.reporting_errors():
            job = self.job()
            self.bar.begin()
            self.runner.submit(job)

    def changed(self) -> None:
        if self._holding:
            return
        self.watcher.follow_choices()
        if (source := self.source.value) is not None:
            self.axes.native.setPlaceholderText(
                f"automatic: {orientation_of(source).shown.rstrip('S')}"
            )
        if "weight" in self.controls and "strength" in self.controls:
            self.controls["strength"].widget.enabled = not self.controls[
                "weight"
            ].widget.value.strip()
        if self.bar.live.value and source is not None:
            self.run()

    def view_moved(self) -> None:
        if self.bar.live.value and self.scope.value != WHOLE:
            self._settle.start()  # napari works out the visible region only when it next draws

    def redraw(self) -> None:
        if self.shown is not None:
            with self.reporting_errors():
                self.show_frame(self.shown)
                if self.disc is not None:
                    self.disc.show(self.shown)

    def let_go(self) -> None:
        """End the solve, and drop every reference to its data."""
        if self.runner.busy:
            self.bar.say("Stopped.")
        self._soon.stop()
        self.runner.forget()
        self.shown = None

    def report(self, error: Exception) -> None:
        self.runner.stop()
        expected = isinstance(error, ValueError)
        self.bar.say(str(error) if expected else f"{type(error).__name__}: {error}", is_error=True)

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.report(error)

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Several changes, as one."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        self.changed()

    def _follow_view(self) -> None:
        with self.reporting_errors():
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

    def sizeHint(self) -> QSize:
        return QSize(310, 640)

    def event(self, event: QEvent) -> bool:
        # napari takes a closed panel out of its dock, and sends it no close event.
        removed = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if hasattr(self, "watcher"):
            if removed or event.type() in (QEvent.Type.Close, QEvent.Type.DeferredDelete):
                self.watcher.disconnect()
                self._settle.stop()
                self.let_go()
            elif event.type() == QEvent.Type.Show:
                self.watcher.connect()
        return bool(super().event(event))

    def _make_controls(self) -> None:
        self.source = LayerChoice(_SOURCE, (Image,))
        self.scope = widgets.ComboBox(choices=SCOPES, label="Scope", tooltip=_SCOPE_TIP)
        self.axes = widgets.LineEdit(label="Axes", tooltip=_AXES_TIP)
        made = {name: self.make_control(entry) for name, entry in self.model._parameters.items()}
        self.controls = {name: control for name, control in made.items() if control is not None}
        self.common = widgets.Container(widgets=[self.source.widget, self.scope])
        self.advanced = widgets.Container(widgets=[self.axes])
        for control in self.controls.values():
            (self.advanced if control.parameter.about.advanced else self.common).append(
                control.widget
            )
        for name, output in list(self.model._outputs.items())[1:]:
            text = f"Show {name.replace('_', ' ')}"
            box = widgets.CheckBox(value=output.shown, text=text, tooltip=output.help)
            box.changed.connect(lambda _=None, name=name: self._toggle_output(name))
            self.output_boxes[name] = box
            self.advanced.append(box)

    def _lay_out(self) -> None:
        content = QWidget()
        self._column = QVBoxLayout(content)
        self._column.setContentsMargins(0, 0, 0, 0)
        self.common.margins = self.advanced.margins = (0, 0, 0, 0)
        self._column.addWidget(self.common.native)
        self._column.addWidget(self.recipes.widget.native)
        self._column.addStretch()
        self.advanced_section = self.add_section("Advanced", self.advanced.native)
        scroll = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        scroll.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.addWidget(scroll, stretch=1)
        layout.addWidget(self.bar)
        self.setMinimumWidth(300)
