"""The panel of `texture_denoise`, where the map can be painted."""

import numpy as np
from magicgui import widgets

from napari_variational.widgets.colours import ORANGE, for_labels
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.sources.region import WHOLE

_PAINT_TIP = (
    "<p>Add a Labels layer as the map, and paint where texture must be kept. It starts from the "
    "detected map if that is shown for the whole image.</p>"
)


class TextureDenoisePanel(Panel):
    common_outputs = ("texture", "removed")  # they are how a result is judged

    def build(self) -> None:
        self.paint = widgets.PushButton(text="Paint the map", tooltip=_PAINT_TIP)
        self.paint.changed.connect(self.start_painting)
        self.common.insert(self.common.index(self.controls["texture"].widget) + 1, self.paint)

    def changed(self) -> None:
        self.controls["detector"].widget.enabled = self.controls["texture"].value is None
        super().changed()

    def start_painting(self) -> None:
        with self.bar.reporting_errors():
            layer = self.add_layer_to_paint("painted map", colormap=for_labels(ORANGE), opacity=0.3)
            detected, whole = self.layers.get("texture"), self.job(WHOLE).region
            if detected is not None and self.shown and self.shown.job.region.same_place(whole):
                layer.data = (detected.data > 0.5).view(np.uint8)
            layer.mode, layer.brush_size = "paint", max(max(layer.data.shape[-2:]) // 16, 3)
            self.output_boxes["texture"].value = False  # it would only repeat the paint
            self.controls["texture"].value = layer


PANEL = TextureDenoisePanel
