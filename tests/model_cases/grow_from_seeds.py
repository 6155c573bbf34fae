import math

import dask.array as da
import numpy as np
from cases import Case


def strokes(shape):
    """A frame along the border, and a dab in the middle."""
    if math.prod(shape) > 10**8:
        return da.zeros(shape, dtype="u1", chunks=10**4)
    seeds = np.ones(shape, np.uint8)
    seeds[tuple(slice(1, -1) if size > 2 else slice(None) for size in shape)] = 0
    seeds[tuple(slice(max(size // 2 - 2, 0), size // 2 + 2) for size in shape)] = 2
    return seeds


CASES = [
    Case(
        "grow_from_seeds",
        for_shape=lambda shape: {"seeds": strokes(shape)},
        exceptions={"test_constant_image": "strokes keep their numbers on a constant image too"},
    )
]
