"""How large an image may declare itself. One that is read lazily never meets the free memory."""

import math
from collections.abc import Sequence

from napari_variational.io.request import RefusedError

_MOST_AXES, _MOST_VOXELS, _MOST_CHUNKS = 7, 10**13, 10**9


def check(shape: Sequence[int], chunks: Sequence[int] | None = None) -> None:
    shape = tuple(map(int, shape))
    if min(shape, default=0) < 0:
        raise RefusedError(f"is damaged: it declares the shape {shape}.")
    if len(shape) > _MOST_AXES:
        raise RefusedError(f"has {len(shape)} axes, and {_MOST_AXES} is the most.")
    if math.prod(shape) > _MOST_VOXELS or max(shape, default=0) >= 2**31:
        raise RefusedError(
            f"declares the shape {shape}. The limit is 10^13 voxels, and 2^31 along an axis."
        )
    if chunks is not None and not math.prod(shape) / _MOST_CHUNKS <= math.prod(chunks) < 2**31:
        raise RefusedError(
            f"has chunks of shape {tuple(chunks)}. The limit is 10^9 chunks, of 2^31 voxels each."
        )
