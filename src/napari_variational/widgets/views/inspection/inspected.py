"""The part of a panel's result that is under inspection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from napari.components import Dims

from napari_variational.compute.core.results import Segmentation
from napari_variational.compute.numerics.jit import Array
from napari_variational.io.picture import SPACE
from napari_variational.jobs.frames import Frames, Index
from napari_variational.jobs.segmented import Segmented, phase_names
from napari_variational.widgets.colours import GREY
from napari_variational.widgets.running.worker import Frame


@dataclass(frozen=True)
class Inspected:
    """A frame at the time point in view, with its phases as the panel presents them."""

    frame: Frame
    place: tuple[int, ...]  # in the region; 0 along the axes of space
    shown_as: tuple[int, ...]  # each phase's value in the layer
    names: tuple[str, ...]
    colours: tuple[str, ...]

    @classmethod
    def of(
        cls, frame: Frame, dims: Dims, shown_as: tuple[int, ...], palette: Sequence[str]
    ) -> "Inspected":
        region = frame.job.region
        point = np.linalg.solve(region.to_world, [*dims.point[-len(region.box) :], 1])
        place = tuple(
            0 if letter in SPACE else min(max(round(at), 0), size - 1)
            for letter, at, size in zip(region.orientation.shown, point, region.shape, strict=False)
        )
        names = phase_names(frame.job.model, frame.job.arguments, len(shown_as))
        if shown_as in ((0, 1), (1, 0)):
            names = tuple("Object" if value else "Background" for value in shown_as)
        colours = tuple(
            palette[(value - 1) % len(palette)] if value else GREY for value in shown_as
        )
        return cls(frame, place, shown_as, names, colours)

    @property
    def is_mask(self) -> bool:
        return 0 in self.shown_as

    @property
    def objects(self) -> list[int]:
        """The labels that get a surface: all but the background."""
        if self.is_mask:
            return [label for label, value in enumerate(self.shown_as, 1) if value]
        return list(range(2, len(self.shown_as) + 1))

    def frames(self) -> Frames:
        job = self.frame.job
        return Frames(job.picture(), job.model, job.arguments)

    def segmented(self, index: Index | None = None) -> Segmented:
        frames, labels = self.frames(), self.frame.pictures["labels"]
        if index is None:
            shown = self.frame.job.region.orientation.shown
            index = tuple(self.place[shown.index(letter)] for letter in frames.series)
        is_whole = len(frames.indices) == 1
        result = (
            self.frame.result if is_whole and isinstance(self.frame.result, Segmentation) else None
        )
        return Segmented(frames, index, labels.data[frames.key(index, labels.axes)], result)

    def layer_points(self, points: Array, space: str) -> Array:
        """From indices along the axes `space` to those of a layer on the region."""
        region = self.frame.job.region
        out = np.tile(np.array(self.place, np.float32), (len(points), 1))
        for letter, along in zip(space, points.T, strict=True):
            axis = region.orientation.shown.index(letter)
            flipped = letter in region.orientation.flipped
            out[:, axis] = region.shape[axis] - 1 - along if flipped else along
        return out
