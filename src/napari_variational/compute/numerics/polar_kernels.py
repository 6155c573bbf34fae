"""The gradient and divergence of `PolarGrid`, row by row, for the sweeps of `tv_kernels`.

The arrays are those of `tv_kernels`. `room` is scratch space: four rows as long as a ring.
"""

import numpy as np

from napari_variational.compute.numerics.fidelity_kernels import misfit_and_gap, primal_step
from napari_variational.compute.numerics.grid import LINK_X, LINK_Y, SEAM
from napari_variational.compute.numerics.jit import Array, inline, kernel, scalar_inline
from napari_variational.compute.numerics.polar import AREA, FACE, RADIAL_STEP, TURN_STEP

ZERO, ONE, TINY = np.float32(0), np.float32(1), np.float32(1e-30)


@scalar_inline
def _gradient(
    u: Array, at: int, links: Array, gains: tuple[np.float32, np.float32], turn: Array, out: Array
) -> None:
    columns = len(turn)
    here, after, outside = u[at:], u[at + 1 :], u[at + columns :]
    for i in range(columns):
        turn[i] = (after[i] - here[i]) * (gains[0] if links[i] & LINK_X else ZERO)
        out[i] = (outside[i] - here[i]) * (gains[1] if links[i] & LINK_Y else ZERO)
    if links[columns - 1] & SEAM:
        turn[columns - 1] = (here[0] - here[columns - 1]) * gains[0]


@scalar_inline
def _divergence(
    p: Array, at: int, row: int, f: Array, links: Array, rings: Array, flow: Array
) -> None:
    """Per unit of area."""
    columns = len(flow)
    turn, before, radial, inner = p[0, at:], p[0, at - 1 :], p[1, at:], p[1, at - columns :]
    density, outer_face = ONE / rings[AREA, row], rings[FACE, row]
    inner_face = rings[FACE, max(row - 1, 0)]
    for i in range(columns):
        flow[i] = (turn[i] - before[i] + outer_face * radial[i] - inner_face * inner[i]) * density
    flow[0] += (before[0] - turn[columns - 1]) * density
    if row == 0:  # one point, which feels the mean of all that pulls on its samples
        total = count = ZERO
        for i in range(columns):
            total += flow[i] + f[i] if links[i] else ZERO
            count += ONE if links[i] else ZERO
        for i in range(columns):
            flow[i] = total / count - f[i] if links[i] else ZERO


@inline
def _shrink_unequally(
    x: np.float32, y: np.float32, ratio: np.float32
) -> tuple[np.float32, np.float32]:
    """What projects (x, y) on the unit disc when x took `ratio` times the step of y.

    The factors are 1 / (1 + λ · step). Newton's method on 1 / length finds λ from below.
    """
    pull = max((x - ONE) / ratio, y - ONE, ZERO)
    for _ in range(2):
        along, across = ONE / (ONE + pull * ratio), ONE / (ONE + pull)
        xx, yy = x * along * x * along, y * across * y * across
        excess = max(np.sqrt(xx + yy) - ONE, ZERO)
        pull += excess * (xx + yy) / (xx * along * ratio + yy * across + TINY)
    along, across = ONE / (ONE + pull * ratio), ONE / (ONE + pull)
    rest = ONE / np.sqrt(max(x * along * x * along + y * across * y * across, ONE))
    return along * rest, across * rest


