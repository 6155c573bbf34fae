"""How the variance of noise depends on brightness: the curve, and the laws that may explain it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.jit import Array

RAYLEIGH_MEAN = math.sqrt(math.pi / 2)  # of a magnitude image's background, in σ
_AGREES = 2.5  # errors


class Curve(NamedTuple):
    """The noise at each of a few levels of brightness, from dark to bright."""

    mean: Array
    variance: Array
    error: Array  # of the variance, relative

    def misses(self, expected: Array) -> Array:
        return np.asarray(np.log(self.variance / np.maximum(expected, 1e-30)) / self.error)

    def cost(self, expected: Array) -> Array:
        """Texture can raise a level above the law, but nothing lowers one."""
        misses = self.misses(expected)
        return np.asarray((np.log1p(np.square(misses) / 2) * np.where(misses < 0, 2, 1)).sum(-1))

    def agrees(self, expected: Array) -> Array:
        return np.abs(self.misses(expected)) < _AGREES

    def multiple(self, shape: Array) -> float:
        """The factor on `shape` that fits best."""
        factors = self.variance / shape
        best = factors[np.argmin(self.cost(factors[:, None] * shape))]
        weights = self.agrees(best * shape) / self.error**2
        return float(np.exp(np.average(np.log(factors), weights=weights)))

    def line(self) -> tuple[float, float]:
        """The slope, which is not negative, and the intercept: of the best line through two."""
        first, second = np.triu_indices(len(self.mean), 1)
        rise, run = (values[second] - values[first] for values in (self.variance, self.mean))
        rising = (rise > 0) & (run > 0)
        if not rising.any():
            return 0.0, self.multiple(np.ones_like(self.mean))
        slopes, first = rise[rising] / run[rising], first[rising]
        lines = self.variance[first, None] + slopes[:, None] * (self.mean - self.mean[first, None])
        best = int(np.argmin(self.cost(lines)))
        weights = self.agrees(lines[best]) / (self.error * np.maximum(lines[best], 1e-15))
        slope, intercept = np.polyfit(self.mean, self.variance, 1, w=weights)
        if slope <= 0:
            return 0.0, self.multiple(np.ones_like(self.mean))
        return float(slope), float(intercept)


@cache
def rician_means() -> tuple[Array, Array]:
    """Amplitudes, and the means of their magnitudes under complex noise, both in σ."""
    amplitude = np.concatenate([np.linspace(0, 4, 161), np.geomspace(4.1, 1000, 80)])
    angles = np.linspace(0, math.pi, 65)[:-1] + math.pi / 128
    quarter = amplitude[:161, None] ** 2 / 4
    # The Bessel functions I₀ and I₁, scaled by exp(−x), as integrals: SciPy is slow to load.
    scaled = np.exp(quarter * (np.cos(angles) - 1))
    near = RAYLEIGH_MEAN * (scaled * (1 + 2 * quarter * (1 + np.cos(angles)))).mean(axis=1)
    far = amplitude[161:] + 1 / (2 * amplitude[161:]) + 1 / (8 * amplitude[161:] ** 3)
    return amplitude, np.concatenate([near, far])


def rician_variance(mean: Array) -> Array:
    """Of magnitudes that have this mean, both in σ."""
    amplitudes, means = rician_means()
    return np.asarray(np.interp(mean, means[:200], (amplitudes**2 + 2 - means**2)[:200]))


def clipped_variance(height: Array) -> Array:
    """Of unit Gaussian noise that was cut off below, if its mean lies this far above the cut."""
    return np.asarray(np.interp(height, *_clipped_moments()))


@cache
def _clipped_moments() -> tuple[Array, Array]:
    level = np.linspace(-2.5, 4, 66)
    above = np.array([math.erfc(-at / math.sqrt(2)) / 2 for at in level])
    density = np.exp(-(level**2) / 2) / math.sqrt(2 * math.pi)
    mean = level * above + density
    return mean, level * mean + above - mean**2
