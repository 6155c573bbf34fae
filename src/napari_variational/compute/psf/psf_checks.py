"""Signs that a PSF cannot be right for its image. Kernels are (z, y, x), with unit sum."""

from collections.abc import Sequence

import numpy as np

from napari_variational.compute.numerics.jit import Array

_WIDEST_CORE = 1.5  # images, at half the kernel's height
_WIDEST = 8  # images, which a Gaussian as wide as the image spans
_LEAST_HELD = 0.5


def has_cone(kernel: Array) -> bool:
    """Whether light out of focus is spread but not lost, as in a widefield microscope."""
    peaks, sums = kernel.max(axis=(1, 2)), kernel.sum(axis=(1, 2))
    return bool(((peaks < 0.1 * peaks.max()) & (sums > 0.5 * sums.max())).any())


def too_wide(kernel: Array, shape: Sequence[int]) -> str:
    """A warning, or nothing."""
    core = kernel >= kernel.max() / 2
    for axis, (name, size) in enumerate(zip("zyx", shape, strict=True)):
        width = np.count_nonzero(np.moveaxis(core, axis, 0).any(axis=(1, 2)))
        if width > _WIDEST_CORE * size or (axis and kernel.shape[axis] > _WIDEST * max(size, 16)):
            return (
                f"The PSF is far wider than the image along {name}, so little can be restored. "
                "Check its size, and that its lengths are in the unit of the spacing."
            )
    return ""


def too_small(kernel: Array, shape: Sequence[int], advice: str) -> str:
    """A warning if a cone is cut off, which should send as much light to every slice."""
    sums = kernel.sum(axis=(1, 2))
    held = 1 / (float(sums.max()) * shape[0])
    is_whole = len(kernel) >= shape[0] and all(np.greater_equal(kernel.shape[1:], shape[1:]))
    if held >= _LEAST_HELD or is_whole or not has_cone(kernel):
        return ""
    return (
        f"The PSF holds only {held:.0%} of the light that a point sends into the stack, so haze "
        f"will remain. {advice}"
    )
