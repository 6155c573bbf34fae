"""Sweeps and energies for  Σ a (x − t)² + Σ w |∇x|²,  on flat float32 arrays.

A coefficient that is the same everywhere comes as one chunk of that value, so that the same
compiled loop serves both cases. Arrays are not padded: near their ends a missing neighbour is
replaced by the voxel itself, with a gain of zero.
"""

import numpy as np

from napari_variational.compute.numerics.grid import INSIDE, LINK_X, LINK_Y, LINK_Z, Gains, Strides
from napari_variational.compute.numerics.jit import Array, inline, kernel
from napari_variational.compute.numerics.threads import CHUNK

Runs = tuple[Array, Array, Array]

ZERO, ONE = np.float32(0), np.float32(1)
# Numba compiles a helper anew for each plain integer that it is given.
_AHEAD, _BACK, _X, _Y, _Z, _IN = map(np.int64, (1, -1, LINK_X, LINK_Y, LINK_Z, INSIDE))


@inline
def where(links: np.uint8, bit: int, value: np.float32) -> np.float32:
    """`value` if the bit is set, else 0. A plain test would be made on 64 bits, which is slow."""
    return value if np.int32(links & bit) == np.int32(bit) else ZERO


@inline
def run_end(start: int, last: int, size: int, strides: Strides) -> int:
    """Where the chunk ends, or a neighbour first enters or leaves the array."""
    stop = min(start - start % CHUNK + CHUNK, last)
    for stride in strides:
        if start < stride < stop:
            stop = stride
        if start < size - stride < stop:
            stop = size - stride
    return stop


@inline
def _from(values: Array, at: int, size: int) -> Array:
    return values[at if len(values) == size else 0 :]


@inline
def _shifted(values: Array, at: int, shift: int, size: int) -> Array:
    return _from(values, at + shift if 0 <= at + shift < size else at, size)


@inline
def around(values: Array, at: int, sign: int, size: int, strides: Strides) -> Runs:
    return (
        _shifted(values, at, sign, size),
        _shifted(values, at, sign * strides[1], size),
        _shifted(values, at, sign * strides[-1], size),
    )


@inline
def _squared_slope(x: Array, after: Runs, links: Array, gains: Gains, i: int) -> np.float32:
    along_x = (after[0][i] - x[i]) * where(links[i], _X, gains[0])
    along_y = (after[1][i] - x[i]) * where(links[i], _Y, gains[1])
    total = along_x * along_x + along_y * along_y
    if len(gains) == 3:
        along_z = (after[2][i] - x[i]) * where(links[i], _Z, gains[-1])
        total += along_z * along_z
    return total


@kernel
def _sweep(
    first: int,
    last: int,
    out: Array,
    x: Array,
    source: Array,
    absorption: Array,
    conductance: Array,
    links: Array,
    strides: Strides,
    gains: Gains,
    omega: np.float32,
) -> None:
    """One Jacobi step from `x`, extrapolated by `omega` from the iterate before, held in `out`."""
    size, start = len(x), first
    gx, gy, gz = gains[0] * gains[0], gains[1] * gains[1], gains[-1] * gains[-1]
    while start < last:
        stop = run_end(start, last, size, strides)
        new, here, linked = out[start:], x[start:], links[start:]
        b, a = _from(source, start, size), _from(absorption, start, size)
        w, w_before = (
            _from(conductance, start, size),
            around(conductance, start, _BACK, size, strides),
        )
        after, before = (
            around(x, start, _AHEAD, size, strides),
            around(x, start, _BACK, size, strides),
        )
        linked_before = around(links, start, _BACK, size, strides)
        bx = gx if start >= 1 else ZERO
        by = gy if start >= strides[1] else ZERO
        bz = gz if start >= strides[-1] else ZERO
        for i in range(stop - start):
            value = here[i]
            right = w[i] * where(linked[i], _X, gx)
            down = w[i] * where(linked[i], _Y, gy)
            left = w_before[0][i] * where(linked_before[0][i], _X, bx)
            up = w_before[1][i] * where(linked_before[1][i], _Y, by)
            diagonal = a[i] + right + down + left + up
            flow = b[i] - a[i] * value
            flow += right * (after[0][i] - value) + down * (after[1][i] - value)
            flow += left * (before[0][i] - value) + up * (before[1][i] - value)
            if len(gains) == 3:
                back = w[i] * where(linked[i], _Z, gz)
                front = w_before[2][i] * where(linked_before[2][i], _Z, bz)
                diagonal += back + front
                flow += back * (after[2][i] - value) + front * (before[2][i] - value)
            step = omega * flow / max(diagonal, np.float32(1e-30))
            step += (omega - ONE) * (value - new[i])
            new[i] = value + where(linked[i], _IN, step)
        start = stop


@kernel
def sweeps(
    first: int,
    last: int,
    left: int,
    right: int,
    block: int,
    omegas: Array,
    x: Array,
    other: Array,
    source: Array,
    absorption: Array,
    conductance: Array,
    links: Array,
    strides: Strides,
    gains: Gains,
) -> None:
    """A sweep for each omega on one part of a `Wavefront`, into `other` and `x` by turns."""
    system = source, absorption, conductance, links, strides, gains
    for front in range(first, last + 2 * len(omegas)):
        for k in range(len(omegas)):
            if first + k * left <= front - k < last + k * right:
                start = (front - k) * block
                out, old = (x, other) if k & 1 else (other, x)
                _sweep(start, min(start + block, len(x)), out, old, *system, omegas[k])


@kernel
def squared_gradient(
    first: int, last: int, out: Array, u: Array, links: Array, strides: Strides, gains: Gains
) -> None:
    """|∇u|², summed over the channels of `u`."""
    size, start = len(out), first
    while start < last:
        stop = run_end(start, last, size, strides)
        total, linked = out[start:], links[start:]
        for i in range(stop - start):
            total[i] = ZERO
        for channel in range(len(u)):
            here, after = u[channel, start:], around(u[channel], start, _AHEAD, size, strides)
            for i in range(stop - start):
                total[i] += _squared_slope(here, after, linked, gains, i)
        start = stop


@kernel
def energy(
    first: int,
    last: int,
    rows: Array,
    x: Array,
    target: Array,
    absorption: Array,
    conductance: Array,
    links: Array,
    strides: Strides,
    gains: Gains,
) -> None:
    """Add the two sums to the row of each chunk."""
    size, start = len(x), first
    while start < last:
        stop = run_end(start, last, size, strides)
        here, after, linked = x[start:], around(x, start, _AHEAD, size, strides), links[start:]
        t, a = _from(target, start, size), _from(absorption, start, size)
        w = _from(conductance, start, size)
        misfit = roughness = ZERO
        for i in range(stop - start):
            residual = (here[i] - t[i]) * where(linked[i], _IN, ONE)
            misfit += a[i] * residual * residual
            roughness += w[i] * _squared_slope(here, after, linked, gains, i)
        rows[start // CHUNK, 0] += misfit
        rows[start // CHUNK, 1] += roughness
        start = stop
