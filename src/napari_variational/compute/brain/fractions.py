"""The share of each tissue in a voxel."""

import numpy as np

from napari_variational.compute.numerics.jit import Array


def above(phi: Array, pure: Array, boundary: int) -> Array:
    """The share of the tissues beyond the first (0) or the second (1) boundary."""
    low, high = float(pure[boundary]), float(pure[boundary + 1])
    return np.clip((phi - low) / (high - low), 0, 1)


def shares(phi: Array, pure: Array) -> tuple[Array, Array, Array]:
    """A voxel's intensity is that of its tissues, mixed in proportion. It holds two at most."""
    tissue, white = above(phi, pure, 0), above(phi, pure, 1)
    return 1 - tissue, tissue - white, white
