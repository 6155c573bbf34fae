"""The blind deblurring panel, which shows the PSF as it evolves."""

from magicgui import widgets

from napari_variational.compute.core.results import notes_of
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.panels.psf_control import thumbnail
from napari_variational.widgets.running.worker import Frame

_DECLINED = "Not deblurred: the result is the input."
_PREVIEW = 132  # pixels on the screen


class BlindDeblurPanel(Panel):
    hidden_outputs = ("edges",)

    def build(self) -> None:
        tooltip = "The PSF found so far; of a 3D one, its projection."
        self.preview = widgets.Label(label="PSF", tooltip=tooltip)
        self.preview.native.setFixedSize(_PREVIEW, _PREVIEW)
        self.common.append(self.preview)
        self.controls["kernel"].on_change(self._offer_width)

    def show_frame(self, frame: Frame) -> None:
        super().show_frame(frame)
        self.preview.native.setPixmap(thumbnail(frame.result.psf, _PREVIEW))  # type: ignore[attr-defined]
        if frame.result.params["use_psf"] == "no":
            self.preview.native.setText("not used")
            reasons = [f"⚠ {caution}" for caution in notes_of(frame.result).cautions]
            self.bar.say("\n".join([_DECLINED, *reasons]), is_caution=True)
        if (layer := self.layers.get("psf")) is not None:
            layer.contrast_limits = (0, float(layer.data.max()))

    def _offer_width(self) -> None:
        self.controls["blur_sigma"].widget.enabled = self.controls["kernel"].value == "gaussian"


PANEL = BlindDeblurPanel
