"""The guide under real noise: groups of patches at several scales, which know the noise's spectrum.

Noise that is strong or correlated leaves blotches wider than a patch. Binning brings those within
a patch's reach, and gathers photons. So the coarse detail is taken from the binned image's result.
"""

from collections.abc import Generator

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import bands, patch_groups
from napari_variational.compute.patches.covariance import Covariance

_SHORTEST = 16  # voxels along an axis that is binned
_SEAM = 1.25  # the width of the Gaussian that parts two scales, in voxels of the coarser
# The noise's variance is multiplied by these for the threshold and for the Wiener gains.
_WARY, _LENIENT = 1.3, 0.85
_CAUTION = 1.4
_CLEAR = 0.03  # the power of fine detail, over the noise's, from which a threshold finds it


def denoise(
    image: Array, grid: Grid, noise: Covariance, halvings: int = 2
) -> Generator[None, None, Array]:
    # A patch holds few independent values of correlated noise, so more of it passes for detail.
    fine = yield from _one_scale(image, grid, noise.times(1 + _CAUTION * noise.correlation**2))
    factors = _factors(grid)
    if not halvings or max(factors) == 1:
        return fine
    binned, coarse_grid = _binned(image, factors), _binned_grid(grid, factors)
    coarse = yield from denoise(binned, coarse_grid, noise.binned(factors), halvings - 1)
    coarse -= _binned(fine, factors)
    fine += _enlarged(_low_pass(coarse, coarse_grid), factors, grid)
    return fine


def _one_scale(image: Array, grid: Grid, noise: Covariance) -> Generator[None, None, Array]:
    pilot = yield from bands.denoise(image, grid, noise)
    sparse = yield from patch_groups.shrink(image, grid, noise.times(_WARY), 16)
    pilot += _clarity(pilot, grid, noise) * (sparse - pilot)
    del sparse
    return (yield from patch_groups.shrink(image, grid, noise.times(_LENIENT), 16, pilot))


def _factors(grid: Grid) -> list[int]:
    """Only the finest axes are binned, so voxels become more like cubes."""
    pairs = zip(grid.shape, grid.steps, strict=True)
    return [2 if size >= _SHORTEST and step < 1.5 else 1 for size, step in pairs]


def _binned(image: Array, factors: list[int]) -> Array:
    for axis in np.flatnonzero(np.equal(factors, 2)) + 1:
        size = image.shape[axis]
        firsts = np.arange(0, size, 2)
        # A last voxel without a partner takes the one before, so that all have the same noise.
        image = (image.take(firsts, axis) + image.take(size - 1 - abs(size - 2 - firsts), axis)) / 2
    return image


def _binned_grid(grid: Grid, factors: list[int]) -> Grid:
    z, y, x = (-(-size // factor) for size, factor in zip(grid.shape, factors, strict=True))
    steps = np.multiply(grid.steps, factors)
    finest = min(step for step, size in zip(steps, grid.shape, strict=True) if size > 1)
    dz, dy, dx = np.maximum(steps / finest, 1).tolist()
    inside = grid.inside
    if inside is not None:
        inside = _binned(inside[None].astype(np.float32), factors)[0] > 0
    return Grid((z, y, x), (dz, dy, dx), inside)


def _low_pass(image: Array, grid: Grid) -> Array:
    """Near its own finest detail a result rings, and the finer scale knows better."""
    smooth = blurred(image, grid, _SEAM)
    return np.asarray(2 * smooth - blurred(smooth, grid, _SEAM))


def _clarity(pilot: Array, grid: Grid, noise: Covariance) -> Array:
    """From 0 where detail is faint and a threshold would lose it, to 1 where it stands out."""
    detail = np.square(pilot - blurred(pilot, grid, 1.5)).mean(axis=0, keepdims=True)
    power = blurred(detail, grid, 4 if grid.ndim == 2 else 2)
    ratio = np.square(np.minimum(power / (_CLEAR * noise.of_a_voxel), 1e3))
    return np.asarray(ratio / (1 + ratio))


def blurred(image: Array, grid: Grid, width: float) -> Array:
    from scipy import ndimage

    widths = [width / step * (size > 1) for step, size in zip(grid.steps, grid.shape, strict=True)]
    return np.asarray(ndimage.gaussian_filter(image, [0, *widths], truncate=3))


def _enlarged(image: Array, factors: list[int], grid: Grid) -> Array:
    """Linear interpolation, back onto the grid that was binned."""
    for axis in np.flatnonzero(np.equal(factors, 2)) + 1:
        at = np.arange(grid.shape[axis - 1])
        own, next_nearest = at // 2, at // 2 + 2 * (at % 2) - 1
        image = 0.75 * image.take(own, axis) + 0.25 * image.take(next_nearest, axis, mode="clip")
    return image
