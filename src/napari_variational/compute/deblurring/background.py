"""The even background of an image: the highest level that leaves no light negative.

The darkest place is no measure of it, since the haze of a wide PSF reaches everywhere. So a coarse
copy is deconvolved, with the level as one more unknown and a small price on all other light.
"""

import math
from collections.abc import Generator

import numpy as np

from napari_variational.compute.inverse.blur import blur_for
from napari_variational.compute.numerics.jit import Array

_BIN, _LEAST_SIDE, _MOST_VOXELS = 4, 8, 1 << 16
_STEPS = 80
_PRICE = 0.005


def measured_background(f: Array, usable: Array, kernel: Array) -> Generator[None, None, float]:
    """For one channel (z, y, x), on its own scale."""
    bins = bins_for(f.shape)
    share = binned(usable, bins)
    seen = share >= share.max() / 2
    if not share.any():
        return float(f.min())
    coarse = binned(f * usable, bins) / np.maximum(share, np.float32(1e-6))
    darkest, mean = float(np.percentile(coarse[seen], 1)), float(coarse[seen].mean())
    # Both unknowns are kept positive by their updates, so the level needs room to fall.
    room = max(mean - darkest, 1e-6)
    data = np.maximum((coarse - np.float32(darkest)) / np.float32(room) + 1, 0) * seen
    blur = blur_for(_coarse(kernel, bins), data.shape)
    blurred, support, cost = np.empty((3, *data.shape), np.float32)
    blur.adjoint_into(seen.astype(np.float32), cost)
    cost = (1 + _PRICE) * np.maximum(cost, 0.01)
    root, level = np.ones(data.shape, np.float32), 1.0
    before = root
    for step in range(_STEPS):
        ahead = np.maximum(root + step / (step + 2) * (root - before), 0.3 * root + 1e-5)
        blur.apply_into(ahead * ahead, blurred)
        np.maximum(blurred, 0, out=blurred)
        if step >= _STEPS // 4:  # until then the light is too even to tell from a level
            level = _refitted(level, data[seen], blurred[seen])
        blur.adjoint_into(data / (blurred + level), support)
        before, root = root, ahead * np.sqrt(np.maximum(support, 0) / cost)
        yield
    return darkest + room * (level - 1)


def _refitted(level: float, data: Array, blurred: Array) -> float:
    return min(max(level * float(np.mean(data / (blurred + level))), 1e-3), 1.0)


def bins_for(shape: tuple[int, ...]) -> Array:
    most = np.maximum(np.array(shape) // _LEAST_SIDE, 1)
    side = _BIN
    while math.prod(shape // np.minimum(side, most)) > _MOST_VOXELS:
        side += 1
    return np.minimum(side, most)


def binned(values: Array, bins: Array) -> Array:
    """Means of whole bins."""
    for axis, side in enumerate(bins):
        along = np.moveaxis(values, axis, 0)
        whole = along[: len(along) // side * side]
        total = sum(whole[start::side].astype(np.float32) for start in range(side))
        values = np.moveaxis(np.divide(total, side, dtype=np.float32), 0, axis)
    return np.ascontiguousarray(values)


def _coarse(kernel: Array, bins: Array) -> Array:
    """What a point in the middle of a bin sends to each bin. A filled bin would send more."""
    for axis, side in enumerate(bins):
        at = np.arange(kernel.shape[axis]) - kernel.shape[axis] // 2
        radius = (at[-1] + side // 2) // side
        distance = np.abs(at - side * np.arange(-radius, radius + 1)[:, None])
        shares = np.clip(side / 2 + 0.5 - distance, 0, 1)
        kernel = np.moveaxis(np.tensordot(shares, kernel, (1, axis)), 0, axis)
    return kernel
