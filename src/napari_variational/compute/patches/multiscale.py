"""The guide under real noise: groups of patches at several scales, which know the noise's spectrum.

Noise that is strong or correlated leaves blotches wider than a patch. Binning brings those within
a patch's reach, and gathers photons. So the coarse detail is taken from the binned image's result.
"""

from collections.abc import Generator

import numpy as np

from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.numerics import binning
from napari_variational.compute.numerics.filters import blurred
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import bands, patch_groups

_SEAM = 1.25  # the width of the Gaussian that parts two scales, in voxels of the coarser
# The noise's variance is multiplied by these for the threshold and for the Wiener gains.
_WARY, _LENIENT = {2: 1.1, 3: 1.3}, {2: 0.7, 3: 0.85}  # by dimension
_CAUTION = 1.4
_CLEAR = 0.03  # the power of fine detail, over the noise's, from which a threshold finds it


def denoise(
    image: Array, grid: Grid, noise: Covariance, shares: Array | None = None, halvings: int = 2
) -> Generator[None, None, Array]:
    """`shares` (z, y, x) multiply the noise's variance."""
    fine = yield from _one_scale(image, grid, noise, shares)
    factors = binning.factors_for(grid)
    if not halvings or max(factors) == 1:
        return fine
    binned, coarse_grid = binning.binned(image, factors), binning.binned_grid(grid, factors)
    shares = None if shares is None else binning.binned(shares, factors)
    coarse = yield from denoise(binned, coarse_grid, noise.binned(factors), shares, halvings - 1)
    coarse -= binning.binned(fine, factors)
    fine += binning.enlarged(_low_pass(coarse, coarse_grid), factors, grid.shape)
    return fine


def _one_scale(
    image: Array, grid: Grid, noise: Covariance, shares: Array | None
) -> Generator[None, None, Array]:
    # A patch holds few independent values of correlated noise, so more of it passes for detail.
    cautious = noise.times(1 + _CAUTION * noise.correlation**2)
    pilot = yield from bands.denoise(image, grid, cautious, shares)
    wary, lenient = cautious.times(_WARY[grid.ndim]), noise.times(_LENIENT[grid.ndim])
    members = 8 if grid.ndim == 2 else 16  # a volume's patches lie further apart
    sparse = yield from patch_groups.shrink(image, grid, wary, members=members, shares=shares)
    variance = cautious.of_a_voxel * (1 if shares is None else shares)
    pilot += _clarity(pilot, grid, variance) * (sparse - pilot)
    del sparse
    return (yield from patch_groups.shrink(image, grid, lenient, pilot, shares=shares))


def _low_pass(image: Array, grid: Grid) -> Array:
    """Near its own finest detail a result rings, and the finer scale knows better."""
    smooth = blurred(image, grid, _SEAM)
    return np.asarray(2 * smooth - blurred(smooth, grid, _SEAM))


def _clarity(pilot: Array, grid: Grid, variance: Array | float) -> Array:
    """From 0 where detail is faint and a threshold would lose it, to 1 where it stands out."""
    detail = np.square(pilot - blurred(pilot, grid, 1.5)).mean(axis=0, keepdims=True)
    power = blurred(detail, grid, 4 if grid.ndim == 2 else 2)
    ratio = np.square(np.minimum(power / (_CLEAR * variance), 1e3))
    return np.asarray(ratio / (1 + ratio))
