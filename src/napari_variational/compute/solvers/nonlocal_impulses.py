"""Impulse noise, before the graph is built: a first clean image, and which values to trust."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from napari_variational.compute import noise
from napari_variational.compute.operators import patches
from napari_variational.compute.operators.blur import Blur
from napari_variational.compute.operators.grid import Grid
from napari_variational.compute.operators.jit import Array
from napari_variational.compute.operators.patches import Block, Search
from napari_variational.compute.solvers import patch_groups

LEAST_NOISE = 0.005  # of the image's contrast
_MOST_MEDIANS = 4
_BINS = 256
_FAR = 0.25  # of the range of the bins
# How much each round of `clean` smooths away, in units of the contrast.
_ROUNDS = np.geomspace(0.5, 0.09, 9).tolist()


class Cleaned(NamedTuple):
    image: Array  # with its impulses replaced
    trust: Array  # the probability that a value is no impulse
    doubt: Array  # the variance that it adds if it is one after all


def iterated_median(f: Array, grid: Grid, blur: Blur | None) -> Generator[None, None, Array]:
    """Bar's preprocessing: medians of the image plus all that the earlier ones missed."""
    best, least, missed = f, math.inf, np.zeros_like(f)
    for _ in range(_MOST_MEDIANS):
        smooth = yield from _median(f + missed, grid, patches.longest(grid, 2, 45))
        residual = f - (smooth if blur is None else blur.apply(smooth))
        if (misfit := float(np.abs(residual).sum())) >= least:
            break
        best, least = smooth, misfit
        missed += residual
    return (yield from _median(best, grid, 1))


def _median(image: Array, grid: Grid, length: int) -> Generator[None, None, Array]:
    from scipy import ndimage

    radii, out = patches.radii(grid, length), image.copy()
    size = (1, *(2 * radius + 1 for radius in radii))

    def work(block: Block) -> None:
        values = block.cut(image).reshape(-1, *block.shape)
        out[:, *block.box] = ndimage.median_filter(values, size)[:, *block.core]

    for _ in Search(grid, radii, (0, 0, 0)).blocks(work):
        yield
    return out


def clean(f: Array, grid: Grid, expected: Array, contrast: float) -> Generator[None, None, Cleaned]:
    """In turn, replace what is far from the `expected` image, and expect more of the detail."""
    judge = _Judge(f, grid, expected, LEAST_NOISE * contrast)
    yield from judge.revise(expected, 8)
    for share in _ROUNDS:
        image = judge.mended(expected)
        removed = math.hypot(share * contrast, noise.estimate(image, grid))
        expected = yield from patch_groups.shrink(image, grid, removed, members=8)
        del image
        yield from judge.revise(expected, 3)
    return Cleaned(judge.mended(expected), judge.trust, 2 * (1 - judge.trust) * judge.spread**2)


class _Judge:
    """The probability `trust` that each value is no impulse, by expectation maximisation.

    A true value lies near the expected one, by Student's law with a `spread` that varies over the
    image. An impulse is pepper, salt or evenly spread, in shares that are learnt.
    """

    def __init__(self, f: Array, grid: Grid, median: Array, least_spread: float) -> None:
        self._f, self._grid, self._least = f, grid, least_spread
        self._inside = np.ones(grid.shape, bool) if grid.inside is None else grid.inside
        # The bins stay near the image's own range, which a saturated impulse may dwarf.
        span = float(np.ptp(median)) + 100 * least_spread
        low, high = max(float(median.min()) - span, 0), min(float(median.max()) + span, 1)
        self._width = max(high - low, least_spread) / (_BINS - 1)
        self._bins = np.rint(((f - low) / self._width).clip(0, _BINS - 1)).astype(np.uint8)
        far = _FAR * _BINS * self._width
        distance = np.abs(f - median)
        usual = np.median(distance.reshape(len(f), -1)[:, grid.sample(1 << 14)])
        self.trust = (self._inside & (distance <= 3 * usual + least_spread)).astype(np.float32)
        self.spread = distance
        # Salt and pepper are counted only where they stand out. Otherwise the doubts along a sharp
        # edge would feed on themselves, until a whole grey level passed for impulses.
        counts = np.bincount(self._bins[self._inside & (distance > far)], minlength=_BINS)
        self._peaks: dict[int, float] = {}
        for half in np.split(np.arange(_BINS), 2):
            *_, second, peak = half[np.argsort(counts[half])]
            if counts[peak] > 3 * counts[second] + 3:
                exposed = self._inside & (np.abs(median - (low + peak * self._width)) > far)
                self._peaks[peak] = counts[peak] * len(f) * grid.count / max(exposed.sum(), 1)

    def mended(self, expected: Array) -> Array:
        return patches.filled(expected + self.trust * (self._f - expected), self._grid)

    def revise(self, expected: Array, rounds: int) -> Iterator[None]:
        from scipy import ndimage

        distance = np.abs(self._f - expected)
        slack = 0.2 * ndimage.morphological_gradient(expected, self._box(1))  # along edges
        box = self._box(patches.longest(self._grid, 3, 125))
        for _ in range(rounds):
            total = max(float(self.trust.sum()), 1)
            misses = self.trust * distance
            ndimage.uniform_filter(misses, box, self.spread)
            self.spread += 0.1 * (float(misses.sum()) / total + slack)
            self.spread /= ndimage.uniform_filter(self.trust, box, misses) + 0.1
            self.spread += self._least
            del misses
            # An impulse's density over that of a true value, which has 4 degrees of freedom.
            odds = (1 + np.minimum(distance / (2 * self.spread), 1e4) ** 2) ** 2.5 * self.spread
            odds *= (self._counts() / (0.375 * total * self._width)).astype(np.float32)[self._bins]
            self.trust = self._inside / (1 + odds)
            del odds
            yield

    def _counts(self) -> Array:
        """How many impulses each bin is taken to hold."""
        doubted = np.bincount(self._bins.ravel(), (self._inside - self.trust).ravel(), _BINS)
        # The outer bins also hold all that is out of range.
        counts = np.full(_BINS, np.delete(doubted, [0, -1, *self._peaks]).mean() + 0.01)
        for peak, count in self._peaks.items():
            counts[peak] += count
        return counts

    def _box(self, length: int) -> tuple[int, ...]:
        return (1, *(2 * radius + 1 for radius in patches.radii(self._grid, length)))
