"""Primal-dual sweeps and the duality gap for  ½ Σ (u − f)² + weight · Σ |H u|.

Arrays are flat: `f` is (channel, voxel). `u`, `ahead` (the extrapolated u) and the dual field `p`
(channel, entry, voxel) have `pad` zeros at both ends, so that every neighbour can be read.

An entry of H is its gain times u[a] − u[b] − u[c] + u[d], with a row of `offsets` for a to d. Its
bit in `stencils` says whether these all lie in the mask. `local` is empty, or has a factor on the
weight for each voxel.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline
from napari_variational.compute.numerics.threads import CHUNK

ZERO, TINY = np.float32(0), np.float32(1e-32)
_RUN = 1024  # voxels whose values stay in the first-level cache


@scalar_inline
def _limits(out: Array, count: int, weight: np.float32, local: Array, at: int) -> None:
    factors = local[at:]
    if len(local):
        for i in range(count):
            out[i] = weight * factors[i]
    else:
        for i in range(count):
            out[i] = weight


@scalar_inline
def _wanted(
    out: Array, count: int, data: Array, p: Array, at: int, offsets: Array, gains: Array
) -> None:
    """f − Hᵀ p, of one channel."""
    for i in range(count):
        out[i] = data[i]
    for entry in range(len(gains)):
        row, gain, back = p[entry], gains[entry], offsets[entry]
        a, b = row[at - back[0] :], row[at - back[1] :]
        c, d = row[at - back[2] :], row[at - back[3] :]
        for i in range(count):
            out[i] -= gain * (a[i] - b[i] - c[i] + d[i])


@kernel
def dual(
    first: int,
    last: int,
    ahead: Array,
    p: Array,
    stencils: Array,
    offsets: Array,
    gains: Array,
    weight: np.float32,
    local: Array,
    step: np.float32,
) -> None:
    pad = (ahead.shape[1] - len(stencils)) // 2
    norm, limit = np.empty(_RUN, np.float32), np.empty(_RUN, np.float32)
    for start in range(first, last, _RUN):
        count, at, bits = min(_RUN, last - start), start + pad, stencils[start:]
        for i in range(count):
            norm[i] = TINY
        for channel in range(len(p)):
            for entry in range(len(gains)):
                row, to = ahead[channel], offsets[entry]
                a, b = row[at + to[0] :], row[at + to[1] :]
                c, d = row[at + to[2] :], row[at + to[3] :]
                q, gain, bit = p[channel, entry, at:], step * gains[entry], 1 << entry
                for i in range(count):
                    moved = q[i] + gain * (a[i] - b[i] - c[i] + d[i])
                    q[i] = moved if np.uint8(bits[i] & bit) else ZERO
                for i in range(count):
                    norm[i] += q[i] * q[i]
        _limits(limit, count, weight, local, start)
        for i in range(count):
            norm[i] = min(limit[i] / np.sqrt(norm[i]), np.float32(1))
        for channel in range(len(p)):
            for entry in range(len(gains)):
                q = p[channel, entry, at:]
                for i in range(count):
                    q[i] *= norm[i]


@kernel
def primal(
    first: int,
    last: int,
    u: Array,
    ahead: Array,
    p: Array,
    f: Array,
    offsets: Array,
    gains: Array,
    share: np.float32,
    lead: np.float32,
) -> None:
    """u goes a `share` of the way to f − Hᵀ p."""
    pad, wanted = (u.shape[1] - f.shape[1]) // 2, np.empty(_RUN, np.float32)
    for start in range(first, last, _RUN):
        count, at = min(_RUN, last - start), start + pad
        for channel in range(len(p)):
            _wanted(wanted, count, f[channel, start:], p[channel], at, offsets, gains)
            now, beyond = u[channel, at:], ahead[channel, at:]
            for i in range(count):
                move = share * (wanted[i] - now[i])
                now[i] += move
                beyond[i] = now[i] + lead * move


@kernel
def measure(
    first: int,
    last: int,
    rows: Array,
    u: Array,
    p: Array,
    f: Array,
    stencils: Array,
    offsets: Array,
    gains: Array,
    weight: np.float32,
    local: Array,
) -> None:
    """For each chunk: the two terms of the energy, and the duality gap."""
    pad = (u.shape[1] - f.shape[1]) // 2
    work = np.empty((3, CHUNK), np.float32)
    values, norm, paired = work[0], work[1], work[2]
    for start in range(first, last, CHUNK):
        count, at, bits = min(CHUNK, last - start), start + pad, stencils[start:]
        misfit = apart = cost = slack = ZERO
        for i in range(count):
            norm[i] = paired[i] = ZERO
        for channel in range(len(p)):
            now, data = u[channel, at:], f[channel, start:]
            _wanted(values, count, data, p[channel], at, offsets, gains)
            for i in range(count):
                misfit += (now[i] - data[i]) ** 2
                # What rounding leaves of a far outlier is no error.
                apart += max(abs(now[i] - values[i]) - np.float32(1e-6) * abs(data[i]), ZERO) ** 2
            for entry in range(len(gains)):
                row, to = u[channel], offsets[entry]
                a, b = row[at + to[0] :], row[at + to[1] :]
                c, d = row[at + to[2] :], row[at + to[3] :]
                q, gain, bit = p[channel, entry, at:], gains[entry], 1 << entry
                for i in range(count):
                    bend = gain * (a[i] - b[i] - c[i] + d[i])
                    values[i] = bend if np.uint8(bits[i] & bit) else ZERO
                for i in range(count):
                    norm[i] += values[i] * values[i]
                    paired[i] += values[i] * q[i]
        _limits(values, count, weight, local, start)
        for i in range(count):
            term = values[i] * np.sqrt(norm[i])
            cost += term
            slack += max(np.float32(1 - 1e-6) * term - paired[i], ZERO)
        found = rows[start // CHUNK]
        found[0], found[1], found[2] = misfit / 2, cost, apart / 2 + slack
