"""Small measurements on (z, y, x) arrays."""

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded.geodesic import Steps


def noise_of(f: Array, where: Array | None) -> Array:
    """Of each channel, from the differences along the rows."""
    if f.shape[-1] < 2:
        return np.zeros(len(f))
    rows = slice(None, None, 1 + int(math.sqrt(f[0].size) / 400))
    steps = np.abs(np.diff(f[:, rows, rows]))
    pairs = np.ones(steps.shape[1:], bool) if where is None else where[rows, rows, 1:]
    return np.array([1.05 * np.median(it[pairs]) if pairs.any() else 0.0 for it in steps])


def some(values: Array, where: Array) -> Array:
    """Enough of these values for a statistic."""
    chosen = values[where]
    return chosen[:: len(chosen) // 30_000 + 1]


def smoothed(f: Array, share: Array | None, width: float, steps: Steps) -> Array:
    """`share` is how much of each voxel is valid. The rest takes its neighbours' values."""
    from scipy import ndimage

    widths = [width / step * (size > 1) for step, size in zip(steps, f.shape[1:], strict=True)]
    blur = partial(ndimage.gaussian_filter, sigma=widths, axes=(-3, -2, -1), truncate=2.4)
    return blur(f) if share is None else blur(f) / np.maximum(blur(np.float32(share)), 1e-6)


def squared_slope(f: Array, steps: Steps, *, forward: bool = False) -> Array:
    total, span = np.zeros(f.shape, np.float32), 1 if forward else 2
    for axis in range(3):
        along, out = np.moveaxis(f, axis, 0), np.moveaxis(total, axis, 0)
        if len(along) > span:
            change = along[span:] - along[:-span]
            change *= change
            change /= (span * steps[axis]) ** 2
            out[span - 1 : -1] += change
    return total


def relative(squares: Sequence[Array], usual: Array) -> Array:
    shares = (it / np.float32(len(usual) * by) for it, by in zip(squares, usual, strict=True))
    return reduce(np.add, shares)


def connected(region: Array, seeds: Array) -> Array:
    """The pieces of a region that hold a seed."""
    from scipy import ndimage

    pieces, count = ndimage.label(region)
    is_kept = np.zeros(count + 1, bool)
    is_kept[pieces[seeds]] = True
    is_kept[0] = False
    return is_kept[pieces]
