"""Impulse noise, before the graph is built: a first clean image, and which values to trust."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_variational.compute.inverse.blur import Blur
from napari_variational.compute.noise import noise_level
from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import patch_groups, patches
from napari_variational.compute.patches.patches import Block, Search

LEAST_NOISE = 0.005  # of the image's contrast
_MOST_MEDIANS = 4
_BINS = 256
_FAR, _STEEP = 0.25, 0.5  # of the range of the bins
# How much each round of `clean` smooths away, in units of the contrast.
_ROUNDS = np.geomspace(0.5, 0.09, 9).tolist()


class Tally:
    """The statistics of the whole image that the search takes, in order. A tile is told them."""

    def __init__(self, known: Sequence[tuple[float, ...]] = ()) -> None:
        self.rows, self._next = list(known), 0

    def __call__(self, work: Callable[[], Sequence[float]]) -> tuple[float, ...]:
        if self._next == len(self.rows):
            self.rows.append(tuple(work()))
        self._next += 1
        return self.rows[self._next - 1]


class Cleaned(NamedTuple):
    image: Array  # with its impulses replaced
    trust: Array  # the probability that a value is no impulse
    doubt: Array  # the variance that it adds if it is one after all


def iterated_median(
    f: Array, grid: Grid, blur: Blur | None, tally: Tally
) -> Generator[None, None, Array]:
    """Bar's preprocessing: medians of the image plus all that the earlier ones missed."""
    best, least, missed = f, math.inf, np.zeros_like(f)
    for _ in range(_MOST_MEDIANS):
        smooth = yield from _median(f + missed, grid, patches.longest(grid, 2, 45))
        residual = f - (smooth if blur is None else blur.apply(smooth))
        (misfit,) = tally(np.abs(residual).sum().reshape(1).tolist)
        if misfit >= least:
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


def clean(
    f: Array, grid: Grid, expected: Array, contrast: float, tally: Tally
) -> Generator[None, None, Cleaned]:
    """In turn, replace what is far from the `expected` image, and expect more of the detail."""
    judge = _Judge(f, grid, expected, LEAST_NOISE * contrast, tally)
    yield from judge.revise(expected, 8)
    for share in _ROUNDS:
        image = judge.mended(expected)
        (sigma,) = tally(partial(lambda values: [noise_level.estimate(values, grid)], image))
        expected = yield from patch_groups.shrink(
            image, grid, Covariance.of(math.hypot(share * contrast, sigma)), members=8
        )
        del image
        yield from judge.revise(expected, 3)
    return Cleaned(judge.mended(expected), judge.trust, 2 * (1 - judge.trust) * judge.spread**2)


class _Judge:
    """The probability `trust` that each value is no impulse, by expectation maximisation.

    A true value lies near the expected one, by Student's law with a `spread` that varies over the
    image. An impulse is pepper, salt or evenly spread, in shares that are learnt.
    """

    def __init__(
        self, f: Array, grid: Grid, median: Array, least_spread: float, tally: Tally
    ) -> None:
        self._f, self._grid, self._least, self._tally = f, grid, least_spread, tally
        self._inside = np.ones(grid.shape, bool) if grid.inside is None else grid.inside
        distance = np.abs(f - median)
        sample = distance.reshape(len(f), -1)[:, grid.sample(1 << 14)]
        darkest, brightest, usual = tally(
            lambda: [float(median.min()), float(median.max()), float(np.median(sample))]
        )
        self.trust = (self._inside & (distance <= 3 * usual + least_spread)).astype(np.float32)
        self.spread = distance
        # The bins stay near the image's own range, which a saturated impulse may dwarf.
        span = brightest - darkest + 100 * least_spread
        self._low = max(darkest - span, 0)
        self._width = max(min(brightest + span, 1) - self._low, least_spread) / (_BINS - 1)
        self._bins = np.rint(((f - self._low) / self._width).clip(0, _BINS - 1)).astype(np.uint8)
        peaks = tally(lambda: self._salt_and_pepper(median))
        self._peaks = {int(at): share for at, share in zip(peaks[::2], peaks[1::2], strict=True)}
        self._off_step = self._distance_from_steps(median)

    def mended(self, expected: Array) -> Array:
        return patches.filled(expected + self.trust * (self._f - expected), self._grid)

    def revise(self, expected: Array, rounds: int) -> Iterator[None]:
        from scipy import ndimage

        distance = np.minimum(np.abs(self._f - expected), self._off_step)
        slack = 0.2 * ndimage.morphological_gradient(expected, self._box(1))  # along edges
        box = self._box(patches.longest(self._grid, 3, 125))
        for _ in range(rounds):
            misses = self.trust * distance
            trusted, usual, even = self._tally(partial(self._shares, misses))
            ndimage.uniform_filter(misses, box, self.spread)
            self.spread += 0.1 * (usual + slack)
            self.spread /= ndimage.uniform_filter(self.trust, box, misses) + 0.1
            self.spread += self._least
            del misses
            shares = np.array([even + self._peaks.get(at, 0) for at in range(_BINS)], np.float32)
            # An impulse's density over that of a true value, which has 4 degrees of freedom.
            odds = (1 + np.minimum(distance / (2 * self.spread), 1e4) ** 2) ** 2.5 * self.spread
            odds *= (shares / (0.375 * trusted * self._width))[self._bins]
            self.trust = self._inside / (1 + odds)
            del odds
            yield

    def _distance_from_steps(self, median: Array) -> Array:
        """At a steep step a true value may belong to either side, whichever is expected."""
        from scipy import ndimage

        box = self._box(1)
        low, high = ndimage.minimum_filter(median, box), ndimage.maximum_filter(median, box)
        nearer = np.minimum(np.abs(self._f - low), np.abs(self._f - high))
        return np.where(high - low > _STEEP * _BINS * self._width, nearer, np.inf)

    def _salt_and_pepper(self, median: Array) -> list[float]:
        """The bins that hold them, each followed by its share of all values.

        They are counted only where they stand out. Otherwise the doubts along a sharp edge would
        feed on themselves, until a whole grey level passed for impulses.
        """
        far, peaks = _FAR * _BINS * self._width, []
        standing_out = self._inside & (np.abs(self._f - median) > far)
        counts = np.bincount(self._bins[standing_out], minlength=_BINS)
        for half in np.split(np.arange(_BINS), 2):
            *_, second, peak = half[np.argsort(counts[half])].tolist()
            if counts[peak] > 3 * counts[second] + 3:
                exposed = self._inside & (np.abs(median - (self._low + peak * self._width)) > far)
                peaks += [peak, float(counts[peak] / max(exposed.sum(), 1))]
        return peaks

    def _shares(self, misses: Array) -> list[float]:
        """The share of true values, their mean miss, and the share of impulses in any one bin."""
        count, trusted = len(self._f) * self._grid.count, max(float(self.trust.sum()), 1)
        doubted = np.bincount(self._bins.ravel(), (self._inside - self.trust).ravel(), _BINS)
        # The outer bins also hold all that is out of range.
        even = float(np.delete(doubted, [0, -1, *self._peaks]).mean()) + 0.01
        return [trusted / count, float(misses.sum()) / trusted, even / count]

    def _box(self, length: int) -> tuple[int, ...]:
        return (1, *(2 * radius + 1 for radius in patches.radii(self._grid, length)))
