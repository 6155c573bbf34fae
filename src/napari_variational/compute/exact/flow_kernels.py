"""Kernels of the maximum flow on a grid. `arcs` and `offsets` are a `Neighbourhood`'s.

`flow[k, i]` runs from voxel i to voxel i + offsets[k]. A voxel's excess is its supply less its
outflow; a negative one is a deficit.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel

_BLOCK = 3072  # voxels that stay in the first cache
# Values of `depth` that are no distance. All distances are smaller.
UNSEEN, SINK_SIDE, SOURCE_SIDE = 2**31 - 3, 2**31 - 2, 2**31 - 1


@kernel
def find_excess(
    first: int, last: int, excess: Array, supply: Array, flow: Array, offsets: Array
) -> None:
    for start in range(first, last, _BLOCK):
        stop = min(start + _BLOCK, last)
        here, given = excess[start:stop], supply[start:stop]
        for i in range(len(here)):
            here[i] = given[i]
        for k in range(len(offsets)):
            leaving = flow[k, start:stop]
            for i in range(len(here)):
                here[i] -= leaving[i]
            begin = max(start, offsets[k])
            reached, arriving = excess[begin:stop], flow[k, begin - offsets[k] :]
            for i in range(len(reached)):
                reached[i] += arriving[i]


@kernel
def _spread(
    first: int,
    last: int,
    flow: Array,
    ahead: Array,
    excess: Array,
    arcs: Array,
    offsets: Array,
    capacities: Array,
    step: float,
    momentum: float,
) -> None:
    """A projected gradient step on ½ Σ excess², from the extrapolated flow `ahead`."""
    for start in range(first, last, _BLOCK):
        for k in range(len(offsets)):
            stop = max(start, min(start + _BLOCK, last, len(excess) - offsets[k]))
            p, y, linked = flow[k, start:stop], ahead[k, start:stop], arcs[start:stop]
            here, there = excess[start:stop], excess[start + offsets[k] :]
            bit, capacity = np.uint32(1 << 2 * k), capacities[k]
            for i in range(len(p)):
                rate = step if np.uint32(np.uint32(linked[i]) & bit) else np.float32(0)
                moved = min(max(y[i] + rate * (here[i] - there[i]), -capacity), capacity)
                y[i] = moved + momentum * (moved - p[i])
                p[i] = moved


@kernel
def even_out(
    first: int,
    last: int,
    left: int,
    right: int,
    block: int,
    momenta: Array,
    flow: Array,
    ahead: Array,
    excess: Array,
    supply: Array,
    arcs: Array,
    offsets: Array,
    capacities: Array,
    step: float,
) -> None:
    """A step for each momentum on one part of a `Wavefront`. `excess` stays that of `ahead`."""
    for front in range(first, last + 2 * len(momenta)):
        for k in range(len(momenta)):
            index, low, high = front - k, first + k * left, last + k * right
            start, stop = index * block, min((index + 1) * block, len(excess))
            if low <= index < high:
                _spread(
                    start, stop, flow, ahead, excess, arcs, offsets, capacities, step, momenta[k]
                )
            # The excess reads the block before its own: a slab leaves its first to the seam.
            if low + (left > 0) <= index < high + (right > 0):
                find_excess(start, stop, excess, supply, ahead, offsets)


@kernel
def adopt(flow: Array, rough: Array, capacities: Array, limits: Array, scale: float) -> None:
    """Round a float flow, whose capacities are `limits`. A full pair stays exactly full."""
    for k in range(len(flow)):
        target, source, capacity, limit = flow[k], rough[k], capacities[k], limits[k]
        for i in range(len(target)):
            size = capacity if abs(source[i]) >= limit else np.int64(abs(source[i]) * scale)
            target[i] = size if source[i] > 0 else -size


@kernel
def wave(
    sign: int,
    voxels: Array,
    queue: Array,
    depth: Array,
    excess: Array,
    flow: Array,
    arcs: Array,
    offsets: tuple[int, ...],
    capacities: Array,
) -> int:
    """Move all excess of the undecided `voxels` towards the nearest deficits.

    With `sign` −1, deficits move towards excess instead. Voxels from which there is no way are
    decided; the others are gathered at the front of `voxels`, and counted.
    """
    reached = 0
    for v in voxels:
        is_root = sign * excess[v] < 0
        depth[v] = 0 if is_root else UNSEEN
        if is_root:
            queue[reached] = v
            reached += 1
    roots, head = reached, 0

    while head < reached < len(voxels):
        v = queue[head]
        head += 1
        linked, further = arcs[v], depth[v] + 1
        for k in range(len(offsets)):
            w = v + offsets[k]
            if linked >> 2 * k & 1 and depth[w] == UNSEEN and -sign * flow[k, v] < capacities[k]:
                depth[w], queue[reached] = further, w
                reached += 1
            w = v - offsets[k]
            if linked >> 2 * k & 2 and depth[w] == UNSEEN and sign * flow[k, w] < capacities[k]:
                depth[w], queue[reached] = further, w
                reached += 1

    kept = 0
    for v in voxels:
        if depth[v] == UNSEEN:
            depth[v] = SOURCE_SIDE if sign > 0 else SINK_SIDE
        else:
            voxels[kept] = v
            kept += 1

    # From the far end, so that what many voxels send travels on as one amount.
    for head in range(reached - 1, roots - 1, -1):
        v = queue[head]
        left = sign * excess[v]
        if left == 0:
            continue
        linked, own = arcs[v], depth[v]
        for k in range(len(offsets)):
            w = v + offsets[k]
            if linked >> 2 * k & 1 and depth[w] < own:
                amount = min(left, capacities[k] - sign * flow[k, v])
                flow[k, v] += sign * amount
                excess[w] += sign * amount
                left -= amount
            w = v - offsets[k]
            if linked >> 2 * k & 2 and depth[w] < own:
                amount = min(left, capacities[k] + sign * flow[k, w])
                flow[k, w] -= sign * amount
                excess[w] += sign * amount
                left -= amount
        excess[v] = sign * left
    return kept


@kernel
def sever(arcs: Array, side: Array, offsets: Array) -> None:
    """Remove the pairs whose voxels lie on different sides."""
    for k in range(len(offsets)):
        count = max(len(arcs) - offsets[k], 0)
        there = side[offsets[k] :]
        for end in range(2):
            linked, keep = arcs[end * offsets[k] :], ~(1 << 2 * k + end)
            for i in range(count):
                linked[i] &= keep if side[i] != there[i] else -1


@kernel
def variation(values: Array, arcs: Array, offsets: Array, costs: Array) -> float:
    """Σ cost · |difference| over the pairs."""
    total = 0.0
    for k in range(len(offsets)):
        there, bit, part = values[offsets[k] :], 1 << 2 * k, 0.0
        for i in range(len(there)):
            difference = abs(values[i] - there[i])
            part += difference if arcs[i] & bit else 0
        total += costs[k] * part
    return total
