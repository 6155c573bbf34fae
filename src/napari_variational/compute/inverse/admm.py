"""Deconvolution with unknown surroundings, by ADMM (after Almeida and Figueiredo, 2013).

The unknown fills a canvas that is larger than the image, and only the voxels that were observed
enter the data term. The borders, a mask, rejected impulses and the regions of several PSFs are then
all the same thing, and the image's step is still one division in the Fourier domain.
"""

import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_variational.compute.inverse import blur_kernels
from napari_variational.compute.inverse.blur import factors
from napari_variational.compute.inverse.canvas import Canvas
from napari_variational.compute.inverse.data_terms import DataTerm, Gaussian
from napari_variational.compute.inverse.regulariser import Gradient, Regulariser, Split
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_ranges

_RELAXATION = 1.8
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-7, 100  # for the penalties, whose ratio float32 must carry


class Warm(NamedTuple):
    """What a later solve with the same PSFs can start from."""

    kernels: Sequence[Array]
    weight: float
    regulariser: Regulariser
    u: Array
    data_points: list[Array]
    point: Array
    kept: Array


class Deconvolution:
    """Minimises  data term(h ∗ u, f) + weight · regulariser(u).

    `f` and `seen_by` are (channel, z, y, x). `seen_by` says which of `kernels` blurred a value,
    from 1, or is 0 where the value is not to be used; there `f` is only the start. All public
    attributes may be changed between sweeps, but the regulariser's kind only before a start.
    `order` is the highest that a regulariser will have.
    """

    def __init__(
        self, f: Array, seen_by: Array, grid: Grid, kernels: Sequence[Array], order: int = 1
    ) -> None:
        self.weight, self.grid = 0.0, grid
        self.data_term: DataTerm = Gaussian()
        self.regulariser: Regulariser = Gradient()
        # Adds ½ pull · Σ (u − anchor)² over the canvas.
        self.pull, self.anchor = 0.0, np.zeros(())
        self._extent = np.max([kernel.shape for kernel in kernels], axis=0).tolist()
        sizes = zip(self._extent, grid.shape, strict=True)
        room = [k + 2 * (order - 1) * (n > 1) for k, n in sizes]  # so that no difference wraps
        self.canvas = canvas = Canvas(grid.shape, room)
        self.use_kernels(kernels)
        self._f, self._seen_by = canvas.extended(f), canvas.extended(seen_by, "constant")
        self._gains = np.array(grid.gains)
        cost, local_weight = np.zeros((2, *canvas.shape), np.float32)
        self._split = Split(np.empty(0), np.ones(canvas.shape, np.float32), cost, local_weight)
        self.weigh(np.ones(grid.shape, np.float32))
        self.start_from(f)

    @property
    def u(self) -> Array:
        """The current solution on the image's voxels."""
        return self.canvas.window(self.wide)

    @property
    def f(self) -> Array:
        return self.canvas.window(self._f)

    @property
    def seen_by(self) -> Array:
        return self.canvas.window(self._seen_by)

    @property
    def cost(self) -> Array:
        """The regulariser's value at each of the image's voxels."""
        return self.canvas.window(self._split.cost)

    @property
    def has_swept(self) -> bool:
        """Since the last start."""
        return bool(self._data_points)

    def use_kernels(self, kernels: Sequence[Array]) -> None:
        """They must fit the canvas."""
        self.kernels = kernels
        self._spectra = [self.canvas.spectrum(kernel) for kernel in kernels]
        self._power = sum(np.square(np.abs(spectrum)) for spectrum in self._spectra)
        # A stack's kernel that is a product of short lines spares two of a sweep's four transforms.
        self._lines = factors(kernels[0]) if len(kernels) == 1 < len(kernels[0]) else None
        self._factored: tuple[float, ...] = ()
        self._pulled: Array | None = None  # the data's part of the next step

    def weigh(self, local_weight: Array) -> None:
        """Set the (z, y, x) weight, which continues beyond the borders as far as the data reach.

        Farther out it is 0, so opposite borders do not pull on each other.
        """
        radii = [size // 2 for size in self._extent]
        parts = zip(self.canvas.margins, radii, self.grid.shape, strict=True)
        z, y, x = (slice(before - r, before + n + r) for (before, _), r, n in parts)
        self._split.local_weight[z, y, x] = np.pad(local_weight, [(r, r) for r in radii], "edge")

    def start_from(self, u: Array) -> None:
        self.wide = self.canvas.extended(u)
        self._data_points: list[Array] = []
        self._split = self._split._replace(point=np.empty(0))
        self._pulled = None

    def resume(self, warm: Warm) -> bool:
        """Take up an earlier solve, if that had the same form and a similar weight."""
        alike = len(warm.kernels) == len(self.kernels) and warm.u.shape == self.wide.shape
        if not (alike and warm.regulariser == self.regulariser):
            return False
        if not warm.weight / 4 < self.weight < warm.weight * 4:
            return False
        if not all(map(np.array_equal, warm.kernels, self.kernels)):
            return False
        self.wide, self._data_points = warm.u, [point.copy() for point in warm.data_points]
        self._split = self._split._replace(point=warm.point.copy(), kept=warm.kept.copy())
        self._pulled = None
        return True

    def release(self) -> Warm:
        """Hand over the state without copying it. The solver cannot advance afterwards."""
        del self._spectra, self._power, self._f, self._pulled, self._inverse
        points = (self._data_points, self._split.point, self._split.kept)
        return Warm(self.kernels, self.weight, self.regulariser, self.wide, *points)

    def advance(self, sweeps: int) -> Generator[None, None, float]:
        """Return the root mean square of the last sweep's change."""
        for done in range(sweeps):
            if done:
                yield
            if done == sweeps - 1:
                change = self.u[..., ::3, :].copy()  # every third row tells as much
            self._sweep()
        seen = self.seen_by[..., ::3, :] > 0
        change -= self.u[..., ::3, :]
        change *= seen
        return math.sqrt(_dot(change, change) / max(int(np.count_nonzero(seen)), 1))

    def refresh(self) -> None:
        """Bring `cost` and `misfit` up to date with a new start or new settings."""
        self._pulled = None if self._lines else self.canvas.transform(self.wide)
        self._advance_splits(0.0)

    def blurred(self, seen_by: Array) -> Array:
        """The image that the solution predicts."""
        out = np.zeros(self.f.shape, np.float32)
        for index in range(len(self.kernels)):
            where = seen_by == index + 1 if index else True
            np.copyto(out, self.observe(self.wide, index), where=where)
        return out

    def observe(self, wide: Array, kernel: int = 0) -> Array:
        """The image that one of the kernels makes of a scene on the canvas."""
        if self._lines:
            return self.canvas.window(self._correlated(wide, -1))
        spectrum = self.canvas.transform(wide)
        spectrum *= self._spectra[kernel]
        return self.canvas.window(self.canvas.inverse(spectrum))

    def roughness(self) -> float:
        """The regulariser over the whole canvas, without its weight."""
        return _dot(self._split.cost, self._split.local_weight)

    def _penalties(self) -> tuple[float, float]:
        """Of the data's split and of the regulariser's."""
        weight = min(max(self.weight, _LEAST_WEIGHT), _MOST_WEIGHT)
        penalty = self.regulariser.penalty(weight)
        return min(1.3 * math.sqrt(penalty), 1.0), penalty

    def _factor(self) -> Array:
        """What the image's step multiplies its transform by."""
        data_penalty, penalty = self._penalties()
        if self._factored != (now := (data_penalty, penalty, self.pull, self.regulariser.order)):
            self._factored = now
            rest = self.regulariser.spectrum(self.canvas.laplacian(self.grid.steps))
            rest = penalty * rest + self.pull
            rest += data_penalty * self._power
            self._inverse = np.divide(penalty, rest, out=rest)
        return self._inverse

    def _gathered(self) -> Array:
        """The regulariser's and the anchor's part of the image's step."""
        del self.wide  # arrays go as early as they can, since this step sets the peak of memory
        gathered = np.empty_like(self._f)
        self.regulariser.gather(self._split, gathered, self._gains)
        if self.pull:
            gathered += self.pull / self._penalties()[1] * self.anchor
        return gathered

    def _sweep(self) -> None:
        (data_penalty, penalty), factor = self._penalties(), self._factor()
        if self._pulled is None:
            self.refresh()
        assert self._pulled is not None
        self._pulled *= data_penalty / penalty
        if self._lines:
            self._pulled += self._gathered()
            self._pulled = self.canvas.transform(self._pulled)
        else:
            self._pulled += self.canvas.transform(self._gathered())
        self._pulled *= factor
        self.wide = self.canvas.inverse(self._pulled if self._lines else self._pulled.copy())
        self._advance_splits(_RELAXATION)

    def _advance_splits(self, relaxation: float) -> None:
        """`_pulled` comes in as the image's transform. It leaves as the data's part of the next
        step, which is a transform too unless the kernel is applied by its lines."""
        is_start, self.misfit = not self._data_points, 0.0
        spectrum: Any
        spectrum, self._pulled = self._pulled, None
        for index, response in enumerate(self._spectra):
            blurred = self._correlated(self.wide, -1) if self._lines else spectrum * response
            if index == len(self._spectra) - 1:
                spectrum = None
            blurred = blurred if self._lines else self.canvas.inverse(blurred)
            if is_start:
                self._data_points.append(blurred.copy())
            self.misfit += self._fit(blurred, index, relaxation)
            pulled = self._correlated(blurred, 1) if self._lines else self.canvas.transform(blurred)
            del blurred
            if not self._lines:
                pulled *= response.conj()
            if self._pulled is not None:
                pulled += self._pulled
            self._pulled = pulled
        if is_start:
            shape = len(self._f), self.regulariser.components(self.grid.ndim), *self.canvas.shape
            self._split = self._split._replace(point=np.zeros(shape, np.float32))
        cut = min(self.weight / self._penalties()[1], 1e6)
        relaxation = 1 if is_start else relaxation
        self.regulariser.shrink(self._split, self.wide, self._gains, relaxation, cut)

    def _fit(self, blurred: Array, index: int, relaxation: float) -> float:
        """Advance a kernel's split, leave its reflection in `blurred`, and return the misfit."""
        fit, law = self.data_term.step()
        arrays = (blurred, self._data_points[index], self._f, self._seen_by)
        rows = [array.reshape(-1, self.canvas.shape[2]) for array in arrays]
        misfits, numbers = np.empty(len(rows[0])), np.array([relaxation, self._penalties()[0]], "f")
        arguments = misfits, *rows, np.uint8(index + 1), *numbers, law
        for_ranges(fit, len(misfits), blurred.size, *arguments)
        return float(misfits.sum())

    def _correlated(self, wide: Array, way: int) -> Array:
        """With the kernel's lines, or with `way` −1 convolved."""
        out, shape = np.empty(wide.shape, np.float32), self.canvas.shape
        taps = [line[::way].copy() for line in self._lines or ()]
        sizes = zip(shape, map(len, taps), strict=True)
        sources = [(np.arange(n + k - 1) - k // 2) % n for n, k in sizes]
        stacks = (each.reshape(-1, *shape) for each in (out, np.ascontiguousarray(wide)))
        for target, source in zip(*stacks, strict=True):
            for_ranges(blur_kernels.blur, len(target), target.size, target, source, *taps, *sources)
        return out


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("...x,...x->...", first, second).sum(dtype=np.float64))
