"""The deblurring panel, whose PSF can differ from label to label."""

from magicgui import widgets

from napari_variational.compute.core.parameters import Parameter, Value
from napari_variational.compute.psf import psf_argument
from napari_variational.widgets.panels.psf_control import PsfControl, PsfPanel

_SHARP = "gaussian:0"
_LABEL_TIP = (
    "<p>The label of Regions whose PSF is shown. Step through the labels and give each its blur; "
    "a size of 0 leaves it sharp.</p>"
)


class RegionsPsfControl(PsfControl):
    """While there are regions, it holds a built PSF for each label and shows one of them."""

    def __init__(self, parameter: Parameter) -> None:
        super().__init__(parameter)
        self._by_label: dict[int, str] = {}
        self._label = 1
        self.label = widgets.SpinBox(
            value=1, min=0, max=2**16, step=1, label="Label", tooltip=_LABEL_TIP
        )
        self._label_row = widgets.Container(widgets=[self.label])
        self._label_row.margins = (0, 0, 0, 0)
        self.label.native.setKeyboardTracking(False)
        self.label.changed.connect(self._show_label)
        self._choosers.append(self._label_row)
        self.use_regions(False)

    def use_regions(self, has_regions: bool) -> None:
        self._has_regions = has_regions
        self._label_row.native.setHidden(not has_regions)

    def get(self) -> Value:
        shown = super().get()
        if not (self._has_regions and isinstance(shown, str)):
            return shown  # a layer may hold a stack, with one PSF for each label
        entries = sorted((self._by_label | {self._label: shown}).items())
        return ";".join(f"{label}={text}" for label, text in entries)

    def set(self, value: Value) -> None:
        self._by_label = psf_argument.by_label(value) if isinstance(value, str) else {}
        if self._by_label:
            self._label = max(self._by_label)
            with self.label.changed.blocked():
                self.label.value = self._label
        super().set(self._by_label.get(self._label, value))

    def _show_label(self, label: int) -> None:
        try:
            shown = super().get()
        except ValueError:  # half a number is not worth keeping
            shown = None
        if isinstance(shown, str):
            self._by_label[self._label] = shown
            self._show(self._by_label.get(label, _SHARP))
        self._label = label
        self._changed()


class DeblurPanel(PsfPanel):
    hidden_outputs = ("edges",)
    psf_control_type = RegionsPsfControl
    psf: RegionsPsfControl

    def changed(self) -> None:
        self.psf.use_regions(self.controls["regions"].value is not None)
        super().changed()


PANEL = DeblurPanel
