"""Averaging over the patches of a search window. Blocks are as in `patch_kernels`."""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

ZERO, ONE = np.float32(0), np.float32(1)


@scalar_inline
def _box(out: Array, values: Array, count: int, stride: int, radius: int) -> None:
    """Sums of 2 · radius + 1 values that lie `stride` apart."""
    a, b, c = values, values[stride:], values[2 * stride :]
    if radius == 1:
        for i in range(count):
            out[i] = a[i] + b[i] + c[i]
        return
    d, e = values[3 * stride :], values[4 * stride :]
    for i in range(count):
        out[i] = a[i] + b[i] + c[i] + d[i] + e[i]
    for term in range(5, 2 * radius, 2):
        d, e = values[term * stride :], values[(term + 1) * stride :]
        for i in range(count):
            out[i] += d[i] + e[i]


@kernel
def _distances(
    work: Array, block: Array, start: int, count: int, offset: int, strides: Array, radii: Array
) -> int:
    """Sums of squared differences for `count` voxels from `start`. Returns their row of `work`.

    Row 0 is left with the squared differences themselves, from the first patch's corner on.
    """
    margin = 0
    for axis in range(3):
        margin += radii[axis] * strides[axis]
    count += 2 * margin
    squares = work[0]
    for channel in range(len(block)):
        here, there = block[channel, start - margin :], block[channel, start - margin + offset :]
        if channel == 0:
            for i in range(count):
                squares[i] = (here[i] - there[i]) ** 2
        else:
            for i in range(count):
                squares[i] += (here[i] - there[i]) ** 2
    row = 0
    for axis in range(3):
        if radii[axis]:
            count -= 2 * radii[axis] * strides[axis]
            _box(work[1 + row % 2], work[row], count, strides[axis], radii[axis])
            row = 1 + row % 2
    return row


@kernel
def average(
    sums: Array,
    block: Array,
    barred: Array,
    first: int,
    count: int,
    offsets: Array,
    strides: Array,
    radii: Array,
    floor: np.float32,
    rate: np.float32,
    closeness: Array,
) -> None:
    """Add the weighted neighbours of `count` voxels to `sums`, whose last row takes the weights.

    With t = rate · max(distance − floor, 0), a weight is the offset's closeness times
    (1 − t / 8)⁸, which is near exp(−t) and ends at t = 8.
    """
    work = np.empty((3, block.shape[1]), np.float32)
    slope, total = rate / np.float32(8), sums[-1, first:]
    for index in range(len(offsets)):
        offset, scale = offsets[index], closeness[index]
        back = work[_distances(work, block, first - offset, count + offset, offset, strides, radii)]
        near, far = barred[first - offset :], barred[first:]
        for i in range(count + offset):
            w = max(ONE - slope * max(back[i] - floor, ZERO) - near[i] - far[i], ZERO)
            w *= w
            w *= w
            back[i] = scale * w * w
        forth = back[offset:]
        for channel in range(len(block)):
            out = sums[channel, first:]
            before, after = block[channel, first - offset :], block[channel, first + offset :]
            if channel == 0:
                for i in range(count):
                    out[i] += back[i] * before[i] + forth[i] * after[i]
                    total[i] += back[i] + forth[i]
            else:
                for i in range(count):
                    out[i] += back[i] * before[i] + forth[i] * after[i]
