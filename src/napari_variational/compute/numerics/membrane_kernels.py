"""Sweeps for  x − div(w ∇x) = b  with one conductance w an axis: the membrane's own system.

Most voxels have all their links, and for those a step is a fixed stencil, three times as quick as
one that looks at the links. The other voxels are listed, and stepped one by one.
"""

import numpy as np

from napari_variational.compute.numerics.diffusion_kernels import ONE, around, run_end, where
from napari_variational.compute.numerics.grid import INSIDE, LINK_X, LINK_Y, LINK_Z, Gains, Strides
from napari_variational.compute.numerics.jit import Array, inline, kernel
from napari_variational.compute.numerics.threads import for_chunks

Pair = tuple[np.float32, np.float32]  # the next voxel's value, and the previous one's

BACK = 4  # how far a link's bit is shifted to mean the previous voxel
_SPARSE = 6  # a block is swept by stencil if it has this many voxels for each listed one


def both_ways(links: Array, strides: Strides) -> Array:
    """`links`, with the links to the previous voxel along each axis in the upper four bits."""
    out = np.empty_like(links)
    for_chunks(_both_ways, len(links), out, links, strides)
    return out


@kernel
def _both_ways(first: int, last: int, out: Array, links: Array, strides: Strides) -> None:
    new, own = out[first:last], links[first:]
    for i in range(len(new)):
        new[i] = own[i] & np.uint8(15)
    for axis in range(len(strides)):
        start, bit = max(first, strides[axis]), np.uint8(1 << axis)
        new, before = out[start:last], links[start - strides[axis] :]
        for i in range(len(new)):
            new[i] |= (before[i] & bit) << np.uint8(BACK)


def lacking_links(links: Array, ndim: int) -> Array:
    """The flat indices of the voxels that lack one of their `both_ways` links."""
    along = (1 << ndim) - 1
    return np.flatnonzero(links != INSIDE | along | along << BACK)


@inline
def _stepped(
    value: np.float32,
    earlier: np.float32,
    source: np.float32,
    bits: np.uint8,
    x: Pair,
    y: Pair,
    z: Pair,
    w: Gains,
    omega: np.float32,
) -> np.float32:
    """One Jacobi step, extrapolated by `omega` from the `earlier` iterate."""
    right, left = where(bits, LINK_X, w[0]), where(bits, LINK_X << BACK, w[0])
    down, up = where(bits, LINK_Y, w[1]), where(bits, LINK_Y << BACK, w[1])
    diagonal = ONE + right + left + down + up
    flow = source - value + right * (x[0] - value) + left * (x[1] - value)
    flow += down * (y[0] - value) + up * (y[1] - value)
    if len(w) == 3:
        back, front = where(bits, LINK_Z, w[-1]), where(bits, LINK_Z << BACK, w[-1])
        diagonal += back + front
        flow += back * (z[0] - value) + front * (z[1] - value)
    return value + where(bits, INSIDE, omega * flow / diagonal + (omega - ONE) * (value - earlier))


@kernel
def _by_links(
    first: int,
    last: int,
    out: Array,
    x: Array,
    source: Array,
    links: Array,
    strides: Strides,
    w: Gains,
    omega: np.float32,
) -> None:
    size, start = len(x), first
    while start < last:
        stop = run_end(start, last, size, strides)
        new, here, linked, b = out[start:], x[start:], links[start:], source[start:]
        p, q = around(x, start, 1, size, strides), around(x, start, -1, size, strides)
        for i in range(stop - start):
            pairs = (p[0][i], q[0][i]), (p[1][i], q[1][i]), (p[2][i], q[2][i])
            new[i] = _stepped(
                here[i], new[i], b[i], linked[i], pairs[0], pairs[1], pairs[2], w, omega
            )
        start = stop


@kernel
def _by_stencil(
    first: int,
    last: int,
    listed: Array,
    kept: Array,
    out: Array,
    x: Array,
    source: Array,
    links: Array,
    strides: Strides,
    w: Gains,
    omega: np.float32,
) -> None:
    """For a run whose neighbours all lie within the array. `kept` is scratch space."""
    new, here, linked, b = out[first:last], x[first:], links[first:], source[first:]
    p, q = around(x, first, 1, len(x), strides), around(x, first, -1, len(x), strides)
    for index in range(len(listed)):
        at = np.uint64(listed[index] - first)
        pairs = (p[0][at], q[0][at]), (p[1][at], q[1][at]), (p[2][at], q[2][at])
        kept[index] = _stepped(
            here[at], new[at], b[at], linked[at], pairs[0], pairs[1], pairs[2], w, omega
        )
    diagonal = ONE
    for conductance in w:
        diagonal += conductance + conductance
    rate = omega / diagonal
    for i in range(len(new)):
        value = here[i]
        twice = value + value
        flow = b[i] - value + w[0] * (p[0][i] + q[0][i] - twice)
        flow += w[1] * (p[1][i] + q[1][i] - twice)
        if len(w) == 3:
            flow += w[-1] * (p[2][i] + q[2][i] - twice)
        new[i] = value + rate * flow + (omega - ONE) * (value - new[i])
    for index in range(len(listed)):
        out[listed[index]] = kept[index]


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
    listed: Array,
    bounds: Array,
    source: Array,
    links: Array,
    strides: Strides,
    w: Gains,
) -> None:
    """As `diffusion_kernels.sweeps`. `bounds` says where each block begins within `listed`."""
    system, kept = (source, links, strides, w), np.empty(block, np.float32)
    for front in range(first, last + 2 * len(omegas)):
        for k in range(len(omegas)):
            if first + k * left <= front - k < last + k * right:
                start = (front - k) * block
                stop, own = (
                    min(start + block, len(x)),
                    listed[bounds[front - k] : bounds[front - k + 1]],
                )
                out, old = (x, other) if k & 1 else (other, x)
                if (
                    strides[-1] <= start
                    and stop + strides[-1] <= len(x)
                    and _SPARSE * len(own) < block
                ):
                    _by_stencil(start, stop, own, kept, out, old, *system, omegas[k])
                else:
                    _by_links(start, stop, out, old, *system, omegas[k])
