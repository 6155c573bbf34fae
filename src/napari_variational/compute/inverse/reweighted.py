"""Minimising a data term plus a regulariser on the patch graph, by reweighted least squares.

Each iteration replaces the energy by a quadratic that touches it from above, and takes a few steps
of conjugate gradients on that. So the energy never rises, and nothing is stored for each link.
"""

import math
from collections.abc import Generator

import numpy as np

from napari_variational.compute.inverse.data_terms import DataTerm
from napari_variational.compute.inverse.graph_penalty import GraphPenalty
from napari_variational.compute.inverse.krylov import conjugate_gradients
from napari_variational.compute.inverse.observation import Observation
from napari_variational.compute.numerics.jit import Array

STEPS = 6  # of conjugate gradients, in one iteration


class NonlocalEnergy:
    """Σ trust · data term(h ∗ u, f)  +  the penalty."""

    def __init__(
        self, u: Array, data: Observation, penalty: GraphPenalty, data_term: DataTerm
    ) -> None:
        self.u, self.data, self.penalty, self.data_term = u, data, penalty, data_term
        self._measure()

    def advance(self, steps: int = STEPS) -> Generator[None, None, float]:
        """One iteration. Returns the root mean square of the change, where the image is seen."""
        data, graph, d = self.data, self.penalty.graph, self.penalty.bound()
        trust = data.trust * self.data_term.weights(self._expected, data.f)

        def apply(direction: Array) -> Array:
            out = data.normal(direction, trust)
            graph.add_laplacian(out, direction, d)
            return out

        descent = data.adjoint(trust * (data.f - self._expected))
        del self._expected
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
        misfit = self.data_term.values(self._expected, self.data.f)
        return float((self.data.trust * misfit).sum(dtype=np.float64)) + self.penalty.energy()

    def _measure(self) -> None:
        self._expected = self.data.observe(self.u)
        self.penalty.measure(self.u)
