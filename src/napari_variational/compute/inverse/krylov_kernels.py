"""The vector steps of conjugate gradients. Arrays are (channel, voxel).

`scaling` may have one channel for all. Where there are `rows`, each chunk adds its sum to its own.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel
from napari_variational.compute.numerics.threads import CHUNK

ZERO = np.float32(0)


@kernel
def dot(first: int, last: int, rows: Array, left: Array, right: Array) -> None:
    for start in range(first, last, CHUNK):
        for c in range(len(left)):
            a, b, total = left[c, start:], right[c, start:], ZERO
            for i in range(min(CHUNK, last - start)):
                total += a[i] * b[i]
            rows[start // CHUNK, 0] += total


@kernel
def step(
    first: int,
    last: int,
    rows: Array,
    u: Array,
    residual: Array,
    direction: Array,
    change: Array,
    scaling: Array,
    length: np.float32,
) -> None:
    """Move along `direction`, which the system maps to `change`. Sums scaling · residual²."""
    for start in range(first, last, CHUNK):
        count = min(CHUNK, last - start)
        for c in range(len(u)):
            here, along = u[c, start:], direction[c, start:]
            for i in range(count):
                here[i] += length * along[i]
            left, lost = residual[c, start:], change[c, start:]
            factor, total = scaling[c % len(scaling), start:], ZERO
            for i in range(count):
                left[i] -= length * lost[i]
                total += factor[i] * left[i] * left[i]
            rows[start // CHUNK, 0] += total


@kernel
def turn(
    first: int, last: int, direction: Array, residual: Array, scaling: Array, kept: np.float32
) -> None:
    """direction = scaling · residual + kept · direction."""
    for start in range(first, last, CHUNK):  # so that rounding does not depend on the threads
        for c in range(len(direction)):
            along, left = direction[c, start:], residual[c, start:]
            factor = scaling[c % len(scaling), start:]
            for i in range(min(CHUNK, last - start)):
                along[i] = factor[i] * left[i] + kept * along[i]
