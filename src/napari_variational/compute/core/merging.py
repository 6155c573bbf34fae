"""A frame averaged with those around it, as far as they show the same thing.

Each is moved onto the frame and given its brightness. It then counts wherever noise alone explains
the difference. The model is told how much noise is left in each voxel, so where nothing could be
averaged it does what it would do for the frame alone.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_variational.compute.core.problem import Problem
from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.numerics.filters import blurred
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.motion import Cells, Search, Tracker

# A model's search for its weight, in an image with noise of this level. None if it cannot tell.
BestWeight = Callable[[Array, Grid, float], Generator[None, None, float | None]]


class Fitted:
    """The constants that were fitted on movies. Lengths are in steps of the finest axis."""

    width = 1.0  # of the Gaussian under which frames are compared
    searches = (Search(3, 20, 3, 12, 3, 1.15, 0.2), Search(1, 6, 2, 4, 4, 1.5, 0.7))
    # A window, and the power of the difference in it that noise explains. The wide one sees less.
    near, wide = (2.0, 2.3), (8.0, 1.4)
    lighting, flat = 50.0, 3.0  # the width over which brightness is matched; a contrast too faint
    # The powers of the variance that is left, by which a weight and a threshold's square fall.
    lighter, lower = 0.8, 1.1
    powers = 0.4, 1.0  # between which the first is measured, where a model can
    hardly = 0.8  # a variance that has fallen too little for that


class Merged(NamedTuple):
    f: Array
    variance: Array | None  # (z, y, x), as a share of one frame's. None for a frame alone

    def local_weight(self, power: float | None = None) -> Array | None:
        """What a weight that suits the frame alone is multiplied by. See `weight_power`."""
        if self.variance is None:
            return None
        return self.variance ** np.float32(Fitted.lighter if power is None else power)

    @property
    def shares(self) -> Array | None:
        """What the noise's variance is multiplied by, for a method that shrinks coefficients."""
        return None if self.variance is None else self.variance ** np.float32(Fitted.lower)


def merged(problem: Problem, sigma: float | None) -> Generator[None, None, Merged]:
    """For a stabilised problem, whose noise has the level `sigma` if that is given."""
    if problem.around is None:
        return Merged(problem.f, None)
    level = _level(problem, sigma)
    key = "merged", level, problem.around.checksum
    return (yield from problem.once(key, _merge(problem, level)))


def weight_power(
    problem: Problem, frames: Merged, sigma: float | None, best_weight: BestWeight
) -> Generator[None, None, float | None]:
    """The power of the variance by which the best weight falls, from one frame to the average.

    It is near ½ among smooth or flat regions, and near 1 in texture.
    """
    if frames.variance is None:
        return None
    grid, level = problem.grid, _level(problem, sigma)
    usual = float(np.median(frames.variance.ravel()[grid.sample(1 << 14)]))
    if usual > Fitted.hardly or not problem.is_noisy:
        return Fitted.lighter
    part = grid if problem.rim is None else replace(grid, inside=_seen(problem))
    alone = yield from best_weight(problem.f, part, level)
    together = yield from best_weight(frames.f, part, level * math.sqrt(usual))
    if not alone or not together:
        return Fitted.lighter
    return float(np.clip(math.log(together / alone) / math.log(usual), *Fitted.powers))


def _level(problem: Problem, sigma: float | None) -> float:
    """Rounded, so that a σ from `params` gives the very same."""
    return float(np.float32(min(max(problem.deviation(sigma), 1e-6), 1e3)))


