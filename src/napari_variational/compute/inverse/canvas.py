"""The periodic grid on which a blur and a difference are both products of spectra."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import GRAIN, thread_count


class Canvas:
    """A periodic grid that holds an image and a margin around it, so that no blur wraps.

    The last plane along each axis is the seam: no voxel of the image sees it, and a gradient that
    starts there wraps. Arrays are (..., z, y, x).
    """

    def __init__(self, image_shape: Sequence[int], kernel_shape: Sequence[int]) -> None:
        self.image_shape = tuple(image_shape)
        z, y, x = (
            n + k if n * k > 1 else 1 for n, k in zip(image_shape, kernel_shape, strict=True)
        )
        self.shape = _fast_size(z, real=False), _fast_size(y, real=False), _fast_size(x, real=True)
        self.margins = tuple(
            ((wide - n) // 2, wide - n - (wide - n) // 2)
            for wide, n in zip(self.shape, image_shape, strict=True)
        )
        self._axes = tuple(axis - 3 for axis in range(3) if self.shape[axis] > 1) or (-1,)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def window(self, wide: Array) -> Array:
        """The view of the image's own voxels."""
        parts = zip(self.margins, self.image_shape, strict=True)
        z, y, x = (slice(before, before + n) for (before, _), n in parts)
        return wide[..., z, y, x]

    def extended(self, u: Array, mode: Any = "symmetric") -> Array:
        """`u` with its margin filled as by `np.pad`; "constant" is the adjoint of `window`."""
        return np.pad(u, ((0, 0),) * (u.ndim - 3) + self.margins, mode)

    def transform(self, wide: Array) -> Array:
        from scipy import fft

        return fft.rfftn(wide, axes=self._axes, workers=self._workers)

    def inverse(self, spectrum: Array) -> Array:
        """Overwrites `spectrum`."""
        from scipy import fft

        *others, last = self._axes
        if others:  # in place, where `irfftn` would make a copy
            spectrum = fft.ifftn(spectrum, axes=others, overwrite_x=True, workers=self._workers)
        return fft.irfft(spectrum, self.shape[last], last, overwrite_x=True, workers=self._workers)

    def spectrum(self, kernel: Array) -> Array:
        """What convolution with `kernel` multiplies a transform by."""
        wide = np.zeros(self.shape, np.float32)
        wide[self.offsets(kernel.shape)] = kernel
        return self.transform(wide)

    def offsets(self, kernel_shape: Sequence[int]) -> tuple[Array, ...]:
        """The index of a kernel that is centred on the canvas's origin."""
        sizes = zip(kernel_shape, self.shape, strict=True)
        return np.ix_(*((np.arange(k) - k // 2) % n for k, n in sizes))

    def laplacian(self, steps: Sequence[float]) -> Array:
        """The spectrum of −div ∇ by periodic forward differences."""
        total = np.zeros((1, 1, 1), np.float32)
        for axis in self._axes:
            n = self.shape[axis]
            turns = np.arange(n // 2 + 1 if axis == self._axes[-1] else n) / n
            along = np.square(2 * np.sin(np.pi * turns) / steps[axis]).astype(np.float32)
            total = total + along.reshape(-1, *(1,) * (-1 - axis))
        return total

    @property
    def _workers(self) -> int:
        return max(1, min(thread_count(), self.size // GRAIN))


def _fast_size(least: int, *, real: bool) -> int:
    from scipy import fft

    return int(fft.next_fast_len(least, real=real))
