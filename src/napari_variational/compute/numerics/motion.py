"""Following a frame's content into other frames, by whole voxels, so that noise stays as it is."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics import motion_kernels
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.motion_kernels import UNKNOWN
from napari_variational.compute.numerics.threads import for_ranges

FARTHEST = 24  # that content is followed, in steps of the finest axis
_CELL = 6  # voxels along a side. Tiles start at multiples of it, and so have the same cells


class Search(NamedTuple):
    """One round of block matching. Lengths are in steps of the finest axis."""

    every: int  # so many cells along a side share a block
    radius: float  # of a block
    sampling: float  # the distance between its samples
    reach: float  # of the first leaps
    leap: float
    enough: float  # a cost that is left alone, in units of what noise causes
    toll: float  # by how much a shift must lower it


class Cells:
    """The grid in small boxes, each of which moves as one."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.sides = [_CELL if step < 1.5 else 3 if step < 2.5 else 2 for step in grid.steps]
        self._starts = list(map(np.arange, (0, 0, 0), grid.shape, self.sides))
        (z, y, x), (dz, dy, dx) = map(len, self._starts), np.multiply(grid.steps, self.sides)
        self.coarse = Grid((z, y, x), (dz, dy, dx))  # in steps of the fine one

    def sums(self, image: Array) -> Array:
        """Over each cell, along the last three axes."""
        for axis, starts in zip((-3, -2, -1), self._starts, strict=True):
            image = np.add.reduceat(image, starts, axis) if image.shape[axis] > 1 else image
        return image

    def spread(self, values: Array) -> Array:
        """A value for each cell, as one for each voxel."""
        for axis in (-1, -2, -3):
            values = values.repeat(np.diff(self._starts[axis], append=self.grid.shape[axis]), axis)
        return values

    def moved(self, shifts: Array) -> tuple[Array, Array]:
        """The flat index of where each voxel has gone, and whether that is within the frame."""
        grid, within = self.grid, np.ones(self.grid.shape, bool)
        index = np.zeros(grid.shape, np.intp)
        for axis, size in enumerate(grid.shape):
            along = np.arange(size).reshape(-1, *[1] * (2 - axis))
            if shifts[..., axis].any():
                along = along + self.spread(shifts[..., axis])
                within &= (along >= 0) & (along < size)
            index *= size
            index += along.clip(0, size - 1)
        return index, within


class Tracker:
    """Finds the shifts of a smoothed frame's cells. `noise` is the variance of a difference.

    Frames are (z, y, x), and NaN where they are not known.
    """

    def __init__(self, cells: Cells, own: Array, noise: float, searches: Sequence[Search]) -> None:
        self._cells, self._noise, self._searches = cells, noise, searches
        self._limits = self._voxels(FARTHEST)
        self._own = self._padded(own, -UNKNOWN)
        self._strides = np.array(self._own.strides) // self._own.itemsize
        self.restart()

    def restart(self) -> None:
        """The next frame is one that lies beside the own."""
        self._last = np.zeros((len(self._searches), *self._cells.coarse.shape, 3), np.int64)

    def follow(self, other: Array) -> Array:
        """The shifts (z, y, x, axis) of the cells into the next frame outwards.

        Each round refines the one before, and begins its search where it ended in the last frame.
        """
        other = self._padded(other, UNKNOWN)
        shifts = drift = np.zeros_like(self._last[0])
        for search, last in zip(self._searches, self._last, strict=True):
            some = (slice(None, None, search.every),) * 3
            found, starts = shifts[some].copy(), (last + drift)[some].copy()
            for_ranges(
                motion_kernels.match,
                found.size // 3,
                other.size,
                found.reshape(-1, 3),
                starts.reshape(-1, 3),
                self._own.ravel(),
                other.ravel(),
                self._centres(search),
                self._lattice(search.radius, search.sampling) @ self._strides,
                self._lattice(search.reach, search.leap),
                self._strides,
                self._limits,
                search.enough * self._noise,
                search.toll * self._noise,
            )
            shifts = found[np.ix_(*(np.arange(n) // search.every for n in last.shape[:3]))]
            drift = shifts - last
            last[...] = shifts
        return shifts

    def _centres(self, search: Search) -> Array:
        """Of the blocks, flat. Each lies within the frame."""
        grid, places = self._cells.grid, []
        for axis, radius in enumerate(self._voxels(search.radius)):
            side, size = search.every * self._cells.sides[axis], grid.shape[axis]
            middles = np.clip(np.arange(0, size, side) + side // 2, radius, size - 1 - radius)
            places.append((middles + self._limits[axis]) * self._strides[axis])
        return np.ravel(reduce(np.add.outer, places))

    def _voxels(self, length: float) -> Array:
        grid = self._cells.grid
        return np.minimum(np.divide(length, grid.steps).astype(np.int64), np.array(grid.shape) // 3)

    def _lattice(self, radius: float, distance: float) -> Array:
        """Offsets (z, y, x)."""
        apart = np.maximum(np.rint(np.divide(distance, self._cells.grid.steps)), 1).astype(np.int64)
        counts = self._voxels(radius) // apart
        return np.ascontiguousarray((np.indices(2 * counts + 1).reshape(3, -1).T - counts) * apart)

    def _padded(self, frame: Array, unknown: np.float32) -> Array:
        known = np.where(np.isnan(frame), unknown, frame)
        return np.pad(known, self._limits[:, None], constant_values=unknown)
