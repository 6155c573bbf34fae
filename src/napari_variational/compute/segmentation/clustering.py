"""Grouping voxels by value alone, which is where a segmentation starts."""

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_chunks
from napari_variational.compute.segmentation import phase_kernels

_BINS = 256
_SAMPLE = 1 << 13
_STARTS = 4


def cluster(f: Array, grid: Grid, phases: int) -> Array:
    """The k-means class of each voxel, from 0, by rising intensity. Spare classes stay empty."""
    if len(f) == 1:
        return _by_histogram(f[0], grid, phases)
    points = f.reshape(len(f), -1)[:, grid.sample(_SAMPLE)].astype(np.float64)
    rng = np.random.default_rng(0)
    _, centres = min((_lloyd(points, phases, rng) for _ in range(_STARTS)), key=lambda fit: fit[0])
    return nearest(f, centres[np.argsort(centres.sum(axis=1), kind="stable")])


def cost(f: Array, mean: Array) -> Array:
    """|f − mean|², less the |f|² that is the same for every mean."""
    return linear(f, -2 * mean, float(mean @ mean))


def linear(f: Array, slopes: Array, offset: float, out: Array | None = None) -> Array:
    """Σ slope · channel + offset."""
    out = np.multiply(f[0], float(slopes[0]), out=out)
    for channel, slope in zip(f[1:], slopes[1:], strict=True):
        out += channel * float(slope)
    out += float(offset)
    return out


def nearest(f: Array, means: Array) -> Array:
    least, phase = cost(f, means[0]), np.zeros(f.shape[1:], np.uint8)
    for index, mean in enumerate(means[1:], 1):
        other = cost(f, mean)
        phase[other < least] = index
        np.minimum(least, other, out=least)
    return phase


def best_splits(values: Array, counts: Array, classes: int) -> list[int]:
    """Where to cut sorted `values` into classes of least variance, exactly (multi-level Otsu)."""
    total = np.concatenate([[0], np.cumsum(counts, dtype=np.float64)])
    moment = np.concatenate([[0], np.cumsum(counts * values)])

    def explained(start: Array, stop: Array) -> Array:
        members = total[stop] - total[start]
        return np.where(members > 0, (moment[stop] - moment[start]) ** 2, -np.inf) / np.maximum(
            members, 1
        )

    ends = np.arange(len(values) + 1)
    best, choices = explained(ends[:1], ends), []
    for remaining in range(classes - 1, 0, -1):
        totals = best[:, None] + explained(ends[:, None], ends if remaining > 1 else ends[-1:])
        choices.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    cuts = [-1]
    for choice in reversed(choices):
        cuts.append(int(choice[cuts[-1]]))
    return cuts[:0:-1]


def _by_histogram(f: Array, grid: Grid, phases: int) -> Array:
    scaled = f * np.float32(_BINS - 1)
    scaled += 0.5
    bins = np.clip(scaled, 0, _BINS - 1, out=scaled).astype(np.uint8)
    used = bins.ravel() if grid.inside is None else bins[grid.inside]
    pieces = np.array_split(used, -(-used.size // 2**20))  # bincount widens its input to 64 bits
    counts = np.sum([np.bincount(piece, minlength=_BINS) for piece in pieces], axis=0)
    levels = np.flatnonzero(counts)
    phase = np.zeros_like(bins)
    for cut in best_splits(levels, counts[levels], min(phases, len(levels))):
        phase += bins >= int(levels[cut])
    return phase


def _lloyd(points: Array, phases: int, rng: np.random.Generator) -> tuple[float, Array]:
    """k-means from a k-means++ start: the squared error and the centres."""
    centres = points[:, [rng.integers(points.shape[1])]].T
    while len(centres) < phases:
        distance = np.square(points - centres[nearest(points, centres)].T).sum(axis=0)
        if distance.sum() < 1e-9:
            break
        far = rng.choice(len(distance), p=distance / distance.sum())
        centres = np.vstack([centres, points[:, far]])
    for _ in range(12):
        phase = nearest(points, centres)
        members = np.bincount(phase, minlength=len(centres))
        sums = np.transpose([np.bincount(phase, row, len(centres)) for row in points])
        centres = sums[members > 0] / members[members > 0, None]
    return float(np.square(points - centres[nearest(points, centres)].T).sum()), centres


def filled(means: Array, phase: Array) -> Array:
    """Each voxel as the mean (phase, channel) of its phase, in the form of `f`."""
    out = np.empty((means.shape[1], *phase.shape), np.float32)
    for target, table in zip(out, means.T, strict=True):
        args = (target.ravel(), table.astype(np.float32), phase.ravel())
        for_chunks(phase_kernels.look_up, phase.size, *args)
    return out
