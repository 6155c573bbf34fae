"""Hessian denoising by the primal-dual method of Chambolle and Pock (2011).

It is the energy of `inverse.hessian.Hessian` in fused kernels. Where that wraps around, this leaves
out each second difference that would reach beyond the image or the mask, so a ramp costs nothing.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.denoising import hessian_kernels as kernels
from napari_variational.compute.numerics import binning
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import chunk_results, for_chunks

SWEEPS = 8  # in one iteration, as the model counts them
_FIRST_STEP, _WARM_STEP, _SMALLEST_STEP = 0.5, 0.1, 0.001
_COARSE_SWEEPS = 24
_NOTHING = 1e-7  # a cost for each voxel that rounding alone can cause
_ACCELERATION = 0.4
_LEAD = 0.07  # the extrapolation; see `TotalVariation._schedule`


class Measures(NamedTuple):
    misfit: float
    cost: float  # the regulariser, with its weight
    gap: float  # bounds how far the energy is above its minimum


class Warm(NamedTuple):
    """What a later solve of the same shape can start from."""

    p: Array
    weight: float


class HessianSolver:
    """Minimises ½ Σ (u − f)² + weight · Σ local weight · |H u|, for float32 (channel, z, y, x)."""

    def __init__(
        self, f: Array, grid: Grid, weight: float, local_weight: Array | None = None
    ) -> None:
        self.grid, self.weight, self.step = grid, weight, _FIRST_STEP
        self._f = f.reshape(len(f), -1)
        self._local = np.empty(0, np.float32) if local_weight is None else local_weight.ravel()
        self._usual = weight * (1 if local_weight is None else float(local_weight.mean()))
        self._entries = _entries(grid)
        self._pad = 16 * (sum(grid.strides) // 16 + 1)
        length = grid.size + 2 * self._pad
        self._u = np.zeros((len(f), length), np.float32)
        self._p = np.zeros((len(f), len(self._entries[1]), length), np.float32)
        self.u[...] = f
        self._ahead = self._u.copy()

    @property
    def u(self) -> Array:
        """The current solution: a view, which the next sweep changes."""
        return self._voxels(self._u)

    @property
    def p(self) -> Array:
        """The dual field (channel, entry, z, y, x), no longer than the weight anywhere."""
        return self._voxels(self._p)

    def start_coarsely(self, halvings: int = 2) -> Iterator[None]:
        """Start from the solution for the binned image, since sweeps are slow to reach far."""
        grid, factors = self.grid, binning.factors_for(self.grid)
        if not halvings or max(factors) == 1 or self.measure().cost < _NOTHING * grid.count:
            return
        coarse_grid = binning.binned_grid(grid, factors, whole=True)
        if not coarse_grid.count:
            return
        steps = np.multiply(grid.steps, factors)[np.greater(grid.shape, 1)]
        growth = float(steps.min()) ** 2  # of a second difference
        f, local = self.u.clip(-1, 2), None
        if len(self._local):
            local = binning.binned(self._local.reshape(grid.shape), factors)
        coarse = HessianSolver(binning.binned(f, factors), coarse_grid, self.weight / growth, local)
        yield from coarse.start_coarsely(halvings - 1)
        coarse.advance(_COARSE_SWEEPS)
        yield
        for fine, entry in zip(self.p.swapaxes(0, 1), coarse.p.swapaxes(0, 1), strict=True):
            fine[...] = binning.enlarged(growth * entry, factors, grid.shape)
        move = binning.enlarged(coarse.u, factors, grid.shape) - f
        if coarse_grid.inside is not None:
            move *= binning.enlarged(coarse_grid.inside, factors, grid.shape) == 1
        self.u[...] += move
        self._ahead[...] = self._u
        # The lighter the smoothing, the more fine detail has to come back, which takes long steps.
        lightness = math.sqrt(np.square(move).sum(dtype=np.float64) / grid.count) / self._usual
        self.step = min(max(_WARM_STEP * lightness, _WARM_STEP / 2), _FIRST_STEP)

    def resume(self, u: Array | None, warm: object) -> bool:
        """Start from an earlier result, if that had this shape and a similar weight."""
        if u is None or not isinstance(warm, Warm) or warm.p.shape != self._p.shape:
            return False
        if is_near := warm.weight / 1.5 < self.weight < warm.weight * 1.5:
            self.u[...], self._p[...], self.step = u, warm.p, _WARM_STEP
            self._ahead[...] = self._u
        return is_near

    def release(self) -> Warm:
        """Hand over the state without copying it. The solver cannot advance afterwards."""
        del self._ahead
        return Warm(self._p, self.weight)

    def advance(self, sweeps: int = SWEEPS) -> None:
        size, (_, offsets, gains) = self.grid.size, self._entries
        for _ in range(sweeps):
            tau, lead = self.step, 1 if self.step <= _SMALLEST_STEP else _LEAD
            self.step = max(tau / math.sqrt(1 + 2 * _ACCELERATION * tau), _SMALLEST_STEP)
            dual_step = np.float32(3.92 / ((1 + 2 * lead) * tau * self.grid.norm_squared**2))
            for_chunks(kernels.dual, size, self._ahead, self._p, *self._penalty(), dual_step)
            steps = np.float32(tau / (1 + tau)), np.float32(lead)
            state = self._u, self._ahead, self._p, self._f
            for_chunks(kernels.primal, size, *state, offsets, gains, *steps)

    def measure(self) -> Measures:
        arguments = self._u, self._p, self._f, *self._penalty()
        rows = chunk_results(kernels.measure, self.grid.size, 3, *arguments)
        return Measures(*rows.sum(axis=0).tolist())

    def relative_error(self, measures: Measures) -> float:
        """A bound on the distance from the minimiser, over the distance from f."""
        least = self.grid.count * len(self._f) * min(max(self._usual, 1e-3), 0.02) ** 2 / 2
        return math.sqrt(measures.gap / max(measures.misfit, least))

    def _voxels(self, padded: Array) -> Array:
        return padded[..., self._pad : -self._pad].reshape(*padded.shape[:-1], *self.grid.shape)

    def _penalty(self) -> tuple[object, ...]:
        return *self._entries, np.float32(self.weight), self._local


def _entries(grid: Grid) -> tuple[Array, Array, Array]:
    """The stencils, offsets and gains of `hessian_kernels`."""
    stencils, offsets = np.zeros(grid.size, np.uint8), []
    gains: list[float] = []
    for second, across in enumerate(grid.strides):
        onwards = (grid.links >> second) & 1
        for first, along in enumerate(grid.strides[: second + 1]):
            gain = float(grid.gains[first] * grid.gains[second])
            if first == second:
                whole = onwards & np.roll(onwards, along)
                offsets.append((along, 0, 0, -along))
            else:  # which stands for two entries of the matrix
                whole = onwards & np.roll(onwards, -along) & (grid.links >> first)
                offsets.append((along + across, along, across, 0))
            stencils |= whole << len(gains)
            gains.append(gain if first == second else math.sqrt(2) * gain)
    return stencils, np.array(offsets), np.array(gains, np.float32)
