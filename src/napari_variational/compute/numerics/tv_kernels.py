"""Primal-dual sweeps and the duality gap for  data(u − f) + weight · Σ |∇u|.

Arrays are flat: `f` is (channel, voxel). `u`, `ahead` (the extrapolated u) and the dual field `p`
(channel, axis, voxel) have `pad` zeros at both ends, so that every neighbour can be read. The
length of `strides` is known when Numba compiles, so the tests on it cost nothing.

`local` is None, or three arrays of factors: on the weight, on the primal step (1 / fidelity) and on
the dual step. One whose length is not the image's holds ones, for any block.
"""

import numpy as np

from napari_variational.compute.numerics import polar_kernels
from napari_variational.compute.numerics.fidelity_kernels import misfit_and_gap, primal_step
from napari_variational.compute.numerics.grid import LINK_X, LINK_Y, LINK_Z, Gains, Strides
from napari_variational.compute.numerics.jit import Array, inline, kernel
from napari_variational.compute.numerics.threads import CHUNK

Runs = tuple[Array, Array, Array]
Vector = tuple[np.float32, np.float32, np.float32]

ZERO, HALF, ONE = np.float32(0), np.float32(0.5), np.float32(1)
TINY = np.float32(1e-32)
BOUND, PRIMAL, DUAL = range(3)


@inline
def _part(local: Runs | None, start: int, size: int) -> Runs | None:
    if local is None:
        return None
    return (
        local[0][start * (len(local[0]) == size) :],
        local[1][start * (len(local[1]) == size) :],
        local[2][start * (len(local[2]) == size) :],
    )


@inline
def _factor(local: Runs | None, which: int, i: int) -> np.float32:
    if local is None:
        return ONE
    return local[which][i]


@inline
def _next_voxels(u: Array, at: int, strides: Strides) -> Runs:
    return u[at + 1 :], u[at + strides[1] :], u[at + strides[-1] :]


@inline
def _components(p: Array, at: int) -> Runs:
    return p[0, at:], p[1, at:], p[-1, at:]


@inline
def _previous_components(p: Array, at: int, strides: Strides) -> Runs:
    return p[0, at - 1 :], p[1, at - strides[1] :], p[-1, at - strides[-1] :]


@inline
def _gradient(u: Array, after: Runs, links: Array, gains: Gains, i: int) -> Vector:
    x = (after[0][i] - u[i]) * (gains[0] if links[i] & LINK_X else ZERO)
    y = (after[1][i] - u[i]) * (gains[1] if links[i] & LINK_Y else ZERO)
    if len(gains) == 2:
        return x, y, ZERO
    return x, y, (after[2][i] - u[i]) * (gains[-1] if links[i] & LINK_Z else ZERO)


@inline
def _divergence(p: Runs, before: Runs, gains: Gains, i: int) -> np.float32:
    total = (p[0][i] - before[0][i]) * gains[0] + (p[1][i] - before[1][i]) * gains[1]
    if len(gains) == 3:
        total += (p[2][i] - before[2][i]) * gains[-1]
    return total


@inline
def _ascend_grey(
    count: int,
    p: Runs,
    u: Array,
    after: Runs,
    links: Array,
    gains: Gains,
    step: np.float32,
    weight: np.float32,
    local: Runs | None,
) -> None:
    for i in range(count):
        x, y, z = _gradient(u, after, links, gains, i)
        rate, bound = step * _factor(local, DUAL, i), weight * _factor(local, BOUND, i)
        x = p[0][i] + rate * x
        y = p[1][i] + rate * y
        z = p[2][i] + rate * z if len(gains) == 3 else ZERO
        shrink = bound / np.sqrt(max(x * x + y * y + z * z, bound * bound + TINY))
        p[0][i] = x * shrink
        p[1][i] = y * shrink
        if len(gains) == 3:
            p[2][i] = z * shrink


@kernel
def _ascend_channels(
    at: int,
    count: int,
    p: Array,
    ahead: Array,
    links: Array,
    strides: Strides,
    gains: Gains,
    step: np.float32,
    weight: np.float32,
    local: Runs | None,
    norm: Array,
) -> None:
    """One projection for all channels, which makes them share their edges."""
    for i in range(count):
        norm[i] = ZERO
    for channel in range(len(p)):
        u = ahead[channel, at:]
        for axis in range(len(strides)):
            q, after = p[channel, axis, at:], ahead[channel, at + strides[axis] :]
            bit, gain = np.uint8(1 << axis), step * gains[axis]
            for i in range(count):
                rate = gain * _factor(local, DUAL, i)
                q[i] += (after[i] - u[i]) * (rate if links[i] & bit else ZERO)
                norm[i] += q[i] * q[i]
    for i in range(count):
        bound = weight * _factor(local, BOUND, i)
        norm[i] = bound / np.sqrt(max(norm[i], bound * bound + TINY))
    for channel in range(len(p)):
        for axis in range(len(strides)):
            q = p[channel, axis, at:]
            for i in range(count):
                q[i] *= norm[i]


