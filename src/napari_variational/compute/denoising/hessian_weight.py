"""Choosing the weight of Hessian denoising from the noise and the image's spectrum.

In a small block the model acts much like the linear filter 1 / (1 + λ |k|⁴), with λ the weight over
the curvature that is left in the block. That filter's error follows from the block's cosine
coefficients in closed form (Mallows, 1973), so all weights are tried without one solve.
"""

import math
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_variational.compute.denoising import tv_weight
from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.noise.stabiliser import Stabiliser
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_STIFFNESS = np.geomspace(1e-3, 1e4, 29)  # the values of λ
_WEIGHTS = np.geomspace(0.02, 8, 53)  # in σ
_SCATTER = 1.15  # by which chance may take a block's noise below its level


def least_risk(
    f: Array, grid: Grid, noise: Covariance, stabiliser: Stabiliser | None
) -> float | None:
    """The weight with the least mean squared error, or None if no block fits into the mask.

    If a `stabiliser` made `f`, the error is that after the way back.
    """
    from scipy import fft

    blocks = _blocks(f, grid)
    if blocks is None:
        return None
    sides, sigma = blocks.shape[2:], noise.variance**0.5
    power = np.square(fft.dctn(blocks / np.float32(sigma), axes=(2, 3, 4), norm="ortho"))
    power = power.reshape(*blocks.shape[:2], -1)[..., 1:].astype(np.float64)
    expected = noise.of_cosines(sides).ravel()[1:] / noise.variance
    pairs = zip(sides, grid.steps, strict=True)
    waves = [(2 * np.sin(np.pi * np.arange(n) / (2 * n)) / step) ** 2 for n, step in pairs]
    quartic = np.square(reduce(np.add.outer, waves)).ravel()[1:, None]
    gains = 1 / (1 + quartic * _STIFFNESS)
    share = np.ones((*power.shape[:2], 1))
    if not noise.correlation:  # under a photon a voxel, or where it was cut off, noise is weaker
        finest = quartic[:, 0] >= np.median(quartic)
        share = np.minimum(_SCATTER * power[..., finest].mean(axis=-1, keepdims=True), 1)
    risks = power @ np.square(1 - gains) + 2 * share * (expected @ gains)  # (channel, block, λ)
    if stabiliser is not None:
        means, none = blocks.mean(axis=(2, 3, 4)), [0.0] * len(f)
        slopes = stabiliser.backward(means + sigma, none) - stabiliser.backward(means, none)
        risks *= np.square(slopes / sigma)[..., None]
    curvature = np.sqrt(power.sum(axis=0) @ (quartic * gains**2) / np.prod(sides))
    weights = np.log(_STIFFNESS * curvature + 1e-12)
    tried = np.log(_WEIGHTS * len(f) ** 0.5)
    total = sum(np.interp(tried, *each) for each in zip(weights, risks.sum(axis=0), strict=True))
    return sigma * float(np.exp(_lowest(tried, np.asarray(total))))


def _lowest(places: Array, values: Array) -> float:
    """The middle of the valley, which is steadier than its lowest point."""
    depth = np.maximum(values.min() + 0.003 * np.ptp(values) + 1e-30 - values, 1e-300)
    return float(np.average(places, weights=depth))


def _blocks(f: Array, grid: Grid) -> Array | None:
    """(channel, block, z, y, x): those of `trial_blocks`, or their parts that lie in the mask."""
    if grid.inside is not None and grid.focus is None:  # so that a rim changes nothing
        used = (np.flatnonzero(grid.inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
        box = tuple(slice(along[0], along[-1] + 1) for along in used)
        f, grid = f[:, *box], Grid(grid.inside[box].shape, grid.steps, grid.inside[box])
    corners, sides = tv_weight.trial_blocks(grid)
    while math.prod(sides) >= 16:
        fits = np.ones(len(corners), bool)
        if grid.inside is not None:
            fits = sliding_window_view(grid.inside, sides)[*corners.T].all(axis=(1, 2, 3))
        if fits.mean() >= 0.25:
            return np.clip(sliding_window_view(f, sides, (1, 2, 3))[:, *corners[fits].T], -1, 2)
        halves = [side // 2 if side == max(sides) else side for side in sides]
        parts = np.indices(np.floor_divide(sides, halves).tolist()).reshape(3, -1).T * halves
        corners, sides = (corners[:, None] + parts).reshape(-1, 3), halves
    return None
