"""Total variation denoising by the primal-dual method of Chambolle and Pock (2011)."""

import math
from collections.abc import Generator
from itertools import chain
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics import polar_kernels, tv_kernels
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.polar import PolarGrid
from napari_variational.compute.numerics.threads import CHUNK, chunk_results, for_ranges, run_parts
from napari_variational.compute.numerics.wavefront import DEPTH, Part, Wavefront, block_length

SWEEPS = DEPTH  # in one iteration, as the models count them
ACCELERATION = 0.25
LEAD = 0.07  # θ, the extrapolation; see `TotalVariation._schedule`
STABILITY = 0.98  # the share that σ τ ‖∇‖² takes of its limit, which is 4 / (1 + 2 θ)
COLD_STEP = 0.8
WARM_STEP = 0.1
SMALLEST_STEP = 0.002  # below this, updates of u would be lost in float32 rounding
L1_STEP = 0.0125
_BLOCK = 1024  # voxels, at least
_LINE = 16  # float32 values in a cache line


class Measures(NamedTuple):
    misfit: float
    variation: float
    gap: float  # bounds how far the energy is above its minimum


class Warm(NamedTuple):
    """What a later solve of the same shape can start from."""

    u: Array
    p: Array
    weight: float


def _summed(rows: Array) -> Measures:
    misfit, variation, gap = rows.sum(axis=0).tolist()
    return Measures(misfit, variation, max(gap, 0.0))


def _local_steps(fidelity: Array, grid: Grid) -> tuple[Array, Array]:
    """Steps in the metric of `fidelity`, where the data term is equally convex everywhere."""
    primal = np.reciprocal(fidelity.reshape(grid.size), dtype=np.float32)
    dual = primal.copy()
    for stride in grid.strides:
        np.maximum(dual[:-stride], primal[stride:], out=dual[:-stride])
    dual += primal
    return primal, np.divide(2, dual, out=dual)


