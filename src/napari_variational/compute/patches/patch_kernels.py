"""Comparing the patches of a block with those at each offset of a search window.

A block is flat, (channel, voxel), and has a rim wide enough for window and patch. So an offset is
one number, and every loop is one long run. `offsets` are the positive half of the window: the
distance from x to x + offset serves both voxels.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

ZERO, ONE = np.float32(0), np.float32(1)
FAR = np.float32(1e30)  # the distance to a voxel that may not be chosen
RUN = 256  # voxels whose best matches stay in the first-level cache
_HELD = 8  # offsets whose distances are offered to a run in one go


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


@scalar_inline
def _admit(best: Array, high: Array, low: Array, index: int, code_mask: int) -> None:
    """Keep in each column of `best` the smallest keys, in rising order. Two more are offered.

    A key is a float32 distance with its last bits replaced by a code: twice the offset's `index`,
    plus 1 if it is negated. Such keys sort as integers, with no branch. `high` and `low` come as
    the distances' bits, ahead and behind.
    """
    for i in range(RUN):
        a = np.int32((high[i] & ~code_mask) | (2 * index))
        b = np.int32((low[i] & ~code_mask) | (2 * index + 1))
        low[i], high[i] = min(a, b), max(a, b)
    # Merging two sorted lists, from the back so that it can be done in place.
    for rank in range(len(best) - 1, 1, -1):
        row, above, second = best[rank], best[rank - 1], best[rank - 2]
        for i in range(RUN):
            row[i] = min(row[i], max(above[i], low[i]), max(second[i], high[i]))
    top, row = best[0], best[1]
    for i in range(RUN):
        row[i] = min(row[i], max(top[i], low[i]), high[i])
        top[i] = min(top[i], low[i])


@kernel
def nearest(
    best: Array,
    block: Array,
    barred: Array,
    first: int,
    count: int,
    offsets: Array,
    strides: Array,
    radii: Array,
    centre: np.float32,
    tolls: Array,
    code_mask: np.int32,
) -> None:
    """The best matches of `count` voxels from `first`, as keys in `best`: (run, rank, voxel).

    A distance counts the centre voxel `centre` times more, and includes the offset's toll and
    `barred` at both ends.
    """
    work = np.empty((3, block.shape[1]), np.float32)
    held = np.zeros((_HELD, block.shape[1] + RUN), np.float32)
    found = np.empty((2, RUN), np.float32)
    keys = found.view(np.int32)
    ahead, behind = found[0], found[1]
    margin = radii[0] * strides[0] + radii[1] * strides[1] + radii[2] * strides[2]
    for batch in range(0, len(offsets), _HELD):
        indices = range(batch, min(batch + _HELD, len(offsets)))
        for index in indices:
            offset, toll, out = offsets[index], tolls[index], held[index - batch]
            row = _distances(work, block, first - offset, count + offset, offset, strides, radii)
            patch, own = work[row], work[0, margin:]
            near, far = barred[first - offset :], barred[first:]
            for i in range(count + offset):
                out[i] = patch[i] + centre * own[i] + near[i] + far[i] + toll
        for run in range(len(best)):
            for index in indices:
                back = held[index - batch, run * RUN :]
                forth = back[offsets[index] :]
                for i in range(RUN):
                    ahead[i], behind[i] = forth[i], back[i]
                _admit(best[run], keys[0], keys[1], index, code_mask)


@kernel
def nearest_on_lattice(
    best: Array, phases: Array, own: Array, others: Array, code_mask: np.int32
) -> None:
    """As `nearest`, by plain sums of squares, for the points of a lattice.

    In `phases` the lattice's points follow each other, whatever it is shifted by. `own` is where
    the voxels of the first point's patch lie there, and each row of `others` those of a match.
    It must go on for a `RUN` after its last point.
    """
    found = np.empty((2, _HELD, RUN), np.float32)
    keys, pairs = found.view(np.int32), len(others) // 2
    for run in range(len(best)):
        values = phases[run * RUN :]
        for batch in range(0, pairs, _HELD):
            held = min(_HELD, pairs - batch)
            # Neighbouring offsets read nearly the same values, which are then in the cache.
            for sign in range(2):
                for term in range(0, len(own), 3):
                    for index in range(held):
                        other = others[2 * (batch + index) + sign]
                        _add_squares(found[sign, index], values, own, other, term)
            for index in range(held):
                _admit(best[run], keys[0, index], keys[1, index], batch + index, code_mask)


@scalar_inline
def _add_squares(out: Array, values: Array, own: Array, other: Array, term: int) -> None:
    """Three terms at once, which spares loads and stores. One beyond the last adds 0."""
    last = len(own) - 1
    second, third = min(term + 1, last), min(term + 2, last)
    a, b, c = np.uint64(own[term]), np.uint64(own[second]), np.uint64(own[third])
    p = np.uint64(other[term])
    q = np.uint64(other[second]) if term < last else b
    r = np.uint64(other[third]) if term + 1 < last else c
    for i in range(np.uint64(RUN)):
        total = (values[a + i] - values[p + i]) ** 2 + (values[b + i] - values[q + i]) ** 2
        out[i] = total + (values[c + i] - values[r + i]) ** 2 + (out[i] if term else ZERO)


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
