"""Boundaries finer than a voxel.

A solver's level set is nearly a step, so its zero set runs along the voxels' staircase. Each voxel
at a boundary is given the share that it holds of its side, and these shares are averaged along the
boundary. No voxel changes sides.
"""

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array, kernel
from napari_variational.compute.numerics.threads import for_chunks

_PASSES = 3  # of the filter (1, 2, 1) / 4 along each axis
_LEAST = np.float32(0.01)
ZERO, QUARTER = np.float32(0), np.float32(0.25)


def refined(level_set: Array, grid: Grid) -> Array:
    """A new (z, y, x) function that is positive on the same voxels, with a smooth zero set."""
    values = level_set.ravel()
    if grid.rings is not None:  # a polar image's neighbours are not those of its array
        return level_set.copy()
    side = values > 0
    once = _blurred(_shares(values, side, grid), grid)
    twice = _blurred(once.copy(), grid)
    for_chunks(_combine, grid.size, once, twice, side)
    return once.reshape(grid.shape)


def _shares(values: Array, side: Array, grid: Grid) -> Array:
    """±1, but less where a voxel is nearer to the zero set than its neighbour across it is."""
    shares = side.astype(np.float32)
    shares *= 2
    shares -= 1
    for axis, stride in enumerate(grid.strides):
        lower = np.flatnonzero(side[:-stride] != side[stride:])
        lower = lower[(grid.links[lower] >> axis) & 1 == 1]
        for here, across in ((lower, lower + stride), (lower + stride, lower)):
            own, other = np.abs(values[here]), np.abs(values[across])
            share = np.minimum(own / np.maximum(own, other), np.abs(shares[here]))
            shares[here] = np.where(side[here], share, -share)
    return shares


def _blurred(values: Array, grid: Grid) -> Array:
    """Overwrites `values`."""
    other = np.empty_like(values)
    for axis, stride in enumerate(grid.strides):
        for _ in range(_PASSES):
            for_chunks(_blur, grid.size, other, values, grid.links, stride, np.uint8(1 << axis))
            values, other = other, values
    return values


@kernel
def _blur(
    first: int, last: int, out: Array, values: Array, links: Array, stride: int, bit: np.uint8
) -> None:
    new, here, linked = out[first:last], values[first:], links[first:]
    after = values[first + stride :]
    ahead = min(len(new), len(after))
    for i in range(ahead):
        new[i] = here[i] + (after[i] - here[i]) * (QUARTER if linked[i] & bit else ZERO)
    for i in range(ahead, len(new)):
        new[i] = here[i]
    start = max(first, stride)
    new, here = out[start:last], values[start:]
    before, linked = values[start - stride :], links[start - stride :]
    for i in range(len(new)):
        new[i] += (before[i] - here[i]) * (QUARTER if linked[i] & bit else ZERO)


@kernel
def _combine(first: int, last: int, once: Array, twice: Array, side: Array) -> None:
    """Twice one blur less two blurs does not shrink a curved boundary, as one blur would.

    A thin line is blurred onto the wrong side. Mirroring it back restores about its width.
    """
    out, wide, positive = once[first:last], twice[first:], side[first:]
    for i in range(len(out)):
        sign = np.float32(1) if positive[i] else np.float32(-1)
        depth = sign * (out[i] + out[i] - wide[i])
        out[i] = sign * max(depth, -(depth + depth), _LEAST)
