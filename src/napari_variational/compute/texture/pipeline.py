"""Several passes over a flat array in one walk, so that all but the first find it in the cache."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from napari_variational.compute.numerics.threads import CHUNK, run_parts, split

Stage = Callable[[int, int], object]  # works on the voxels from first to last
_SHORTEST = 8 * CHUNK  # of a block, so that a call costs little beside its work


def run_in_turn(stages: Sequence[Stage], size: int, reach: int) -> None:
    """As if each stage ran over all voxels before the next, if none reads beyond `reach`.

    A stage follows one block behind the one before. Each thread takes a slab, and leaves out a
    block more at its inner ends with every stage. Those seams are done afterwards.
    """
    length = max(-(-reach // CHUNK) * CHUNK, _SHORTEST)
    blocks, depth = -(-size // length), len(stages)
    count = len(split(max(blocks // (2 * depth), 1), size))
    cuts = [blocks * index // count for index in range(count + 1)]

    def slab(first: int, last: int) -> None:
        for front in range(first, last + depth - 1):
            for lag, stage in enumerate(stages):
                block = front - lag
                if first + lag * (first > 0) <= block < last - lag * (last < blocks):
                    stage(block * length, min((block + 1) * length, size))

    def seam(cut: int) -> None:
        for lag, stage in enumerate(stages[1:], 1):
            stage((cut - lag) * length, (cut + lag) * length)

    run_parts(slab, list(pairwise(cuts)))
    run_parts(seam, list(zip(cuts[1:-1])))
