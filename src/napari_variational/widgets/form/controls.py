"""A magicgui control for each kind of declared parameter."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from magicgui import widgets
from napari.layers import Image, Labels, Layer, Shapes
from qtpy.QtWidgets import QComboBox, QSizePolicy

from napari_variational.compute.core.parameters import Parameter, Value
from napari_variational.io import decimals
from napari_variational.widgets.form import words

_TICKS = 100  # slider positions for a factor of ten


class Control:
    """`value` is the argument for the model. Reading it raises ValueError on bad text."""

    def __init__(self, parameter: Parameter, widget: widgets.Widget) -> None:
        self.parameter, self.widget = parameter, widget
        widget.label, widget.tooltip = words.label(parameter), words.tooltip(parameter)

    @property
    def value(self) -> Value:
        return self.get()

    @value.setter
    def value(self, value: Value) -> None:
        self.set(value)

    def get(self) -> Value:
        return self.widget.value

    def set(self, value: Value) -> None:
        self.widget.value = value

    def on_change(self, callback: Callable[[], None]) -> None:
        self.widget.changed.connect(lambda *_: callback())

    def show_used(self, value: Value) -> None:
        """Show what an automatic value came to."""


class Choice(Control):
    """An automatic entry says what it came to, so that it is plain what there is to overrule."""

    def __init__(self, parameter: Parameter) -> None:
        choices: list[tuple[str, Value]] = [("automatic", None)] * parameter.optional
        choices += [(words.choice(parameter, choice), choice) for choice in parameter.choices]
        super().__init__(parameter, widgets.ComboBox(choices=choices, value=parameter.default))
        self._automatic = {
            at: text for at, (text, value) in enumerate(choices) if value in (None, "auto")
        }
        self._used: Value = None
        keep_narrow(self.widget.native)

    def keep_used(self) -> None:
        """Choose what the automatic entry shows."""
        if self.value == "auto" and self._used in self.parameter.choices:
            with self.widget.changed.blocked():
                self.value = self._used

    def show_used(self, value: Value) -> None:
        box, self._used = self.widget.native, value
        for at, text in self._automatic.items():
            is_known = at == box.currentIndex() and value not in (None, "auto")
            wanted = f"{text}: {words.choice(self.parameter, value)}" if is_known else text
            if wanted != box.itemText(at):
                box.setItemText(at, wanted)


class NumberField(Control):
    """Typed, since a weight can have any magnitude. Empty means automatic."""

    def __init__(self, parameter: Parameter) -> None:
        super().__init__(parameter, widgets.LineEdit())
        self._callbacks: list[Callable[[], None]] = []
        self.widget.native.editingFinished.connect(lambda: self._announce(typed=True))
        self.widget.native.textChanged.connect(lambda: self._announce(typed=False))
        self.set(None if parameter.required else parameter.default)
        self.show_used(None)

    def get(self) -> Value:
        text = self.widget.value.strip()
        if not text:
            return self.parameter.default if not self.parameter.required else None
        read = decimals.numbers if self.parameter.kind == "floats" else decimals.number
        try:
            typed = read(text)
        except ValueError as error:
            raise ValueError(f"{words.label(self.parameter)} {error}") from None
        return self.parameter.check(typed)

    def set(self, value: Value) -> None:
        self.widget.value = _text(value, "")
        self.widget.native.setModified(False)

    def on_change(self, callback: Callable[[], None]) -> None:
        """When typing is finished: half a number must not start a solve."""
        self._callbacks.append(callback)

    def _announce(self, *, typed: bool) -> None:
        if self.widget.native.isModified() == typed:
            self.widget.native.setModified(False)
            for callback in self._callbacks:
                callback()

    def show_used(self, value: Value) -> None:
        if self.parameter.optional:
            known = "" if value is None else f": {_text(value, '.4g')}"
            narrow = known and self.widget.max_width < 150
            self.widget.native.setPlaceholderText(f"auto{'' if narrow else 'matic'}{known}")


class LogSlider(Control):
    """A logarithmic slider, beside a field for the exact value."""

    def __init__(self, parameter: Parameter) -> None:
        assert parameter.about.slider is not None
        low, high = (round(_TICKS * math.log10(end)) for end in parameter.about.slider)
        self.slider = widgets.Slider(min=low, max=high, readout=False)
        self._field = NumberField(parameter)
        self._field.widget.max_width = 96 if parameter.optional else 52
        super().__init__(parameter, row(self.slider, self._field.widget))
        self.slider.changed.connect(lambda at: self.set(float(f"{10 ** (at / _TICKS):.3g}")))
        self._field.on_change(self._follow_field)
        self._follow_field()

    def get(self) -> Value:
        return self._field.get()

    def set(self, value: Value) -> None:
        self._field.set(value)

    def on_change(self, callback: Callable[[], None]) -> None:
        self._field.on_change(callback)

    def show_used(self, value: Value) -> None:
        self._field.show_used(value)
        if not self._field.widget.value.strip():
            self._move_to(value)

    def _follow_field(self) -> None:
        try:
            self._move_to(self.get())
        except ValueError:
            return  # the panel reports it when it reads the value

    def _move_to(self, value: float | None) -> None:
        if value is not None:
            at = round(_TICKS * math.log10(max(value, 1e-30)))
            with self.slider.changed.blocked():
                self.slider.value = min(max(at, self.slider.min), self.slider.max)


class LayerChoice(Control):
    """`value` is a layer, or None."""

    def __init__(self, parameter: Parameter, layer_types: Any) -> None:
        self.layer_types = layer_types
        self._choices: list[tuple[str, Any]] = [("none", None)] * parameter.optional
        super().__init__(parameter, widgets.ComboBox(choices=lambda _: list(self._choices)))
        keep_narrow(self.widget.native)

    def offer(self, layers: Iterable[Layer]) -> None:
        fitting = [(layer.name, layer) for layer in layers if isinstance(layer, self.layer_types)]
        nothing = "none" if all(name != "none" for name, _ in fitting) else "(no layer)"
        choices = [(nothing, None)] * self.parameter.optional + fitting
        if choices == self._choices:
            return
        before, self._choices = self.value, choices
        with self.widget.changed.blocked():
            self.widget.choices = lambda _: list(self._choices)
            if any(layer is before for _, layer in choices):
                self.widget.value = before
            elif choices:
                self.widget.value = choices[0][1]
        if self.value is not before:
            self.widget.changed.emit(self.value)


def control_for(parameter: Parameter) -> Control:
    about = parameter.about
    if parameter.kind == "array":
        drawn = about.array in ("mask", "labels")
        return LayerChoice(parameter, (Labels, Shapes) if drawn else (Image, Labels))
    if parameter.kind == "choice":
        return Choice(parameter)
    if parameter.kind == "bool":
        return Control(
            parameter, widgets.CheckBox(value=parameter.default, text=words.label(parameter))
        )
    if parameter.kind == "int" and not parameter.optional:
        limits = {"min": int(max(about.low, -(2**31))), "max": int(min(about.high, 2**31 - 1))}
        box = widgets.SpinBox(value=parameter.default, step=1, **limits)
        box.native.setKeyboardTracking(False)
        return Control(parameter, box)
    return LogSlider(parameter) if about.slider else NumberField(parameter)


def row(*parts: widgets.Widget, label: str = "") -> widgets.Container:
    box = widgets.Container(widgets=list(parts), layout="horizontal", labels=False, label=label)
    box.margins = (0, 0, 0, 0)
    return box


def keep_narrow(box: QComboBox) -> None:
    """A long entry must not widen the panel."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)


def _text(value: Value, style: str) -> str:
    if value is None:
        return ""
    numbers = value if isinstance(value, tuple | list) else [value]
    return " ".join(format(number, style).removesuffix(".0") for number in numbers)
