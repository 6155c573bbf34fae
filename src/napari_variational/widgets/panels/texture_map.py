"""The panel of `texture_map`, which tints the image where it has texture."""

from typing import Any

from napari.utils.colormaps import Colormap

from napari_variational.widgets.panel import Panel
from napari_variational.widgets.worker import Frame

_TINT = Colormap([(1, 0.45, 0, 0), (1, 0.45, 0, 1)], name="clear-orange")


class OverlayPanel(Panel):
    """Shows the output `texture` as a tint, through which the image stays visible."""

    def show_frame(self, frame: Frame) -> None:
        is_new = self.layers.existing("texture", frame) is None
        super().show_frame(frame)
        layer: Any = self.layers.get("texture")
        if is_new and layer is not None:
            layer.colormap, layer.blending, layer.opacity = _TINT, "translucent_no_depth", 0.6


PANEL = OverlayPanel
