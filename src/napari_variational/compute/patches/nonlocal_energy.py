"""Minimising a data term plus a regulariser on the patch graph, by reweighted least squares.

Each iteration replaces the energy by a quadratic that touches it from above, and takes a few steps
of conjugate gradients on that. So the energy never rises, and nothing is stored for each link.
"""

import math
from collections.abc import Generator

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches.graph_penalty import GraphPenalty
from napari_variational.compute.patches.krylov import conjugate_gradients
from napari_variational.compute.patches.nonlocal_data import Observation

STEPS = 6  # of conjugate gradients, in one iteration


class NonlocalEnergy:
    """Σ trust · ρ(f − h ∗ u)  +  the penalty.

    ρ(r) is r² / 2, or with a `knee` δ the rounded absolute value δ (√(r² + δ²) − δ).
    """

    def __init__(
        self, u: Array, data: Observation, penalty: GraphPenalty, knee: float | None
    ) -> None:
        self.u, self.data, self.penalty, self.knee = u, data, penalty, knee
        self._measure()

    def advance(self, steps: int = STEPS) -> Generator[None, None, float]:
        """One iteration. Returns the root mean square of the change, where the image is seen."""
        data, graph, d = self.data, self.penalty.graph, self.penalty.bound()
        trust = data.trust
        if self.knee is not None:
            trust = trust / np.hypot(1, self._residual / self.knee)

        def apply(direction: Array) -> Array:
            out = data.normal(direction, trust)
            graph.add_laplacian(out, direction, d)
            return out

        descent = data.adjoint(trust * self._residual)
        del self._residual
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
        return float((self.data.trust * misfit).sum(dtype=np.float64)) + self.penalty.energy()

    def _measure(self) -> None:
        self._residual = self.data.residual(self.u)
        self.penalty.measure(self.u)
