"""Choosing the weight of total variation denoising from the noise level."""

import math
from collections.abc import Generator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_variational.compute.noise.noise_blocks import WHITE
from napari_variational.compute.noise.noise_kind import white_factor
from napari_variational.compute.noise.stabiliser import Stabiliser
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import COLD_STEP, WARM_STEP, TotalVariation

_SAMPLE = 1 << 16  # voxels
_RIM = 3  # voxels at a tile's cut edges, which are smoothed less than in the whole image
_RATIO = math.sqrt(2)  # between the weights tried
_THINNING = 4  # one tile in so many serves for white noise in a plane
_IN_CUBES = 0.96  # small cubes are smoothed less than a volume, and so favour too large a weight
_NUDGE = 0.1  # in σ
_LARGEST = 1e3  # a weight that flattens any image in the range 0 to 1


def noise_scale(channels: int, grid: Grid) -> float:
    """What a weight for a grey image of square pixels is multiplied by, to act alike on noise."""
    return math.sqrt(channels * 8 / grid.norm_squared)


def least_risk(
    f: Array,
    grid: Grid,
    sigma: float,
    correlation: tuple[float, ...] = WHITE,
    stabiliser: Stabiliser | None = None,
    *,
    quick: bool = False,
) -> Generator[None, None, float]:
    """The weight with the least mean squared error, by Stein's unbiased estimate of it (SURE).

    The divergence that SURE needs comes from one random probe (Ramani, Blu and Unser, 2008), which
    is correlated as the noise is. It is evaluated on tiles spread over the image, so its cost does
    not grow with the image. If a `stabiliser` made `f`, the error is that after the way back.
    A `quick` search makes do with fewer tiles and sweeps.
    """
    f, grid = grid.unrolled(f)
    usual = 0.7 * sigma * white_factor(correlation) * noise_scale(len(f), grid)
    is_white = stabiliser is None and correlation == WHITE
    quick &= not is_white or grid.size > _SAMPLE // _THINNING  # or there is little time to gain
    may_thin = quick and is_white and grid.ndim == 2
    data, inside, scored, is_thinned = _mosaic(f, grid, may_thin=may_thin)
    if np.count_nonzero(scored) < 256 or sigma == 0:
        return usual
    # On the noise's scale, so that rounding does not swamp the probe on a nearly clean image.
    sample = data / np.float32(sigma)
    probe = _correlated(_signs(sample.shape), correlation)
    pair, both = _end_to_end(sample, sample + np.float32(_NUDGE) * probe, inside, grid)
    risks: dict[int, float] = {}

    def risk(index: int) -> float:
        solver = TotalVariation(pair, both, usual / sigma * _RATIO**index)
        if quick and grid.ndim == 2:
            solver.hurry(0.5 if is_thinned else 0.25)
        solver.advance((8 if is_thinned else 16) + 6 * max(index, 0))
        z, y, x = inside.shape
        u, moved = solver.u[:, :z, :y, :x], solver.u[:, -z:, -y:, -x:]
        leverage = (2 / _NUDGE) * probe * (moved - u)
        if stabiliser is None:
            pointwise = np.square(u - sample) + leverage
        else:
            pointwise = stabiliser.risk(u * sigma, data, leverage * sigma**2)
        return float((pointwise * scored).sum(dtype=np.float64))

    best = 0
    while missing := [i for i in (best, best + 1, best - 1) if i not in risks]:
        risks[missing[0]] = risk(missing[0])
        yield
        best = min(max(min(risks, key=risks.__getitem__), -7), 3)
    below, at, above = risks[best - 1], risks[best], risks[best + 1]
    curvature = below - 2 * at + above
    shift = np.clip((below - above) / (2 * curvature), -1, 1) if curvature > 0 else 0
    return float(usual * _RATIO ** (best + shift) * (_IN_CUBES if quick and grid.ndim == 3 else 1))


def discrepancy(solver: TotalVariation, sigma: float) -> Generator[None, None, float]:
    """The weight at which the residual's deviation equals `sigma`: Li's (2).

    The residual grows with the weight, so a secant search on their logarithms finds it.
    """
    if sigma == 0:
        return 0.0
    samples = solver.grid.volume * len(solver.f)
    solver.weight, solver.step = sigma, COLD_STEP
    slope, last = 0.4, None
    for _ in range(20):
        for _ in range(40):
            solver.advance()
            yield
            measures = solver.measure()
            if solver.error_bound(measures.gap) < 0.01 * sigma:
                break
        here = math.log(solver.weight)
        miss = 0.5 * math.log(max(2 * measures.misfit / samples, 1e-30) / sigma**2)
        flattened = miss < 0 and measures.variation < 1e-4 * sigma * samples
        if abs(miss) < 1e-3 or flattened or solver.weight > _LARGEST:
            break
        if last is not None:
            slope = min(max((miss - last[1]) / (here - last[0]), 0.01), 1.0)
        last = here, miss
        solver.weight *= math.exp(min(max(-miss / slope, -1), 1))
        solver.step = WARM_STEP
    return solver.weight


