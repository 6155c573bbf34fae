"""Where an image has texture: Li's detector from derivatives, and Gilboa's from local variance.

Images here are in units of the noise's standard deviation, except in `printed_odds`.
"""

import math
from collections.abc import Generator, Iterator
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from napari_variational.compute.denoising.tv_weight import noise_scale
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array, kernel
from napari_variational.compute.numerics.primal_dual import TotalVariation
from napari_variational.compute.numerics.threads import for_ranges
from napari_variational.compute.texture import filters

Work = Generator[None, None, Array]

RELIEF = 0.875  # the share of the flat weight that full texture takes away
_PRINTED_K = 0.005
_NOISE_TIME, _CARTOON_TIME, _FEATURE_TIME = 0.58, 3.0, 0.05  # of the TV flows
_WINDOW = 4.5  # voxels, in 2D
_FAINTEST = 1e-3  # keeps the logarithm of an eigenvalue finite
_THICK = 12  # voxels along an axis, beyond which its length no longer affects the noise's power
_ROUNDS = 4


def flat_weight(channels: int, grid: Grid) -> float:
    """The best ROF weight where no texture is found."""
    return (1.15 if channels == 1 and grid.ndim == 2 else 0.95) * noise_scale(channels, grid)


def fidelity(texture: Array) -> Array:
    """The data term's factor: 1 without texture, and 8 in full texture."""
    return np.reciprocal(1 - np.float32(RELIEF) * texture)


def texture_of(odds: Array, strength: float = 1.0) -> Array:
    """Li's 1 − g, where g = 1 / (1 + odds / strength²)."""
    return odds / (odds + np.float32(min(max(strength, 1e-15), 1e15) ** 2))


def calibrated_odds(f: Array, grid: Grid, features: int) -> Work:
    """k λ², where λ² is the features' power beyond that of the noise, relative to grey noise."""
    power = yield from _power(f, grid, features)
    geometry = tuple(min(size, _THICK) for size in grid.shape), grid.steps, features
    power -= _noise_power(len(f), *geometry)
    k = 0.13 if grid.ndim == 3 else 0.35 if len(f) == 1 else 0.25
    return np.maximum(power, 0) * np.float32(k / _noise_power(1, *geometry))


def printed_odds(f: Array, grid: Grid, features: int, sigma: float) -> Work:
    """k λ² by the paper's constants, for `f` and `sigma` in grey levels from 0 to 255."""
    # The paper runs the first flow for a time of 2 at σ = 10, and of 12 at σ = 20.
    smooth = yield from _flowed(f, grid, max(sigma - 8, 2), sweeps=24)
    value = yield from _eigenvalue(smooth, grid, features, time=5, epsilon=1)
    return _PRINTED_K * np.square(1 + value)


def by_local_variance(f: Array, grid: Grid) -> Work:
    """The map at which denoising removes a local variance of σ⁴ / P, after Gilboa.

    P is the local variance of what strong smoothing removes, which is noise and texture.
    """
    scale = noise_scale(len(f), grid)

    def removed_variance(u: Array) -> Array:
        variance = np.square(f - u).mean(axis=0)
        for _ in range(2):  # twice is nearly Gaussian
            variance = filters.local_mean(variance, grid, 0.7 * _window(grid))
        return np.maximum(variance, _FAINTEST, out=variance)

    power = removed_variance((yield from _flowed(f, grid, _CARTOON_TIME * scale, sweeps=32)))
    share = np.clip(1 / power, 1 - RELIEF, 1)  # of the flat weight
    solver = TotalVariation(f, grid, flat_weight(len(f), grid))
    for _ in range(_ROUNDS):
        solver.fidelity, solver.step = 1 / share, 1.0
        solver.advance(16)
        yield
        # The variance removed grows no faster than the weight's square, so this cannot overshoot.
        share /= np.sqrt(power * removed_variance(solver.u))
        np.clip(share, 1 - RELIEF, 1, out=share)
    return np.minimum((1 - share) / np.float32(RELIEF), 1)


