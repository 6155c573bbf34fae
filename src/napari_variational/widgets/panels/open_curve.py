"""A button to draw the stroke, and the curve with or without its two zero sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from magicgui import widgets

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.colours import BLUE, GREEN, ORANGE
from napari_variational.widgets.contours.outlines import Pen, each_zero_set
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.running.worker import Frame


class CurvePanel(Panel):
    common_outputs = ("level_sets",)

    def build(self) -> None:
        self.draw = widgets.PushButton(
            text="Draw a stroke", tooltip="Add a layer on which to draw along part of the curve."
        )
        self.draw.clicked.connect(self._add_stroke_layer)
        self.common.insert(self.common.index(self.controls["init"].widget) + 1, self.draw)
        self.output_boxes["level_sets"].text = "Show the two zero sets"
        self.output_boxes["level_sets"].changed.connect(self.redraw)

    def pen(self) -> Pen:
        if self.output_boxes["level_sets"].value:
            return Pen((BLUE, GREEN, ORANGE), _zero_sets_and_curve)
        return Pen((ORANGE,), _curve)

    def show_frame(self, frame: Frame) -> None:
        pictures = {name: it for name, it in frame.pictures.items() if name != "level_sets"}
        super().show_frame(replace(frame, pictures=pictures))

    def _add_stroke_layer(self) -> None:
        with self.bar.reporting_errors():
            layer = self.add_layer_to_draw("stroke")
            layer.mode = "add_path"
            self.controls["init"].value = layer


def _curve(planes: Sequence[Array]) -> list[Array]:
    """The zero set of φ where ψ > 0. A start has no ψ."""
    (ends,) = each_zero_set(planes[:1])
    middles = np.rint(ends.mean(axis=1)).astype(int)
    return [ends[planes[1][tuple(middles.T)] > 0] if len(planes) > 1 else ends]


def _zero_sets_and_curve(planes: Sequence[Array]) -> list[Array]:
    return each_zero_set(planes) + _curve(planes)


PANEL = CurvePanel
