"""Denoising with an edge field: alternating steps in the image u and the field v.

    ½ Σ (u − f)²  +  weight / p · (Σ v² |∇u|^p + the price of the edges),  for p = 1 or 2

Each step lowers the energy, but is not solved to the end: the other is about to change it.
"""

import math
from collections.abc import Generator

import numpy as np

from napari_variational.compute.numerics.diffusion import Diffusion
from napari_variational.compute.numerics.edge_field import EdgeField
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import WARM_STEP, TotalVariation

_TV_ATTEMPTS = 12
_BLOCK = 1 << 16  # voxels


class SmoothPieces:
    """p = 2: Bar's (25.11). `u` is a start, which is copied."""

    power = 2

    def __init__(self, f: Array, u: Array, field: EdgeField, weight: float) -> None:
        self.f, self.u, self.field, self.weight = f, u.copy(), field, weight
        self._diffusion = Diffusion(field.grid)
        self._cost = self._roughness(self.u)
        self._weights = np.empty_like(self._cost)

    @staticmethod
    def threshold(contrast: float, weight: float, width: float) -> float:
        """The field's threshold at which a straight step of this contrast just stays an edge.

        An edge costs weight · threshold, and smoothing over the step contrast² · √weight / 2
        (Blake and Zisserman, 1987). The constant is fitted to where a step really gives way.
        """
        return contrast**2 / math.sqrt(1 + 2.4 * weight)

    def iterate(self) -> Generator[None, None, float]:
        """One step in each, and the energy after them."""
        self.field.update(self._cost, 0.2)
        self.field.weights(self._weights)
        yield
        yield from self._smooth()
        return (
            self._energy(self.u, self._cost) + self.weight / self.power * self.field.edge_energy()
        )

    def release(self) -> None:
        """Free all but `u` and the field."""
        del self._cost, self._weights

    def _smooth(self) -> Generator[None, None, None]:
        self._weights *= np.float32(self.weight)
        for u, f in zip(self.u, self.f, strict=True):
            self._diffusion.relax(u, f, self._weights, reduction=0.25, stiffness=self.weight)
            yield
        self.field.weights(self._weights)
        self._roughness(self.u, self._cost)

    def _roughness(self, u: Array, out: Array | None = None) -> Array:
        cost = self._diffusion.squared_gradient(u, out)
        return cost if self.power == 2 else np.sqrt(cost, out=cost)

    def _energy(self, u: Array, cost: Array) -> float:
        """The terms that hold u."""
        energies = self._diffusion.energies
        misfit = sum(energies(ours, f, 0.0)[0] for ours, f in zip(u, self.f, strict=True))
        return misfit / 2 + self.weight / self.power * energies(self.field.v, 0.0, 0.0, cost)[0]


class FlatPieces(SmoothPieces):
    """p = 1: Shah's functional."""

    power = 1

    def __init__(self, f: Array, u: Array, field: EdgeField, weight: float) -> None:
        super().__init__(f, u, field, weight)
        self._solver = TotalVariation(f, field.grid, weight, local_weight=self._weights)
        self._solver.start_from(u)

    @staticmethod
    def threshold(contrast: float, weight: float, width: float) -> float:
        return contrast

    def release(self) -> None:
        super().release()
        del self._solver

    def _smooth(self) -> Generator[None, None, None]:
        """Primal-dual sweeps can raise the energy on their way, so u waits until they gain."""
        solver, before = self._solver, self._energy(self.u, self._cost)
        solver.step = max(solver.step, WARM_STEP / 2)
        for _ in range(_TV_ATTEMPTS):
            solver.advance()
            if self._energy(solver.u, self._roughness(solver.u, self._cost)) <= before:
                self.u[...] = solver.u
                return
            yield
        self._roughness(self.u, self._cost)


def ridges(edges: Array, grid: Grid) -> Array:
    """Where an edge map is above ½, and highest along the axis on which it varies most."""
    flat, links = edges.ravel(), grid.links
    thin = flat > 0.5
    for start in range(0, grid.size, _BLOCK):
        at = start + np.flatnonzero(thin[start : start + _BLOCK])
        here, most = flat[at], np.zeros(len(at))
        for axis, stride in enumerate(grid.strides):
            has_next = (links[at] >> axis) & 1 == 1
            has_previous = (at >= stride) & ((links[np.maximum(at - stride, 0)] >> axis) & 1 == 1)
            after, before = flat[at + stride * has_next], flat[at - stride * has_previous]
            change = abs(here - after) + abs(here - before)
            highest = (here >= after) & ((here > before) | ~has_previous)
            thin[at] = np.where(change > most, highest, thin[at])
            most = np.maximum(change, most)
    return thin.reshape(grid.shape)
