"""The brain panel: named tissues, and measurements that are open from the start."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui import widgets

from napari_variational.io.picture import Picture
from napari_variational.widgets.panels.segmentation import SegmentationPanel
from napari_variational.widgets.region import SLICE, VISIBLE, WHOLE, Region
from napari_variational.widgets.worker import Frame, Job

_SLOW = 1 << 21  # voxels; with more, the visible slice is solved and shown first


class BrainPanel(SegmentationPanel):
    colours = ("#2ec4ff", "#ff9f1c", "#7dff6b")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.measurements_section.expand(animate=False)
        self.paint.tooltip = "<p>Paint 1 for CSF, 2 for grey matter or 3 for white matter.</p>"

    def build(self) -> None:
        """The bias field's switches share one row."""
        correct = self.controls["correct_bias"].widget
        at, boxes = self.common.index(correct), self.output_boxes
        self.common.remove(correct)
        correct.text = "Correct"
        for name, text in (("bias", "Field"), ("corrected", "Image")):
            self.advanced.remove(boxes[name])
            boxes[name].text = text
        parts = [correct, boxes["bias"], boxes["corrected"]]
        row = widgets.Container(widgets=parts, layout="horizontal", labels=False, label="Bias")
        row.margins = (0, 0, 0, 0)
        self.common.insert(at, row)

    def job(self) -> Job:
        job = super().job()
        if self.scope.value == VISIBLE and "mask" not in job.companions:
            # A view from within the brain has no background.
            job.companions["mask"] = lambda: _not_zero(job.region)
        elif self.scope.value == WHOLE and math.prod(job.region.shape) > _SLOW:
            region = Region.of(job.source, self.viewer.dims, SLICE, self.axes.value)
            if region.shape != job.region.shape:
                readers = {name: region.reader_of(it) for name, it in self.chosen_layers().items()}
                return replace(job, preview=replace(job, region=region, companions=readers))
        return job

    def show_frame(self, frame: Frame) -> None:
        super().show_frame(frame)
        if caution := getattr(frame.result, "_caution", ""):
            self.bar.say(caution, is_error=True)


def _not_zero(region: Region) -> Picture:
    picture = region.picture()
    return replace(picture, data=np.asarray(picture.data) != 0)


PANEL = BrainPanel
