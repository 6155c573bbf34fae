"""Choosing the weight of total variation denoising from the noise level."""

import math
from collections.abc import Generator

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import COLD_STEP, WARM_STEP, TotalVariation

_SAMPLE = 1 << 16  # voxels
_RIM = 3  # voxels at a tile's cut edges, which are smoothed less than in the whole image
_RATIO = math.sqrt(2)  # between the weights tried
_LARGEST = 1e3  # a weight that flattens any image in the range 0 to 1


def noise_scale(channels: int, grid: Grid) -> float:
    """What a weight for a grey image of square pixels is multiplied by, to act alike on noise."""
    return math.sqrt(channels * 8 / grid.norm_squared)


def least_risk(f: Array, grid: Grid, sigma: float) -> Generator[None, None, float]:
    """The weight with the least mean squared error, by Stein's unbiased estimate of it (SURE).

    The divergence that SURE needs comes from one random probe (Ramani, Blu and Unser, 2008). It is
    evaluated on tiles spread over the image, so its cost does not grow with the image.
    """
    f, grid = grid.unrolled(f)
    usual = 0.7 * sigma * noise_scale(len(f), grid)
    sample, tiles, scored = _mosaic(f, grid)
    if np.count_nonzero(scored) < 256 or sigma == 0:
        return usual
    # On the noise's scale, so that rounding does not swamp the probe on a nearly clean image.
    sample = sample / np.float32(sigma)
    nudge = 0.1
    probe = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), sample.shape)
    nudged = sample + np.float32(nudge) * probe
    risks: dict[int, float] = {}

    def risk(index: int) -> float:
        solutions = []
        for data in (sample, nudged):
            solver = TotalVariation(data, tiles, usual / sigma * _RATIO**index)
            solver.advance(16 + 6 * max(index, 0))
            solutions.append(solver.u)
        u, moved = solutions
        pointwise = np.square(u - sample) + (2 / nudge) * probe * (moved - u)
        return float((pointwise * scored).sum(dtype=np.float64))

    best = 0
    while missing := [i for i in (best - 1, best, best + 1) if i not in risks]:
        risks[missing[0]] = risk(missing[0])
        yield
        if len(missing) == 1:
            best = min(max(min(risks, key=risks.__getitem__), -7), 3)
    below, at, above = risks[best - 1], risks[best], risks[best + 1]
    curvature = below - 2 * at + above
    shift = np.clip((below - above) / (2 * curvature), -1, 1) if curvature > 0 else 0
    return float(usual * _RATIO ** (best + shift))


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
    chosen = spread[np.random.default_rng(0).permutation(len(spread))[:count]]
    centres = np.transpose(np.unravel_index(chosen, grid.shape))
    return np.clip(centres - np.array(sides) // 2, 0, np.subtract(grid.shape, sides)), sides


def _mosaic(f: Array, grid: Grid) -> tuple[Array, Grid, Array]:
    """Tiles of the image end to end, their grid, and which voxels to score."""
    inside = np.ones(grid.shape, bool) if grid.inside is None else grid.inside
    if grid.size <= _SAMPLE:
        return np.clip(f, -1, 2), grid, inside
    corners, sides = trial_blocks(grid)
    axis = 3 - grid.ndim
    gap = [(0, int(a == axis)) for a in range(3)]  # a row outside the mask parts the tiles
    core = np.zeros(sides, bool)
    cut = [side < size for side, size in zip(sides, grid.shape, strict=True)]
    core[tuple(slice(_RIM, -_RIM) if is_cut else slice(None) for is_cut in cut)] = True
    boxes = [tuple(map(slice, corner, corner + sides)) for corner in corners]

    def joined(tiles: list[Array]) -> Array:
        padded = np.pad(np.stack(tiles), [(0, 0), *gap])
        return np.concatenate(padded, axis=axis)

    mask = joined([inside[box] for box in boxes])
    sample = np.stack([joined([channel[box] for box in boxes]) for channel in f])
    scored = mask & joined([core] * len(boxes))
    return np.clip(sample, -1, 2), Grid(mask.shape, grid.steps, mask), scored
