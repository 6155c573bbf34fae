"""The noise level of an image, from the covariance of its least textured patches.

Natural patches lie near a subspace, so the smallest eigenvalues of their covariance belong to the
noise (Chen, Zhu and Heng, 2015). Keeping only patches that noise alone could explain removes most
of the texture that is left (Liu, Tanaka and Okutomi, 2013).
"""

import math
from typing import Any

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

FLOOR = 0.02  # of the image's standard deviation, so that strength also acts on a clean image
_PATCHES = 8000
_DRAWS = _PATCHES, 16 * _PATCHES  # of patches: at first, and where most of the image is blank
_PATCHES_PER_VOXEL = 12  # of a patch; with fewer, the eigenvalues spread too far


def floor(f: Array, grid: Grid) -> float:
    """The least level that a model assumes."""
    return max(FLOOR * deviation(f, grid), 1e-4)


def deviation(f: Array, grid: Grid) -> float:
    """The image's own standard deviation, in the channel that varies most."""
    values = np.clip(f.reshape(len(f), -1)[:, grid.sample(4096)], -1, 2)
    return float(values.std(axis=1).max())


def is_constant_at(f: Array, grid: Grid, at: Array) -> Array:
    """Whether these flat voxels of one channel lie at a corner of 5 × 5 equal values."""
    flat, found = f.ravel(), np.zeros(len(at), bool)
    steps = np.ravel(np.add.outer(np.arange(5) * grid.shape[2], np.arange(5)))[1:]
    for way in (1, -1):
        left = np.flatnonzero(~found)
        for some in np.split(way * steps, [1, 4]):  # few voxels get past the first neighbours
            there = at[left, None]
            left = left[(flat.take(there + some, mode="clip") == flat[there]).all(axis=1)]
        found[left] = True
    return found


def estimate(f: Array, grid: Grid, draws: tuple[int, int] = _DRAWS) -> float:
    """The standard deviation of white noise in normalised `f`, averaged over its channels."""
    for side in (7, 4) if grid.ndim == 2 else (4, 3):
        shape = tuple(min(side, size) for size in grid.shape)
        corners, offsets = _patch_indices(f, grid, shape, draws)
        if len(offsets) > 1 and len(corners) >= _PATCHES_PER_VOXEL * len(offsets):
            variances = [_variance(channel.ravel()[corners + offsets], shape) for channel in f]
            return math.sqrt(sum(variances) / len(f))
    return rough_estimate(f, grid)


def _patch_indices(
    f: Array, grid: Grid, shape: tuple[int, ...], draws: tuple[int, int]
) -> tuple[Array, Array]:
    """Flat corners of patches that are in the mask and not blank, and the offsets within one."""
    offsets: Any = np.ravel_multi_index(tuple(np.indices(shape).reshape(3, -1)), grid.shape)
    count = draws[0]
    for candidates in draws:
        corners = grid.sample(candidates)
        position = np.unravel_index(corners, grid.shape)
        fits = [at + n <= size for at, n, size in zip(position, shape, grid.shape, strict=True)]
        corners = corners[np.all(fits, axis=0)][:, None]
        spots = f.reshape(len(f), -1)[:, corners + offsets[:: max(len(offsets) // 5, 1)]]
        corners = corners[(spots != spots[..., :1]).any(axis=(0, 2))]
        if len(corners) > count // 2 or grid.count <= candidates:
            break
    corners = corners[:: -(-max(len(corners), 1) // count)]
    if grid.inside is not None:
        corners = corners[grid.inside.ravel()[corners + offsets].all(axis=1)]
    return corners, offsets


def _variance(patches: Array, shape: tuple[int, ...]) -> float:
    size = patches.shape[1]
    columns = np.ascontiguousarray(patches.T)  # sums over a patch then run along memory
    blocks = columns.reshape(*shape, -1)
    usable = (np.abs(columns - 0.5).max(axis=0) <= 1.5) & ~_has_flat_corner(blocks)
    if np.count_nonzero(usable) < max(3 * size, len(patches) // 20):
        return 0.0
    differences = [np.diff(blocks, axis=axis).reshape(-1, len(patches)) for axis in range(3)]
    pairs = sum(len(along) for along in differences)
    roughness = sum(np.square(along).sum(axis=0) for along in differences) / (2 * pairs)
    centred = patches - columns.mean(axis=0)[:, None]
    variance = _noise_eigenvalue(centred[usable])
    for _ in range(6):
        # Pure noise stays below this roughness 999 times in 1000, so the choice adds no bias.
        weak = usable & (roughness < variance * (1 + 4 * math.sqrt(3 / size)))
        if np.count_nonzero(weak) < _PATCHES_PER_VOXEL * size // 2:
            break
        before, variance = variance, _noise_eigenvalue(centred[weak])
        if variance > 0.95 * before:
            break
    return variance


def _has_flat_corner(blocks: Array) -> Array:
    """Patches that touch a saturated, zero-filled or noise-free area."""
    flat = np.zeros(blocks.shape[-1], bool)
    side = 3 if max(blocks.shape[:3]) > 4 else 2
    for z, y, x in np.ndindex(*(min(size, 2) for size in blocks.shape[:3])):
        corner = blocks[:: 1 - 2 * z, :: 1 - 2 * y, :: 1 - 2 * x][:side, :side, :side]
        flat |= (corner == corner[0, 0, 0]).all(axis=(0, 1, 2))
    return flat


def _noise_eigenvalue(patches: Array) -> float:
    """The mean of the largest set of smallest eigenvalues that has no tail to the right."""
    wide = patches.astype(np.float64)
    values = np.linalg.eigvalsh(wide.T @ wide / len(wide))[1:]  # the mean was taken out
    # The sample eigenvalues of white noise end at this multiple of their mean (Marchenko–Pastur).
    edge = (1 + math.sqrt(len(values) / len(patches))) ** 2
    means = np.cumsum(values) / np.arange(1, len(values) + 1)
    bulk = np.flatnonzero(values <= 1.03 * edge * means)
    return max(float(means[bulk[-1]]), 0.0) if len(bulk) else 0.0


def rough_estimate(f: Array, grid: Grid, draws: int = _PATCHES) -> float:
    """From the median absolute difference between neighbours: quick, but raised by texture."""
    flat, at = f.reshape(len(f), -1), grid.sample(draws)
    differences = []
    for axis, stride in enumerate(grid.strides):
        linked = at[(grid.links[at] >> axis) & 1 == 1]
        differences.append(np.abs(flat[:, linked + stride] - flat[:, linked]).ravel())
    pooled = np.concatenate(differences)
    return float(np.median(pooled)) / (0.6745 * math.sqrt(2)) if pooled.size else 0.0
