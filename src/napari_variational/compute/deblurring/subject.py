"""Which regulariser suits an image with photon noise."""

import numpy as np

from napari_variational.compute.core.problem import Problem
from napari_variational.compute.deblurring.background import binned, bins_for
from napari_variational.compute.numerics.jit import Array

_FILLED = 0.35  # of the range: a fluorescent specimen's median lies lower
_LOPSIDED = 0.5  # of a kernel's mass


def is_photograph(problem: Problem, kernel: Array) -> bool:
    """A plane that is bright all over, or blurred by motion. Total variation does better there."""
    if problem.grid.ndim == 3:
        return False
    return problem.settle("photograph", lambda: _is_motion(kernel[0]) or _is_filled(problem))


def _is_motion(kernel: Array) -> bool:
    """Whether it is unlike the product of its profiles, which any round or oval spot resembles."""
    rows, columns = kernel.sum(axis=1), kernel.sum(axis=0)
    is_line = min(kernel.shape) == 1 < max(kernel.shape)
    return is_line or bool(np.abs(kernel - np.outer(rows, columns)).sum() > _LOPSIDED)


def _is_filled(problem: Problem) -> bool:
    bins, inside = bins_for(problem.grid.shape), problem.grid.inside
    coarse = binned(problem.tamed.mean(axis=0), bins)
    if inside is not None:
        share = binned(inside, bins)
        coarse = coarse[share == share.max()]
    low, middle, high = np.percentile(coarse, [1, 50, 99.5])
    return bool(middle - low > _FILLED * (high - low))
