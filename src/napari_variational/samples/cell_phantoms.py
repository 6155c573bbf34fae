"""A generated sheet of cells."""

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.samples.phantoms import noisy


def cells(shape: tuple[int, ...], count: int, seed: int = 0) -> tuple[Array, Array, Array]:
    """A noisy image of about so many cells' membranes, their nuclei's labels, and their own.

    A nucleus lies off its cell's centre, so that the nearest one is often not a voxel's own.
    """
    from scipy.spatial import KDTree

    random, ndim = np.random.default_rng(seed), len(shape)
    side = (np.prod(shape) / count) ** (1 / ndim)
    grid = np.indices([max(round(size / side), 1) for size in shape]).reshape(ndim, -1).T
    centres = (grid + random.uniform(0.25, 0.75, grid.shape)) * side
    voxels = np.indices(shape).reshape(ndim, -1).T
    distances, nearest = KDTree(centres).query(voxels, 2)
    own, depth = nearest[:, 0], (distances[:, 1] - distances[:, 0]) / 2
    middles = centres + random.uniform(-0.15, 0.15, grid.shape) * side
    is_nucleus = (np.linalg.norm(voxels - middles[own], axis=1) < side / 6) & (depth > 3)
    membranes = noisy(40 + 150 * np.exp(-((depth / 1.5) ** 2)).reshape(shape), 25)
    return membranes, ((own + 1) * is_nucleus).reshape(shape), (own + 1).reshape(shape)
