"""The evenly spaced grey levels that an exact solution may take."""

from typing import NamedTuple

import numpy as np

from napari_variational.compute.core.problem import Problem
from napari_variational.compute.numerics.jit import Array

DEFAULT = 4096
MOST = 2**48  # on either side of the origin; float64 still tells such levels apart
_FENCE = 3  # widths of the bulk of the values; what lies further from it is an outlier
_FEWEST_OWN = 32  # distinct values; fewer are a drawing's, and tell nothing of a bit depth


class Levels(NamedTuple):
    """Level 0 is `origin` and level `intervals` is `origin + span`. Outliers lie beyond these."""

    origin: float
    span: float
    intervals: int

    @classmethod
    def of(cls, problem: Problem, count: int | None) -> "Levels":
        """`count` levels over the values that are no outliers, or else the image's own."""
        values, grid = problem.layout.inward(problem.source), problem.grid
        z, y, x = np.unravel_index(grid.sample(1 << 14), grid.shape)
        sample = np.sort(values[:, z, y, x].astype(np.float64), axis=None)
        low, high = _ordinary_range(problem, sample)
        span = (high - low) or 1.0
        if count is None and values.dtype.kind in "iu":
            return cls(low, span, min(int(span), MOST - 1))
        if span < (least := problem.scale / 2**20):  # small objects on an all but constant ground
            return cls(low, least, (count or DEFAULT) - 1)
        if count is not None:
            return cls(low, span, count - 1)
        own = _own_intervals(np.unique(np.r_[low, sample[(low < sample) & (sample < high)], high]))
        return cls(low, span, own or DEFAULT - 1)

    @property
    def step(self) -> float:
        return self.span / self.intervals

    def value(self, level: Array) -> Array:
        if self.step == 1:
            return level + self.origin
        return level / self.intervals * self.span + self.origin

    def positions(self, problem: Problem, image: Array) -> Array:
        """An image in levels, flat, and 0 outside the mask. It is not rounded to whole levels."""
        inside = problem.grid.inside
        out = np.full(problem.f.shape, self.origin)
        np.copyto(out, problem.layout.inward(image), where=True if inside is None else inside)
        reach = MOST * self.step
        np.clip(out, self.origin - reach, self.origin + reach, out=out)
        out -= self.origin
        # Values that miss a level only by rounding are put on it, so that ties stay ties.
        out /= self.step
        out *= 2.0**30
        np.rint(out, out=out)
        out *= 2.0**-30
        return out.ravel()


def _ordinary_range(problem: Problem, sample: Array) -> tuple[float, float]:
    """The extremes without outliers: lone voxels, or up to 1 % of all, that lie far out."""
    low, high = problem.offset, problem.offset + problem.scale
    tail = len(sample) // 100
    if (bulk := (max(low, sample[tail]), min(high, sample[-1 - tail])))[0] < bulk[1]:
        low, high = bulk
    margin = np.float64(_FENCE * (high - low))
    values = problem.layout.inward(problem.source)
    ordinary = (values >= low - margin) & (values <= high + margin)
    if problem.grid.inside is not None:
        ordinary &= problem.grid.inside
    kept = values if ordinary.all() else values[ordinary]
    return float(kept.min()), float(kept.max())


def _own_intervals(distinct: Array) -> int | None:
    """How many equal steps span these sorted values, if they were once whole numbers."""
    if len(distinct) < _FEWEST_OWN:
        return None
    gaps, span = np.diff(distinct), distinct[-1] - distinct[0]
    if gaps.min() < span / 2**17:
        return None
    intervals = int(np.rint(gaps / gaps.min()).sum())
    positions = (distinct - distinct[0]) / span * intervals
    return intervals if np.abs(positions - np.rint(positions)).max() < 0.02 else None