def _merge(problem: Problem, level: float) -> Generator[None, None, Merged]:
    assert problem.around is not None
    grid, own, own_seen = problem.grid, problem.tamed, _seen(problem)
    noise = Covariance.of(level, problem.correlation, problem.long_waves)
    chance = 2 * noise.under_gaussian(grid, Fitted.width)  # the variance of a smoothed difference
    cells = Cells(grid)
    tracker = Tracker(cells, _smoothed(problem, own_seen), chance / len(own), Fitted.searches)
    change = np.zeros_like(own)
    total, squares = np.ones((2, *grid.shape), np.float32)
    for side in problem.around.sides(problem):
        tracker.restart()
        for other in side:
            values, seen = other.tamed, _seen(other)
            shifts = tracker.follow(_smoothed(other, seen))
            if shifts.any():
                index, within = cells.moved(shifts)
                values = values.reshape(len(own), -1).take(index, axis=1)
                seen = seen.take(index) & within
            seen &= own_seen
            gain, offset = _lighting(cells, own, values, seen, noise)
            difference = (gain * values + offset - own) * seen
            power = np.square(blurred(difference, grid, Fitted.width)) * (2 / (1 + gain * gain))
            weight = _likeness(cells, power / np.float32(chance), seen)
            variance = np.square(gain).mean(axis=0)
            weight /= np.maximum(variance, 1)
            change += weight * difference
            total += weight
            squares += weight * weight * variance
            yield
    return Merged(problem.f + change / total, squares / np.square(total))


def _likeness(cells: Cells, power: Array, seen: Array) -> Array:
    """From 1 to 0, as the `power` of the difference rises above the noise's, in any channel."""
    near = blurred(power, cells.grid, Fitted.near[0]).max(axis=0)
    # Capped, so that one strong change does not condemn its surroundings.
    sums = cells.sums(np.stack([np.minimum(near, 2 * Fitted.near[1]) * seen, seen]))
    total, count = blurred(sums, cells.coarse, Fitted.wide[0])
    excess = 2 * cells.spread(np.maximum(total / (count + 1e-6) - Fitted.wide[1], 0))
    excess += np.maximum(near - Fitted.near[1], 0)
    return np.asarray(seen / np.square(1 + 2 * np.minimum(excess, 1e6)))


def _smoothed(problem: Problem, seen: Array) -> Array:
    grey, grid = problem.tamed.mean(axis=0), problem.grid
    if seen.all():
        return np.asarray(blurred(grey[None], grid, Fitted.width)[0])
    total, count = blurred(np.stack([grey * seen, seen]), grid, Fitted.width)
    return np.where(seen, total / np.maximum(count, 1e-6), np.float32("nan"))


def _seen(problem: Problem) -> Array:
    """In the mask, and not in the padding that registration has left."""
    seen = np.ones(problem.grid.shape, bool) if problem.rim is None else ~problem.rim
    return seen if problem.grid.inside is None else seen & problem.grid.inside


def _lighting(
    cells: Cells, own: Array, other: Array, seen: Array, noise: Covariance
) -> tuple[Array, Array]:
    """The smooth gain and offset that give `other` the own frame's brightness."""
    counts = cells.sums(seen.astype(np.float32))
    a, b = (cells.sums(each * seen) / np.maximum(counts, 1).astype(float) for each in (own, other))
    chance = noise.under_gaussian(cells.grid, 1.7)
    weights = np.broadcast_to(counts + 1e-6, a.shape)
    for _ in range(3):  # what has changed in other ways must not count
        terms = np.concatenate([weights * each for each in (1, a, b, a * a, b * b)])
        n, mean_a, mean_b, aa, bb = np.split(blurred(terms, cells.coarse, Fitted.lighting), 5)
        mean_a, mean_b, flat = mean_a / n, mean_b / n, Fitted.flat * chance
        gain = np.sqrt((np.abs(aa / n - mean_a**2) + flat) / (np.abs(bb / n - mean_b**2) + flat))
        gain = gain.clip(1 / 3, 3)
        offset = mean_a - gain * mean_b
        weights = (counts + 1e-6) / (1 + np.square(gain * b + offset - a) / (16 * chance))
    return cells.spread(gain.astype(np.float32)), cells.spread(offset.astype(np.float32))