@kernel
def ascend(
    at: int,
    start: int,
    count: int,
    p: Array,
    ahead: Array,
    links: Array,
    rings: Array,
    step: np.float32,
    weight: np.float32,
    room: Array,
) -> None:
    turn, radial, xx, yy = room[0], room[1], room[2], room[3]
    columns, reciprocal = len(turn), ONE / weight
    for offset in range(0, count, columns):
        row = (start + offset) // columns
        gains = step * rings[TURN_STEP, row], step * rings[RADIAL_STEP, row] * rings[FACE, row]
        for c in range(len(p)):
            _gradient(ahead[c], at + offset, links[start + offset :], gains, turn, radial)
            x, y, kept = p[c, 0, at + offset :], p[c, 1, at + offset :], ONE if c else ZERO
            for i in range(columns):
                a, b = x[i] + turn[i], y[i] + radial[i]
                x[i], y[i] = a, b
                xx[i], yy[i] = kept * xx[i] + a * a, kept * yy[i] + b * b
        ratio = rings[TURN_STEP, row] / rings[RADIAL_STEP, row]
        if ratio > 0.999:
            for i in range(columns):
                xx[i] = yy[i] = weight / np.sqrt(max(xx[i] + yy[i], weight * weight))
        else:
            for i in range(columns):
                a, b = np.sqrt(xx[i]) * reciprocal, np.sqrt(yy[i]) * reciprocal
                xx[i], yy[i] = _shrink_unequally(a, b, ratio)
        for c in range(len(p)):
            x, y = p[c, 0, at + offset :], p[c, 1, at + offset :]
            for i in range(columns):
                x[i] *= xx[i]
                y[i] *= yy[i]


@kernel
def descend(
    at: int,
    start: int,
    count: int,
    u: Array,
    ahead: Array,
    p: Array,
    f: Array,
    links: Array,
    rings: Array,
    tau: np.float32,
    theta: np.float32,
    l1: bool,
    room: Array,
) -> None:
    flow = room[0]
    for offset in range(0, count, len(flow)):
        row, linked = (start + offset) // len(flow), links[start + offset :]
        for c in range(len(f)):
            here, lead, data = u[c, at + offset :], ahead[c, at + offset :], f[c, start + offset :]
            _divergence(p[c], at + offset, row, data, linked, rings, flow)
            for i in range(len(flow)):
                old = here[i]
                new = primal_step(old, data[i], flow[i], tau, l1)
                here[i], lead[i] = new, new + theta * (new - old)


@kernel
def measure(
    first: int,
    last: int,
    rows: Array,
    u: Array,
    p: Array,
    f: Array,
    links: Array,
    rings: Array,
    weight: np.float32,
    l1: bool,
) -> None:
    """(data term, total variation, duality gap) for each ring from `first` to `last`."""
    pad, columns = (u.shape[1] - f.shape[1]) // 2, f.shape[1] // len(rows)
    room = np.empty((4, columns), np.float32)
    turn, radial, flow, norm = room[0], room[1], room[2], room[3]
    for row in range(first, last):
        start, at, linked = row * columns, pad + row * columns, links[row * columns :]
        misfit = variation = gap = inner = ZERO
        norm[:] = ZERO
        for c in range(len(f)):
            here, data, x, y = u[c, at:], f[c, start:], p[c, 0, at:], p[c, 1, at:]
            _gradient(u[c], at, linked, (ONE, rings[FACE, row]), turn, radial)
            _divergence(p[c], at, row, data, linked, rings, flow)
            for i in range(columns):
                norm[i] += turn[i] * turn[i] + radial[i] * radial[i]
                inner += turn[i] * x[i] + radial[i] * y[i]
                terms = misfit_and_gap(here[i], data[i], flow[i], l1)
                misfit += terms[0]
                gap += terms[1]
        for i in range(columns):
            variation += np.sqrt(norm[i])
        area = rings[AREA, row]
        rows[row, 0], rows[row, 1] = area * misfit, variation
        rows[row, 2] = area * gap + weight * variation - inner


@kernel
def boundary_length(side: Array, links: Array, rings: Array) -> float:
    """Σ |∇side| over the area, where `side` is 0 or 1."""
    rows = rings.shape[1]
    columns, total = len(side) // rows, 0.0
    turn, radial = np.empty(columns, np.float32), np.empty(columns, np.float32)
    two_rows = np.zeros(2 * columns, np.float32)
    for row in range(rows):
        source = side[row * columns : (row + 2) * columns]
        for i in range(len(source)):
            two_rows[i] = source[i]
        _gradient(two_rows, 0, links[row * columns :], (ONE, rings[FACE, row]), turn, radial)
        length = ZERO
        for i in range(columns):
            length += np.sqrt(turn[i] * turn[i] + radial[i] * radial[i])
        total += float(length)
    return total
