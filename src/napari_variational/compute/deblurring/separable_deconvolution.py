"""`Deconvolution` for a kernel that is a product of short lines, as a Gaussian is.

Its blur and the adjoint are applied directly, which spares two of a sweep's four transforms.
"""

from collections.abc import Sequence

import numpy as np

from napari_variational.compute.deblurring import projector_kernels
from napari_variational.compute.deblurring.deconvolution import RELAXATION, Deconvolution
from napari_variational.compute.deblurring.projector import factors
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_ranges


def suits(kernels: Sequence[Array]) -> bool:
    return len(kernels) == 1 and len(kernels[0]) > 1 and factors(kernels[0]) is not None


class SeparableDeconvolution(Deconvolution):
    """`_pulled` is on the canvas here, and no transform."""

    def use_kernels(self, kernels: Sequence[Array]) -> None:
        super().use_kernels(kernels)
        self._lines = factors(kernels[0]) or []
        self._sources = [
            (np.arange(size + len(line) - 1) - len(line) // 2) % size
            for size, line in zip(self.canvas.shape, self._lines, strict=True)
        ]

    def refresh(self) -> None:
        self._split(0.0)

    def observe(self, wide: Array, kernel: int = 0) -> Array:
        return self.canvas.window(self._correlated(wide, [line[::-1] for line in self._lines]))

    def _sweep(self) -> None:
        if self._pulled is None:
            self.refresh()
        assert self._pulled is not None
        gathered, (data_penalty, penalty) = self._gathered(), self._penalties()
        self._pulled *= data_penalty / penalty
        gathered += self._pulled
        self._pulled = None
        spectrum = self.canvas.transform(gathered)
        del gathered
        spectrum *= self._factor()
        self.wide = self.canvas.inverse(spectrum)
        del spectrum
        self._split(RELAXATION)

    def _split(self, relaxation: float) -> None:
        is_start = not self._data_points
        blurred = self._correlated(self.wide, [line[::-1] for line in self._lines])
        self.misfit = self._fit(blurred, 0, relaxation, is_start=is_start)
        self._pulled = self._correlated(blurred, self._lines)
        del blurred
        self._shrink(relaxation, is_start=is_start)

    def _correlated(self, wide: Array, lines: Sequence[Array]) -> Array:
        out, taps = np.empty(wide.shape, np.float32), [line.copy() for line in lines]
        stacks = (
            each.reshape(-1, *self.canvas.shape) for each in (out, np.ascontiguousarray(wide))
        )
        for target, source in zip(*stacks, strict=True):
            arguments = target, source, *taps, *self._sources
            for_ranges(projector_kernels.blur, len(target), target.size, *arguments)
        return out
