"""Halving an image's resolution, and the way back."""

from collections.abc import Sequence

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_SHORTEST = 16  # voxels along an axis that is binned


def factors_for(grid: Grid) -> list[int]:
    """Only the finest axes are binned, so voxels become more like cubes."""
    pairs = zip(grid.shape, grid.steps, strict=True)
    return [2 if size >= _SHORTEST and step < 1.5 else 1 for size, step in pairs]


def binned(image: Array, factors: Sequence[int]) -> Array:
    """The means of pairs, along those of the last three axes whose factor is 2."""
    for axis in np.flatnonzero(np.equal(factors, 2)) - 3:
        along = np.moveaxis(image, axis, 0)
        if len(along) % 2:  # the last voxel takes the one before, so that all have the same noise
            along = np.concatenate([along, along[-2:-1]])
        image = np.moveaxis((along[::2] + along[1::2]) / 2, 0, axis)
    return np.ascontiguousarray(image)


def binned_grid(grid: Grid, factors: Sequence[int], *, whole: bool = False) -> Grid:
    """A voxel is in its mask if any of its parts is, or if the `whole` is."""
    z, y, x = (-(-size // factor) for size, factor in zip(grid.shape, factors, strict=True))
    steps = np.multiply(grid.steps, factors)
    finest = min(step for step, size in zip(steps, grid.shape, strict=True) if size > 1)
    dz, dy, dx = np.maximum(steps / finest, 1).tolist()
    inside = grid.inside
    if inside is not None:
        inside = binned(inside.astype(np.float32), factors) > (0.99 if whole else 0)
    return Grid((z, y, x), (dz, dy, dx), inside)


def enlarged(image: Array, factors: Sequence[int], shape: Sequence[int]) -> Array:
    """Linear interpolation, back onto the `shape` (z, y, x) that was binned."""
    for axis in np.flatnonzero(np.equal(factors, 2))[::-1] - 3:
        sizes = list(image.shape)
        sizes[axis] = shape[axis]
        out = np.empty(sizes, np.float32)
        near, along = np.moveaxis(0.75 * image, axis, 0), np.moveaxis(out, axis, 0)
        far, pairs = np.moveaxis(0.25 * image, axis, 0), len(along) // 2
        np.add(near[1:], far[:-1], out=along[2::2])
        np.add(near[:-1], far[1:], out=along[1 : 2 * len(near) - 1 : 2])
        along[0] = near[0] + far[0]
        if pairs == len(near):
            along[-1] = near[-1] + far[-1]
        image = out
    return image
