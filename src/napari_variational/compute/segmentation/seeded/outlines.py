"""Outlines that were drawn on some slices of a volume, and the shape between them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded.geodesic import Steps

_LEAST_AREA, _LEAST_SHARE = 6, 0.3  # less than this, of the outlines on both sides, is a correction
_ON_EDGES = 1.4  # how much steeper the image is along an outline than within it


@dataclass(frozen=True)
class Slices:
    axis: int
    indices: tuple[int, ...]

    @classmethod
    def of(cls, seeds: Array) -> "Slices":
        """Along the axis on which the fewest slices hold most of the structures' seeds."""
        inside = seeds > 1
        areas = [inside.sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
        axis = int(np.argmax([np.square(each, dtype=float).sum() for each in areas]))
        area = areas[axis]
        beside = np.minimum(np.maximum.accumulate(area), np.maximum.accumulate(area[::-1])[::-1])
        is_drawn = area >= np.maximum(_LEAST_SHARE * beside, min(_LEAST_AREA, area.max()))
        return cls(axis, tuple(np.flatnonzero(is_drawn).tolist()))

    def moved(self, by: int) -> "Slices":
        return Slices(self.axis, tuple(at + by for at in self.indices))

    def widest_gap(self, steps: Steps) -> float:
        return float(np.diff(self.indices).max(initial=2)) * steps[self.axis]

    def are_outlines(self, seeds: Array, read: Callable[[], Array]) -> bool:
        """Closed curves are, and patches that are broad, or end at outside seeds or at edges.

        `read` gives the image (channel, z, y, x) under the seeds.
        """
        from scipy import ndimage

        if len(self.indices) < 2 or np.median(np.diff(self.indices)) < 2:
            return False
        marks = np.moveaxis(seeds, self.axis, 0)[list(self.indices)]
        inside, in_plane = marks > 1, ndimage.generate_binary_structure(2, 1)[None]
        filled = np.array([ndimage.binary_fill_holes(plane) for plane in inside])
        if (filled & (marks == 0)).sum() > 0.5 * inside.sum():
            return True
        rim = ndimage.binary_dilation(inside, in_plane) & ~inside
        if (marks[rim] == 1).sum() > 0.5 * rim.sum():
            return True
        core = ndimage.binary_erosion(inside, in_plane, 2)
        if core.sum() < 0.1 * inside.sum() or not rim.any():
            return False
        areas = inside.sum(axis=(1, 2))
        is_thick = core.sum() > 0.3 * inside.sum() and not (marks == 1).any()
        if is_thick and len(areas) > 2 and areas.max() > 1.3 * areas.min():  # and no brush's dots
            return True
        image = np.moveaxis(read(), self.axis + 1, 1)[:, list(self.indices)].astype(float)
        image = np.nan_to_num(image, posinf=0, neginf=0)
        slope = ndimage.gaussian_gradient_magnitude(image, 1.0, axes=(2, 3)).sum(axis=0)
        return bool(np.median(slope[rim]) > _ON_EDGES * np.median(slope[core]))

    def completed(self, seeds: Array) -> Array:
        """With closed curves filled, and the rest of their slices marked as outside."""
        from scipy import ndimage

        seeds = seeds.copy()
        for at in self.indices:
            plane = np.moveaxis(seeds, self.axis, 0)[at]
            fills = [
                (ndimage.binary_fill_holes(plane == label), label)
                for label in np.unique(plane[plane > 1])
            ]
            for filled, label in sorted(fills, key=lambda fill: fill[0].sum()):  # inner ones first
                pieces, _ = ndimage.label(filled & (plane != label) & (plane <= 1))
                is_hole = np.isin(pieces, pieces[plane == 1])  # marked as outside
                plane[(pieces > 0) & ~is_hole] = label
            plane[plane == 0] = 1
        return seeds

    def depth(self, seeds: Array, steps: Steps) -> Array:
        """The signed distance from the outlines, interpolated between their slices, and else 0."""
        from scipy import ndimage

        out = np.zeros(seeds.shape, np.float32)
        along, marks = (np.moveaxis(each, self.axis, 0) for each in (out, seeds))
        sizes, before = np.delete(steps, self.axis), None
        for at in self.indices:
            inside = marks[at] > 1
            along[at] = np.where(
                inside,
                ndimage.distance_transform_edt(inside, sizes) - 0.5,
                0.5 - ndimage.distance_transform_edt(~inside, sizes),
            )
            if before is not None:
                along[before : at + 1] = np.linspace(along[before], along[at], at - before + 1)
            before = at
        return out
