"""A change of intensities after which noise has one level everywhere, and the way back from it.

Photon noise takes Anscombe's transform. The way back adds what the transform's curvature takes from
a mean (Mäkitalo and Foi, 2013), or takes off the floor that Rician noise adds to it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from napari_variational.compute.noise import stabiliser_kernels as kernels
from napari_variational.compute.noise.noise_curve import RAYLEIGH_MEAN, rician_means
from napari_variational.compute.noise.noise_kind import ChannelNoise
from napari_variational.compute.noise.stabiliser_kernels import KNEE
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import chunk_results, for_chunks

_UNEVEN = 1.3  # the ratio of two channels' noise levels from which they are evened out
_ENTRIES = 1024
_MOST_SHARE = 8.0  # beyond it the loss comes from flattened structure, which no constant mends
_STEEPEST = 5.0  # of the way back from the Rician floor, whose exact slope there is infinite


class _Table(NamedTuple):
    """What is added on the way back. Its entries lie 1 / `rate` apart, from `start` on."""

    values: Array
    start: float
    rate: float


@dataclass(frozen=True)
class Stabiliser:
    """For each channel its noise, and the law of `stabiliser_kernels`."""

    channels: tuple[ChannelNoise, ...]
    laws: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, channels: Sequence[ChannelNoise], sigma: float) -> "Stabiliser | None":
        """After it, all noise has the level `sigma`. None if there is nothing to do."""
        levels = [channel.sigma for channel in channels]
        if {c.kind for c in channels} == {"gaussian"} and max(levels) <= _UNEVEN * min(levels):
            return None
        return cls(tuple(channels), tuple(_law(channel, sigma) for channel in channels))

    def rescaled(self, offset: float, scale: float) -> "Stabiliser":
        """With (value − offset) / scale as its last step."""
        laws = [(*law[:2], law[2] / scale, (law[3] - offset) / scale) for law in self.laws]
        return replace(self, laws=tuple(laws))

    def forward(self, f: Array) -> Array:
        out = np.empty(f.shape, np.float32)
        for target, source, law in zip(_flat(out), _flat(f), self.laws, strict=True):
            for_chunks(kernels.forward, len(target), target, source, np.array(law))
        return out

    def start(self, image: Array, shares: Sequence[float] | None) -> Array:
        """Nearly the u from which `backward` made an earlier result, with these `shares`."""
        u = self.forward(image)
        if shares is None or len(shares) != len(u):
            return u
        for index, (row, share) in enumerate(zip(_flat(u), shares, strict=True)):
            values, first, rate = self._table(index)
            knots = np.tile(first + np.arange(len(values)) / rate, (len(u), 1))
            made = self.forward(self.backward(knots, shares))[index]
            # The Rician floor maps a whole range to 0, whose upper end is the likely origin.
            rising = np.r_[np.diff(made) > 1e-4 / rate, True]
            if share:
                row += np.interp(row, made[rising], (knots[index] - made)[rising])
        return u

    def shares(self, u: Array, f: Array, grid: Grid) -> list[float]:
        """How much of the usual bias each channel of a result `u` for the data `f` has.

        It has none if nothing was smoothed. For photons, this share keeps the total brightness.
        """
        found = []
        for index, (result, data) in enumerate(zip(_flat(u), _flat(f), strict=True)):
            channel, law = self.channels[index], self.laws[index]
            arguments = result, data, grid.links, np.array(law), *self._table(index)
            lost, bias, moved = chunk_results(kernels.balance, grid.size, 3, *arguments).sum(axis=0)
            if channel.kind == "photon":
                found.append(min(max(float(lost / (bias + 1e-30)), 0.0), _MOST_SHARE))
            else:
                found.append(min(8 * float(moved) / grid.count / (channel.sigma * law[2]) ** 2, 1))
        return found

    def backward(self, u: Array, shares: Sequence[float]) -> Array:
        out = np.empty(u.shape, np.float32)
        for index, (target, source) in enumerate(zip(_flat(out), _flat(u), strict=True)):
            values, start, rate = self._table(index)
            arguments = np.array(self.laws[index]), shares[index] * values, start, rate
            for_chunks(kernels.backward, len(target), target, source, *arguments)
        return out

    def risk(self, u: Array, f: Array, leverage: Array) -> Array:
        """Each voxel's term in an estimate of the squared error that u has after the way back.

        `leverage` is Stein's term for even noise. The variance of photon noise is read off the
        voxel itself (Luisier, Vonesch, Blu and Unser, 2010), which holds down to no photon at all.
        """
        counted = [float(channel.kind == "photon") for channel in self.channels]
        terms = np.square(self.backward(u, counted) - self.backward(f, [0.0] * len(f)))
        for index, (_, photons, slope, shift) in enumerate(self.laws):
            stretch = 1 / slope**2
            if photons:
                after, before = (np.maximum((v[index] - shift) / slope, KNEE) for v in (u, f))
                stretch *= after * (before - KNEE**2 / before) / (2 * photons) ** 2
            terms[index] += stretch * leverage[index]
        return terms

    def _table(self, index: int) -> _Table:
        channel, (_, _, slope, shift) = self.channels[index], self.laws[index]
        if channel.kind == "photon":
            values, start, rate = _photon_bias()
            return _Table(channel.gain * values, slope * start + shift, rate / slope)
        if channel.kind == "rician":
            values, _, rate = _rician_bias()
            unit = channel.sigma * slope
            return _Table(channel.sigma * values, slope * channel.offset + shift, rate / unit)
        return _Table(np.zeros(2), 0.0, 1.0)


def _law(channel: ChannelNoise, sigma: float) -> tuple[float, ...]:
    if channel.kind != "photon":
        return 0.0, 0.0, sigma / channel.sigma, 0.0
    photons = (channel.sigma / channel.gain) ** 2  # at the mean intensity, which stays in place
    shift = channel.offset + photons * channel.gain - 2 * sigma * math.sqrt(photons + 0.375)
    return channel.offset, 1 / channel.gain, sigma, shift


def _flat(image: Array) -> Array:
    return np.ascontiguousarray(image, np.float32).reshape(len(image), -1)


@cache
def _photon_bias() -> _Table:
    """By how many photons the plain inverse of the transform's mean falls short."""
    rates, counts = np.linspace(1e-4, 5, 200)[:, None] ** 2, np.arange(80)
    chances = np.exp(counts * np.log(rates) - rates - np.cumsum(np.log(np.maximum(counts, 1))))
    means = chances @ (2 * np.sqrt(counts + 0.375))
    at = np.linspace(KNEE, means[-1], _ENTRIES)
    bias = np.interp(at, means, rates[:, 0] - (means**2 / 4 - 0.375))
    return _Table(bias, KNEE, float(1 / (at[1] - at[0])))


@cache
def _rician_bias() -> _Table:
    """The amplitude less the mean magnitude, in σ."""
    amplitudes, means = rician_means()
    at = np.linspace(0, 40, 4 * _ENTRIES)
    ramp = _STEEPEST * np.maximum(at - RAYLEIGH_MEAN, 0)
    return _Table(np.minimum(np.interp(at, means, amplitudes), ramp) - at, 0.0, float(1 / at[1]))
