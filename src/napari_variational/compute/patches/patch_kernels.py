"""Comparing the patches of a block with those at each offset of a search window.

A block is flat, (channel, voxel), and has a rim wide enough for window and patch. So an offset is
one number, and every loop is one long run. `offsets` are the positive half of the window: the
distance from x to x + offset serves both voxels.

Slices and nested helpers would double the time that these kernels take to compile. So they index
flat arrays by unsigned numbers, which spares the check for a negative one.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

U = np.uint64
ZERO, ONE = np.float32(0), np.float32(1)
FAR = np.float32(1e30)  # the distance to a voxel that may not be chosen
RUN = 256  # voxels whose best matches stay in the first-level cache
HELD = 8  # offsets whose distances are offered to a run in one go
PIECE = 1400  # voxels whose sums stay in the first-level cache
NO_MATCH = np.int32(0x7F000000)  # a key beyond `FAR`


@scalar_inline
def _admit(keys: Array, best: int, ranks: int, first: int, second: int) -> None:
    """Keep the smallest keys in each column of the rows at `best`, rising. Two more are offered.

    A key is a float32 distance with its last bits replaced by a code: twice the offset's index,
    plus 1 if it is negated. Such keys sort as integers, with no branch.
    """
    low, high = U(first), U(second)
    for i in range(U(RUN)):
        a, b = keys[low + i], keys[high + i]
        keys[low + i], keys[high + i] = min(a, b), max(a, b)
    # Merging two sorted lists, from the back so that it can be done in place.
    for rank in range(ranks - 1, -1, -1):
        # Without max, LLVM tests all ranks at once for overlap, finds it, and runs scalar code.
        row = U(max(best + rank * RUN, 0))
        above = row - U(RUN) if rank > 0 else low
        further = above - U(RUN) if rank > 1 else high
        for i in range(U(RUN)):
            a, b = max(keys[above + i], keys[low + i]), max(keys[further + i], keys[high + i])
            keys[row + i] = min(keys[row + i], min(a, b))


@kernel
def nearest(
    keys: Array,
    ranks: int,
    work: Array,
    bits: Array,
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

    They come at the start of `keys`, as (plane, run, rank, voxel). Two rows follow, each a `RUN`
    longer than the block. `work` has five rows for a piece and its margins, and `bits` is the same
    as integers. A distance counts the centre voxel `centre` times more, and includes the shift's
    toll. `barred` is a key that no match of a voxel gets under. The shifts are dealt out to
    `batches`, and only the winner of each is ranked.
    """
    voxels, runs, row, step = len(barred), -(-span // RUN), len(work) // 5, strides[0]
    ahead, margin = planes * runs * ranks * RUN, radii[1] * strides[1] + radii[2]
    behind, out = ahead + voxels + RUN, U(4 * row)
    is_usual = len(block) == voxels and radii[0] == 1
    for batch in range(batches):
        for part in range(2 * planes):
            target = U((behind if part % 2 else ahead) + first + part // 2 * step)
            for i in range(U(runs * RUN)):
                keys[target + i] = NO_MATCH
        for index in range(batch, len(shifts), batches):
            rise, slide = shifts[index, 0], shifts[index, 1] * strides[1] + shifts[index, 2]
            offset, toll, length = rise * step + slide, tolls[index], span + abs(slide)
            pieces = -(-length // (row - 2 * margin))
            size = -(-length // pieces)
            for part in range((planes + rise) * pieces):
                plane, done = part // pieces - rise, part % pieces * size
                at, count = first + plane * step - max(slide, 0) + done, min(size, length - done)
                # Row 0 takes the squared differences, and row 1 their sums over a patch's planes.
                a, p, wide = U(at - margin), U(at - margin + offset), U(max(count, 0) + 2 * margin)
                sums, up = U(row if radii[0] else 0), U(step)
                if is_usual:
                    b, q, c, r = a - up, p - up, a + up, p + up
                    for i in range(wide):
                        middle = (block[a + i] - block[p + i]) ** 2
                        rest = (block[b + i] - block[q + i]) ** 2
                        work[i] = middle
                        work[sums + i] = middle + rest + (block[c + i] - block[r + i]) ** 2
                for turn in range(0 if is_usual else 2 * radii[0] + 2 if radii[0] else 1):
                    target, lift = (sums, turn - 1 - radii[0]) if turn else (U(0), 0)
                    for channel in range(0, len(block), voxels):
                        b = U(at - margin + channel + lift * step)
                        q, kept = U(np.int64(b) + offset), ONE if channel or turn > 1 else ZERO
                        for i in range(wide):
                            square = (block[b + i] - block[q + i]) ** 2
                            work[target + i] = kept * work[target + i] + square
                for axis in range(1, 3):
                    if radii[axis] >= axis:  # three terms along x are left to the last loop
                        target, up = U((axis + 1) * row), U(strides[axis])
                        wide, b, c = wide - U(2 * radii[axis]) * up, sums + up, sums + up + up
                        for i in range(wide):
                            work[target + i] = work[sums + i] + work[b + i] + work[c + i]
                        for _ in range(radii[axis] - 1):
                            b, c = b + up + up, c + up + up
                            for i in range(wide):
                                work[target + i] += work[b + i] + work[c + i]
                        sums = target
                up, sides = (U(1), ONE) if radii[2] == 1 else (U(0), ZERO)
                b, c, own, wide = sums + up, sums + up + up, U(margin), U(max(count, 0))
                for i in range(wide):
                    beside = sides * (work[sums + i] + work[c + i])
                    work[out + i] = beside + work[b + i] + centre * work[own + i] + toll
                for way in range(0 if plane >= 0 else 1, 2 if plane + rise < planes else 1):
                    target = U(behind + at + offset if way else ahead + at)
                    bar, code = U(at if way else at + offset), np.int32(2 * index + way)
                    for i in range(wide):
                        key = np.int32((bits[out + i] & ~code_mask) | code)
                        keys[target + i] = min(keys[target + i], max(key, barred[bar + i]))
        for part in range(planes * runs):
            at = first + part // runs * step + part % runs * RUN
            _admit(keys, part * ranks * RUN, ranks, ahead + at, behind + at)


@kernel
def nearest_on_lattice(
    keys: Array,
    ranks: int,
    found: Array,
    phases: Array,
    own: Array,
    others: Array,
    code_mask: np.int32,
) -> None:
    """As `nearest`, by plain sums of squares, for the points of a lattice.

    `found` is the last 2 · `HELD` runs of `keys`, as floats. In `phases` the lattice's points
    follow each other, whatever it is shifted by. `own` is where the voxels of the first point's
    patch lie there, and each row of `others` those of a match. It must go on for a `RUN` after its
    last point.
    """
    spare, last = len(keys) - len(found), len(own) - 1
    for run in range(spare // (ranks * RUN)):
        start = run * RUN
        for batch in range(0, len(others), 2 * HELD):
            held = min(2 * HELD, len(others) - batch)
            # Neighbouring offsets read nearly the same values, which are then in the cache.
            for sign in range(2):
                for term in range(0, len(own), 3):  # three at once spare loads and stores
                    second, third = min(term + 1, last), min(term + 2, last)
                    a, b, c = U(start + own[term]), U(start + own[second]), U(start + own[third])
                    for index in range(sign, held, 2):
                        p, out = U(start + others[batch + index, term]), U(index * RUN)
                        q = U(start + others[batch + index, second]) if term < last else b
                        r = U(start + others[batch + index, third]) if term + 1 < last else c
                        for i in range(U(RUN)):
                            total = (phases[a + i] - phases[p + i]) ** 2
                            total += (phases[b + i] - phases[q + i]) ** 2
                            total += (phases[c + i] - phases[r + i]) ** 2
                            found[out + i] = total + (found[out + i] if term else ZERO)
            for index in range(held):
                at, code = spare + index * RUN, np.int32(batch + index)
                for i in range(U(at), U(at + RUN)):
                    keys[i] = np.int32((keys[i] & ~code_mask) | code)
                if index % 2:
                    _admit(keys, start * ranks, ranks, at - RUN, at)
