"""Kernels on a partition into phases: its sums, its boundary length, and curve evolution."""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline
from napari_variational.compute.numerics.polar import AREA, FACE, SKIP
from napari_variational.compute.numerics.threads import CHUNK

ZERO, ONE = np.float32(0), np.float32(1)
FLATNESS = 0.1  # keeps 1 / |∇φ| finite where φ is flat; φ itself spans −1 to 1
SETTLED = 0.85  # where |φ| is below this, its neighbours are free to move too
EPSILON = 1.0  # the width of the smoothed delta function


@kernel
def phase_sums(
    first: int, last: int, rows: Array, f: Array, phase: Array, links: Array, areas: Array | None
) -> None:
    """For each chunk and phase: the volume, then the sum of each channel, then of squares."""
    width = len(f) + 2
    for start in range(first, last, CHUNK):
        count, row = min(CHUNK, last - start), rows[start // CHUNK]
        here, inside = phase[start:], links[start:]
        for index in range(len(row) // width):
            wanted = np.uint8(index)
            for channel in range(len(f)):
                values = f[channel, start:]
                members = total = squares = ZERO
                for i in range(count):
                    share = ONE if (here[i] == wanted) & (inside[i] != 0) else ZERO
                    if areas is not None:
                        share *= areas[np.uint64(start + i)]
                    members += share
                    total += share * values[i]
                    squares += share * values[i] * values[i]
                row[index * width] = members
                row[index * width + 1 + channel] = total
                row[index * width + width - 1] += squares


@kernel
def boundary_length(
    first: int, last: int, rows: Array, side: Array, links: Array, strides: Array, gains: Array
) -> None:
    """Σ |∇side| for each chunk, where `side` is 0 or 1."""
    norm = np.empty(CHUNK, np.float32)
    for start in range(first, last, CHUNK):
        count = min(CHUNK, last - start)
        norm[:] = ZERO
        here, linked = side[start:], links[start:]
        for axis in range(len(strides)):
            after, bit = side[start + strides[axis] :], np.uint8(1 << axis)
            square = gains[axis] * gains[axis]
            for i in range(min(count, len(after))):
                norm[i] += square if (here[i] != after[i]) & (linked[i] & bit != 0) else ZERO
        total = ZERO
        for i in range(count):
            total += np.sqrt(norm[i])
        rows[start // CHUNK, 0] = total


@scalar_inline
def _neighbour(
    at: int, axis: int, way: int, links: Array, strides: Array, rings: Array | None
) -> int:
    """The next voxel along an axis, or the voxel itself at a border (Neumann's condition).

    Near a polar origin it is as many columns away as make one radial step. The next column would
    be so close that the curve could hardly move.
    """
    if rings is not None and axis == 0:
        row, column = divmod(at, strides[1])
        other = at - column + (column + way * int(rings[SKIP, row])) % strides[1]
        return other if row > 0 and links[other] else at
    other = at + way * strides[axis]
    return other if other >= 0 and links[min(at, other)] >> axis & 1 else at


@scalar_inline
def _gain(at: int, axis: int, strides: Array, gains: Array, rings: Array | None) -> float:
    if rings is not None and axis == 0:
        row = at // strides[1]
        return 1 / (rings[AREA, row] * rings[SKIP, row])
    return gains[axis]


@scalar_inline
def _slope_across(
    at: int, axis: int, phi: Array, links: Array, strides: Array, gains: Array, rings: Array | None
) -> float:
    """The squared central differences along all other axes."""
    total = 0.0
    for other in range(len(strides)):
        if other != axis:
            ahead = phi[_neighbour(at, other, 1, links, strides, rings)]
            behind = phi[_neighbour(at, other, -1, links, strides, rings)]
            total += (0.5 * _gain(at, other, strides, gains, rings) * (ahead - behind)) ** 2
    return total


@scalar_inline
def _is_active(at: int, phi: Array, links: Array, strides: Array, rings: Array | None) -> bool:
    if abs(phi[at]) < 1:
        return True
    for axis in range(len(strides)):
        for way in (-1, 1):
            if phi[_neighbour(at, axis, way, links, strides, rings)] * phi[at] < SETTLED:
                return True
    return False


@kernel
def find_band(
    band: Array, listed: Array, phi: Array, links: Array, strides: Array, rings: Array | None
) -> int:
    """List the voxels beside the zero set, and those where φ is not yet at ±1."""
    count = 0
    for at in range(len(phi)):
        listed[at] = links[at] != 0 and _is_active(at, phi, links, strides, rings)
        if listed[at]:
            band[count] = at
            count += 1
    return count


@kernel
def flow_step(
    first: int,
    last: int,
    moved: Array,
    band: Array,
    phi: Array,
    force: Array,
    links: Array,
    strides: Array,
    gains: Array,
    weight: float,
    dt: float,
    rings: Array | None,
) -> None:
    """One semi-implicit step of ∂φ/∂t = δ(φ) (weight · div(∇φ / |∇φ|) + force), into `moved`."""
    for index in range(first, last):
        at = band[index]
        here = phi[at]
        pull = stiffness = 0.0
        for axis in range(len(strides)):
            for way in (-1, 1):
                other = _neighbour(at, axis, way, links, strides, rings)
                if other != at:
                    gain, lower = _gain(at, axis, strides, gains, rings), at if way > 0 else other
                    along = gain * (phi[other] - here)
                    across = _slope_across(lower, axis, phi, links, strides, gains, rings)
                    coupling = gain / np.sqrt(FLATNESS**2 + along * along + across)
                    if rings is not None and axis == 1:
                        coupling *= rings[FACE, lower // strides[1]] / rings[AREA, at // strides[1]]
                    pull += coupling * along
                    stiffness += coupling * gain
        rate = dt * EPSILON / (np.pi * (EPSILON**2 + here * here))
        change = rate * (weight * pull + force[at]) / (1 + rate * weight * stiffness)
        moved[index] = min(max(here + change, -1.0), 1.0)


@kernel
def commit_step(
    count: int,
    moved: Array,
    band: Array,
    listed: Array,
    phi: Array,
    links: Array,
    strides: Array,
    rings: Array | None,
) -> int:
    """Store a step, and let the band follow the zero set. Returns the band's new size."""
    total = count
    for index in range(count):
        at = band[index]
        stirred = phi[at] * moved[index] < 0 or abs(moved[index]) < SETTLED <= abs(phi[at])
        phi[at] = moved[index]
        for axis in range(len(strides) if stirred else 0):
            for way in (-1, 1):
                other = _neighbour(at, axis, way, links, strides, rings)
                if not listed[other]:
                    listed[other] = True
                    band[total] = other
                    total += 1
    kept = 0
    for index in range(total):
        at = band[index]
        listed[at] = _is_active(at, phi, links, strides, rings)
        band[kept] = at
        kept += listed[at]
    return kept


@kernel
def look_up(first: int, last: int, out: Array, table: Array, phase: Array) -> None:
    target, index = out[first:last], phase[first:last]
    for i in range(len(target)):
        target[i] = table[index[i]]