def largest_eigenvalue(entries: list[Array]) -> Array:
    """Of symmetric matrices given as (xx, xy, yy) or (xx, xy, xz, yy, yz, zz)."""
    if len(entries) == 3:
        xx, xy, yy = entries
        return (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    out = np.empty(entries[0].size, np.float32)
    flat = tuple(entry.ravel() for entry in entries)
    for_ranges(_largest_of_three, out.size, 16 * out.size, out, flat)
    return out.reshape(entries[0].shape)


def _power(f: Array, grid: Grid, features: int) -> Work:
    """The square root of the eigenvalue, which goes with the square of the contrast."""
    scale = noise_scale(len(f), grid)
    # An outline outlasts the flow, so the difference of two times holds texture alone.
    detail = yield from _flowed(f, grid, _NOISE_TIME * scale, sweeps=8)
    detail -= yield from _flowed(f, grid, _CARTOON_TIME * scale, sweeps=32)
    value = yield from _eigenvalue(detail, grid, features, _FEATURE_TIME, epsilon=0.1)
    del detail
    # The eigenvalue vanishes once in every period of a texture, so it needs a window. It goes
    # with the fourth power of the contrast: only a geometric mean keeps it from spilling over.
    # More noise outlasts the flow along a border, so the voxels there hardly count.
    trust = np.where(filters.interior(grid, 2), np.float32(1), np.float32(0.01))
    value = filters.local_mean(trust * np.log(value + _FAINTEST), grid, _window(grid))
    value /= filters.local_mean(trust, grid, _window(grid))
    return np.exp(value / 2)


@lru_cache(maxsize=32)
def _noise_power(
    channels: int, sizes: tuple[int, ...], steps: tuple[float, float, float], features: int
) -> float:
    side = min(round(2 ** (15 / max(sizes.count(_THICK), 1))), 1024)
    z, y, x = (side if size == _THICK else size for size in sizes)
    noise = np.random.default_rng(0).standard_normal((channels, z, y, x), np.float32)
    work = _power(noise, Grid((z, y, x), steps), features)
    try:
        while True:
            next(work)
    except StopIteration as end:
        return float(end.value.mean())


def _window(grid: Grid) -> float:
    return _WINDOW if grid.ndim == 2 else _WINDOW / 2


def _flowed(f: Array, grid: Grid, time: float, sweeps: int) -> Work:
    """One implicit step of the TV flow, which is ROF with `time` as the weight."""
    solver = TotalVariation(f, grid, time)
    solver.step = max(time, 0.4)
    for _ in range(sweeps // 8):
        solver.advance(8)
        yield
    return solver.u


def _eigenvalue(image: Array, grid: Grid, features: int, time: float, epsilon: float) -> Work:
    """The largest eigenvalue of Σ ∇uᵢ ∇uᵢᵀ, after a TV flow on each feature uᵢ."""
    pairs = list(combinations_with_replacement(range(grid.ndim), 2))
    entries = [np.zeros(grid.shape, np.float32) for _ in pairs]
    for feature in _features(image, grid, pairs, second_order=features == 6):
        smooth = filters.tv_flow_step(feature, grid, time, epsilon)
        slopes = [filters.first_derivative(smooth, grid, axis) for axis in range(grid.ndim)]
        for entry, (a, b) in zip(entries, pairs, strict=True):
            entry += slopes[a] * slopes[b]
        del feature, smooth, slopes
        yield
    return largest_eigenvalue(entries)


def _features(
    image: Array, grid: Grid, pairs: list[tuple[int, int]], *, second_order: bool
) -> Iterator[Array]:
    """Li's (5), averaged over the channels."""

    def product(u: Array, a: int, b: int) -> Array:
        along = filters.first_derivative(u, grid, a)
        return along * (along if a == b else filters.first_derivative(u, grid, b))

    def curvature(u: Array, a: int, b: int) -> Array:
        if a == b:
            return np.square(filters.second_derivative(u, grid, a))
        return np.square(filters.first_derivative(filters.first_derivative(u, grid, a), grid, b))

    for feature in (product, curvature)[: 1 + second_order]:
        for a, b in pairs:
            total = feature(image[0], a, b)
            for channel in image[1:]:
                total += feature(channel, a, b)
            total /= len(image)
            yield total


@kernel
def _largest_of_three(first: int, last: int, out: Array, entries: tuple[Array, ...]) -> None:
    """The trigonometric solution of the characteristic cubic."""
    xx, xy, xz, yy, yz, zz = entries
    for i in range(first, last):
        mean = (np.float64(xx[i]) + yy[i] + zz[i]) / 3
        a, b, c = xx[i] - mean, yy[i] - mean, zz[i] - mean
        d, e, g = np.float64(xy[i]), np.float64(xz[i]), np.float64(yz[i])
        spread = math.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + g * g)) / 6)
        determinant = a * (b * c - g * g) - d * (d * c - g * e) + e * (d * g - b * e)
        cosine = min(max(determinant / max(2 * spread**3, 1e-200), -1.0), 1.0)
        out[i] = mean + 2 * spread * math.cos(math.acos(cosine) / 3)
