"""Kernels that normalise the input: the intensity range, and scaling to it."""

import numpy as np

from napari_variational.compute.numerics.jit import Array, exact_kernel
from napari_variational.compute.numerics.threads import CHUNK

FARTHEST = 1e12  # in ranges; the solvers square differences in float32
_RUN = 256  # voxels; divides `CHUNK`


@exact_kernel
def supported_range(
    first: int, last: int, rows: Array, values: Array, links: Array, strides: Array
) -> None:
    """The lowest and highest value that two neighbours both reach, up to the end of each chunk."""
    low, high = values.dtype.type(np.inf), values.dtype.type(-np.inf)
    for start in range(first, last, _RUN):
        count, linked = min(_RUN, last - start), links[start:]
        for channel in range(len(values)):
            here, beyond = values[channel, start:], False
            for i in range(count):  # this vectorises, and spares most runs the loop below
                beyond |= (linked[i] != 0) & ((here[i] < low) | (here[i] > high))
            for i in range(count if beyond else 0):
                if here[i] < low or here[i] > high:
                    for axis in range(len(strides)):
                        if linked[i] >> axis & 1:
                            low = min(low, max(here[i], here[i + strides[axis]]))
                            high = max(high, min(here[i], here[i + strides[axis]]))
        rows[start // CHUNK, 0], rows[start // CHUNK, 1] = low, high


@exact_kernel
def normalise(
    first: int, last: int, out: Array, values: Array, links: Array, offset: float, scale: float
) -> None:
    """(values − offset) / scale, rounded once; 0 outside the mask."""
    linked = links[first:]
    for channel in range(len(values)):
        source, target = values[channel, first:], out[channel, first:]
        for i in range(last - first):
            value = (source[i] - offset) / scale if linked[i] else 0.0
            target[i] = min(max(value, -FARTHEST), FARTHEST)
