"""Several sweeps in one pass through the cache, on several threads.

The voxels are cut into blocks so long that a voxel's neighbours lie in the next block at most. The
sweeps then follow each other one block apart. Each thread takes a slab whose inner ends move
inwards by a block with every sweep, so it never needs what another is writing. The seams between
the finished slabs, which widen likewise, are swept afterwards.
"""

from itertools import pairwise
from typing import NamedTuple

from napari_variational.compute.numerics.threads import split

DEPTH = 8  # the most sweeps in one pass

# The first block, the one after the last, and how far each of these moves with a sweep.
Part = tuple[int, int, int, int]


class Wavefront(NamedTuple):
    slabs: list[Part]
    seams: list[Part]
    depth: int

    @classmethod
    def of(cls, size: int, block: int, work: int) -> "Wavefront":
        """`work` is the voxels that a sweep counts for, which limits the threads."""
        blocks = -(-size // block)
        count = len(split(max(blocks // 3, 1), work))
        cuts = [blocks * index // count for index in range(count + 1)]
        slabs = [(a, b, int(a > 0), -int(b < blocks)) for a, b in pairwise(cuts)]
        seams = [(cut, cut, -1, 1) for cut in cuts[1:-1]]
        return cls(slabs, seams, DEPTH if count == 1 else min(DEPTH, (cuts[1] - 1) // 2))


def block_length(reach: int, least: int) -> int:
    """A multiple of `reach`, the flat distance to the farthest neighbour."""
    return reach * -(-least // reach)
