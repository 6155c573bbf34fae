"""Sums over the links of a graph. `ends` and `weights` are (voxel, link); `u` is flat."""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel

ZERO = np.float32(0)


@kernel
def squared_gradient(
    first: int, last: int, out: Array, u: Array, ends: Array, weights: Array
) -> None:
    """Σ w (u(y) − u(x))² over each voxel's links and over the channels."""
    for x in range(first, last):
        total = ZERO
        for channel in range(len(u)):
            here = u[channel, x]
            for k in range(ends.shape[1]):
                total += weights[x, k] * (u[channel, ends[x, k]] - here) ** 2
        out[x] = total


@kernel
def add_laplacian(
    first: int, last: int, bands: Array, out: Array, u: Array, d: Array, ends: Array, weights: Array
) -> None:
    """Add ∇ᵀ d ∇u for the links that start in some of the `bands`, rows of (start, stop)."""
    for band in range(first, last):
        for channel in range(len(u)):
            values, target = u[channel], out[channel]
            for x in range(np.uint64(bands[band, 0]), np.uint64(bands[band, 1])):
                here, scale, total = values[x], d[x], ZERO
                for k in range(ends.shape[1]):
                    y = ends[x, k]
                    flow = scale * weights[x, k] * (here - values[y])
                    target[y] -= flow
                    total += flow
                target[x] += total


@kernel
def add_degree(
    first: int, last: int, bands: Array, out: Array, d: Array, ends: Array, weights: Array
) -> None:
    """Add the diagonal of ∇ᵀ d ∇."""
    for band in range(first, last):
        for x in range(np.uint64(bands[band, 0]), np.uint64(bands[band, 1])):
            scale, total = d[x], ZERO
            for k in range(ends.shape[1]):
                share = scale * weights[x, k]
                out[ends[x, k]] += share
                total += share
            out[x] += total
