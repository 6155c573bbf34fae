"""The fields that describe a microscope. One that is left empty takes the file's value."""

from magicgui import widgets

from napari_variational.compute.core.parameters import About, Parameter, Params
from napari_variational.widgets.form.controls import NumberField

_ABOUT = {
    "aperture": About("The objective's numerical aperture.", low=0),
    "wavelength": About(
        "Of the emitted light, or for two_photon of the laser, in the units of the layer's scale: "
        "0.52 for 520 nm, if that is µm.",
        low=0,
    ),
    "immersion": About("Its refractive index: 1.515 for oil, 1.33 for water, 1 for air.", low=1),
    "sample": About("The sample's refractive index, if it differs from the immersion's.", low=1),
    "depth": About("From the coverslip to the object, in the units of the layer's scale.", low=0),
}
_OTHERWISE = {"immersion": "1.515", "sample": "as immersion", "depth": "0"}


class OpticsFields:
    def __init__(self) -> None:
        self.fields = {
            name: NumberField(Parameter(name, "float", None, about, optional=True))
            for name, about in _ABOUT.items()
        }
        self.widget = widgets.Container(widgets=[each.widget for each in self.fields.values()])
        self.widget.margins = (0, 0, 0, 0)
        self.widget.native.layout().setSpacing(3)
        self.show_stated({})

    @property
    def typed(self) -> tuple[str, ...]:
        return tuple(field.widget.value for field in self.fields.values())

    def get(self) -> Params:
        return {name: field.value for name, field in self.fields.items() if field.value is not None}

    def set(self, settings: Params) -> None:
        for name, field in self.fields.items():
            field.set(settings.get(name))

    def show_stated(self, stated: Params) -> None:
        self.stated = stated
        for name, field in self.fields.items():
            hint = f"file: {stated[name]:.4g}" if name in stated else _OTHERWISE.get(name, "needed")
            field.widget.native.setPlaceholderText(hint)
