"""How far a blurred scene is from the data, for each kind of noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.inverse import admm_kernels
from napari_variational.compute.inverse.photons import Photons
from napari_variational.compute.numerics.jit import Array

# A kernel that takes a split through the term's proximal map, and its last argument.
Step = tuple[Callable[..., None], Array | np.float32]


@dataclass(frozen=True)
class L1:
    """Σ r² / 2 up to `knee`, and a line beyond (Huber), which impulses do not mislead."""

    knee: float

    def values(self, expected: Array, f: Array) -> Array:
        distance = np.abs(f - expected)
        inner = np.minimum(distance, self.knee)
        return inner * (distance - inner / 2)

    def weights(self, expected: Array, f: Array) -> Array | float:
        """The w for which w · (expected − f) is the term's slope."""
        return self.knee / np.maximum(np.abs(f - expected), self.knee)

    def step(self) -> Step:
        return admm_kernels.fit_data, np.float32(self.knee)


@dataclass(frozen=True)
class Gaussian(L1):
    """Σ r² / 2: no residual reaches this knee."""

    knee: float = 1e6

    def values(self, expected: Array, f: Array) -> Array:
        return np.square(f - expected) / 2

    def weights(self, expected: Array, f: Array) -> Array | float:
        return 1.0


@dataclass(frozen=True)
class Poisson:
    """The deviance of the counts, scaled to equal r² / 2 where the noise has its mean level."""

    photons: Photons

    def values(self, expected: Array, f: Array) -> Array:
        counts, mean = self.photons.counts(f), self.photons.counts(expected)
        return self.photons.sigma**2 * deviance(counts, mean)

    def weights(self, expected: Array, f: Array) -> Array | float:
        return self.photons.sigma**2 / self.photons.variance(expected)

    def step(self) -> Step:
        gain, offset, sigma = self.photons
        return admm_kernels.fit_counts, np.hstack([offset, sigma**2 / gain])[..., 0, 0]


DataTerm = L1 | Poisson


def deviance(counts: Array, expected: Array) -> Array:
    """Poisson's negative log-likelihood, less that of a perfect fit."""
    expected = np.maximum(expected, 1e-6)
    return counts * np.log(np.maximum(counts, 1e-9) / expected) - counts + expected
