"""A model's controls and their layout, built from its declaration."""

from contextlib import suppress
from functools import partial
from typing import ClassVar

from magicgui import widgets
from napari.layers import Image, Layer
from qtpy.QtCore import Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QFrame, QLabel, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible

from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import About, Arguments, Parameter, Params
from napari_variational.widgets.docks import Tabbed
from napari_variational.widgets.form import sections
from napari_variational.widgets.form.channels import ChannelChoice
from napari_variational.widgets.form.controls import Choice, Control, LayerChoice, control_for
from napari_variational.widgets.form.suggestions import Suggestions
from napari_variational.widgets.sources.region import SCOPES, orientation_of

_SOURCE = Parameter("image", "array", None, About("The layer to work on."))
# The kind of noise is a guess, which must be in view to be overruled. Few have polar data.
_FOLDED = {"noise": False, "geometry": True}
_ENERGY = ("noise", "noise_pattern", "scene", "stabilize")  # choices that a weight rests on
_OWN = Qt.FindChildOption.FindDirectChildrenOnly
_SCOPE_TIP = "A slice or the visible region is quick, and follows the view while Live is ticked."
_AXES_TIP = (
    "<p>A letter for each axis of the layer: Z, Y, X for space, C for channels that share their "
    "edges, T or P for a series that is solved one by one.</p>"
)


class Form(Tabbed):
    model: ClassVar[Model]
    common_outputs: ClassVar[tuple[str, ...]] = ()  # whose switches are not folded away
    _is_loading = False

    def build_form(self, actions: QWidget, foot: QWidget) -> None:
        """`actions` end the scrolling column of controls, and `foot` stays in view below it."""
        self._make_controls()
        self._lay_out(actions, foot)

    def make_control(self, parameter: Parameter) -> Control | None:
        if parameter.name in ("channel_axis", "time_axis"):  # which follow from Axes
            return None
        if parameter.name == "init" and parameter.about.array != "labels":
            return None
        return control_for(parameter)

    def arguments(self) -> Params:
        """The values of all controls but those that choose a layer."""
        return {
            name: control.value
            for name, control in self.controls.items()
            if not isinstance(control, LayerChoice)
        }

    def set_arguments(self, values: Arguments) -> None:
        """Set these, and reset the others."""
        self._is_loading = True
        try:
            for name, control in self.controls.items():
                if not isinstance(control, LayerChoice) and (
                    name in values or not control.parameter.required
                ):
                    control.value = values.get(name, control.parameter.default)
        finally:
            self._is_loading = False

    def chosen_layers(self) -> dict[str, Layer]:
        return {
            name: control.value
            for name, control in self.controls.items()
            if isinstance(control, LayerChoice) and control.value is not None
        }

    def wants(self, output: str) -> bool:
        return output not in self.output_boxes or bool(self.output_boxes[output].value)

    def add_section(self, title: str, content: QWidget) -> QCollapsible:
        section = sections.folded(title, content)
        self._column.insertWidget(self._column.count() - 2, section)
        return section

    def showEvent(self, _: QShowEvent) -> None:
        """magicgui lines its labels up by a font that napari's theme then replaces."""
        for container in (self.common, self.advanced):
            rows = container.native.findChildren(QWidget, options=_OWN)
            labels = [label for row in rows for label in row.findChildren(QLabel, options=_OWN)]
            widest = max((label.sizeHint().width() for label in labels), default=0)
            for label in labels:
                label.setMinimumWidth(widest)

    def _make_controls(self) -> None:
        self.view_options: dict[str, widgets.Widget] = {}
        self.source = LayerChoice(_SOURCE, (Image,))
        self.scope = widgets.ComboBox(choices=SCOPES, label="Scope", tooltip=_SCOPE_TIP)
        self.axes = widgets.LineEdit(label="Axes", tooltip=_AXES_TIP)
        made = {name: self.make_control(entry) for name, entry in self.model.parameters.items()}
        self.controls = {name: control for name, control in made.items() if control is not None}
        for name in self.controls.keys() & {"weight", "sigma"}:
            self.controls[name].on_change(partial(self._keep_energy, self.controls[name]))
        self.channels, self.suggestions = ChannelChoice(), Suggestions(self.controls)
        first = [self.source.widget, self.channels.widget, self.scope]
        self.common = widgets.Container(widgets=first)
        self.advanced = widgets.Container(widgets=[self.axes])
        for control in self.controls.values():
            is_folded = _FOLDED.get(control.parameter.name, control.parameter.about.advanced)
            (self.advanced if is_folded else self.common).append(control.widget)
        if "across_time" in self.controls:
            self.source.on_change(self._offer_time)
            self.controls["across_time"].on_change(self._offer_time)
        self.output_boxes: dict[str, widgets.Widget] = {}
        for name, output in list(self.model.outputs.items())[1:]:
            text = f"Show {name.replace('_', ' ')}"
            box = widgets.CheckBox(value=output.shown, text=text, tooltip=output.help)
            self.output_boxes[name] = box
            (self.common if name in self.common_outputs else self.advanced).append(box)

    def _offer_time(self) -> None:
        """A stack may be a movie that nobody has named so. A tick that is set stays in view."""
        tick, source = self.controls["across_time"], self.source.value
        axes = "" if source is None else orientation_of(source).shown
        tick.widget.visible = bool(tick.value or set(axes) & set("TZ"))

    def _keep_energy(self, typed: Control) -> None:
        """A typed weight or level belongs to the energy in view, which "auto" would then leave."""
        with suppress(ValueError):  # bad text, which the run reports
            if typed.value is not None and not self._is_loading:
                for name in _ENERGY:
                    if isinstance(choice := self.controls.get(name), Choice):
                        choice.keep_used()

    def _lay_out(self, actions: QWidget, foot: QWidget) -> None:
        content = QWidget()
        self._column = QVBoxLayout(content)
        self._column.setContentsMargins(0, 0, 0, 0)
        self.common.margins = self.advanced.margins = (0, 0, 0, 0)
        self._column.addWidget(self.common.native)
        self._column.addWidget(actions)
        self._column.addStretch()
        self.advanced_section = self.add_section("Advanced", self.advanced.native)
        scroll = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        scroll.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.addWidget(scroll, stretch=1)
        layout.addWidget(foot)
        self.setMinimumWidth(300)