def trial_blocks(grid: Grid) -> tuple[Array, list[int]]:
    """The corners and the sides of the blocks that `least_risk` looks at in a large image."""
    sides = [min(32 if grid.ndim == 2 else 16, size) for size in grid.shape]
    if grid.focus is not None:
        return grid.focus, sides
    spread = grid.sample(1 << 14)
    count = min(_SAMPLE // math.prod(sides), len(spread))
    chosen = spread[_shuffled(len(spread))[:count]]
    centres = np.transpose(np.unravel_index(chosen, grid.shape))
    return np.clip(centres - np.array(sides) // 2, 0, np.subtract(grid.shape, sides)), sides


def _mosaic(f: Array, grid: Grid, *, may_thin: bool) -> tuple[Array, Array, Array, bool]:
    """Tiles of the image end to end, their mask, which voxels to score, and whether it thinned."""
    inside = np.ones(grid.shape, bool) if grid.inside is None else grid.inside
    if grid.size <= _SAMPLE:
        return np.clip(f, -1, 2), inside, inside, False
    corners, sides = trial_blocks(grid)
    at = tuple(corners.T)
    tiles = np.clip(sliding_window_view(f, sides, (1, 2, 3))[:, *at], -1, 2)
    masks = sliding_window_view(inside, sides)[at]
    if is_thinned := bool(may_thin and masks.all()):  # keep the mix of plain and rough tiles
        steps = tiles[..., 2:, :] - tiles[..., :-2, :], tiles[..., 2:] - tiles[..., :-2]
        roughness = sum(np.einsum("ctzyx,ctzyx->t", along, along) for along in steps)
        kept = np.argsort(roughness, kind="stable")[_THINNING // 2 :: _THINNING]
        tiles, masks = tiles[:, kept], masks[kept]
    core = np.zeros(sides, bool)
    cut = [side < size for side, size in zip(sides, grid.shape, strict=True)]
    core[tuple(slice(_RIM, -_RIM) if is_cut else slice(None) for is_cut in cut)] = True

    def joined(parts: Array) -> Array:
        """A row outside the mask parts the tiles."""
        if grid.ndim == 2:
            parts = parts[..., 0, :, :]
        axis = -grid.ndim
        spaced = np.concatenate([parts, np.zeros_like(parts.take([0], axis))], axis)
        return spaced.reshape(*parts.shape[: axis - 1], *[1] * (3 + axis), -1, *sides[axis + 1 :])

    return joined(tiles), joined(masks), joined(masks & core), is_thinned


def _end_to_end(first: Array, second: Array, inside: Array, grid: Grid) -> tuple[Array, Grid]:
    """Two images on one grid, a row apart, so that one solver serves both."""
    axis = -grid.ndim
    mask = np.concatenate([inside, np.zeros_like(inside.take([0], axis)), inside], axis)
    pair = np.concatenate([first, np.zeros_like(first.take([0], axis)), second], axis)
    return np.ascontiguousarray(pair), Grid(mask.shape, grid.steps, mask)


def _correlated(white: Array, correlation: tuple[float, ...]) -> Array:
    lags = np.arange(1, 8)
    for axis, along in enumerate(correlation, 1):
        if along and (size := white.shape[axis]) > 1:
            waves = np.cos(2 * np.pi * np.outer(np.fft.rfftfreq(size), lags))
            gains = np.sqrt(np.maximum(1 + 2 * waves @ along ** np.square(lags), 0))
            spectrum = np.fft.rfft(white, axis=axis) * gains.reshape(-1, *[1] * (3 - axis))
            white = np.fft.irfft(spectrum, size, axis).astype(np.float32)
    return white


@lru_cache(maxsize=2)
def _signs(shape: tuple[int, ...]) -> Array:
    return np.random.default_rng(0).choice(np.array([-1, 1], np.float32), shape)


@lru_cache(maxsize=2)
def _shuffled(count: int) -> Array:
    return np.random.default_rng(0).permutation(count)