class TotalVariation:
    """Minimises ½ Σ (u − f)², or Σ |u − f| with `l1`, plus weight · Σ |∇u|.

    `f` is float32 (channel, z, y, x). The caller may change it, or `weight`, between calls of
    `advance`, and then sets `step` to `WARM_STEP` or keeps it from falling with `smallest_step`.

    Two optional float32 (z, y, x) arrays vary the balance from voxel to voxel: `local_weight` (≥ 0)
    multiplies |∇u|, and `fidelity` (> 0) the data term. Both may be assigned between calls too, and
    `local_weight` may be changed in place.
    """

    def __init__(
        self,
        f: Array,
        grid: Grid,
        weight: float,
        *,
        l1: bool = False,
        local_weight: Array | None = None,
        fidelity: Array | None = None,
    ) -> None:
        self.local_weight, self.fidelity = local_weight, fidelity
        self._steps_for: tuple[Array, ...] = ()
        self.f, self.grid, self.weight, self.l1 = f, grid, weight, l1
        self.smallest_step, self.acceleration = SMALLEST_STEP, ACCELERATION
        self.step = L1_STEP if l1 else COLD_STEP
        self._block = block_length(grid.strides[-1], _BLOCK)
        # An odd number of lines keeps the rows of `p` from sharing the same cache sets.
        self._pad = _LINE * (-(-grid.strides[-1] // _LINE) + 5)
        self._u, self._ahead = self._padded(len(f)), self._padded(len(f))
        self._p = self._padded(len(f), grid.ndim)
        # With L1 a voxel moves one step a sweep at most, so a hot pixel must not start far out.
        start = (np.clip(f, 0, 1) if l1 else f).reshape(len(f), -1)
        slabs = [(a * self._block, b * self._block) for a, b, *_ in self._resident_parts().slabs]
        run_parts(tv_kernels.begin, slabs, self._u, self._ahead, self._p, start)
        if isinstance(grid, PolarGrid):
            self.start_from(self.u)

    @property
    def u(self) -> Array:
        """The current solution: a view, which the next sweep changes."""
        return self._voxels(self._u)

    @property
    def p(self) -> Array:
        """The dual field (channel, axis, z, y, x), no longer than `weight` anywhere."""
        return self._voxels(self._p)

    def hurry(self, step: float = 0.25) -> None:
        """Use steps that give a good picture in a few sweeps, and the last digits later."""
        self.step, self.acceleration = min(self.step, step), 2 * ACCELERATION

    def start_from(self, u: Array) -> None:
        self.u[...] = u
        if isinstance(self.grid, PolarGrid):
            self.grid.join_origin(self.u)
        self._ahead[...] = self._u

    def resume(self, warm: Warm) -> None:
        """Start from an earlier solve, unless that had another shape or a very different weight."""
        if warm.p.shape != self.p.shape or not warm.weight / 4 < self.weight < warm.weight * 4:
            return
        self.start_from(warm.u)
        for axis in range(self.grid.ndim):  # the mask may have changed
            np.multiply(warm.p[:, axis], self.grid.linked(axis), out=self.p[:, axis])
        if self.grid.inside is not None:
            self.start_from(np.where(self.grid.inside, warm.u, self.f))
        if not self.l1:
            self.step = WARM_STEP if warm.weight != self.weight else WARM_STEP / 8

    def start_from_result(self, u: Array | None, warm: object) -> None:
        """Start from an earlier result's image, and its dual field if this solver made it."""
        if u is None:
            return
        self.start_from(u)
        if isinstance(warm, Warm):
            self.resume(warm._replace(u=u))

    def release(self) -> Warm:
        """Hand over the state without copying it. The solver cannot advance afterwards."""
        del self._ahead, self._steps_for
        return Warm(self.u, self.p, self.weight)

    def advance(self, sweeps: int = SWEEPS) -> None:
        if self.weight < 1e-12:  # its square would vanish in float32
            self.start_from(self.f)
            self._p[...] = 0
            return
        slabs, seams, depth = Wavefront.of(self.grid.size, self._block, self.f.size)
        for done in range(0, sweeps, depth):
            args = self._sweep_arguments(min(depth, sweeps - done))
            run_parts(tv_kernels.sweep, slabs, *args)
            run_parts(tv_kernels.sweep, seams, *args)

    def iterate(self) -> Measures:
        """`advance` and `measure`, with the threads handed their work once and not twice."""
        slabs, seams, _ = self._resident_parts()
        size, margin = self.grid.size, (SWEEPS + 2) * self._block
        is_thin = slabs[0][1] * self._block < 2 * (margin + CHUNK)
        if not seams or is_thin or self.weight < 1e-12 or self.grid.rings is not None:
            self.advance()
            return self.measure()
        rows, args = np.zeros((-(-size // CHUNK), 3)), self._sweep_arguments(SWEEPS)
        measured = (rows, self._u, *self._problem())
        cuts = [cut * self._block for cut, *_ in seams]
        beside = [
            ((at - margin) // CHUNK * CHUNK, -(-(at + margin) // CHUNK) * CHUNK) for at in cuts
        ]
        ends = [0, *chain(*beside), size]

        def work(part: Part, voxels: tuple[int, int]) -> None:
            tv_kernels.sweep(*part, *args)
            tv_kernels.measure(*voxels, *measured)

        run_parts(work, list(zip(slabs, zip(ends[::2], ends[1::2], strict=True), strict=True)))
        run_parts(work, list(zip(seams, beside, strict=True)))
        return _summed(rows)

    def measure(self) -> Measures:
        grid = self.grid
        if grid.rings is None:
            rows = chunk_results(tv_kernels.measure, grid.size, 3, self._u, *self._problem())
        else:
            rows, f = np.empty((grid.shape[1], 3)), self.f.reshape(len(self.f), -1)
            args = (self._u, self._p, f, grid.links, grid.rings, np.float32(self.weight), self.l1)
            for_ranges(polar_kernels.measure, len(rows), grid.size, rows, *args)
        return _summed(rows)

    def error_bound(self, gap: float) -> float:
        """For the L2 fidelity, a bound on the root mean square distance from the minimiser.

        The mean is weighted by `fidelity`.
        """
        return math.sqrt(2 * gap / (self.grid.volume * len(self.f)))

    def relative_error(self, gap: float) -> float:
        """`error_bound` over the range, or over 12 weights where light smoothing moves u less."""
        return self.error_bound(gap) / min(1, max(12 * self.weight, 1e-3))

    def _resident_parts(self) -> Wavefront:
        """Slabs that stay in their core's cache between calls, so threads pay on smaller images."""
        return Wavefront.of(self.grid.size, self._block, 2 * self.f.size)

    def _sweep_arguments(self, sweeps: int) -> tuple[object, ...]:
        state = self._u, self._ahead, *self._problem()
        channels = len(self.f) if len(self.f) > 1 else None
        return self._block, self._schedule(sweeps), *state, self.grid.rings, channels

    def _schedule(self, sweeps: int) -> Array:
        """The steps (σ, τ, θ). L2 is strongly convex, so τ may fall, which speeds convergence.

        It also damps the iteration enough to do nearly without extrapolation (Zhu and Chan, 2008),
        and that allows dual steps almost three times as long. Convergence is proven for θ = 1
        only, so a solve that gets as far as the smallest step goes on with that.
        """
        rows, norm_squared = [], self.grid.norm_squared
        for _ in range(sweeps):
            tau = self.step
            theta = 1 if self.l1 or tau <= SMALLEST_STEP else LEAD
            if not self.l1:
                next_step = tau / math.sqrt(1 + 2 * self.acceleration * tau)
                self.step = max(next_step, self.smallest_step)
            product = 4 * STABILITY / (1 + 2 * theta)
            rows.append((product / (tau * norm_squared), tau, theta))
        return np.array(rows, np.float32)

    def _problem(self) -> tuple[object, ...]:
        grid, f = self.grid, self.f.reshape(len(self.f), -1)
        geometry = grid.links, grid.strides, grid.gains
        return self._p, f, *geometry, np.float32(self.weight), self.l1, self._local()

    def _local(self) -> tuple[Array, ...] | None:
        if self.local_weight is None and self.fidelity is None:
            return None
        bound = primal = dual = np.ones(max(self._block, CHUNK), np.float32)
        if self.local_weight is not None:
            bound = np.ascontiguousarray(self.local_weight, np.float32).reshape(self.grid.size)
        if self.fidelity is not None:
            if not self._steps_for or self._steps_for[0] is not self.fidelity:
                self._steps_for = self.fidelity, *_local_steps(self.fidelity, self.grid)
            _, primal, dual = self._steps_for
        return bound, primal, dual

    def _padded(self, *leading: int) -> Array:
        """Rows that start on a cache line, since vector loads are slower across two."""
        shape = (*leading, self.grid.size + 2 * self._pad)
        raw = np.empty(math.prod(shape) + _LINE, np.float32)
        skip = -(raw.ctypes.data // raw.itemsize) % _LINE
        return raw[skip : skip + math.prod(shape)].reshape(shape)

    def _voxels(self, padded: Array) -> Array:
        return padded[..., self._pad : -self._pad].reshape(*padded.shape[:-1], *self.grid.shape)


def rough_tv(
    f: Array, grid: Grid, weight: float, iterations: int = 2
) -> Generator[None, None, Array]:
    """A start whose edges are sharp and whose noise is too weak to pass for edges."""
    solver = TotalVariation(f, grid, weight)
    for _ in range(iterations):
        solver.advance()
        yield
    return solver.release().u
