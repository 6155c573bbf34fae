"""Kernels on the narrow band around a zero set.

φ is flat, and is the signed distance in voxels up to `FAR`. `band` lists the voxels within `LAYERS`
links of the zero set. A crossing is a link whose ends differ in sign. `links` go both ways.
Indices are unsigned, which spares each look-up the test for a negative one.
"""

import numpy as np

from napari_variational.compute.numerics.grid import Gains, Strides
from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline
from napari_variational.compute.numerics.membrane_kernels import BACK

Index = int | np.uint64

LAYERS = 2
FAR = 2.5
NEAR = 1e-3  # the least |φ|, so that no voxel lies on the zero set
_COUPLING = 4.0  # the weight of |∇v|² in the Sobolev inner product
_SWEEPS = 8


@scalar_inline
def _next(at: Index, axis: int, links: Array, strides: Strides) -> Index:
    """The next voxel along an axis, or the voxel itself at a border."""
    return np.uint64(np.int64(at) + strides[axis] * (links[at] >> axis & 1))


@scalar_inline
def _previous(at: Index, axis: int, links: Array, strides: Strides) -> Index:
    return np.uint64(np.int64(at) - strides[axis] * (links[at] >> axis + BACK & 1))


@scalar_inline
def _neighbour(at: Index, side: int, links: Array, strides: Strides) -> Index:
    if side & 1:
        return _previous(at, side >> 1, links, strides)
    return _next(at, side >> 1, links, strides)


@scalar_inline
def _slope(at: Index, axis: int, phi: Array, links: Array, strides: Strides) -> float:
    return 0.5 * (phi[_next(at, axis, links, strides)] - phi[_previous(at, axis, links, strides)])


@scalar_inline
def _distance_beside(at: Index, phi: Array, links: Array, strides: Strides) -> float:
    """|φ| / |∇φ| for a voxel at a crossing, which leaves the zero set in place. Else `FAR`."""
    here, squared, crossed = phi[at], 0.0, False
    for axis in range(len(strides)):
        after = phi[_next(at, axis, links, strides)]
        before = phi[_previous(at, axis, links, strides)]
        slope = 0.5 * abs(after - before)
        if after * here < 0 or before * here < 0:
            slope, crossed = abs(here) - min(after * np.sign(here), before * np.sign(here)), True
        squared += slope * slope
    return max(abs(here) / np.sqrt(squared), NEAR) if crossed else FAR


@scalar_inline
def _distance_onward(at: Index, phi: Array, links: Array, strides: Strides) -> float:
    """The upwind solution of |∇φ| = 1, from the nearer neighbour along each axis."""
    a = b = c = FAR
    for axis in range(len(strides)):
        after = abs(phi[_next(at, axis, links, strides)])
        value = min(after, abs(phi[_previous(at, axis, links, strides)]))
        a, b, c = min(a, value), min(b, max(a, value)), min(c, max(b, value))
    distance = a + 1
    if distance > b:
        distance = (a + b + np.sqrt(2 - (a - b) ** 2)) / 2
    if distance > c:
        total = a + b + c
        distance = (total + np.sqrt(max(total**2 - 3 * (a * a + b * b + c * c - 1), 0.0))) / 3
    return min(distance, FAR)


@kernel
def redistance(
    band: Array, count: int, listed: Array, phi: Array, links: Array, strides: Strides
) -> int:
    """Make φ a distance again, and let the band follow its zero set. Returns the band's size."""
    distances = np.empty(count, np.float32)
    for index in range(count):
        distances[index] = _distance_beside(band[index], phi, links, strides)
    total = 0
    for index in range(count):
        at = band[index]
        phi[at] = distances[index] if phi[at] > 0 else -distances[index]
        listed[at] = distances[index] < FAR
        band[total] = at
        total += listed[at]
    start = 0
    for _ in range(LAYERS - 1):
        stop = total
        for index in range(start, stop):
            for side in range(2 * len(strides)):
                other = _neighbour(band[index], side, links, strides)
                if not listed[other]:
                    listed[other] = True
                    band[total] = other
                    total += 1
        for index in range(stop, total):
            at = band[index]
            distance = _distance_onward(at, phi, links, strides)
            phi[at] = distance if phi[at] > 0 else -distance
        start = stop
    return total


@scalar_inline
def _normal(
    at: Index, axis: int, phi: Array, links: Array, strides: Strides, gains: Gains
) -> float:
    squared, along = 1e-6, 0.0
    for other in range(len(strides)):
        slope = gains[other] * _slope(at, other, phi, links, strides)
        squared += slope * slope
        along = slope if other == axis else along
    return along / np.sqrt(squared)


@scalar_inline
def _curvature(at: Index, phi: Array, links: Array, strides: Strides, gains: Gains) -> float:
    total = 0.0
    for side in range(2 * len(strides)):
        axis, other = side >> 1, _neighbour(at, side, links, strides)
        normal = _normal(other, axis, phi, links, strides, gains)
        total += gains[axis] * (-normal if side & 1 else normal)
    return total / 2


