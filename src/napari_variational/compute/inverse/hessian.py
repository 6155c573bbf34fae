"""The Hessian regulariser (Lefkimmiatis, Bourquard and Unser, 2012), with Frobenius's norm.

Ramps cost nothing, so smooth specimens do not turn into terraces as under total variation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.inverse.regulariser import Regulariser
from napari_variational.compute.numerics.jit import Array

_PAIRS = ((0, 0), (1, 1), (0, 1), (2, 2), (0, 2), (1, 2))  # of axes, counted from x


@dataclass(frozen=True)
class Hessian(Regulariser):
    """A mixed derivative stands for two entries of the matrix, and so has the factor √2."""

    order = 2
    threshold = 0.02

    def components(self, ndim: int) -> int:
        return ndim * (ndim + 1) // 2

    def apply(self, u: Array, component: int, gains: Sequence[float]) -> Array:
        return _second_difference(u, component, gains, -1)

    def adjoint(self, values: Array, component: int, gains: Sequence[float]) -> Array:
        return _second_difference(values, component, gains, 1)


def _second_difference(u: Array, component: int, gains: Sequence[float], way: int) -> Array:
    first, second = _PAIRS[component]
    slope = np.roll(u, way, -1 - first)
    slope -= u
    out = np.roll(slope, -way if first == second else way, -1 - second)
    out -= slope
    out *= gains[first] * gains[second] * (-1 if first == second else math.sqrt(2))
    return out
