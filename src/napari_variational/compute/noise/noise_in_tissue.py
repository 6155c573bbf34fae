"""The noise level within the subject of a magnitude scan, whose air tells too little of it.

In air, taking the magnitude leaves two thirds of the noise, and the way in which a scanner combines
its coils, evens out their shading and rounds takes more. Yet at a voxel size of millimetres, air is
the only place where blocks of the usual size hold no structure. So this reads the one finest
frequency of the calmest blocks of 3 × 3 × 3 voxels.
"""

import math
from functools import reduce

import numpy as np

from napari_variational.compute.noise.noise_blocks import Seen, cosine_basis
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_AIR = 2.5  # the most by which its mean lies above black, in its own σ. Rayleigh's law gives 1.9
_TISSUE = 8.0  # and the least for tissue
_DRAWS = 60_000
_CALM = 0.03  # the share of blocks that is read
_FEWEST = 100  # of those


def level(f: Array, grid: Grid, seen: Seen) -> float:
    """Of one channel (z, y, x). 0 unless it is a volume with air and enough tissue."""
    air = math.sqrt(seen.curve.variance[0])
    is_air = seen.curve.mean[0] - seen.least < _AIR * air and seen.curve.error[0] < 0.5
    if min(grid.shape) < 6 or not is_air:
        return 0.0
    flat, least = f.ravel(), seen.least + _TISSUE * air
    at = grid.sample(_DRAWS)
    at = at[flat[at] > least]
    at = at[(np.transpose(np.unravel_index(at, grid.shape)) < np.subtract(grid.shape, 2)).all(1)]
    places = np.indices((3, 3, 3)).reshape(3, -1)
    at = at[:, None] + np.ravel_multi_index(tuple(places), grid.shape)
    blocks = flat[at]
    usable = (blocks.min(axis=1) > least) & (blocks.max(axis=1) < 1) & (np.ptp(blocks, axis=1) > 0)
    if grid.inside is not None:
        usable &= grid.links[at].all(axis=1)
    if (count := int(_CALM * np.count_nonzero(usable))) < _FEWEST:
        return 0.0
    power = np.square(blocks[usable] @ reduce(np.kron, [cosine_basis(3)] * 3).T)
    roughness = power[:, :-1] @ np.square(places).sum(axis=0)[:-1]
    return math.sqrt(power[np.argsort(roughness, kind="stable")[:count], -1].mean())
