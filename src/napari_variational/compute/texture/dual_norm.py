"""Minimising Σ φ(|∇u|) + λ ‖f − K u‖*, where ‖·‖* is the dual norm of the total variation.

That norm is the least max |g| over the fields with div g = f − K u (Meyer). So the problem is
solved for u and g together, by the relaxed primal-dual method of Chambolle and Pock.
"""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_variational.compute.inverse.blur import blur_for
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import CHUNK, chunk_results, for_chunks
from napari_variational.compute.texture import dual_norm_kernels as kernels
from napari_variational.compute.texture.pipeline import run_in_turn

SWEEPS = 32  # in one iteration
BLURRED_SWEEPS = 8  # each costs a blur and its adjoint
EDGE = 1 / (255 * math.sqrt(0.001))  # the slope where the non-convex φ levels off: Chung's α
_STEEPEST = 3 * math.sqrt(3) / 8  # the greatest slope of x² / (1 + x²)
_STEP_RATIO = 8  # of g to u
_STEP = 0.16  # of u, as a share of the texture's norm
_FIRST_RADIUS, _LEAST_RADIUS = 0.04, 1e-7
_LEAST_SCALE, _LARGEST_SCALE = 0.02, 0.4  # the step of u follows the radius between these
_LARGEST_UNIT = 0.25  # of the error: wide regions drift slowly, and would stop too soon
_LINE, _PAGE = 16, 1024  # float32 values in a cache line and in a page of memory


class Warm(NamedTuple):
    u: Array
    g: Array
    p: Array
    w: Array
    radius: float


class _Steps(NamedTuple):
    u: np.float32
    g: np.float32
    p: np.float32
    w: np.float32


class MaskedBlur:
    """A blur that averages over the mask alone, and so keeps constants."""

    def __init__(self, kernel: Array, grid: Grid) -> None:
        self._blur, self._inside = blur_for(kernel, grid.shape), grid.inside
        self._gain: Array | None = None
        ones = np.ones(grid.shape, np.float32)
        if grid.inside is not None:
            covered = self._blur.apply(ones * grid.inside)
            self._gain = grid.inside / np.maximum(covered, np.float32(0.05))
        # Schur's test, by the largest row and column sums.
        magnitude = blur_for(np.abs(kernel), grid.shape)
        inside = ones if grid.inside is None else ones * grid.inside
        gain = ones if self._gain is None else self._gain
        rows, columns = gain * magnitude.apply(inside), inside * magnitude.adjoint(gain)
        self.norm_squared = max(float(rows.max() * columns.max()), 1.0)

    def apply(self, u: Array) -> Array:
        """`u` is 0 outside the mask."""
        return self._blur.apply(u) if self._gain is None else self._blur.apply(u) * self._gain

    def adjoint(self, w: Array) -> Array:
        if self._gain is None:
            return self._blur.adjoint(w)
        return self._blur.adjoint(w * self._gain) * self._inside


