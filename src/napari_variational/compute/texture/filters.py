"""Central differences and implicit diffusion of one float32 (z, y, x) array, within the mask."""

import math

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array, kernel
from napari_variational.compute.numerics.threads import for_ranges

ZERO, ONE = np.float32(0), np.float32(1)


def first_derivative(u: Array, grid: Grid, axis: int) -> Array:
    """Along x, y or z for `axis` 0, 1 or 2. Borders mirror."""
    gain = grid.gains[axis] / np.float32(2)
    return _differences(u, grid, axis, gain, gain)


def second_derivative(u: Array, grid: Grid, axis: int) -> Array:
    gain = grid.gains[axis] ** 2
    return _differences(u, grid, axis, gain, -gain)


def tv_flow_step(u: Array, grid: Grid, time: float, epsilon: float) -> Array:
    """One step of ∂u/∂t = div(∇u / |∇u|) by additive operator splitting (AOS).

    It is stable for any `time`. `epsilon` is the slope below which the flow is linear.
    """
    slope = np.full_like(u, epsilon**2)
    for axis in range(grid.ndim):
        slope += np.square(_differences(u, grid, axis, grid.gains[axis], ZERO))
    conductance = np.float32(time * grid.ndim) / np.sqrt(slope, out=slope)
    total = _diffused_along(u, grid, 0, conductance)
    for axis in range(1, grid.ndim):
        total += _diffused_along(u, grid, axis, conductance)
    total /= grid.ndim
    return total


def local_mean(u: Array, grid: Grid, width: float) -> Array:
    """The mean under a window whose standard deviation is `width` steps of the finest axis."""
    conductance = np.full_like(u, width**2 / 2)
    for axis in range(grid.ndim):
        u = _diffused_along(u, grid, axis, conductance)
    return u


def interior(grid: Grid, depth: int) -> Array:
    """The voxels that no border comes within `depth` of, along the axes with room for any."""
    inner = grid.links != 0
    for axis, stride in enumerate(grid.strides):
        for _ in range(depth if grid.shape[2 - axis] > 2 * depth else 0):
            joined = (grid.links & (1 << axis) != 0) & inner & np.roll(inner, -stride)
            inner = joined & np.roll(joined, stride)
    return inner.reshape(grid.shape)


def _differences(
    u: Array, grid: Grid, axis: int, forward: np.float32, backward: np.float32
) -> Array:
    out = np.empty(grid.size, np.float32)
    along = (grid.strides[axis], np.uint8(1 << axis), forward, backward)
    for_ranges(_combine_differences, grid.size, grid.size, out, u.ravel(), grid.links, *along)
    return out.reshape(grid.shape)


def _diffused_along(u: Array, grid: Grid, axis: int, conductance: Array) -> Array:
    """One implicit step. `conductance` includes the step, and lies on each voxel's next link."""
    length, stride = grid.shape[2 - axis], grid.strides[axis]
    out = np.empty(grid.size, np.float32)
    # Lines are solved side by side: many where they are neighbours in memory, else a few.
    if stride > 1:
        sheets, lines, lanes, apart = grid.size // (length * stride), stride, 128, 1
    else:
        sheets, lines, lanes, apart = 1, grid.size // length, 4, length
    for_ranges(
        _solve_lines,
        sheets * math.ceil(lines / lanes),
        grid.size,
        *(out, u.ravel(), conductance.ravel(), grid.links),
        *(np.uint8(1 << axis), grid.gains[axis] ** 2, length, stride, lines, lanes, apart),
    )
    return out.reshape(grid.shape)


@kernel
def _combine_differences(
    first: int,
    last: int,
    out: Array,
    u: Array,
    links: Array,
    stride: int,
    bit: np.uint8,
    forward: np.float32,
    backward: np.float32,
) -> None:
    """`forward` times the difference ahead, plus `backward` times the difference behind."""
    out[first:last] = ZERO
    for start, stop, back, gain in (
        (first, min(last, len(u) - stride), 0, forward),
        (max(first, stride), last, stride, backward),
    ):
        at = start - back
        target, here, after, linked = out[start:], u[at:], u[at + stride :], links[at:]
        for i in range(stop - start):
            target[i] += (after[i] - here[i]) * (gain if linked[i] & bit else ZERO)


@kernel
def _solve_lines(
    first: int,
    last: int,
    out: Array,
    u: Array,
    conductance: Array,
    links: Array,
    bit: np.uint8,
    gain: np.float32,
    length: int,
    stride: int,
    lines: int,
    lanes: int,
    apart: int,
) -> None:
    """Thomas's algorithm, arranged so that nothing is subtracted and float32 is enough."""
    groups = -(-lines // lanes)
    passed = np.empty((length, lanes), np.float32)
    mass, load = np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    for group in range(first, last):
        line = group % groups * lanes
        origin, count = group // groups * length * stride + line * apart, min(lanes, lines - line)
        mass[:], load[:] = ZERO, ZERO
        for k in range(length):
            for i in range(count):
                at = np.uint64(origin + k * stride + i * apart)
                coupling = conductance[at] * (gain if links[at] & bit else ZERO)
                held, total = ONE + mass[i], u[at] + load[i]
                inverse = ONE / (held + coupling)
                out[at] = total * inverse
                passed[k, i] = share = coupling * inverse
                mass[i], load[i] = share * held, share * total
        load[:] = ZERO
        for k in range(length - 1, -1, -1):
            for i in range(count):
                at = np.uint64(origin + k * stride + i * apart)
                out[at] = load[i] = out[at] + passed[k, i] * load[i]
