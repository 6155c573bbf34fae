"""The panel of `texture_denoise`, where the map can be painted."""

import math

import numpy as np
from magicgui import widgets
from napari.utils.colormaps import CyclicLabelColormap

from napari_variational.compute import memory
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.region import WHOLE, Region

_PAINT_TIP = (
    "<p>Add a Labels layer as the map, and paint where texture must be kept. It starts from the "
    "detected map if that is shown for the whole image.</p>"
)


class TextureDenoisePanel(Panel):
    def build(self) -> None:
        self.paint = widgets.PushButton(text="Paint the map", tooltip=_PAINT_TIP)
        self.paint.changed.connect(self.start_painting)
        self.common.append(self.paint)
        for box in self.output_boxes.values():  # they are how a result is judged
            self.advanced.remove(box)
            self.common.append(box)

    def changed(self) -> None:
        self.controls["detector"].widget.enabled = self.controls["texture"].value is None
        super().changed()

    def start_painting(self) -> None:
        with self.reporting_errors():
            source = self.job().source
            region = Region.of(source, self.viewer.dims, WHOLE, self.axes.value)
            memory.require(math.prod(region.shape), "A layer to paint on")
            marks = np.zeros(region.shape, np.uint8)
            detected = self.layers.get("texture")
            if detected is not None and self.shown and self.shown.job.region.same_place(region):
                marks[detected.data > 0.5] = 1
            layer = self.viewer.add_labels(
                marks,
                name=f"{source.name} painted map",
                colormap=CyclicLabelColormap(colors=["transparent", "#ff9f1c"]),
                opacity=0.3,
                metadata=region.metadata,
                **region.placement,
            )
            layer.mode, layer.brush_size = "paint", max(max(marks.shape[-2:]) // 16, 3)
            self.output_boxes["texture"].value = False  # it would only repeat the paint
            self.controls["texture"].value = layer


PANEL = TextureDenoisePanel
