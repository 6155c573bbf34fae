"""A button to draw the stroke, and the two zero sets as outlines."""

from dataclasses import replace

import numpy as np
from magicgui import widgets

from napari_variational.widgets.colours import PINK
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.worker import Frame, Job


class CurvePanel(Panel):
    common_outputs = ("level_sets",)

    def build(self) -> None:
        self.draw = widgets.PushButton(
            text="Draw a stroke", tooltip="Add a layer on which to draw along part of the curve."
        )
        self.draw.clicked.connect(self._add_stroke_layer)
        self.common.insert(self.common.index(self.controls["init"].widget) + 1, self.draw)
        self.output_boxes["level_sets"].text = "Show the two zero sets"

    def job(self, scope: str | None = None) -> Job:
        """Until something is drawn, the curve starts by itself."""
        is_blank = getattr(self.controls["init"].value, "nshapes", None) == 0
        job = super().job(scope)
        drawn = {name: read for name, read in job.companions.items() if name != "init"}
        return replace(job, companions=drawn) if is_blank else job

    def show_frame(self, frame: Frame) -> None:
        pictures = dict(frame.pictures)
        levels = pictures.pop("level_sets", None)
        if levels is not None and self.output_boxes["level_sets"].value:
            for index, values in enumerate(levels.data, 1):
                # Each gets a label of its own, and so a colour other than the curve's.
                side = levels.derived((values > 0) * np.uint8(index + 1), levels.axes[1:])
                data = frame.job.region.layer_data(side)
                layer = self.layers.show(f"level_sets {index}", "labels", data, frame, opacity=0.5)
                if not layer.contour:
                    layer.contour = 1
        super().show_frame(replace(frame, pictures=pictures))

    def _add_stroke_layer(self) -> None:
        with self.bar.reporting_errors():
            source = self.job().source
            layer = self.viewer.add_shapes(
                name="stroke",
                ndim=source.ndim,
                scale=source.scale,
                translate=source.translate,
                units=source.units,
                edge_color=PINK,
            )
            layer.mode = "add_path"
            self.controls["init"].value = layer


PANEL = CurvePanel
