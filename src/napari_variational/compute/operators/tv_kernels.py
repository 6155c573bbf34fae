"""Primal-dual sweeps and the duality gap for  data(u − f) + weight · Σ |∇u|.

Arrays are flat: `f` is (channel, voxel). `u`, `ahead` (the extrapolated u) and the dual field `p`
(channel, axis, voxel) have `pad` zeros at both ends, so that every neighbour can be read. The
length of `strides` is known when Numba compiles, so the tests on it cost nothing.
"""

import numpy as np

from napari_variational.compute.operators.grid import LINK_X, LINK_Y, LINK_Z
from napari_variational.compute.operators.jit import Array, inline, kernel
from napari_variational.compute.operators.threads import CHUNK

Strides = tuple[int, ...]
Gains = tuple[np.float32, ...]
Runs = tuple[Array, Array, Array]
Vector = tuple[np.float32, np.float32, np.float32]

ZERO, HALF, ONE = np.float32(0), np.float32(0.5), np.float32(1)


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
) -> None:
    for i in range(count):
        x, y, z = _gradient(u, after, links, gains, i)
        x = p[0][i] + step * x
        y = p[1][i] + step * y
        z = p[2][i] + step * z if len(gains) == 3 else ZERO
        shrink = weight / np.sqrt(max(x * x + y * y + z * z, weight * weight))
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
                q[i] += (after[i] - u[i]) * (gain if links[i] & bit else ZERO)
                norm[i] += q[i] * q[i]
    for i in range(count):
        norm[i] = weight / np.sqrt(max(norm[i], weight * weight))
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
) -> None:
    pull = tau / (ONE + tau)
    for i in range(count):
        old, flow = u[i], _divergence(p, before, gains, i)
        if l1:
            moved = old + tau * flow
            new = min(max(f[i], moved - tau), moved + tau)
        else:
            new = old + pull * (f[i] - old + flow)
        u[i] = new
        ahead[i] = new + theta * (new - old)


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
) -> None:
    """Run one sweep for each row (σ, τ, θ) of `schedule` on the blocks from `first` to `last`.

    The sweeps follow each other one block apart, so the data passes through the cache once for
    all of them. With each sweep the range's ends move by `left` and `right` blocks: inwards on a
    slab, which then never needs what another thread is writing; outwards on the seam between two
    finished slabs; not at all at the ends of the array.
    """
    size = f.shape[1]
    pad = (u.shape[1] - size) // 2
    depth = len(schedule)
    norm = np.empty(block if len(f) > 1 else 0, np.float32)
    for front in range(first, last + 2 * depth):
        for k in range(depth):
            index, low, high = front - k, first + k * left, last + k * right
            start = index * block
            at, count = pad + start, min(block, size - start)
            step, tau, theta = schedule[k, 0], schedule[k, 1], schedule[k, 2]
            if low <= index < high:
                if len(f) == 1:
                    after = _next_voxels(ahead[0], at, strides)
                    q = _components(p[0], at)
                    _ascend_grey(count, q, ahead[0, at:], after, links[start:], gains, step, weight)
                else:
                    _ascend_channels(
                        at, count, p, ahead, links[start:], strides, gains, step, weight, norm
                    )
            # The primal step reads the block before its own: a slab leaves its first to the seam.
            if low + (left > 0) <= index < high + (right > 0):
                for c in range(len(f)):
                    q, before = _components(p[c], at), _previous_components(p[c], at, strides)
                    here, data = u[c, at:], f[c, start:]
                    _descend(count, here, ahead[c, at:], data, q, before, gains, tau, theta, l1)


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
) -> None:
    """Fill a row with (data term, total variation, duality gap) for each chunk.

    The gap is summed from terms that are each non-negative, so it stays accurate in float32 long
    after the difference of the two energies would have drowned in rounding.
    """
    pad = (u.shape[1] - f.shape[1]) // 2
    norm, inner = np.empty(CHUNK, np.float32), np.empty(CHUNK, np.float32)
    for start in range(first, last, CHUNK):
        at, count = pad + start, min(CHUNK, last - start)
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
                residual, flow = here[i] - data[i], _divergence(q, before, gains, i)
                if l1:
                    # The dual of |u − f| is finite only on a bounded range: take the image's.
                    room = max(ONE - data[i] if flow > ZERO else data[i], ZERO)
                    misfit += abs(residual)
                    gap += abs(residual) - residual * flow + max(abs(flow) - ONE, ZERO) * room
                else:
                    misfit += HALF * residual * residual
                    gap += HALF * (residual - flow) * (residual - flow)
        for i in range(count):
            length = np.sqrt(norm[i])
            variation += length
            gap += weight * length - inner[i]
        row = rows[start // CHUNK]
        row[0], row[1], row[2] = misfit, variation, gap
