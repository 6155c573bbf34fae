"""Block matching between two flat frames, each padded so that no block can leave it."""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

_CLEARLY = 0.7  # of the cost. A shift that gains less follows a change of shape or focus
UNKNOWN = np.float32(1e4)  # stands for a missing value in the other frame, and negated in the own


@scalar_inline
def _cost(own: Array, other: Array, here: int, there: int, block: Array) -> float:
    """The variance of the difference, to which an even change in brightness adds nothing."""
    count = total = squares = np.float32(0)
    for i in range(len(block)):
        difference = own[np.uint64(here + block[i])] - other[np.uint64(there + block[i])]
        is_known = np.float32(abs(difference) < UNKNOWN / 2)
        count += is_known
        total += is_known * difference
        squares += is_known * difference * difference
    return float(squares / count - (total / count) ** 2 if 3 * count > len(block) else UNKNOWN)


@kernel
def match(
    first: int,
    last: int,
    shifts: Array,
    starts: Array,
    own: Array,
    other: Array,
    centres: Array,
    block: Array,
    leaps: Array,
    strides: Array,
    limits: Array,
    enough: float,
    toll: float,
) -> None:
    """Improve the `shifts` (z, y, x) of the blocks at some of the `centres`.

    The best of the `leaps` from a block's start is followed downhill, within the `limits`. It
    replaces the shift if it lowers the cost by the `toll`. A cost of `enough` is left alone.
    """
    for cell in range(first, last):
        here = centres[cell]
        z, y, x = shifts[cell, 0], shifts[cell, 1], shifts[cell, 2]
        usual = _cost(own, other, here, here + z * strides[0] + y * strides[1] + x, block)
        if usual <= enough or usual == UNKNOWN:
            continue
        least, index, from_z, from_y, from_x = usual, 0, z, y, x
        while index < len(leaps) + 6:
            if index < len(leaps):
                k = starts[cell, 0] + leaps[index, 0]
                j, i = starts[cell, 1] + leaps[index, 1], starts[cell, 2] + leaps[index, 2]
            else:
                if index == len(leaps):
                    from_z, from_y, from_x = z, y, x
                axis, way = (index - len(leaps)) // 2, 2 * ((index - len(leaps)) % 2) - 1
                k, j = from_z + way * (axis == 0), from_y + way * (axis == 1)
                i = from_x + way * (axis == 2)
            if abs(k) <= limits[0] and abs(j) <= limits[1] and abs(i) <= limits[2]:
                cost = _cost(own, other, here, here + k * strides[0] + j * strides[1] + i, block)
                if cost < least:
                    least, z, y, x = cost, k, j, i
            index += 1
            if index == len(leaps) + 6 and (z != from_z or y != from_y or x != from_x):
                index = len(leaps)
        if least < min(usual - toll, _CLEARLY * usual):
            shifts[cell, 0], shifts[cell, 1], shifts[cell, 2] = z, y, x