@inline
def _descend(
    count: int,
    u: Array,
    ahead: Array,
    f: Array,
    p: Runs,
    before: Runs,
    gains: Gains,
    tau: np.float32,
    theta: np.float32,
    l1: bool,
    local: Runs | None,
) -> None:
    for i in range(count):
        old, flow = u[i], _divergence(p, before, gains, i) * _factor(local, PRIMAL, i)
        new = primal_step(old, f[i], flow, tau, l1)
        u[i] = new
        ahead[i] = new + theta * (new - old)


@kernel
def begin(first: int, last: int, u: Array, ahead: Array, p: Array, start: Array) -> None:
    """Fill a slab's state, and the padding beside it, on the thread whose cache will hold it."""
    size = start.shape[1]
    pad, last = (u.shape[1] - size) // 2, min(last, size)
    low, high = pad + first if first else 0, pad + last if last < size else u.shape[1]
    for c in range(len(u)):
        for axis in range(p.shape[1]):
            p[c, axis, low:high] = ZERO
        for state in (u[c], ahead[c]):
            state[low : pad + first] = ZERO
            state[pad + last : high] = ZERO
            here, data = state[pad + first :], start[c, first:]
            for i in range(last - first):
                here[i] = data[i]


@kernel
def sweep(
    first: int,
    last: int,
    left: int,
    right: int,
    block: int,
    schedule: Array,
    u: Array,
    ahead: Array,
    p: Array,
    f: Array,
    links: Array,
    strides: Strides,
    gains: Gains,
    weight: np.float32,
    l1: bool,
    local: Runs | None,
    rings: Array | None,
    channels: int | None,
) -> None:
    """Run one sweep for each row (σ, τ, θ) of `schedule` on one part of a `Wavefront`.

    `rings` is given for a polar grid, and `channels` for several: what is None is not compiled.
    """
    size = f.shape[1]
    pad = (u.shape[1] - size) // 2
    depth = len(schedule)
    norm = np.empty(block if len(f) > 1 else 0, np.float32)
    room = np.zeros((4, 0 if rings is None else strides[1]), np.float32)
    for front in range(first, last + 2 * depth):
        for k in range(depth):
            index, low, high = front - k, first + k * left, last + k * right
            start = index * block
            at, count = pad + start, min(block, size - start)
            step, tau, theta = schedule[k, 0], schedule[k, 1], schedule[k, 2]
            factors = _part(local, start, size)
            if low <= index < high:
                if rings is not None:
                    polar_kernels.ascend(
                        at, start, count, p, ahead, links, rings, step, weight, room
                    )
                elif channels is None:
                    after = _next_voxels(ahead[0], at, strides)
                    q = _components(p[0], at)
                    _ascend_grey(
                        count, q, ahead[0, at:], after, links[start:], gains, step, weight, factors
                    )
                else:
                    _ascend_channels(
                        at,
                        count,
                        p,
                        ahead,
                        links[start:],
                        strides,
                        gains,
                        step,
                        weight,
                        factors,
                        norm,
                    )
            # The primal step reads the block before its own: a slab leaves its first to the seam.
            if low + (left > 0) <= index < high + (right > 0):
                if rings is not None:
                    polar_kernels.descend(
                        at, start, count, u, ahead, p, f, links, rings, tau, theta, l1, room
                    )
                    continue
                for c in range(len(f)):
                    q, before = _components(p[c], at), _previous_components(p[c], at, strides)
                    here, data = u[c, at:], f[c, start:]
                    _descend(
                        count, here, ahead[c, at:], data, q, before, gains, tau, theta, l1, factors
                    )


@kernel
def measure(
    first: int,
    last: int,
    rows: Array,
    u: Array,
    p: Array,
    f: Array,
    links: Array,
    strides: Strides,
    gains: Gains,
    weight: np.float32,
    l1: bool,
    local: Runs | None,
) -> None:
    """Fill a row with (data term, total variation, duality gap) for each chunk.

    The gap is summed from terms that are each non-negative, so it stays accurate in float32 long
    after the difference of the two energies would have drowned in rounding.
    """
    pad = (u.shape[1] - f.shape[1]) // 2
    norm, inner = np.empty(CHUNK, np.float32), np.empty(CHUNK, np.float32)
    for start in range(first, last, CHUNK):
        at, count = pad + start, min(CHUNK, last - start)
        factors = _part(local, start, f.shape[1])
        misfit = variation = gap = ZERO
        for i in range(count):
            norm[i] = inner[i] = ZERO
        for c in range(len(f)):
            here, after, data = u[c, at:], _next_voxels(u[c], at, strides), f[c, start:]
            q, before = _components(p[c], at), _previous_components(p[c], at, strides)
            linked = links[start:]
            for i in range(count):
                x, y, z = _gradient(here, after, linked, gains, i)
                norm[i] += x * x + y * y + z * z
                inner[i] += x * q[0][i] + y * q[1][i] + z * q[2][i]
            for i in range(count):
                freedom = _factor(factors, PRIMAL, i)
                flow = _divergence(q, before, gains, i) * freedom
                terms = misfit_and_gap(here[i], data[i], flow, l1)
                misfit += terms[0] / freedom
                gap += terms[1] / freedom
        for i in range(count):
            length = np.sqrt(norm[i]) * _factor(factors, BOUND, i)
            variation += length
            gap += weight * length - inner[i]
        row = rows[start // CHUNK]
        row[0], row[1], row[2] = misfit, variation, gap
