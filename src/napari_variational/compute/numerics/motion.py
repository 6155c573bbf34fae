"""Following a frame's content into other frames, by whole voxels, so that noise stays as it is."""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics import motion_kernels
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_ranges

FARTHEST = 24  # that content is followed, in steps of the finest axis
_CELL = 6  # voxels along a side. Tiles start at multiples of it, and so have the same cells


class Search(NamedTuple):
    """One round of block matching. Lengths are in steps of the finest axis."""

    radius: float  # of a block
    samples: int  # along half its side
    reach: float  # of the first leaps
    leap: float
    enough: float  # a cost that is left alone, in units of what noise causes
    toll: float  # by how much a shift must lower it


class Cells:
    """The grid in small boxes, each of which moves as one."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._sides = [_CELL if step < 1.5 else 3 if step < 2.5 else 2 for step in grid.steps]
        self._starts = list(map(np.arange, (0, 0, 0), grid.shape, self._sides))
        (z, y, x), (dz, dy, dx) = map(len, self._starts), np.multiply(grid.steps, self._sides)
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

    def middles(self) -> list[Array]:
        parts = zip(self._starts, self._sides, self.grid.shape, strict=True)
        return [np.minimum(starts + side // 2, size - 1) for starts, side, size in parts]

    def moved(self, shifts: Array) -> tuple[Array, Array]:
        """The flat index of where each voxel has gone, and whether that is within the frame."""
        grid, within = self.grid, np.ones(self.grid.shape, bool)
        index = np.zeros(grid.shape, np.intp)
        for axis, size in enumerate(grid.shape):
            along = np.arange(size).reshape(-1, *[1] * (2 - axis))
            if shifts[:, axis].any():
                along = along + self.spread(shifts[:, axis].reshape(self.coarse.shape))
                within &= (along >= 0) & (along < size)
            index *= size
            index += along.clip(0, size - 1)
        return index, within


class Tracker:
    """Finds the shifts of a smoothed frame's cells. `noise` is the variance of a difference."""

    def __init__(self, cells: Cells, own: Array, noise: float, searches: Sequence[Search]) -> None:
        self._cells, self._noise, self._searches = cells, noise, searches
        self._limits = self._voxels(FARTHEST)
        self._rims = self._limits + self._voxels(max(search.radius for search in searches))
        self._own = self._padded(own)
        self._strides = np.array(self._own.strides) // self._own.itemsize
        places = zip(cells.middles(), self._rims, self._strides, strict=True)
        self._centres = reduce(np.add.outer, [(at + rim) * n for at, rim, n in places]).ravel()
        self.restart()

    def restart(self) -> None:
        """The next frame is one that lies beside the own."""
        self._last = np.zeros((len(self._searches), len(self._centres), 3), np.int64)

    def follow(self, other: Array) -> Array:
        """The shifts (cell, axis) into the next frame outwards.

        Each round refines the one before, and begins its search where it ended in the last frame.
        """
        other = self._padded(other)
        shifts = np.zeros_like(self._last[0])
        drift = np.zeros_like(shifts)
        for search, last in zip(self._searches, self._last, strict=True):
            starts, before = last + drift, last.copy()
            for_ranges(
                motion_kernels.match,
                len(shifts),
                8 * other.size,
                shifts,
                starts,
                self._own.ravel(),
                other.ravel(),
                self._centres,
                self._lattice(search.radius, search.radius / search.samples) @ self._strides,
                self._lattice(search.reach, search.leap),
                self._strides,
                self._limits,
                search.enough * self._noise,
                search.toll * self._noise,
            )
            last[...], drift = shifts, shifts - before
        return shifts

    def _voxels(self, length: float) -> Array:
        grid = self._cells.grid
        return np.minimum(np.divide(length, grid.steps).astype(np.int64), np.array(grid.shape) // 2)

    def _lattice(self, radius: float, distance: float) -> Array:
        """Offsets (z, y, x). A volume has fewer along its depth, or there would be too many."""
        grid, offsets = self._cells.grid, []
        sparsest = np.argmax(np.divide(grid.steps, np.array(grid.shape) ** 1e-3))
        for axis, (most, step) in enumerate(zip(self._voxels(radius), grid.steps, strict=True)):
            apart = max(round(distance / step), 1)
            count = min(most // apart, 1 if axis == sparsest and grid.ndim == 3 else most)
            offsets.append(apart * np.arange(-count, count + 1))
        return np.array(list(itertools.product(*offsets)), np.int64)

    def _padded(self, frame: Array) -> Array:
        return np.pad(frame, self._rims[:, None], "symmetric")
