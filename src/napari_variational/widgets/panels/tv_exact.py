"""The panel of `tv_exact`, which can draw the result's level lines."""

import numpy as np
from magicgui import widgets

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.colours import ORANGE, for_labels
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.running.worker import Frame

_LAYER = "level lines"


class ExactPanel(Panel):
    def build(self) -> None:
        self.level_lines = widgets.CheckBox(
            text="Level lines", tooltip="Outline the result where it crosses evenly spaced levels."
        )
        self.line_count = widgets.SpinBox(
            value=8,
            min=1,
            max=254,
            label="Lines",
            tooltip="How many level lines divide the contrast range of the image.",
            enabled=False,
        )
        self.add_view_option("level_lines", self.level_lines)
        self.add_view_option("line_count", self.line_count)
        self.level_lines.changed.connect(self._offer_lines)

    def show_frame(self, frame: Frame) -> None:
        super().show_frame(frame)
        if not self.level_lines.value:
            return
        source = frame.job.source
        image = frame.job.region.layer_data(frame.pictures["image"])
        grey = image[..., :3].mean(axis=-1) if source.rgb else image
        bands = _bands(grey, source.contrast_limits, self.line_count.value)
        is_new = self.layers.existing(_LAYER, frame) is None
        # A Labels layer outlines each band, in any slice, far faster than shapes could be drawn.
        colour = for_labels(ORANGE)
        layer = self.layers.show(_LAYER, "labels", bands, frame, colormap=colour, opacity=0.6)
        if is_new:
            layer.contour = 1

    def _offer_lines(self, wanted: bool) -> None:
        self.line_count.enabled = wanted
        if not wanted:
            self.layers.remove(_LAYER)


def _bands(grey: Array, limits: tuple[float, float], lines: int) -> Array:
    """How many of the lines lie at or below each value."""
    low, high = limits
    bands = (grey - low) * ((lines + 1) / ((high - low) or 1))
    return np.clip(np.nan_to_num(bands, copy=False), 0, lines, out=bands).astype(np.uint8)


PANEL = ExactPanel
