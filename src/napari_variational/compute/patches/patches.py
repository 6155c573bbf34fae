"""Patches, search windows, and the blocks in which an image is searched."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import run_parts, thread_count
from napari_variational.compute.patches import patch_kernels

T = TypeVar("T")
Box = tuple[slice, ...]
Radii = tuple[int, ...]  # along z, y, x


def radii(grid: Grid, length: float) -> Radii:
    """How many voxels along each axis come nearest to `length` steps of the finest."""
    return tuple(
        min(math.ceil(length / step - 0.5), size - 1)
        for step, size in zip(grid.steps, grid.shape, strict=True)
    )


def longest(grid: Grid, length: int, voxels: int) -> int:
    """`length`, or as much less as keeps a box with its `radii` within so many voxels."""
    while length > 1 and math.prod(2 * radius + 1 for radius in radii(grid, length)) > voxels:
        length -= 1
    return length


def filled(image: Array, grid: Grid) -> Array:
    """The image mirrored across the mask's border, so that patches there hold nothing foreign."""
    if grid.inside is None:
        return image
    from scipy import ndimage

    outside = ~grid.inside
    border = ndimage.distance_transform_edt(
        outside, grid.steps, return_distances=False, return_indices=True
    )[:, outside]
    mirrored = np.ravel_multi_index(2 * border - np.nonzero(outside), grid.shape, mode="clip")
    direct = np.ravel_multi_index(border, grid.shape)
    out = image.copy()
    sources = np.where(grid.inside.ravel()[mirrored], mirrored, direct)
    out[:, outside] = image.reshape(len(image), -1)[:, sources]
    return out


@dataclass(frozen=True, eq=False)
class Search:
    """Which patches are compared: their radii, and those of the window around each voxel."""

    grid: Grid
    patch: Radii
    window: Radii

    @property
    def patch_voxels(self) -> int:
        return math.prod(2 * radius + 1 for radius in self.patch)

    @cached_property
    def shifts(self) -> Array:
        """One of each pair of opposite offsets in the window, as rows (z, y, x)."""
        every = np.indices([2 * radius + 1 for radius in self.window]).reshape(3, -1).T
        return every[len(every) // 2 + 1 :] - self.window

    @cached_property
    def signed_shifts(self) -> Array:
        """Each shift followed by its opposite, and last no shift, for a match that is missing."""
        shifts = self.shifts
        return np.vstack([np.stack([shifts, -shifts], axis=1).reshape(-1, 3), [[0, 0, 0]]])

    @cached_property
    def squared_lengths(self) -> Array:
        return np.square(self.shifts * self.grid.steps).sum(axis=1).astype(np.float32)

    def blocks(self, work: Callable[["Block"], T]) -> Iterator[tuple["Block", T]]:
        """Each block that meets the mask, with what `work` makes of it, always in one order."""
        sides = (1, 48, 264) if self.grid.ndim == 2 else (12, 36, 72)
        cuts = [_cuts(size, side) for size, side in zip(self.grid.shape, sides, strict=True)]
        inside = self.grid.inside
        boxes = (box for box in itertools.product(*cuts) if inside is None or inside[box].any())
        results: dict[Block, T] = {}
        while batch := [Block(self, box) for box in itertools.islice(boxes, thread_count())]:
            run_parts(lambda block: results.update({block: work(block)}), list(zip(batch)))
            yield from ((block, results.pop(block)) for block in batch)


def _cuts(size: int, side: int) -> list[slice]:
    """Nearly equal parts. They start at multiples of 12, where any lattice of patches does."""
    length = 12 * math.ceil(size / math.ceil(size / side) / 12)
    return [slice(start, min(start + length, size)) for start in range(0, size, length)]


class Block:
    """A box of the grid with a rim around it, small enough to stay in the cache."""

    def __init__(self, search: Search, box: Box) -> None:
        self.search, self.box = search, box
        # One voxel more than the radii, for patches with an even side.
        rim = np.add(search.patch, search.window) + np.greater(search.grid.shape, 1)
        starts, stops = np.array([(part.start, part.stop) for part in box]).T
        low, high = np.maximum(starts - rim, 0), np.minimum(stops + rim, search.grid.shape)
        self.shape = tuple(stops - starts + 2 * rim)
        self.strides = np.array([self.shape[1] * self.shape[2], self.shape[2], 1])
        self.core = tuple(map(slice, rim, rim + stops - starts))
        self.reached = tuple(map(slice, low, high))  # of the grid, by box and rim
        self.real = tuple(map(slice, low - starts + rim, high - starts + rim))  # the same, in here
        self._padding = list(zip(low - starts + rim, stops + rim - high, strict=True))

    def cut(self, image: Array) -> Array:
        """The block's part of (channel, z, y, x), flat, and mirrored at the image's border."""
        padded = np.pad(image[:, *self.reached], [(0, 0), *self._padding], "symmetric")
        return np.ascontiguousarray(padded, np.float32).reshape(len(image), -1)

    def barred(self) -> Array:
        """0 in the mask, and too far to be chosen outside it and outside the image."""
        out, inside = np.full(self.shape, patch_kernels.FAR), self.search.grid.inside
        out[self.real] *= False if inside is None else ~inside[self.reached]
        return out.ravel()

    def indices(self, every: Any = (1, 1, 1), origin: Any = (0, 0, 0)) -> Array:
        """Where the box's voxels lie in the flat block: all, or a lattice through `origin`."""
        z, y, x = (
            np.arange(min(part.start + at % step, part.stop - 1), part.stop, step) * stride
            for part, step, at, stride in zip(self.core, every, origin, self.strides, strict=True)
        )
        return (z[:, None, None] + y[:, None] + x).astype(np.uint32)

    def nearest(
        self, values: Array, picks: Array, count: int, centre: float = 0.0, toll: float = 0.0
    ) -> tuple[Array, Array]:
        """The `count` best matches of each of `picks`, best first: their shifts and distances.

        A shift is an index into the search's `signed_shifts`. A distance is the sum of squared
        differences plus `toll` times the shift's squared length. With `centre`, the centre voxel
        counts that many times more, and only voxels of the mask are matched.
        """
        search = self.search
        code_mask = np.int32((1 << (2 * len(search.shifts)).bit_length()) - 1)
        unused = patch_kernels.FAR.view(np.int32) | code_mask
        best = np.full((max(count, 2), picks.size), unused, np.int32)
        patch_kernels.nearest(
            best,
            values,
            self.barred(),
            picks.ravel(),
            search.shifts @ self.strides,
            self.strides,
            np.array(search.patch),
            np.float32(centre),
            np.float32(toll) * search.squared_lengths,
            code_mask,
        )
        best = best[:count]
        distances = (best & ~code_mask).view(np.float32)
        codes = np.where(distances < patch_kernels.FAR / 2, best & code_mask, -1)
        return codes, distances
