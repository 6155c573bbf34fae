"""The fields that describe a microscope, in a microscopist's units.

One that is left empty takes the file's value. Settings go in and out in the layer's unit.
"""

from magicgui import widgets

from napari_variational.compute.core.parameters import About, Parameter, Params, Value
from napari_variational.io import units
from napari_variational.widgets.form.controls import Control, NumberField, keep_narrow

_ABOUT = {
    "aperture": About("The objective's numerical aperture (NA).", low=0),
    "wavelength": About(
        "Of the emitted light, or for a two-photon microscope of the laser.",
        low=0,
        label="Wavelength, nm",
    ),
    "immersion": About("What lies between the objective and the coverslip."),
    "sample": About(
        "What the specimen lies in, if not the same as the immersion.", label="Mounted in"
    ),
    "depth": About("From the coverslip to the object.", low=0, label="Depth, µm"),
}
_VOXEL = About(
    "As z, y, x with spaces between, such as 0.3 0.1 0.1. The layer does not state it in a unit.",
    low=0,
    above_low=True,
    label="Voxel size, µm",
)
_UNITS = {"wavelength": "nm", "depth": "um"}
_MEDIA = {
    "immersion": {"oil": 1.515, "water": 1.333, "glycerol": 1.47, "silicone": 1.405, "air": 1.0},
    "sample": {"water": 1.333, "live cells": 1.38, "glycerol": 1.47, "resin": 1.515},
}
_OTHERWISE = {"immersion": "auto: oil", "sample": "the same", "depth": "0"}


class Medium(Control):
    """A refractive index by name. One that has no name here gets an entry of its own."""

    def __init__(self, parameter: Parameter) -> None:
        self._unset = ""
        self._names = {index: name for name, index in _MEDIA[parameter.name].items()}
        super().__init__(parameter, widgets.ComboBox(choices=self._choices))
        keep_narrow(self.widget.native)

    def get(self) -> Value:
        return self.widget.value or None

    def set(self, value: Value) -> None:
        if value and value not in self._names:
            self._names[value] = "index"
            self._refill()
        self.widget.value = value or 0

    def show_hint(self, text: str) -> None:
        self._unset = text
        self._refill()

    def name_of(self, index: float) -> str:
        near = [name for own, name in self._names.items() if abs(own - index) < 0.01]
        return f"{near[0] if near else 'index'} {index:.4g}"

    def _choices(self, _: object) -> list[tuple[str, float]]:
        return [(self._unset, 0), *((f"{name} {n:.4g}", n) for n, name in self._names.items())]

    def _refill(self) -> None:
        with self.widget.changed.blocked():
            chosen = self.widget.value
            self.widget.reset_choices()
            self.widget.value = chosen


class OpticsFields:
    def __init__(self) -> None:
        self.unit = "um"  # of the layer's scale
        self.voxel = NumberField(Parameter("voxel", "floats", None, _VOXEL, optional=True))
        self.fields: dict[str, Control] = {
            name: (Medium if name in _MEDIA else NumberField)(
                Parameter(name, "float", None, about, optional=True)
            )
            for name, about in _ABOUT.items()
        }
        parts = [each.widget for each in (self.voxel, *self.fields.values())]
        self.widget = widgets.Container(widgets=parts)
        self.widget.margins = (0, 0, 0, 0)
        self.widget.native.layout().setSpacing(3)
        self.show_stated({}, self.unit)

    @property
    def typed(self) -> tuple[str, ...]:
        return tuple(str(field.widget.value) for field in self.fields.values())

    def get(self) -> Params:
        values = {name: field.value for name, field in self.fields.items()}
        return {name: it * self._factor(name) for name, it in values.items() if it is not None}

    def set(self, settings: Params) -> None:
        for name, field in self.fields.items():
            value = settings.get(name)
            field.set(None if value is None else float(f"{value / self._factor(name):.10g}"))

    def show_stated(self, stated: Params, unit: str) -> None:
        self.stated, self.unit = stated, unit
        for name, field in self.fields.items():
            hint = _OTHERWISE.get(name, "needed")
            if isinstance(field, Medium):
                field.show_hint(f"file: {field.name_of(stated[name])}" if name in stated else hint)
            else:
                hint = f"file: {stated[name] / self._factor(name):.4g}" if name in stated else hint
                field.widget.native.setPlaceholderText(hint)

    def ask_voxel_size(self, hint: str) -> None:
        """With no `hint`, the layer has told it."""
        self.voxel.widget.native.setPlaceholderText(hint)
        self.voxel.widget.visible = bool(hint)

    def _factor(self, name: str) -> float:
        return units.converted(1.0, _UNITS[name], self.unit) if name in _UNITS else 1.0
