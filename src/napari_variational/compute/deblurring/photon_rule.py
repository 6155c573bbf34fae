"""The automatic settings under photon noise, from how bright the image is and from the PSF.

They were fitted to the least error over threads, beads, bars and cells in stacks, and over
fluorescence images in the plane, from 30 to 3000 photons.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_variational.compute.inverse.roughness import Penalty
from napari_variational.compute.numerics.jit import Array

_USUAL = 100  # photons, at which a rule's values hold
_FAINTEST = 1e-3
_USUAL_PASSED = 0.085
_FILLED, _SPARSE = 5, 10  # how many times more a restoration gathers its light than the image does
_FILLED_WEIGHT = 4, 0.3  # a factor, and the power of the light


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


def doubt_of(lights: Sequence[Brightness], restored: Array) -> float:
    """How much more to smooth, and how much sooner to stop, since a widefield PSF is never exact.

    Points and threads are found all the same. A filled specimen rests on frequencies that the PSF
    hardly passes, where its errors outweigh the noise of a bright image. `restored` is a quick
    restoration (channel, voxel), which tells them apart.
    """
    factors = []
    for light, values in zip(lights, restored, strict=True):
        mean = max(float(values.mean(dtype=float)), 1e-9)
        sharpened = float(np.square(values).mean(dtype=float)) / mean**2
        sharpened *= max(light.mean, _FAINTEST) / light.typical
        filled = math.log(max(sharpened, 1) / _SPARSE) / math.log(_FILLED / _SPARSE)
        most = _FILLED_WEIGHT[0] * (light.typical / _USUAL) ** _FILLED_WEIGHT[1]
        factors.append(max(most, 1) ** min(max(filled, 0), 1))
    return float(np.mean(factors))


class Rule(NamedTuple):
    weight: float
    weight_growth: float  # the power of the light
    least: float  # of the factor that a wide PSF takes the weight down by
    knee: float
    power: float  # of the penalty, for ms_tv
    rough: float  # in knees: where the other powers smooth as much
    curvature: float  # its share in the roughness, beside the slope's
    pilot: float  # steps, for a PSF whose peak is 1
    pilot_share: float  # of the weight. Noise that a pilot lets in passes for structure, and stays
    slack: float  # noise levels by which the background is taken lower than it was found

    def penalty_for(self, regularizer: str) -> Penalty:
        """The directional roughness that stands for a regulariser of the gradient."""
        return Penalty({"tv": 0.5, "ms_h1": 0.25}.get(regularizer, self.power), self.curvature)

    def weight_for(self, lights: Sequence[Brightness], penalty: Penalty, passed: float) -> float:
        typical = math.exp(np.mean([math.log(light.typical) for light in lights]))
        share = self.rough ** (penalty.power - self.power) * len(lights)
        share *= max((passed / _USUAL_PASSED) ** 0.7, self.least)
        return share * self.weight * (typical / _USUAL) ** self.weight_growth

    def knee_for(self, light: Brightness) -> float:
        return self.knee * light.typical / _USUAL

    def pilot_steps(self, peak: float) -> int:
        return round(self.pilot / math.sqrt(max(peak, 0.002)))


# For any other regulariser: the factor of its weight, and its rounding in roots of a photon.
OTHER_WEIGHT, OTHER_ROUNDING = 50.0, 0.05
# A plane is mostly filled, and its darkest part is seldom empty. A stack is mostly empty.
RULES = {
    2: Rule(
        0.0075, 0.22, 0.9, 0.01, 1, rough=25, curvature=1, pilot=1.4, pilot_share=0.35, slack=0.3
    ),
    3: Rule(0.007, 0.45, 0.5, 2, 0.75, rough=150, curvature=3, pilot=1.8, pilot_share=0, slack=0),
}
