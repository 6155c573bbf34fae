"""The brain panel: named tissues, and measurements that are open from the start."""

import math
from dataclasses import replace

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.utils.colormaps import Colormap

from napari_variational.compute.core.parameters import Parameter
from napari_variational.io.picture import Picture
from napari_variational.widgets.colours import BLUE, GREEN, ORANGE
from napari_variational.widgets.form.controls import Control
from napari_variational.widgets.panels.segmentation import SegmentationPanel
from napari_variational.widgets.running.worker import Frame, SolveRequest
from napari_variational.widgets.sources.region import SLICE, VISIBLE, WHOLE, Region

_SLOW = 1 << 21  # voxels; with more, the visible slice is solved and shown first


class BrainPanel(SegmentationPanel):
    colours = (BLUE, ORANGE, GREEN)
    common_outputs = ("fractions",)

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.measurements_section.expand(animate=False)

    def make_control(self, parameter: Parameter) -> Control | None:
        """An atlas gives a table of its own, which is the command's job."""
        return None if parameter.name == "atlas" else super().make_control(parameter)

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

    def show_frame(self, frame: Frame) -> None:
        """Each tissue's fraction is a map in its own colour."""
        pictures = dict(frame.pictures)
        shares = pictures.pop("fractions", None)
        super().show_frame(replace(frame, pictures=pictures))
        if shares is None or not self.output_boxes["fractions"].value:
            return
        for index, tissue in enumerate(self.model.outputs["fractions"].names):
            data = frame.job.region.layer_data(shares.derived(shares.data[index], shares.axes[1:]))
            tint = Colormap([f"{self.colours[index]}00", self.colours[index]], name=tissue)
            is_new = self.layers.existing(key := f"fractions {index + 1}", frame) is None
            layer = self.layers.show(key, "map", data, frame, colormap=tint)
            if is_new:
                layer.name = f"{tissue} fraction of {frame.job.source.name}"

    def job(self, scope: str | None = None) -> SolveRequest:
        job, scope = super().job(scope), scope or self.scope.value
        if scope == VISIBLE and "mask" not in job.companions:
            # A view from within the brain has no background.
            job.companions["mask"] = lambda: _not_zero(job.region)
        elif scope == WHOLE and math.prod(job.region.shape) > _SLOW:
            preview = super().job(SLICE)
            if preview.region.shape != job.region.shape:
                return replace(job, preview=preview)
        return job


def _not_zero(region: Region) -> Picture:
    picture = region.picture()
    return replace(picture, data=np.asarray(picture.data) != 0)


PANEL = BrainPanel
