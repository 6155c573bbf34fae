"""Comparing the patches of a block with those at each offset of a search window.

A block is flat, (channel, voxel), and has a rim wide enough for window and patch. So an offset is
one number, and every loop is one long run. `offsets` are the positive half of the window: the
distance from x to x + offset serves both voxels.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

ZERO, ONE = np.float32(0), np.float32(1)
FAR = np.float32(1e30)  # the distance to a voxel that may not be chosen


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
def nearest(
    best: Array,
    block: Array,
    barred: Array,
    picks: Array,
    offsets: Array,
    strides: Array,
    radii: Array,
    centre: np.float32,
    tolls: Array,
    code_mask: np.int32,
) -> None:
    """Keep in each column of `best` the smallest keys of one of `picks`, in rising order.

    A key is the float32 distance with its last bits replaced by a code: twice the offset's index,
    plus 1 if it is negated. Such keys sort as integers, with no branch. A distance counts the
    centre voxel `centre` times more, and includes the offset's toll and `barred` at its far end.
    """
    work = np.empty((3, block.shape[1]), np.float32)
    found = np.empty((2, len(picks)), np.float32)
    keys = found.view(np.int32)
    ahead, behind, high, low = found[0], found[1], keys[0], keys[1]
    first, span = np.int64(picks[0]), np.int64(picks[-1]) + 1 - np.int64(picks[0])
    at = picks - picks[0]
    margin = radii[0] * strides[0] + radii[1] * strides[1] + radii[2] * strides[2]
    for index in range(len(offsets)):
        offset, toll = offsets[index], tolls[index]
        back = work[_distances(work, block, first - offset, span + offset, offset, strides, radii)]
        if centre > 0:
            own, near, far = work[0, margin:], barred[first - offset :], barred[first:]
            for i in range(span + offset):
                back[i] += centre * own[i] + near[i] + far[i]
        forth = back[offset:]
        for i in range(len(at)):
            ahead[i], behind[i] = forth[at[i]], back[at[i]]
        for i in range(len(at)):
            ahead[i] += toll
            behind[i] += toll
        for i in range(len(at)):
            a = np.int32((high[i] & ~code_mask) | (2 * index))
            b = np.int32((low[i] & ~code_mask) | (2 * index + 1))
            low[i], high[i] = min(a, b), max(a, b)
        # Merging two sorted lists, from the back so that it can be done in place.
        for rank in range(len(best) - 1, 1, -1):
            row, above, second = best[rank], best[rank - 1], best[rank - 2]
            for i in range(len(at)):
                row[i] = min(row[i], max(above[i], low[i]), max(second[i], high[i]))
        top, row = best[0], best[1]
        for i in range(len(at)):
            row[i] = min(row[i], max(top[i], low[i]), high[i])
            top[i] = min(top[i], low[i])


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
