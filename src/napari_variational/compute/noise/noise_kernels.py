"""Gathering the blocks that noise is measured in."""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

# What a block holds. One that is SPOILT reaches out of the mask, is saturated or has an outlier.
NOISE, FLAT_CORNER, SPOILT, BLANK = range(4)


@scalar_inline
def _has_flat_corner(block: Array, corners: Array) -> bool:
    for corner in range(len(corners)):
        same = 1
        while same < corners.shape[1] and block[corners[corner, same]] == block[corners[corner, 0]]:
            same += 1
        if same == corners.shape[1]:
            return True
    return False


@kernel
def gather(
    blocks: Array,
    holds: Array,
    f: Array,
    links: Array,
    starts: Array,
    offsets: Array,
    corners: Array,
) -> None:
    """Fill a row of `blocks` from each start in flat `f`, and say what it `holds`.

    `corners` has a row of places in a block for each of its corners.
    """
    for row in range(len(starts)):
        block, start = blocks[row], starts[row]
        low, high, full, outside = f[start], f[start], 0, 0
        for i in range(len(offsets)):
            at = np.uint64(start + offsets[i])
            block[i] = value = f[at]
            low, high = min(low, value), max(high, value)
            full += value == 1
            outside += links[at] == 0
        if low == high:
            holds[row] = BLANK
        elif outside or full > 1 or low < -1 or high > 2:
            holds[row] = SPOILT
        else:
            holds[row] = FLAT_CORNER if _has_flat_corner(block, corners) else NOISE