@kernel
def find_crossings(
    band: Array, phi: Array, links: Array, strides: Strides, gains: Gains
) -> tuple[Array, Array]:
    """Each crossing's (positive voxel, negative voxel, axis) and (length, curvature).

    A link stands for the normal's component along it. Over a plane those sum to its very area, at
    any angle.
    """
    count = 0
    for at in band:
        for axis in range(len(strides)):
            count += phi[at] * phi[_next(at, axis, links, strides)] < 0
    ends, geometry = np.empty((3, count), np.int64), np.empty((2, count), np.float32)
    count = 0
    for at in band:
        for axis in range(len(strides)):
            to = _next(at, axis, links, strides)
            if phi[at] * phi[to] > 0:
                continue
            along = gains[axis] * abs(phi[to] - phi[at])
            squared = along * along
            for other in range(len(strides)):
                if other != axis:
                    slopes = _slope(at, other, phi, links, strides)
                    slopes += _slope(to, other, phi, links, strides)
                    squared += (0.5 * gains[other] * slopes) ** 2
            share, curvature = phi[at] / (phi[at] - phi[to]), 0.0
            for end in range(2):
                value = _curvature(to if end else at, phi, links, strides, gains)
                curvature += value * (share if end else 1 - share)
            positive = at if phi[at] > 0 else to
            ends[0, count], ends[1, count], ends[2, count] = (
                positive,
                to if phi[at] > 0 else at,
                axis,
            )
            geometry[0, count] = gains[axis] * along / np.sqrt(squared)
            geometry[1, count] = curvature
            count += 1
    return ends, geometry


@kernel
def sobolev_ratio(
    ends: Array,
    force: Array,
    metric: Array,
    band: Array,
    place: Array,
    listed: Array,
    links: Array,
    strides: Strides,
) -> Array:
    """(I − cΔ)⁻¹ force over (I − cΔ)⁻¹ metric on the band, for two quantities on the crossings.

    Gauss–Seidel sweeps from zero keep every weight positive, so the ratio is a true average.
    `place` is scratch space the size of the grid.
    """
    count, sides = len(band), 2 * len(strides)
    for index in range(count):
        place[band[index]] = index
    around = np.full((count, sides), count, np.uint32)  # the spare row stays zero
    scale = np.empty(count, np.float32)
    for index in range(count):
        at, found = band[index], 0
        for side in range(sides):
            other = _neighbour(at, side, links, strides)
            if other != at and listed[other]:
                around[index, side] = place[other]
                found += 1
        scale[index] = 1 / (1 / _COUPLING + found)
    source, solution = np.zeros((count, 2), np.float32), np.zeros((count + 1, 2), np.float32)
    for crossing in range(len(force)):
        for end in range(2):
            source[place[ends[end, crossing]], 0] += force[crossing]
            source[place[ends[end, crossing]], 1] += metric[crossing]
    for sweep in range(_SWEEPS):
        for step in range(count):
            index = count - 1 - step if sweep & 1 else step
            above, below = source[index, 0], source[index, 1]
            for side in range(sides):
                above += solution[around[index, side], 0]
                below += solution[around[index, side], 1]
            solution[index, 0], solution[index, 1] = above * scale[index], below * scale[index]
    ratio = np.empty(count, np.float32)
    for index in range(count):
        ratio[index] = solution[index, 0] / max(solution[index, 1], 1e-30)
    return ratio


@kernel
def move_ends(
    psi: Array,
    wanted: Array,
    reach: int,
    band: Array,
    place: Array,
    listed: Array,
    links: Array,
    strides: Strides,
) -> tuple[Array, bool]:
    """Whether each voxel of the band is on the curve, once the ends have moved along the band by up
    to `reach` voxels towards what is `wanted`; and whether an end has farther to go.

    `psi` is 0 on voxels that are new to the band. `place` holds each voxel's index in the band.
    """
    count = len(band)
    before = np.empty(count, np.bool_)
    for index in range(count):
        value = psi[band[index]]
        for side in range(2 * len(strides) if value == 0 else 0):
            value += psi[_neighbour(band[index], side, links, strides)]
        before[index] = value > 0
    # A front spreads from the voxels that are as wanted, over those that want to be like them.
    depth, queue, total = np.full(count, -1, np.int32), np.empty(count, np.uint32), 0
    for index in range(count):
        if before[index] == wanted[index]:
            depth[index], queue[total] = 0, index
            total += 1
    done = 0
    while done < total:
        index = queue[done]
        done += 1
        for side in range(2 * len(strides)):
            at = _neighbour(band[index], side, links, strides)
            if listed[at] and depth[place[at]] < 0 and wanted[place[at]] == wanted[index]:
                depth[place[at]], queue[total] = depth[index] + 1, place[at]
                total += 1
    after, is_under_way = np.empty(count, np.bool_), False
    for index in range(count):
        if depth[index] < 0:  # out of any end's reach, a gap may open but no curve begins
            after[index] = False
        else:
            after[index] = wanted[index] if depth[index] <= reach else before[index]
            is_under_way |= depth[index] > reach
    return after, is_under_way


@kernel
def move(band: Array, speed: Array, phi: Array, u: Array, links: Array, strides: Strides) -> None:
    """Add `speed` to φ. A voxel that changes sides takes the value of `u` on its new side."""
    for index in range(len(band)):
        at = band[index]
        moved = phi[at] + speed[index]
        if abs(moved) < NEAR:
            moved = NEAR if phi[at] > 0 else -NEAR
        if moved * phi[at] < 0:
            for side in range(2 * len(strides)):
                other = _neighbour(at, side, links, strides)
                if phi[other] * moved > 0:
                    for channel in range(len(u)):
                        u[channel, at] = u[channel, other]
        phi[at] = moved
