"""The regulariser on the patch graph, with the quadratic that bounds it."""

from typing import Protocol

import numpy as np

from napari_variational.compute.numerics.edge_field import EdgeField
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

# For each regulariser: its weight and its edge threshold, in units of the noise level.
_CALIBRATION = {"ms_tv": (2.0, 3.0), "ms_h1": (6.5, 0.5), "tv": (1.55, 3.0), "h1": (3.8, 0.5)}
_ROUNDING = 0.03  # of the total variation, in the same units
HEAVIEST = 1e6  # a larger weight changes nothing, and could overflow float32


class Graph(Protocol):
    """Weighted links between voxels, along which the gradient is taken."""

    def squared_gradient(self, u: Array) -> Array: ...

    def add_laplacian(self, out: Array, u: Array, d: Array) -> None: ...

    def degree(self, d: Array) -> Array: ...


class GraphPenalty:
    """weight · (Σ v² φ(|∇u|²) + the cost of the edges), for an image whose noise has this `level`.

    φ(s) is s, or with a `rounding` ε the total variation √(s + ε²) − ε. Without a `field`, v is 1.
    `weight` starts as the one that suits white noise in a sharp grey image.
    """

    cost: Array  # φ, as `measure` last found it

    def __init__(self, graph: Graph, grid: Grid, regularizer: str, level: float) -> None:
        self.graph, self._grid = graph, grid
        is_tv, (_, threshold) = regularizer.endswith("tv"), _CALIBRATION[regularizer]
        self.weight = usual_weight(regularizer, level)
        self.rounding = _ROUNDING * level if is_tv else None
        self._threshold = threshold * (level if is_tv else level**2)
        self.field = EdgeField(grid, self._threshold) if regularizer.startswith("ms") else None

    def measure(self, u: Array) -> None:
        self.cost = self.graph.squared_gradient(u)
        if self.rounding is not None:
            self.cost /= np.sqrt(self.cost + self.rounding**2) + self.rounding

    def bound(self) -> Array:
        """Update the edges. Returns d, for which ½ Σ d |∇u|² touches the penalty from above."""
        d = np.full(self.cost.shape, 2 * min(self.weight, HEAVIEST), np.float32)
        if self.rounding is not None:
            d /= 2 * (self.cost + self.rounding)
        if self.field is not None:
            self.field.update(self.cost)
            d *= self.field.weights()
        del self.cost
        return d

    def energy(self) -> float:
        total = self.field.energy(self.cost) if self.field else self.cost.sum(dtype=np.float64)
        return min(self.weight, HEAVIEST) * float(total)

    def edges(self) -> Array:
        return self.field.edges() if self.field else edges(self._grid, self.cost, self._threshold)


def usual_weight(regularizer: str, level: float) -> float:
    return _CALIBRATION[regularizer][0] * (level if regularizer.endswith("tv") else 1.0)


def edges(grid: Grid, cost: Array, threshold: float) -> Array:
    """The edge map of a regulariser that has no edge field of its own."""
    edge_field = EdgeField(grid, threshold)
    edge_field.update(cost)
    return edge_field.edges()
