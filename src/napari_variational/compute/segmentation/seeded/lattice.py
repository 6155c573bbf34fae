"""Boxes of voxels, and a coarser grid over one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded.geodesic import Steps

Box = tuple[slice, ...]


def bounds(region: Array) -> Box | None:
    """The least box that holds all that is not zero in a (z, y, x) array."""
    planes = np.flatnonzero(region.max(axis=(1, 2)))
    if not len(planes):
        return None
    shadow = region[planes[0] : planes[-1] + 1].max(axis=0)
    extents = planes, np.flatnonzero(shadow.max(axis=1)), np.flatnonzero(shadow.max(axis=0))
    return tuple(slice(int(at[0]), int(at[-1]) + 1) for at in extents)


def widened(box: Box, margin: float, steps: Steps, shape: Sequence[int]) -> Box:
    voxels = (math.ceil(min(margin / step, 2**31)) for step in steps)
    return tuple(
        slice(max(side.start - more, 0), min(side.stop + more, size))
        for side, more, size in zip(box, voxels, shape, strict=True)
    )


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def moved(values: Array, box: Box, to: Box) -> Array:
    """From one box to another that overlaps it, with 0 where the first does not reach."""
    out = np.zeros(shape_of(to), values.dtype)
    shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, to, strict=True)]
    source, target = (
        tuple(
            slice(a - side.start, b - side.start) for (a, b), side in zip(shared, each, strict=True)
        )
        for each in (box, to)
    )
    out[target] = values[source]
    return out


@dataclass(frozen=True)
class Lattice:
    """Blocks of voxels, as near to cubes as they can be.

    They are counted from the image's corner, so they stay where they are when the box changes.
    """

    box: Box  # in the image
    fine_steps: Steps
    factors: tuple[int, ...]

    @classmethod
    def over(cls, box: Box, steps: Steps, most: int, side: int = 1) -> "Lattice":
        """The finest one with about `most` blocks or fewer, and at least this side."""
        while True:
            sizes = zip(shape_of(box), steps, strict=True)
            factors = tuple(min(max(round(side / step), 1), size) for size, step in sizes)
            if math.prod(shape_of(box)) <= most * math.prod(factors):
                return cls(box, steps, factors)
            side += 1

    @property
    def is_fine(self) -> bool:
        return max(self.factors) == 1

    @property
    def side(self) -> float:
        """Of a block, where it is shortest."""
        sizes = zip(self._lengths, shape_of(self.box), strict=True)
        return min((length for length, size in sizes if size > 1), default=1.0)

    @property
    def steps(self) -> Steps:
        """In units of `side`."""
        return tuple(length / self.side for length in self._lengths)

    def centres(self, axis: int) -> Array:
        """Of the blocks along an axis, in the box's voxels."""
        edges = self._edges(axis)
        return (edges[:-1] + edges[1:] - 1) / 2

    def block_of(self, axis: int) -> Array:
        """For each voxel along an axis."""
        sizes = np.diff(self._edges(axis))
        return np.repeat(np.arange(len(sizes)), sizes)

    def mean(self, values: Array) -> Array:
        """Over each block, for an array that ends with the box's axes."""
        for axis in np.flatnonzero(np.array(self.factors) > 1).tolist():
            edges, along = self._edges(axis), axis - 3
            total = np.zeros_like(values.take(edges[:-1], along), np.float32)
            for at in range(self.factors[axis]):  # a block that the box cuts repeats its last voxel
                total += values.take(np.minimum(edges[:-1] + at, edges[1:] - 1), along)
            values = total / np.float32(self.factors[axis])
        return values

    def voxels_of(self, blocks: Box) -> Box:
        edges = map(self._edges, range(3))
        return tuple(
            slice(int(at[side.start]), int(at[side.stop]))
            for at, side in zip(edges, blocks, strict=True)
        )

    def spread(self, values: Array, part: Box) -> Array:
        """The blocks' values, interpolated at the voxels of a part of the box."""
        for axis in (2, 1, 0):
            centres, side = self.centres(axis), part[axis]
            at = np.interp(np.arange(side.start, side.stop), centres, np.arange(len(centres)))
            lower = at.astype(int)
            near = values.take(lower, axis)
            if self.factors[axis] > 1:
                rise = values.take(np.minimum(lower + 1, len(centres) - 1), axis) - near
                rise *= (at - lower).astype(np.float32).reshape(-1, *[1] * (2 - axis))
                near += rise
            values = near
        return values

    @property
    def _lengths(self) -> list[float]:
        return [step * factor for step, factor in zip(self.fine_steps, self.factors, strict=True)]

    def _edges(self, axis: int) -> Array:
        side, factor = self.box[axis], self.factors[axis]
        size = side.stop - side.start
        return np.r_[0, np.arange(factor - side.start % factor, size, factor), size]
