"""The brain panel: named tissues, and measurements that are open from the start."""

import math
from dataclasses import replace

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Image, Layer, Surface
from napari.utils.colormaps import Colormap

from napari_variational.compute.core.parameters import Parameter
from napari_variational.io.picture import Picture
from napari_variational.widgets.colours import BLUE, GREEN, ORANGE
from napari_variational.widgets.form.controls import Control
from napari_variational.widgets.panels.segmentation import SegmentationPanel
from napari_variational.widgets.running.worker import Frame, SolveRequest
from napari_variational.widgets.sources.region import SLICE, VISIBLE, WHOLE, Region

_STALE = " (stale)"
_SLOW = 1 << 21  # voxels; with more, the visible slice is solved and shown first


class BrainPanel(SegmentationPanel):
    colours = (BLUE, ORANGE, GREEN)
    common_outputs = ("fractions",)

    def __init__(self, napari_viewer: Viewer) -> None:
        self._replays = False
        super().__init__(napari_viewer)
        self.measurements_section.expand(animate=False)
        self.runner.frame.connect(self._replay)

    def replay_next_run(self) -> None:
        """The solve itself is over too soon to watch."""
        self._replays = True

    @property
    def idle(self) -> bool:
        return super().idle and self.contours.scrubber.play.text == "Play"

    def make_control(self, parameter: Parameter) -> Control | None:
        """An atlas gives a table of its own, which is the command's job."""
        return None if parameter.name == "atlas" else super().make_control(parameter)

    def build(self) -> None:
        """The bias field's switches share one row."""
        correct = self.controls["correct_bias"].widget
        at, boxes = self.common.index(correct), self.output_boxes
        self.common.remove(correct)
        correct.text = "On"
        for name, text in (("bias", "Field"), ("corrected", "Image")):
            self.advanced.remove(boxes[name])
            boxes[name].text = text
        parts = [correct, boxes["bias"], boxes["corrected"]]
        row = widgets.Container(widgets=parts, layout="horizontal", labels=False, label="Bias")
        row.margins = (0, 0, 0, 0)
        self.common.insert(at, row)

    def show_frame(self, frame: Frame) -> None:
        """Each tissue's fraction is a map in its own colour."""
        if frame.job.source is not self.layers.own.source:
            for layer in self._overlays():  # they would cover the new scan
                layer.name, layer.visible = layer.name.removesuffix(_STALE), False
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

    def _mark_stale(self) -> None:
        """Unlike labels, these layers look much alike from run to run. So their names say it."""
        super()._mark_stale()
        if self.shown is None:
            return
        for layer in self._overlays():
            name = layer.name.removesuffix(_STALE) + _STALE * layer.metadata["stale"]
            if name != layer.name:
                layer.name = name

    def _overlays(self) -> list[Layer]:
        return [it for it in self.layers.own.layers.values() if isinstance(it, Image | Surface)]

    def _replay(self, frame: Frame) -> None:
        if self._replays and frame.final:
            self._replays = False
            self.contours.scrubber.play.native.click()


def _not_zero(region: Region) -> Picture:
    picture = region.picture()
    return replace(picture, data=np.asarray(picture.data) != 0)


PANEL = BrainPanel
