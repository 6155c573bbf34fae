"""Patches, search windows, and the blocks in which an image is searched."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import run_parts, thread_count
from napari_variational.compute.patches import patch_kernels
from napari_variational.compute.patches.patch_kernels import RUN

T = TypeVar("T")
Box = tuple[slice, ...]
Radii = tuple[int, ...]  # along z, y, x

_HEATS = 23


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
    is_ball: bool = False  # the window is, since in a volume its corners are half the work

    @property
    def patch_voxels(self) -> int:
        return math.prod(2 * radius + 1 for radius in self.patch)

    @cached_property
    def shifts(self) -> Array:
        """One of each pair of opposite offsets in the window, as rows (z, y, x)."""
        every = np.indices([2 * radius + 1 for radius in self.window]).reshape(3, -1).T
        shifts: Array = every[len(every) // 2 + 1 :] - self.window
        if self.is_ball:
            shifts = shifts[np.square(shifts / np.add(self.window, 0.5)).sum(axis=1) <= 1]
        return shifts

    @property
    def batches(self) -> int:
        """Ranking a match costs more than finding it, so in a volume shifts first meet in batches.

        Shifts that lie close match alike. A prime number deals them out to different batches.
        """
        return len(self.shifts) if self.grid.ndim == 2 else min(len(self.shifts), _HEATS)

    @cached_property
    def signed_shifts(self) -> Array:
        """Each shift followed by its opposite, and last no shift, for a match that is missing."""
        shifts = self.shifts
        return np.vstack([np.stack([shifts, -shifts], axis=1).reshape(-1, 3), [[0, 0, 0]]])

    @cached_property
    def squared_lengths(self) -> Array:
        return np.square(self.shifts * self.grid.steps).sum(axis=1).astype(np.float32)

    @cached_property
    def code_mask(self) -> np.int32:
        """The bits of a kernel's key that hold the shift."""
        return np.int32((1 << (2 * len(self.shifts)).bit_length()) - 1)

    def no_matches(self, runs: int, count: int, spare: int) -> tuple[Array, Array]:
        """The flat keys that a kernel starts from, and as (run, rank, voxel) all but the spare."""
        size, unused = runs * count * RUN, patch_kernels.FAR.view(np.int32) | self.code_mask
        keys = np.full(size + spare, unused, np.int32)
        return keys, keys[:size].reshape(runs, count, RUN)

    def blocks(
        self, work: Callable[["Block"], T], *, large: bool = False
    ) -> Iterator[tuple["Block", T]]:
        """Each block that meets the mask, with what `work` makes of it, always in one order.

        `large` blocks lose less to their rims, and suit work that does not sweep over them often.
        """
        sides = (1, 48, 264) if self.grid.ndim == 2 else (24, 72, 96) if large else (12, 36, 72)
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

    def cut(self, image: Array) -> Array:
        """The block's part of (channel, z, y, x), flat, and mirrored at the image's border."""
        out = np.empty((len(image), *self.shape), np.float32)
        out[:, *self.real] = image[:, *self.reached]
        for axis, (real, size) in enumerate(zip(self.real, self.shape, strict=True)):
            length = real.stop - real.start
            if length < size:
                beyond = np.r_[: real.start, real.stop : size]
                folded = (beyond - real.start) % (2 * length)
                along = out.swapaxes(0, axis + 1)
                along[beyond] = along[real.start + np.minimum(folded, 2 * length - 1 - folded)]
        return out.reshape(len(image), -1)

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

    def nearest(self, values: Array, count: int, centre: float, toll: float) -> tuple[Array, Array]:
        """The kernel's keys for the `count` best matches, and where the box's voxels lie in them.

        A distance is the sum of squared differences plus `toll` times the shift's squared length.
        The centre voxel counts `centre` times more, and only voxels of the mask are matched.
        """
        search, at = self.search, self.indices()
        first, span = int(at[0, 0, 0]), int(at[0, -1, -1] - at[0, 0, 0]) + 1
        runs, margin = -(-span // RUN), int(search.patch[1:] @ self.strides[1:])
        keys, best = search.no_matches(len(at) * runs, count, 2 * (values.shape[1] + RUN))
        work = np.zeros(5 * (max(patch_kernels.PIECE, 4 * margin) + 2 * margin), np.float32)
        patch_kernels.nearest(
            keys,
            count,
            work,
            work.view(np.int32),
            values.ravel(),
            self.barred().view(np.int32),
            first,
            len(at),
            span,
            np.ascontiguousarray(search.shifts),
            search.batches,
            self.strides,
            np.array(search.patch),
            np.float32(centre),
            np.float32(toll) * search.squared_lengths,
            search.code_mask,
        )
        starts = runs * RUN * np.arange(len(at), dtype=np.uint32)
        return best, starts[:, None, None] + (at[0] - at[0, 0, 0])

    def nearest_on_lattice(
        self, values: Array, picks: Array, every: Sequence[int], count: int
    ) -> Array:
        """The `count` best matches of the `indices` of a lattice, by plain sums of squares.

        They come as (rank, point), and as indices into the search's `signed_shifts`.
        """
        search, cells = self.search, -(-np.array(self.shape) // every)
        split = np.zeros((len(values), *(cells * every)), np.float32)
        split[:, *map(slice, self.shape)] = values.reshape(-1, *self.shape)
        split = split.reshape(-1, *np.transpose([cells, every]).ravel())
        flat = np.zeros(split.size + RUN, np.float32)
        split = split.transpose(0, 2, 4, 6, 1, 3, 5)
        phases = flat[: split.size].reshape(split.shape)
        phases[...] = split
        strides = np.array(phases.strides) // phases.itemsize
        shifts, corner = search.signed_shifts, np.unravel_index(picks.flat[0], self.shape)
        terms = strides[0] * np.arange(len(values))[None]
        for axis, radius in enumerate(search.patch):
            along = corner[axis] + shifts[:, axis, None] + np.arange(-radius, radius + 1)
            cell, phase = np.divmod(along, every[axis])
            places = phase * strides[1 + axis] + cell * strides[4 + axis]
            terms = (terms[:, :, None] + places[:, None]).reshape(len(shifts), -1)
        at = np.ravel_multi_index(np.indices(picks.shape), cells).ravel()
        spare = 2 * patch_kernels.HELD * RUN
        keys, best = search.no_matches(int(at[-1]) // RUN + 1, count, spare)
        found = keys[-spare:].view(np.float32)
        arguments = flat, terms[-1], terms[:-1], search.code_mask
        patch_kernels.nearest_on_lattice(keys, count, found, *arguments)
        keys = best.swapaxes(0, 1).reshape(count, -1).take(at, axis=1)
        return np.where(keys.view(np.float32) < patch_kernels.FAR / 2, keys & search.code_mask, -1)
