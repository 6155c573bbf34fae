"""Kernels of the input door: the intensity range, and scaling to it."""

import numpy as np

from napari_variational.compute.operators.jit import Array, exact_kernel
from napari_variational.compute.operators.threads import CHUNK

FARTHEST = 1e12  # in ranges; the solvers square differences in float32


@exact_kernel
def supported_range(
    first: int, last: int, rows: Array, values: Array, links: Array, strides: Array
) -> None:
    """For each chunk, the lowest and highest value that two neighbouring voxels both reach."""
    # Running extremes are kept lane by lane, since a scalar minimum of floats does not vectorise.
    lanes = 128
    lows, highs = np.empty(lanes, values.dtype), np.empty(lanes, values.dtype)
    for start in range(first, last, CHUNK):
        lows[:], highs[:] = np.inf, -np.inf
        for channel in values:
            for axis in range(len(strides)):
                bit = np.uint8(1 << axis)
                stop = min(start + CHUNK, last, len(channel) - strides[axis])
                for at in range(start, stop, lanes):
                    here, after, linked = channel[at:], channel[at + strides[axis] :], links[at:]
                    for i in range(min(lanes, stop - at)):
                        a, b, low, high = here[i], after[i], lows[i], highs[i]
                        both = (linked[i] & bit) != 0
                        upper, lower = (a, b) if a > b else (b, a)
                        lows[i] = upper if both & (upper < low) else low
                        highs[i] = lower if both & (lower > high) else high
        rows[start // CHUNK, 0], rows[start // CHUNK, 1] = lows.min(), highs.max()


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
