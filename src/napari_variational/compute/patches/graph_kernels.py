"""Sums over the links of a graph. `ends` and `weights` are (voxel, link); `u` is flat."""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel
from napari_variational.compute.patches.patch_kernels import FAR, RUN

ZERO, _TINY = np.float32(0), np.float32(1e-12)


@kernel
def link(
    ends: Array,
    weights: Array,
    voxels: Array,
    keys: Array,
    at: Array,
    jumps: Array,
    code_mask: np.int32,
    width: np.float32,
    found: Array,
    bits: Array,
) -> None:
    """Make the links of `voxels` from the `keys` of their matches, in which they lie `at`.

    A match at the distance `width` has a quarter of the weight of a perfect one. `found` has room
    for a run more than there are links, and `bits` is the same as integers.
    """
    known, links = -1, ends.shape[1]
    for index in range(len(voxels)):
        run, lane = at[index] // RUN, at[index] % RUN
        if run != known:
            known = run
            for i in range(RUN):
                found[links, i] = _TINY
            for k in range(links):
                for i in range(RUN):
                    bits[k, i] = keys[run, k, i] & ~code_mask
                for i in range(RUN):
                    near = width / (width + found[k, i])
                    found[k, i] = near * near if found[k, i] < FAR / 2 else ZERO
                    found[links, i] += found[k, i] / np.float32(links)
            # A voxel with only poor matches must still be held, or a blur's inverse blows it up.
            # So the weights are divided by their mean to the power of 3/4.
            for i in range(RUN):
                mean = found[links, i]
                found[links, i] = np.sqrt(np.sqrt(mean)) / (np.float32(links) * mean)
        x = voxels[index]
        for k in range(links):
            weight = found[k, lane] * found[links, lane]
            weights[x, k] = weight
            ends[x, k] = x + jumps[keys[run, k, lane] & code_mask] if weight > 0 else x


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
