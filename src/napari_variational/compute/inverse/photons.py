"""The law of photon noise, as the solvers take it."""

import math
from typing import NamedTuple

import numpy as np

from napari_variational.compute.core.problem import Problem
from napari_variational.compute.noise import noise_kind
from napari_variational.compute.numerics.jit import Array

_DARK, _USUAL = -0.25, 0.15  # for even noise: the offset, and the level at which the law is right
# Counts on a higher pedestal would converge slowly, and their noise is nearly even.
_DARKEST = -1.0
_GAINS = 1e-7, 1e3  # between which counts stay within float32's digits


class Photons(NamedTuple):
    """The variance of a value is gain · (value − offset), all on the scale of `problem.f`.

    Both are float32 (channel, 1, 1, 1). `sigma` is the noise level at the mean intensity.
    """

    gain: Array
    offset: Array
    sigma: float

    def counts(self, f: Array) -> Array:
        return np.maximum((f - self.offset) / self.gain, 0)

    def variance(self, expected: Array) -> Array:
        """At least that of one photon."""
        return self.gain * np.maximum(expected - self.offset, self.gain)


def photons_of(problem: Problem, sigma: float | None) -> Photons:
    """A channel with another kind of noise gets a law that grows slowly."""
    channels = problem.channel_noise
    found = math.sqrt(np.mean([each.sigma**2 for each in channels]))
    level = max(found if sigma is None else sigma / problem.scale, 1e-4)
    # Noise that neighbours share averages out no better than fewer photons would.
    factor = (level / max(found, 1e-30) * noise_kind.white_factor(problem.correlation)) ** 2
    laws = [_law(each) for each in channels]
    gain, offset = np.reshape(laws, (-1, 2, 1, 1, 1)).swapaxes(0, 1)
    gain = np.clip(factor * gain, *_GAINS)
    return Photons(gain.astype(np.float32), offset.astype(np.float32), level)


def _law(noise: noise_kind.ChannelNoise) -> tuple[float, float]:
    if noise.kind != "photon":
        return noise.sigma**2 / (_USUAL - _DARK), _DARK
    if noise.offset >= _DARKEST:
        return noise.gain, noise.offset
    mean = noise.offset + noise.sigma**2 / noise.gain
    return noise.sigma**2 / max(mean - _DARKEST, 0.5), _DARKEST
