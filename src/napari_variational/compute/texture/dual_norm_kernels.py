"""Relaxed primal-dual sweeps for  Σ φ(|∇u|) + λ · max |g|  subject to  f − K u = div g.

Arrays are flat, with the same number of zeros at both ends so that every neighbour can be read.
Images are (channel, voxel) and fields (channel, axis, voxel). The dual field `p` belongs to φ, and
the multiplier `w` to the constraint.
"""

import numpy as np

from napari_variational.compute.numerics.grid import INSIDE, LINK_X, LINK_Y, LINK_Z, Gains, Strides
from napari_variational.compute.numerics.jit import Array, inline, kernel, scalar_inline
from napari_variational.compute.numerics.threads import CHUNK

ZERO, ONE = np.float32(0), np.float32(1)
RELAXATION = np.float32(1.8)  # the method converges below 2
_RUN = CHUNK // 2  # voxels whose intermediate values stay in the first-level cache


@inline
def _step_runs(field: Array, image: Array, at: int, strides: Strides) -> tuple[Array, ...]:
    nexts = image[at + 1 :], image[at + strides[1] :], image[at + strides[-1] :]
    return (field[0, at:], field[1, at:], field[-1, at:], image[at:], *nexts)


@scalar_inline
def _step(
    runs: tuple[Array, ...], links: np.uint8, step: np.float32, gains: Gains, i: int
) -> tuple[np.float32, np.float32, np.float32]:
    """field + step · ∇image at one voxel."""
    here, z = runs[3][i], ZERO
    x = runs[0][i] + (runs[4][i] - here) * (step * gains[0] if links & LINK_X else ZERO)
    y = runs[1][i] + (runs[5][i] - here) * (step * gains[1] if links & LINK_Y else ZERO)
    if len(gains) == 3:
        z = runs[2][i] + (runs[6][i] - here) * (step * gains[-1] if links & LINK_Z else ZERO)
    return x, y, z


@kernel
def _lengths(
    out: Array,
    at: int,
    field: Array,
    image: Array,
    step: np.float32,
    links: Array,
    strides: Strides,
    gains: Gains,
) -> None:
    """|field + step · ∇image| over axes and channels."""
    for c in range(len(image)):
        runs, is_last = _step_runs(field[c], image[c], at, strides), c == len(image) - 1
        for i in range(len(out)):
            x, y, z = _step(runs, links[i], step, gains, i)
            total = x * x + y * y + z * z + (out[i] if c else ZERO)
            out[i] = np.sqrt(total) if is_last else total


@inline
def _runs(field: Array, at: int, strides: Strides) -> tuple[Array, ...]:
    ahead = field[0, at:], field[1, at:], field[-1, at:]
    return (*ahead, field[0, at - 1 :], field[1, at - strides[1] :], field[-1, at - strides[-1] :])


@inline
def _divergence(runs: tuple[Array, ...], gains: Gains, i: int) -> np.float32:
    total = (runs[0][i] - runs[3][i]) * gains[0] + (runs[1][i] - runs[4][i]) * gains[1]
    if len(gains) == 3:
        total += (runs[2][i] - runs[5][i]) * gains[-1]
    return total


