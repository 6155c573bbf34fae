"""Weighted H1 smoothing: the linear system  a·x − div(w ∇x) = b,  by Chebyshev iteration.

Its solution minimises  Σ a (x − b/a)² + Σ w |∇x|².  Unlike conjugate gradients the method needs no
inner products, so a sweep is one pass over memory, and any number of sweeps lowers that energy.
"""

import math

import numpy as np

from napari_variational.compute.numerics import diffusion_kernels, membrane_kernels
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array, Kernel
from napari_variational.compute.numerics.threads import CHUNK, chunk_results, for_chunks, run_parts
from napari_variational.compute.numerics.wavefront import Wavefront, block_length

# One number, or a (z, y, x) array.
Coefficient = float | Array

_MOST_SWEEPS = 400  # in one call, so that a solve can be stopped whatever its weight
_BLOCK = 2048  # voxels, at least


def _chebyshev(radius: float, count: int) -> Array:
    omegas = [1.0, 1 / (1 - radius**2 / 2)]
    while len(omegas) < count:
        omegas.append(1 / (1 - radius**2 * omegas[-1] / 4))
    return np.array(omegas[:count], np.float32)


class Diffusion:
    """The system on one grid. `links` may be replaced by a copy in which some are cut."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.links = grid, grid.links

    def relax(
        self,
        x: Array,
        source: Coefficient,
        conductance: Coefficient,
        absorption: Coefficient = 1.0,
        *,
        reduction: float = 0.1,
        stiffness: float | None = None,
    ) -> None:
        """Move `x` in place until at most `reduction` of its error is left, or for 400 sweeps.

        `x` is contiguous float32 (z, y, x), and does not change outside the mask. `stiffness` is
        the largest conductance over the least absorption. Give it to save two passes, or give a
        typical ratio where the absorption has zeros: the energy still falls.
        """
        grid = self.grid
        if stiffness is None:
            stiffness = float(np.max(conductance)) / max(float(np.min(absorption)), 1e-12)
        coupling = stiffness * grid.norm_squared / 2
        radius = max(coupling / (1 + coupling), 1e-6)  # bounds the Jacobi iteration's spectrum
        rate = max(math.acosh(1 / radius), 1e-6)
        pairs = min(math.ceil(math.acosh(1 / reduction) / rate / 2), _MOST_SWEEPS // 2)
        current = np.reshape(x, -1)
        assert np.may_share_memory(current, x), "x must be contiguous"
        other, omegas = current.copy(), _chebyshev(radius, 2 * pairs)
        block = block_length(grid.strides[-1], _BLOCK)
        sweeps, system = self._system(source, absorption, conductance, block)
        slabs, seams, depth = Wavefront.of(grid.size, block, grid.size * min(pairs, 2))
        for done in range(0, len(omegas), depth):
            turn = omegas[done : done + depth]
            run_parts(sweeps, slabs, block, turn, current, other, *system)
            run_parts(sweeps, seams, block, turn, current, other, *system)
            if len(turn) % 2:
                current, other = other, current

    def energies(
        self, x: Array, target: Coefficient, conductance: Coefficient, absorption: Coefficient = 1.0
    ) -> tuple[float, float]:
        """Σ a (x − target)² and Σ w |∇x|², over the mask."""
        arrays = [self._flat(values) for values in (x, target, absorption, conductance)]
        rows = chunk_results(diffusion_kernels.energy, self.grid.size, 2, *arrays, *self._geometry)
        misfit, roughness = rows.sum(axis=0).tolist()
        return misfit, roughness

    def squared_gradient(self, u: Array, out: Array | None = None) -> Array:
        """|∇u|² as (z, y, x), summed over the channels of `u` if it has any."""
        grid = self.grid
        out = np.empty(grid.shape, np.float32) if out is None else out
        channels = np.ascontiguousarray(u, np.float32).reshape(-1, grid.size)
        arguments = (out.reshape(-1), channels, *self._geometry)
        for_chunks(diffusion_kernels.squared_gradient, grid.size, *arguments)
        return out

    def _system(
        self, source: Coefficient, absorption: Coefficient, conductance: Coefficient, block: int
    ) -> tuple[Kernel, tuple[object, ...]]:
        """The quickest kernel for these coefficients, and its arguments."""
        grid = self.grid
        if np.ndim(source) and np.ndim(absorption) == np.ndim(conductance) == 0 and absorption == 1:
            links = membrane_kernels.both_ways(self.links, grid.strides)
            along = tuple(np.float32(conductance * gain * gain) for gain in grid.gains)
            listed = membrane_kernels.lacking_links(links, grid.ndim)
            bounds = np.searchsorted(listed, np.arange(0, grid.size + block, block))
            return membrane_kernels.sweeps, (
                listed,
                bounds,
                self._flat(source),
                links,
                grid.strides,
                along,
            )
        coefficients = [self._flat(values) for values in (source, absorption, conductance)]
        return diffusion_kernels.sweeps, (*coefficients, *self._geometry)

    @property
    def _geometry(self) -> tuple[object, ...]:
        return self.links, self.grid.strides, self.grid.gains

    def _flat(self, values: Coefficient) -> Array:
        if np.ndim(values) == 0:
            return np.full(min(self.grid.size, CHUNK), values, np.float32)
        return np.ascontiguousarray(values, np.float32).reshape(self.grid.size)
