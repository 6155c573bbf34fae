"""The automatic settings under photon noise, from how bright the image is and from the PSF.

They were fitted to the least error over threads, beads, bars and cells in stacks, and over
fluorescence images in the plane, from 30 to 3000 photons. The doubt was fitted on real
specimens under a wrong widefield PSF.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from napari_variational.compute.inverse.roughness import Penalty
from napari_variational.compute.numerics.jit import Array

_USUAL = 100  # photons, at which a rule's values hold
_FAINTEST = 1e-3
_USUAL_PASSED = 0.085


class Brightness(NamedTuple):
    """Of one channel."""

    background: float  # on the scale of `f`
    mean: float  # photons above the background
    typical: float  # the same, where the light is

    @classmethod
    def of(cls, values: Array, background: float, gain: float, offset: float) -> "Brightness":
        above, floor = (values - background) / gain, max(background - offset, 0) / gain
        mean = float(above.mean())
        lit = max(mean, _FAINTEST)
        typical = max((float(np.mean(above**2)) - lit - floor) / lit, lit)
        return cls(background, max(mean, 1e-9), typical)


def passed(kernel: Array) -> float:
    """The share of frequencies that survive the blur, each of which lets noise through too."""
    response = kernel
    for size in kernel.shape:
        turns = (np.arange(24 if size > 1 else 1) + 0.5) / 24
        waves = np.exp(2j * np.pi * np.outer(np.arange(size), turns))
        response = np.tensordot(response, waves, (0, 0))
    power = np.square(np.abs(response))
    return float(np.mean(power / (power + 0.003)))


def filling(lights: Sequence[Brightness], restored: Array, *, is_hazy: bool) -> float:
    """From 0 for points and threads to 1 for a filled specimen, whose light a quick restoration
    (channel, voxel) gathers far less."""
    shares, (filled, sparse) = [], Fitted.gathered[is_hazy]
    for light, values in zip(lights, restored, strict=True):
        mean = max(float(values.mean(dtype=float)), 1e-9)
        gathered = float(np.square(values).mean(dtype=float)) / mean**2
        gathered *= max(light.mean, _FAINTEST) / light.typical
        shares.append(math.log(max(gathered, 1) / sparse, filled / sparse))
    return float(np.mean(np.clip(shares, 0, 1)))


def doubt_of(lights: Sequence[Brightness], filled: float) -> float:
    """How much more to smooth, and how much sooner to stop, since a widefield PSF is never exact.

    Points and threads are found all the same. A filled specimen rests on frequencies that the PSF
    hardly passes, where its errors outweigh the noise of a bright image.
    """
    factor, growth = Fitted.doubt
    return float(max(factor * (_typical(lights) / _USUAL) ** growth, 1) ** filled)


def doubt_by(excess: float) -> float:
    """How much sooner to stop where the misfit exceeds the noise's. More steps would only ring."""
    power, most = Fitted.refuted
    return min(max(excess, 1.0), most ** (1 / power)) ** power


def momentum_for(filled: float) -> float:
    """Points and sheets need momentum to gather their light. A filled stack would oscillate."""
    return Fitted.momentum[0] + filled**3 * (Fitted.momentum[1] - Fitted.momentum[0])


class Rule(NamedTuple):
    weight: float
    weight_growth: float  # the power of the light
    least: float  # of the factor that a wide PSF takes the weight down by
    knee: float
    power: float  # of the penalty, for ms_tv
    rough: float  # in knees: where the other powers smooth as much
    curvature: float  # its share in the roughness, beside the slope's
    curvature_growth: float  # the power of the light: with less noise, slopes are worth keeping
    pilot: float  # steps, for a PSF whose peak is 1
    pilot_share: float  # of the weight. Noise that a pilot lets in passes for structure, and stays
    slack: float  # noise levels by which the background is taken lower than it was found

    def penalty_for(self, regularizer: str, lights: Sequence[Brightness]) -> Penalty:
        """The directional roughness that stands for a regulariser of the gradient."""
        growth = min(max(_typical(lights) / _USUAL, 0.1), 3) ** self.curvature_growth
        power = {"tv": 0.5, "ms_h1": 0.25}.get(regularizer, self.power)
        return Penalty(power, self.curvature * growth)

    def weight_for(self, lights: Sequence[Brightness], regularizer: str, passed: float) -> float:
        typical, penalty = _typical(lights), self.penalty_for(regularizer, lights)
        share = self.rough ** (penalty.power - self.power) * len(lights)
        share *= max((passed / _USUAL_PASSED) ** 0.7, self.least)
        return share * self.weight * (typical / _USUAL) ** self.weight_growth

    def knee_for(self, light: Brightness) -> float:
        return self.knee * light.typical / _USUAL

    def pilot_steps(self, peak: float) -> int:
        return round(self.pilot / math.sqrt(max(peak, 0.002)))


def _typical(lights: Sequence[Brightness]) -> float:
    return math.exp(np.mean([math.log(light.typical) for light in lights]))


class Fitted:
    # A plane is mostly filled, and its darkest part is seldom empty. A stack is mostly empty.
    rules: ClassVar = {
        2: Rule(0.0079, 0.25, 0.9, 0.01, 1, 25, 4, 0.6, pilot=1.4, pilot_share=0.35, slack=0.3),
        3: Rule(0.007, 0.45, 0.5, 2, 0.75, 150, 3, 0, pilot=1.8, pilot_share=0, slack=0),
    }
    # For any other regulariser: the factor of its weight, and its rounding in roots of a photon.
    other_weight, other_rounding = 50.0, 0.05
    # How many times a pilot gathers the light of a filled and of a sparse stack, by `is_hazy`.
    gathered: ClassVar = {False: (1.25, 2.0), True: (5.0, 10.0)}
    doubt = 4.0, 0.3  # for a filled stack: a factor, and the power of the light
    refuted = 3.0, 4.0  # the power of the excess misfit, and the most that it comes to
    momentum = 0.95, 0.88  # for a sparse and a filled stack
