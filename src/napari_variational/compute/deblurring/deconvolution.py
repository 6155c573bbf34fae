"""Deconvolution with unknown surroundings, by ADMM (after Almeida and Figueiredo, 2013).

The unknown fills a canvas that is larger than the image, and only the voxels that were observed
enter the data term. The borders, a mask, rejected impulses and the regions of several PSFs are then
all the same thing, and the image's step is still one division in the Fourier domain.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_variational.compute.deblurring import split_kernels
from napari_variational.compute.deblurring.blur import Canvas
from napari_variational.compute.deblurring.photons import Photons
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_ranges

RELAXATION = 1.8
_SHRINK = 0.08  # the gradient's threshold, in ranges, which sets its penalty
NO_KNEE = 1e6
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-7, 100  # for the penalties, whose ratio float32 must carry


class Warm(NamedTuple):
    """What a later solve with the same PSFs can start from."""

    kernels: Sequence[Array]
    weight: float
    quadratic: bool
    u: Array
    data_points: list[Array]
    point: Array
    kept: Array


class Deconvolution:
    """Minimises  Σ huber(h ∗ u − f) + weight · Σ local weight · |∇u|, or |∇u|² if `quadratic`.

    `f` and `seen_by` are (channel, z, y, x). `seen_by` says which of `kernels` blurred a value,
    from 1, or is 0 where the value is not to be used; there `f` is only the start. The data term is
    ½ r² up to `knee`, and linear beyond. With `photons` it is Poisson's, scaled to equal ½ r² where
    the noise has its mean level. All public attributes may be changed between sweeps.
    """

    def __init__(self, f: Array, seen_by: Array, grid: Grid, kernels: Sequence[Array]) -> None:
        self.weight, self.knee, self.quadratic = 0.0, NO_KNEE, False
        self.rounding = 0.0  # below this, |∇u| is a parabola
        self.photons: Photons | None = None
        # Adds ½ pull · Σ (u − anchor)² over the canvas.
        self.pull, self.anchor = 0.0, np.zeros(())
        self.grid = grid
        self._extent = np.max([kernel.shape for kernel in kernels], axis=0).tolist()
        self.canvas = canvas = Canvas(grid.shape, self._extent)
        self.use_kernels(kernels)
        self._f, self._seen_by = canvas.extended(f), canvas.extended(seen_by, "constant")
        self._gains = np.array(grid.gains)
        self._local_weight = np.zeros(canvas.shape, np.float32)
        self.weigh(np.ones(grid.shape, np.float32))
        self._cost = np.zeros(canvas.shape, np.float32)
        self._point = np.zeros((len(f), grid.ndim, *canvas.shape), np.float32)
        self._kept = np.ones(canvas.shape, np.float32)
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
        """|∇u|, or |∇u|², on the image's voxels."""
        return self.canvas.window(self._cost)

    @property
    def has_swept(self) -> bool:
        """Since the last start."""
        return bool(self._data_points)

    def use_kernels(self, kernels: Sequence[Array]) -> None:
        """They must fit the canvas."""
        self.kernels = kernels
        self._spectra = [self.canvas.spectrum(kernel) for kernel in kernels]
        self._power = sum(np.square(np.abs(spectrum)) for spectrum in self._spectra)
        self._factored: tuple[float, ...] = ()
        self._pulled: Array | None = None  # the data's part of the next image step

    def weigh(self, local_weight: Array) -> None:
        """Set the (z, y, x) weight, which continues beyond the borders as far as the data reach.

        Farther out it is 0, so opposite borders do not pull on each other.
        """
        radii = [size // 2 for size in self._extent]
        parts = zip(self.canvas.margins, radii, self.grid.shape, strict=True)
        z, y, x = (slice(before - r, before + n + r) for (before, _), r, n in parts)
        self._local_weight[z, y, x] = np.pad(local_weight, [(r, r) for r in radii], "edge")

    def start_from(self, u: Array) -> None:
        self.wide = self.canvas.extended(u)
        self._data_points: list[Array] = []
        self._pulled = None

    def resume(self, warm: Warm) -> bool:
        """Take up an earlier solve, if that had the same form and a similar weight."""
        alike = len(warm.kernels) == len(self.kernels) and warm.quadratic == self.quadratic
        if not (alike and warm.point.shape == self._point.shape):
            return False
        if not warm.weight / 4 < self.weight < warm.weight * 4:
            return False
        if not all(map(np.array_equal, warm.kernels, self.kernels)):
            return False
        self.wide, self._data_points = warm.u, [point.copy() for point in warm.data_points]
        self._point[...], self._kept[...], self._pulled = warm.point, warm.kept, None
        return True

    def release(self) -> Warm:
        """Hand over the state without copying it. The solver cannot advance afterwards."""
        del self._spectra, self._power, self._f, self._pulled, self._inverse
        points = (self._data_points, self._point, self._kept)
        return Warm(self.kernels, self.weight, self.quadratic, self.wide, *points)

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
        self._pulled = self.canvas.transform(self.wide)
        self._split(0.0)

    def blurred(self, seen_by: Array) -> Array:
        """The image that the solution predicts."""
        out = np.zeros(self.f.shape, np.float32)
        for index in range(len(self.kernels)):
            where = seen_by == index + 1 if index else True
            np.copyto(out, self.observe(self.wide, index), where=where)
        return out

    def observe(self, wide: Array, kernel: int = 0) -> Array:
        """The image that one of the kernels makes of a scene on the canvas."""
        spectrum = self.canvas.transform(wide)
        spectrum *= self._spectra[kernel]
        return self.canvas.window(self.canvas.inverse(spectrum))

    def roughness(self) -> float:
        """The regulariser over the whole canvas, without its weight."""
        return _dot(self._cost, self._local_weight)

    def _penalties(self) -> tuple[float, float]:
        """Of the data's split and of the gradient's."""
        weight = min(max(self.weight, _LEAST_WEIGHT), _MOST_WEIGHT)
        gradient = weight * (0.6 if self.quadratic else 1 / _SHRINK)
        return min(1.3 * math.sqrt(gradient), 1.0), gradient

    def _factor(self) -> Array:
        """What the image's step multiplies its transform by."""
        data_penalty, penalty = self._penalties()
        if self._factored != (data_penalty, penalty, self.pull):
            self._factored = data_penalty, penalty, self.pull
            rest = penalty * self.canvas.laplacian(self.grid.steps) + self.pull
            rest += data_penalty * self._power
            self._inverse = np.divide(penalty, rest, out=rest)
        return self._inverse

    def _gathered(self) -> Array:
        """The regulariser's and the anchor's part of the image's step."""
        del self.wide  # arrays go as early as they can, since this step sets the peak of memory
        gathered = np.empty_like(self._f)
        args = (self._rows(self._point), self._rows(self._kept), self._gains, self.canvas.shape[1])
        self._for_rows(split_kernels.gather_gradient, self._rows(gathered), *args)
        if self.pull:
            gathered += self.pull / self._penalties()[1] * self.anchor
        return gathered

    def _sweep(self) -> None:
        (data_penalty, penalty), factor = self._penalties(), self._factor()
        if self._pulled is None:
            self.refresh()
        assert self._pulled is not None
        self._pulled *= data_penalty / penalty
        self._pulled += self.canvas.transform(self._gathered())
        self._pulled *= factor
        self.wide = self.canvas.inverse(self._pulled.copy())
        self._split(RELAXATION)

    def _split(self, relaxation: float) -> None:
        """Move the splits towards the image. `_pulled` comes in as the image's transform."""
        is_start, self.misfit = not self._data_points, 0.0
        spectrum: Any
        spectrum, self._pulled = self._pulled, None
        for index, response in enumerate(self._spectra):
            blurred = spectrum * response
            if index == len(self._spectra) - 1:
                spectrum = None
            blurred = self.canvas.inverse(blurred)
            self.misfit += self._fit(blurred, index, relaxation, is_start=is_start)
            pulled = self.canvas.transform(blurred)
            del blurred
            pulled *= response.conj()
            if self._pulled is not None:
                pulled += self._pulled
            self._pulled = pulled
        self._shrink(relaxation, is_start=is_start)

    def _fit(self, blurred: Array, index: int, relaxation: float, *, is_start: bool) -> float:
        """Advance a kernel's split, leave its reflection in `blurred`, and return the misfit."""
        if is_start:
            self._data_points.append(blurred.copy())
        law: Array | np.float32
        if self.photons is None:
            fit, law = split_kernels.fit_data, np.float32(self.knee)
        else:
            gain, offset, sigma = self.photons
            fit, law = split_kernels.fit_counts, np.hstack([offset, sigma**2 / gain])[..., 0, 0]
        arrays = (blurred, self._data_points[index], self._f, self._seen_by)
        rows = [array.reshape(-1, self.canvas.shape[2]) for array in arrays]
        misfits, numbers = np.empty(len(rows[0])), np.array([relaxation, self._penalties()[0]], "f")
        arguments = misfits, *rows, np.uint8(index + 1), *numbers, law
        for_ranges(fit, len(misfits), blurred.size, *arguments)
        return float(misfits.sum())

    def _shrink(self, relaxation: float, *, is_start: bool) -> None:
        if is_start:
            self._point[...] = 0
        self._for_rows(
            split_kernels.shrink_gradient,
            *map(self._rows, (self.wide, self._point, self._kept, self._cost, self._local_weight)),
            self._gains,
            self.canvas.shape[1],
            np.float32(1 if is_start else relaxation),
            np.float32(min(self.weight / self._penalties()[1], 1e6)),
            np.float32(self.rounding),
            self.quadratic,
        )

    def _rows(self, array: Array) -> Array:
        return array.reshape(*array.shape[:-3], -1, array.shape[-1])

    def _for_rows(self, function: Callable[..., None], *args: object) -> None:
        for_ranges(function, self.canvas.size // self.canvas.shape[2], self._f.size, *args)


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("...x,...x->...", first, second).sum(dtype=np.float64))