class DualNorm:
    """`f` is float32 (channel, z, y, x), and `balance` is λ. φ is the total variation at first."""

    def __init__(self, f: Array, grid: Grid, balance: float, blur: MaskedBlur | None) -> None:
        self.f, self.grid, self.balance, self.blur = f, grid, balance, blur
        self.radius = _FIRST_RADIUS  # max |g|, which ends as the texture's norm
        self.nonconvex = False
        self._scale = 0.0
        self._lengths = np.empty(grid.size, np.float32)
        self._pad = _LINE * (grid.strides[-1] // _LINE + 5)
        image = (len(f), grid.size + 2 * self._pad)
        field = (len(f), grid.ndim, image[1])
        self._u, self._u_ahead, self._w = (_zeros(image, slot) for slot in (0, 1, 2))
        self._g, self._g_ahead, self._p = (_zeros(field, slot) for slot in (3, 4, 5))
        self._blurred = self._u_ahead if blur is None else _zeros(image, 6)
        self._pull = self._w if blur is None else _zeros(image, 7)
        self._geometry = grid.links, grid.strides, grid.gains
        self.u[...] = f

    @property
    def u(self) -> Array:
        """A view, which the next sweep changes."""
        return self._voxels(self._u)

    def resume(self, warm: Warm) -> None:
        links = self.grid.links.reshape(self.grid.shape)
        inside = links != 0  # the mask may have changed
        np.multiply(warm.u, inside, out=self.u)
        np.multiply(warm.w, inside, out=self._voxels(self._w))
        for axis in range(self.grid.ndim):
            for old, new in ((warm.g, self._g), (warm.p, self._p)):
                np.multiply(old[:, axis], (links >> axis) & 1, out=self._voxels(new)[:, axis])
        self.radius = warm.radius

    def release(self) -> Warm:
        """Hand over the state without copying it. The solver cannot advance afterwards."""
        del self._u_ahead, self._g_ahead, self._blurred, self._pull, self._lengths
        u, g, p, w = map(self._voxels, (self._u, self._g, self._p, self._w))
        return Warm(u, g, p, w, self.radius)

    def advance(self) -> Generator[None, None, float]:
        """One iteration. Returns how far `u` moved or the constraint is off, over the radius."""
        grid, blur = self.grid, self.blur
        is_first, scale = self._scale == 0, max(self.radius, _LEAST_SCALE)
        if not scale / 1.5 < self._scale < scale * 1.5:  # steps that kept changing could resonate
            self._scale = scale
        u_step, g_step = _STEP * min(self._scale, _LARGEST_SCALE), _STEP * _STEP_RATIO * self._scale
        # The greatest product of steps and ‖∇‖² that the two pairs, coupled by K, can both have.
        coupling = (
            u_step * (1 if blur is None else blur.norm_squared) / (g_step * grid.norm_squared)
        )
        product = 1 + coupling / 2 - math.sqrt(coupling + coupling**2 / 4)
        p_step, w_step = (product / (step * grid.norm_squared) for step in (u_step, g_step))
        stiffness = self._stiffness()
        before = self.u.copy()
        sweeps = SWEEPS if blur is None else BLURRED_SWEEPS
        steps = _Steps(*map(np.float32, (u_step, g_step, p_step, w_step)))
        for_chunks(self._measure_trial, grid.size, steps)
        for _ in range(sweeps // 4 if is_first else sweeps):  # a slider wants its frame at once
            self._fit_radius(g_step * self.balance)
            violation = self._sweep(steps, stiffness)
            yield
        if is_first:
            return math.inf
        before -= self.u
        moved = float(np.square(before, out=before).sum(dtype=np.float64))
        return math.sqrt(max(moved, violation) / (grid.count * len(self.f))) / min(
            scale, _LARGEST_UNIT
        )

    def roughness(self, *, nonconvex: bool) -> float:
        """Σ φ(|∇u|). The non-convex φ is scaled so that its greatest slope is 1 too."""
        slopes = self._slopes()
        if not nonconvex:
            return float(slopes.sum(dtype=np.float64))
        squares = np.square(slopes, out=slopes)
        return EDGE / _STEEPEST * float((squares / (EDGE**2 + squares)).sum(dtype=np.float64))

    def parts(self) -> tuple[Array, Array]:
        """u and K u, moved by the constant that gives f − K u a mean of exactly zero."""
        blurred = self.u if self.blur is None else self.blur.apply(self.u)
        totals = (self.f - blurred).sum(axis=(1, 2, 3), dtype=np.float64, keepdims=True)
        shift = (totals / self.grid.count).astype(np.float32)
        u = self.u + shift
        return u, u if self.blur is None else blurred + shift

    def _sweep(self, steps: _Steps, stiffness: Array) -> float:
        """Returns the constraint's squared violation, and leaves the next trial's lengths."""
        size, blur, radius = self.grid.size, self.blur, np.float32(self.radius)
        rows = np.zeros((-(-size // CHUNK), 1))
        primal = self._u, self._u_ahead, self._g, self._g_ahead, self._p, self._w, self._pull
        dual = self._p, self._w, self._u_ahead, self._blurred, self._g_ahead
        data = self.f.reshape(len(self.f), -1), stiffness, steps.p, steps.w

        def descend(first: int, last: int) -> None:
            moves = self._lengths, radius, steps.u, steps.g
            kernels.descend(first, last, *primal, *moves, *self._geometry)

        def ascend(first: int, last: int) -> None:
            kernels.ascend(first, last, rows, *dual, *data, *self._geometry)

        measure = partial(self._measure_trial, steps=steps)
        stages: list[Callable[[int, int], None]] = [descend, ascend, measure]
        if blur is not None:
            self._voxels(self._pull)[...] = blur.adjoint(self._voxels(self._w))
            for_chunks(stages.pop(0), size)
            self._voxels(self._blurred)[...] = blur.apply(self._voxels(self._u_ahead))
        run_in_turn(stages, size, self.grid.strides[-1])
        return float(rows.sum())

    def _measure_trial(self, first: int, last: int, steps: _Steps) -> None:
        trial = self._lengths, self._g, self._w, -steps.g
        kernels.trial_lengths(first, last, *trial, *self._geometry)

    def _fit_radius(self, total: float) -> None:
        """The proximal step of λ max |g| cuts a given total length off g. Newton finds where."""
        for _ in range(30):
            rows = chunk_results(
                kernels.overshoot, self.grid.size, 2, self._lengths, np.float32(self.radius)
            )
            excess, cut = rows.sum(axis=0).tolist()
            before = self.radius
            newton = before + (excess - total) / cut if cut else 0.0
            self.radius = max(newton, before / 2, _LEAST_RADIUS)
            if abs(self.radius - before) <= 1e-3 * before:
                return

    def _stiffness(self) -> Array:
        """φ′(t) / t: the parabola that touches the non-convex φ from above at the present slope."""
        if not self.nonconvex:
            return np.empty(0, np.float32)
        return 2 / (_STEEPEST * EDGE) * np.square(1 / (1 + np.square(self._slopes() / EDGE)))

    def _slopes(self) -> Array:
        """|∇u|, in an array that the next sweep overwrites."""
        for_chunks(kernels.slopes, self.grid.size, self._lengths, self._u, *self._geometry)
        return self._lengths

    def _voxels(self, padded: Array) -> Array:
        return padded[..., self._pad : -self._pad].reshape(*padded.shape[:-1], *self.grid.shape)


def _zeros(shape: tuple[int, ...], slot: int) -> Array:
    """Each slot starts on another cache line of a page, or the arrays would evict each other."""
    raw = np.zeros(math.prod(shape) + _PAGE, np.float32)
    skip = (slot * _PAGE // 8 - raw.ctypes.data // raw.itemsize) % _PAGE
    return raw[skip : skip + math.prod(shape)].reshape(shape)
