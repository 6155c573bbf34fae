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
_PIECE = 1400  # voxels whose sums stay in the first-level cache
_NO_MATCH = np.int32(0x7F000000)  # a key beyond `FAR`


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
def _admit(best: Array, high: Array, low: Array) -> None:
    """Keep in each column of `best` the smallest keys, in rising order. Two more are offered.

    A key is a float32 distance with its last bits replaced by a code: twice the offset's index,
    plus 1 if it is negated. Such keys sort as integers, with no branch.
    """
    for i in range(RUN):
        low[i], high[i] = min(low[i], high[i]), max(low[i], high[i])
    # Merging two sorted lists, from the back so that it can be done in place.
    for rank in range(len(best) - 1, 1, -1):
        row, above, second = best[rank], best[rank - 1], best[rank - 2]
        for i in range(RUN):
            row[i] = min(row[i], max(above[i], low[i]), max(second[i], high[i]))
    top, row = best[0], best[1]
    for i in range(RUN):
        row[i] = min(row[i], max(top[i], low[i]), high[i])
        top[i] = min(top[i], low[i])


@scalar_inline
def _squares(out: Array, block: Array, at: int, count: int, offset: int, add: bool) -> None:
    for channel in range(len(block)):
        here, there = block[channel, at:], block[channel, at + offset :]
        if add or channel:
            for i in range(count):
                out[i] += (here[i] - there[i]) ** 2
        else:
            for i in range(count):
                out[i] = (here[i] - there[i]) ** 2


@scalar_inline
def _columns(
    sums: Array, own: Array, block: Array, at: int, count: int, offset: int, step: int, radius: int
) -> None:
    """The squared differences of a run as `own`, and their `sums` over a patch's planes."""
    if len(block) > 1 or radius != 1:
        _squares(own, block, at, count, offset, False)
        for plane in range(-radius, radius + 1 if radius else 0):
            _squares(sums, block, at + plane * step, count, offset, plane > -radius)
        return
    a, b, c = block[0, at - step :], block[0, at:], block[0, at + step :]
    at += offset
    p, q, r = block[0, at - step :], block[0, at:], block[0, at + step :]
    for i in range(count):
        middle = (b[i] - q[i]) ** 2
        own[i], sums[i] = middle, (a[i] - p[i]) ** 2 + middle + (c[i] - r[i]) ** 2


@scalar_inline
def _compare(
    work: Array,
    block: Array,
    at: int,
    count: int,
    offset: int,
    strides: Array,
    radii: Array,
    centre: np.float32,
    toll: np.float32,
) -> None:
    """Leave the distances of a run within one plane in row 3 of `work`."""
    margin = radii[1] * strides[1] + radii[2]
    _columns(work[1], work[0], block, at - margin, count + 2 * margin, offset, strides[0], radii[0])
    sums, own, out = work[1 if radii[0] else 0], work[0, margin:], work[3]
    if radii[1]:
        _box(work[2], sums, count + 2 * radii[2], strides[1], radii[1])
        sums = work[2]
    if radii[2] == 1:
        for i in range(count):
            out[i] = sums[i] + sums[i + 1] + sums[i + 2] + centre * own[i] + toll
        return
    if radii[2]:
        _box(work[4], sums, count, 1, radii[2])
        sums = work[4]
    for i in range(count):
        out[i] = sums[i] + centre * own[i] + toll


@scalar_inline
def _contend(
    winners: Array, bits: Array, barred: Array, count: int, code: int, code_mask: np.int32
) -> None:
    for i in range(count):
        key = np.int32((bits[i] & ~code_mask) | code)
        winners[i] = min(winners[i], max(key, barred[i]))


@kernel
def nearest(
    best: Array,
    block: Array,
    barred: Array,
    first: int,
    planes: int,
    span: int,
    shifts: Array,
    batches: int,
    strides: Array,
    radii: Array,
    centre: np.float32,
    tolls: Array,
    code_mask: np.int32,
) -> None:
    """The best matches of `span` voxels from `first` on, in each of so many `planes`.

    They come as keys in `best`: (plane, run, rank, voxel). A distance counts the centre voxel
    `centre` times more, and includes the shift's toll. `barred` is a key that no match of a voxel
    gets under. The shifts are dealt out to `batches`, and only the winner of each is ranked.
    """
    margin = radii[1] * strides[1] + radii[2]
    piece = max(_PIECE, 4 * margin)
    work = np.empty((5, piece + 2 * margin), np.float32)
    bits, winners = work[3].view(np.int32), np.empty((2, block.shape[1] + RUN), np.int32)
    ahead, behind = winners[0], winners[1]
    for batch in range(batches):
        for plane in range(planes):
            start = first + plane * strides[0]
            winners[:, start : start + best.shape[1] * RUN] = _NO_MATCH
        for index in range(batch, len(shifts), batches):
            rise, slide = shifts[index, 0], shifts[index, 1] * strides[1] + shifts[index, 2]
            offset, toll, length = rise * strides[0] + slide, tolls[index], span + abs(slide)
            size = -(-length // -(-length // piece))
            for plane in range(-rise, planes):
                start = first + plane * strides[0] - max(slide, 0)
                for at in range(start, start + length, size):
                    count, there = min(size, start + length - at), at + offset
                    _compare(work, block, at, count, offset, strides, radii, centre, toll)
                    if plane >= 0:
                        _contend(ahead[at:], bits, barred[there:], count, 2 * index, code_mask)
                    if plane + rise < planes:
                        _contend(behind[there:], bits, barred[at:], count, 2 * index + 1, code_mask)
        for plane in range(planes):
            for run in range(best.shape[1]):
                at = first + plane * strides[0] + run * RUN
                _admit(best[plane, run], ahead[at:], behind[at:])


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
                ahead, behind, code = keys[0, index], keys[1, index], 2 * (batch + index)
                for i in range(RUN):
                    ahead[i] = np.int32((ahead[i] & ~code_mask) | code)
                    behind[i] = np.int32((behind[i] & ~code_mask) | (code + 1))
                _admit(best[run], ahead, behind)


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
