"""The automatic settings under photon noise, from how bright the image is.

They were fitted to the least error over threads, beads, bars and cells in stacks, and over
fluorescence images in the plane, from 30 to 3000 photons.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.jit import Array

_USUAL = 100  # photons, at which a rule's values hold
_FAINTEST = 1e-3


class Light(NamedTuple):
    """Of one channel."""

    background: float  # on the scale of `f`
    mean: float  # photons above the background
    typical: float  # the same, where the light is

    @classmethod
    def of(cls, values: Array, background: float, gain: float, offset: float) -> "Light":
        above, floor = (values - background) / gain, max(background - offset, 0) / gain
        mean = float(above.mean())
        lit = max(mean, _FAINTEST)
        typical = max((float(np.mean(above**2)) - lit - floor) / lit, lit)
        return cls(background, max(mean, 1e-9), typical)


class Rule(NamedTuple):
    weight: float
    weight_growth: float  # the power of the light
    knee: float
    knee_growth: float
    curvature: float  # its share in the roughness, beside the slope's
    pilot: float  # steps, for a PSF whose peak is 1
    slack: float  # noise levels by which the background is taken lower than it was found

    def weight_for(self, lights: Sequence[Light]) -> float:
        typical = math.exp(np.mean([math.log(light.typical) for light in lights]))
        return self.weight * (typical / _USUAL) ** self.weight_growth * len(lights)

    def knee_for(self, light: Light) -> float:
        return self.knee * (light.typical / _USUAL) ** self.knee_growth

    def pilot_steps(self, peak: float) -> int:
        return round(self.pilot / math.sqrt(max(peak, 0.002)))


# A plane is mostly filled, and its darkest part is seldom empty. A stack is mostly empty.
RULES = {2: Rule(0.0125, 0.18, 0.2, 1.35, 1.2, 1.4, 2.5), 3: Rule(0.04, 0.5, 2, 1, 3, 1.8, 0)}
