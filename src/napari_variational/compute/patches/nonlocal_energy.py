"""Minimising a data term plus a regulariser on the patch graph, by reweighted least squares.

Each iteration replaces the energy by a quadratic that touches it from above, and takes a few steps
of conjugate gradients on that. So the energy never rises, and nothing is stored for each link.
"""

import math
from collections.abc import Generator

import numpy as np

from napari_variational.compute.numerics.edge_field import EdgeField
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches.krylov import conjugate_gradients
from napari_variational.compute.patches.nonlocal_data import Observation
from napari_variational.compute.patches.patch_graph import PatchGraph

STEPS = 6  # of conjugate gradients, in one iteration


class NonlocalEnergy:
    """Σ trust · ρ(f − h ∗ u)  +  weight · (Σ v² φ(|∇u|²) + the cost of the edges).

    φ(s) is s, or with a `rounding` ε the total variation √(s + ε²) − ε. ρ(r) is r² / 2, or with a
    `knee` δ the rounded absolute value δ (√(r² + δ²) − δ). Without a `field`, v is 1.
    """

    def __init__(
        self,
        u: Array,
        data: Observation,
        graph: PatchGraph,
        weight: float,
        *,
        rounding: float | None,
        knee: float | None,
        field: EdgeField | None,
    ) -> None:
        self.u, self.data, self.graph, self.weight = u, data, graph, weight
        self.rounding, self.knee, self.field = rounding, knee, field
        self._measure()

    def advance(self, steps: int = STEPS) -> Generator[None, None, float]:
        """One iteration. Returns the root mean square of the change, where the image is seen."""
        data, graph = self.data, self.graph
        d = np.full(self.cost.shape, 2 * self.weight, np.float32)
        if self.rounding is not None:
            d /= 2 * (self.cost + self.rounding)
        if self.field is not None:
            self.field.update(self.cost)
            d *= self.field.weights()
        trust = data.trust
        if self.knee is not None:
            trust = trust / np.hypot(1, self._residual / self.knee)

        def apply(direction: Array) -> Array:
            out = data.normal(direction, trust)
            graph.add_laplacian(out, direction, d)
            return out

        descent = data.adjoint(trust * self._residual)
        del self._residual, self.cost
        graph.add_laplacian(descent, self.u, -d)
        pull = trust
        if data.blur is not None:
            pull = trust.mean() * np.square(data.blur.kernel, dtype=np.float32).sum()
        scaling = 1 / (graph.degree(d) + pull + 1e-12)
        before = data.sample(self.u)
        yield from conjugate_gradients(self.u, descent, apply, scaling, steps)
        del descent
        self._measure()
        return math.sqrt(np.square(data.sample(self.u) - before).mean(dtype=np.float64))

    def energy(self) -> float:
        squares = np.square(self._residual)
        if self.knee is None:
            misfit = squares / 2
        else:
            misfit = squares / (1 + np.sqrt(1 + squares / self.knee**2))
        roughness = self.field.energy(self.cost) if self.field else self.cost.sum(dtype=np.float64)
        return float((self.data.trust * misfit).sum(dtype=np.float64) + self.weight * roughness)

    def _measure(self) -> None:
        self._residual = self.data.residual(self.u)
        self.cost = self.graph.squared_gradient(self.u)
        if self.rounding is not None:
            self.cost /= np.sqrt(self.cost + self.rounding**2) + self.rounding
