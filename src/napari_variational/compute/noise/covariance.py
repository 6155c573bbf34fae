"""The covariance of stationary noise, and what a transform or a binning makes of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from napari_variational.compute.numerics.filters import gaussian_taps
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_LAGS = 8
_TAIL = 0.39  # with which a plane has the excess that `noise_blocks.long_wave_power` measured
# Of the mean power along an axis. Real noise falls off less steeply than a Gaussian blur makes it.
_LEAST_POWER = 0.3


@dataclass(frozen=True, eq=False)
class Covariance:
    """`variance` times the product of `lags` along z, y and x, each of which begins at lag 0."""

    variance: float
    lags: tuple[Array, ...]

    @classmethod
    def of(
        cls, sigma: float, correlation: Sequence[float] = (0, 0, 0), long_waves: float = 1.0
    ) -> "Covariance":
        """Of white noise that a Gaussian has blurred until neighbours have this `correlation`.

        An excess of `long_waves` adds a tail along the axes that are correlated.
        """
        lag = np.arange(_LAGS)
        tail = _TAIL * (long_waves - 1) * (lag > 1) * 0.6 ** (lag - 2.0)
        return cls(sigma**2, tuple(float(it) ** lag**2 + tail * (it > 0) for it in correlation))

    @property
    def of_a_voxel(self) -> float:
        return self.variance * math.prod(float(lags[0]) for lags in self.lags)

    @property
    def correlation(self) -> float:
        """Between neighbours, along the axis where it is highest."""
        return max(float(lags[1] / lags[0]) for lags in self.lags)

    def times(self, factor: float) -> "Covariance":
        return Covariance(factor * self.variance, self.lags)

    def binned(self, factors: Sequence[int]) -> "Covariance":
        """After the mean of each pair of voxels is taken, along the axes whose factor is 2."""

        def of_pairs(lags: Array) -> Array:
            both_ways = np.r_[lags[1], lags, np.zeros(_LAGS)]
            return np.convolve(both_ways, [0.25, 0.5, 0.25], "valid")[::2]

        pairs = zip(self.lags, factors, strict=True)
        return Covariance(self.variance, tuple(of_pairs(a) if n == 2 else a for a, n in pairs))

    def under_gaussian(self, grid: Grid, width: float) -> float:
        """The variance of a voxel after `filters.blurred`."""
        variance = self.variance
        for lags, taps in zip(self.lags, gaussian_taps(grid, width), strict=True):
            overlaps = np.correlate(taps, taps, "full")[len(taps) - 1 :][:_LAGS]
            variance *= float(2 * overlaps @ lags[: len(overlaps)] - overlaps[0] * lags[0])
        return variance

    def of_cosines(self, sides: Sequence[int]) -> Array:
        """The variances of the orthonormal cosine coefficients of a box (z, y, x)."""
        powers = [_power(lags, side) for lags, side in zip(self.lags, sides, strict=True)]
        return np.asarray(self.variance * reduce(np.multiply.outer, powers), np.float32)


def _power(lags: Array, side: int) -> Array:
    angles, lag = np.pi * np.arange(1, side) / side, np.arange(1, min(_LAGS, side))[:, None]
    # The sum of the products of a cosine with itself, shifted by the lag.
    overlaps = (side - lag) * np.cos(lag * angles) - np.sin(lag * angles) / np.sin(angles)
    power = lags[0] + 2 * lags[lag[:, 0]] @ np.hstack([side - lag, overlaps]) / side
    return np.maximum(power, _LEAST_POWER * lags[0]).astype(np.float32)
