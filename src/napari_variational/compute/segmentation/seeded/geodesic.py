"""Geodesic distance: the least sum of a cost along a path of neighbouring voxels."""

import itertools
import math

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

Steps = tuple[float, ...]

FAR = np.float32(1e12)


def distance(sources: Array, cost: Array, steps: Steps, rounds: int = 2) -> Array:
    """From `sources`, a (z, y, x) mask or the distances to start with.

    A round is a raster scan and its reverse. A path needs one for each time that it turns back.
    """
    # A rim that no path crosses lets a scan take a whole plane as one run.
    depth, rows, columns = sources.shape
    found, walled = np.full((2, depth, rows + 2, columns + 2), FAR)
    within = found[:, 1:-1, 1:-1]
    if sources.dtype == bool:
        np.copyto(within, 0, where=sources)
    else:
        within[...] = sources
    walled[:, 1:-1, 1:-1] = cost
    for sign in (1, -1) * rounds:
        _scan(found.ravel(), walled.ravel(), rows + 2, columns + 2, np.array(steps, float), sign)
    return within.copy()


def straight_distance(sources: Array, steps: Steps) -> Array:
    """Up to a tenth more than the Euclidean distance, and ten times as quick."""
    return distance(sources, np.ones(sources.shape, np.float32), steps, rounds=1)


def nearest_seed(seeds: Array, cost: Array, steps: Steps) -> Array:
    """The number of the seed to which each voxel's cheapest path leads."""
    found = distance(seeds > 0, cost, steps, rounds=3)
    index = np.arange(found.size, dtype=np.min_scalar_type(found.size)).reshape(found.shape)
    parent, best = index.copy(), np.full(found.shape, np.inf, np.float32)
    for offset in itertools.product(*((-1, 0, 1) if size > 1 else (0,) for size in found.shape)):
        here, there = (
            tuple(slice(max(-way * by, 0), -1 if way * by > 0 else None) for by in offset)
            for way in (1, -1)
        )
        total = cost[here] + cost[there]
        total *= math.hypot(*np.multiply(offset, steps)) / 2
        total += found[there]
        is_better = (total < best[here]) & (found[there] < found[here])
        np.copyto(best[here], total, where=is_better)
        np.copyto(parent[here], index[there], where=is_better)
    root = parent.ravel()
    while not np.array_equal(further := root[root], root):
        root = further
    return seeds.ravel()[root].reshape(seeds.shape)


@scalar_inline
def _relax(
    found: Array, cost: Array, at: int, count: int, by: int, across: float, along: float
) -> None:
    """Offer a run of voxels the paths through their three neighbours in the row `by` further on."""
    run, own = found[at:], cost[at:]
    near, its = found[at + by - 1 :], cost[at + by - 1 :]
    half, slanted = np.float32(np.sqrt(across) / 2), np.float32(np.sqrt(across + along) / 2)
    for i in range(count):
        before = near[i] + slanted * (own[i] + its[i])
        after = near[i + 2] + slanted * (own[i] + its[i + 2])
        run[i] = min(min(run[i], near[i + 1] + half * (own[i] + its[i + 1])), min(before, after))


@kernel
def _scan(found: Array, cost: Array, rows: int, columns: int, steps: Array, sign: int) -> None:
    area, along, half = rows * columns, steps[2] ** 2, np.float32(steps[2] / 2)
    depth = len(found) // area
    for plane in range(depth):
        start = area * (plane if sign > 0 else depth - 1 - plane)
        for dy in range(-1, 2 if plane else -1):
            across, by = steps[0] ** 2 + (dy * steps[1]) ** 2, dy * columns - sign * area
            _relax(found, cost, start + columns + 1, area - 2 * columns - 2, by, across, along)
        for line in range(1, rows - 1):
            at = start + columns * (line if sign > 0 else rows - 1 - line)
            _relax(found, cost, at + 1, columns - 2, -sign * columns, steps[1] ** 2, along)
            at += 1 if sign > 0 else columns - 2
            last = found[at]
            for _ in range(columns - 3):
                last = min(found[at + sign], last + half * (cost[at] + cost[at + sign]))
                at += sign
                found[at] = last
