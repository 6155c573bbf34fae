"""Finding the voxels that impulse noise has replaced, so that a restoration can leave them out.

An L1 fit is not misled by impulses, but must smooth hard to resist them. Its residual shows where
they are; without those it may smooth less, and its residual then shows fainter ones.
"""

import math
from collections.abc import Generator

import numpy as np

from napari_variational.compute.inverse.admm import Deconvolution
from napari_variational.compute.inverse.data_terms import L1
from napari_variational.compute.noise import noise_level
from napari_variational.compute.numerics.jit import Array

_KNEE = 0.01
_LEAST_NOISE = 0.002  # of the range: about the rounding of an 8-bit image
_GROSS = 0.25  # of the range: no error of the fit is this large
# The share of the first weight, and the residual that marks an impulse in an image without noise.
_STAGES = ((1.0, 0.1), (0.5, 0.06), (0.25, 0.04), (0.15, 0.03))


def reject(solver: Deconvolution) -> Generator[None, None, tuple[float, float]]:
    """Clear `solver.seen_by` at the impulses.

    Return the level of the Gaussian noise, and the level that the impulses left in amount to.
    """
    f, regions = solver.f, solver.seen_by.copy()
    median = yield from _median(f)
    solver.seen_by[np.abs(f - median) > _GROSS] = 0
    solver.start_from(median)
    del median
    # The more a PSF spreads a voxel, the less smoothing it takes to refuse an impulse.
    spread = max(float(np.linalg.norm(kernel)) for kernel in solver.kernels)
    solver.data_term, level, stray = L1(_KNEE), 0.0, 0.0
    for share, least in _STAGES:
        solver.weight = max(share, min(12 * level, 1)) * _KNEE * spread * math.sqrt(len(f) / 2)
        yield from solver.advance(12)
        fit = solver.blurred(regions)
        distance = np.abs(f - fit)
        distance[regions == 0] = 0
        stuck = _stuck_values(f[distance > _GROSS])
        limit = max(least, 3.5 * level)
        if stuck.size:  # salt and pepper: all other values can be trusted
            wrong = (np.isin(f, stuck) & (distance > 2 * level)) | (distance > _GROSS + 3 * level)
        else:
            wrong = distance > limit
        solver.seen_by[...] = np.where(wrong, 0, regions)
        density = float(np.count_nonzero(wrong) / np.count_nonzero(regions))
        stray = 0.0 if stuck.size else math.sqrt(2 / 3 * density * limit**3)
        yield
        np.copyto(fit, f, where=~wrong)
        level = noise_level.estimate(fit, solver.grid) / math.sqrt(max(1 - density, 0.1))
        level = max(level, _LEAST_NOISE)
        del fit, distance, wrong
    return level, stray


def _median(f: Array) -> Generator[None, None, Array]:
    from scipy import ndimage

    out = f.copy()
    for _ in range(2):
        for plane in out.reshape(-1, *f.shape[-2:]):
            plane[...] = ndimage.median_filter(plane, 3, mode="mirror")
            yield
    return out


def _stuck_values(impulses: Array) -> Array:
    """The one or two values that nearly all impulses have, if there are such."""
    values, counts = np.unique(impulses, return_counts=True)
    commonest = np.argsort(counts)[-2:]
    is_clear = len(impulses) >= 10 and counts[commonest].sum() > 0.95 * len(impulses)
    return values[commonest] if is_clear else values[:0]
