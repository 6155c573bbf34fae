"""The kernel's step of blind deconvolution: which blur takes a sharp image to the observed one.

The two are compared by their gradients, which makes the fit far better conditioned.
"""

from collections.abc import Callable

import numpy as np

from napari_variational.compute.inverse.admm import Deconvolution
from napari_variational.compute.inverse.canvas import Canvas
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_STEPS = 40
_BLANK = 1e-6


class KernelFit:
    """½ Σ |h ∗ ∇u − ∇f|² as a quadratic in h, ½ hᵀAh − bᵀh, for a grey image.

    It is scaled so that A has ones on its diagonal.
    """

    def __init__(self, solver: Deconvolution) -> None:
        (kernel,), canvas, seen = solver.kernels, solver.canvas, solver.seen_by[0] > 0
        grid = Grid(solver.grid.shape, solver.grid.steps, None if seen.all() else seen)
        residual = solver.f - solver.blurred(solver.seen_by)
        sharp, missing = (
            canvas.transform(canvas.extended(grid.gradient(image[0]), "constant"))
            for image in (solver.u, residual)
        )
        power = np.square(np.abs(sharp)).sum(axis=0).astype(sharp.dtype)
        correlation = canvas.inverse(power)
        unit = max(float(correlation[0, 0, 0]), _BLANK)
        self.is_blank = unit == _BLANK  # the image has no edges, so any kernel fits
        lags = [2 * size - 1 for size in kernel.shape]
        self._canvas = Canvas(kernel.shape, [size - 1 or 1 for size in kernel.shape])
        self._spectrum = self._canvas.spectrum(correlation[canvas.offsets(lags)] / unit).real
        slope = canvas.inverse((sharp.conj() * missing).sum(axis=0))[canvas.offsets(kernel.shape)]
        self._start, self._b = kernel, self._times(kernel) + slope / unit

    def free(self, smoothness: float) -> Array:
        """The best non-negative kernel, with `smoothness` · Σ |∇h| added. Its sum is left free."""
        grid = Grid(self._start.shape)
        rounding = 0.1 * self._start.max()
        step = 1 / (self._spectrum.max() + smoothness * grid.norm_squared / rounding + 1e-12)
        h = ahead = self._start
        for count in range(_STEPS):
            slopes = grid.gradient(ahead)
            slopes /= np.sqrt(np.square(slopes).sum(axis=0) + rounding**2)
            descent = self._b - self._times(ahead) + smoothness * grid.divergence(slopes)
            before, h = h, np.maximum(ahead + step * descent, 0)
            ahead = h + count / (count + 3) * (h - before)
        return h

    def best(self, family: Callable[[float], Array], low: float, high: float) -> float:
        """The parameter of the best kernel of a family, up to a factor."""
        from scipy import optimize

        def unexplained(parameter: float) -> float:
            h = family(parameter)
            return -float(np.vdot(h, self._b) ** 2 / max(np.vdot(h, self._times(h)), 1e-30))

        options = {"xatol": 1e-3 * high}
        return float(optimize.minimize_scalar(unexplained, bounds=(low, high), options=options).x)

    def _times(self, h: Array) -> Array:
        canvas = self._canvas
        spectrum = canvas.transform(canvas.extended(h, "constant")) * self._spectrum
        return canvas.window(canvas.inverse(spectrum))