@kernel
def ascend(
    first: int,
    last: int,
    rows: Array,
    p: Array,
    w: Array,
    u_ahead: Array,
    blurred: Array,
    g_ahead: Array,
    f: Array,
    stiffness: Array,
    p_step: np.float32,
    w_step: np.float32,
    links: Array,
    strides: Strides,
    gains: Gains,
) -> None:
    """Update `p` and `w`. A chunk's row is the constraint's squared violation.

    φ is the total variation if `stiffness` is empty, and else ½ stiffness · |∇u|².
    """
    pad = (w.shape[1] - len(links)) // 2
    norm, is_plain = np.empty(_RUN, np.float32), len(w) == 1 and not len(stiffness)
    for start in range(first, last, _RUN):
        at, count, linked = pad + start, min(_RUN, last - start), links[start:]
        if len(stiffness):
            local = stiffness[start:]
            for i in range(count):
                norm[i] = local[i] / (local[i] + p_step)
        elif not is_plain:
            _lengths(norm[:count], at, p, u_ahead, p_step, linked, strides, gains)
            for i in range(count):
                norm[i] = ONE / max(norm[i], ONE)
        violation = ZERO
        for c in range(len(w)):
            steps = _step_runs(p[c], u_ahead[c], at, strides)
            along_x, along_y, along_z = steps[0], steps[1], steps[2]
            for i in range(count):
                x, y, z = _step(steps, linked[i], p_step, gains, i)
                # One channel's length is at hand, which spares a pass.
                kept = ONE / np.sqrt(max(x * x + y * y + z * z, ONE)) if is_plain else norm[i]
                along_x[i] += RELAXATION * (x * kept - along_x[i])
                along_y[i] += RELAXATION * (y * kept - along_y[i])
                if len(strides) == 3:
                    along_z[i] += RELAXATION * (z * kept - along_z[i])
            multiplier, data, model = w[c, at:], f[c, start:], blurred[c, at:]
            runs = _runs(g_ahead[c], at, strides)
            for i in range(count):
                miss = data[i] - model[i] - _divergence(runs, gains, i)
                miss *= ONE if linked[i] & INSIDE else ZERO
                multiplier[i] += RELAXATION * w_step * miss
                violation += miss * miss
        rows[start // CHUNK, 0] += violation


@kernel
def trial_lengths(
    first: int,
    last: int,
    out: Array,
    g: Array,
    w: Array,
    step: np.float32,
    links: Array,
    strides: Strides,
    gains: Gains,
) -> None:
    """|g + step · ∇w| over axes and channels."""
    pad = (w.shape[1] - len(links)) // 2
    for start in range(first, last, _RUN):
        run = out[start : min(start + _RUN, last)]
        _lengths(run, pad + start, g, w, step, links[start:], strides, gains)


@kernel
def overshoot(first: int, last: int, rows: Array, lengths: Array, radius: np.float32) -> None:
    """A chunk's row is the total length beyond `radius`, and the number of voxels with any."""
    for start in range(first, last, CHUNK):
        excess = cut = ZERO
        run = lengths[start:]
        for i in range(min(CHUNK, last - start)):
            beyond = run[i] > radius
            excess += run[i] - radius if beyond else ZERO
            cut += ONE if beyond else ZERO
        rows[start // CHUNK, 0], rows[start // CHUNK, 1] = excess, cut


@kernel
def descend(
    first: int,
    last: int,
    u: Array,
    u_ahead: Array,
    g: Array,
    g_ahead: Array,
    p: Array,
    w: Array,
    pull: Array,
    lengths: Array,
    radius: np.float32,
    u_step: np.float32,
    g_step: np.float32,
    links: Array,
    strides: Strides,
    gains: Gains,
) -> None:
    """Update `u`, given `pull` = Kᵀ w, and `g`, whose trial `lengths` are cut off at `radius`."""
    pad = (w.shape[1] - len(links)) // 2
    kept = np.empty(_RUN, np.float32)
    for start in range(first, last, _RUN):
        at, count = pad + start, min(_RUN, last - start)
        length, linked = lengths[start:], links[start:]
        for i in range(count):
            kept[i] = radius / max(length[i], radius)
        for c in range(len(w)):
            for axis in range(len(strides)):
                q, ahead = g[c, axis, at:], g_ahead[c, axis, at:]
                here, after = w[c, at:], w[c, at + strides[axis] :]
                bit, gain = np.uint8(1 << axis), g_step * gains[axis]
                for i in range(count):
                    old = q[i]
                    trial = old - (after[i] - here[i]) * (gain if linked[i] & bit else ZERO)
                    move = trial * kept[i] - old
                    q[i], ahead[i] = old + RELAXATION * move, old + move + move
            here, ahead, force = u[c, at:], u_ahead[c, at:], pull[c, at:]
            runs = _runs(p[c], at, strides)
            for i in range(count):
                old, move = here[i], u_step * (force[i] + _divergence(runs, gains, i))
                here[i], ahead[i] = old + RELAXATION * move, old + move + move


@kernel
def slopes(
    first: int, last: int, out: Array, u: Array, links: Array, strides: Strides, gains: Gains
) -> None:
    """|∇u| over all channels."""
    pad = (u.shape[1] - len(links)) // 2
    for start in range(first, last, _RUN):
        at, count = pad + start, min(_RUN, last - start)
        norm, linked = out[start:], links[start:]
        for i in range(count):
            norm[i] = ZERO
        for c in range(len(u)):
            for axis in range(len(strides)):
                here, after, bit = u[c, at:], u[c, at + strides[axis] :], np.uint8(1 << axis)
                for i in range(count):
                    slope = (after[i] - here[i]) * (gains[axis] if linked[i] & bit else ZERO)
                    norm[i] += slope * slope
        for i in range(count):
            norm[i] = np.sqrt(norm[i])
