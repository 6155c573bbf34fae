"""Preconditioned conjugate gradients, on contiguous float32 (channel, z, y, x)."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from napari_variational.compute.inverse import krylov_kernels as kernels
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import chunk_results, for_chunks


def conjugate_gradients(
    u: Array, residual: Array, apply: Callable[[Array], Array], scaling: Array, steps: int
) -> Iterator[None]:
    """Move `u` towards the solution of a positive system, whose `residual` at `u` is used up.

    `scaling` is the inverse of the system's diagonal, or something like it, and may have one
    channel for all.
    """
    voxels = math.prod(u.shape[1:])

    def flat(*arrays: Array) -> list[Array]:
        assert all(a.flags.c_contiguous for a in arrays), "a copy would lose what is written to it"
        return [array.reshape(-1, voxels) for array in arrays]

    def total(kernel: Callable[..., None], *args: object) -> float:
        return float(chunk_results(kernel, voxels, 1, *args).sum())

    direction = residual * scaling
    size = total(kernels.dot, *flat(residual, direction))
    least = max(1e-10 * size, 1e-30)  # beyond this, float32 steps would follow rounding errors
    for _ in range(steps):
        if size <= least:
            return
        change = apply(direction)
        if (curvature := total(kernels.dot, *flat(direction, change))) <= 0:
            return
        before, length = size, np.float32(size / curvature)
        size = total(kernels.step, *flat(u, residual, direction, change, scaling), length)
        del change
        kept = np.float32(size / before)
        for_chunks(kernels.turn, voxels, *flat(direction, residual, scaling), kept)
        yield
