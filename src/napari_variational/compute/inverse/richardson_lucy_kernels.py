"""The pointwise steps of `PhotonDeconvolution`.

Scenes are flat, with a guard of zeros at each end. A direction is a flat offset, and its weight is
0 wherever a neighbour is missing, so no loop has a branch for the border.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, inline, kernel, scalar_inline
from napari_variational.compute.numerics.threads import CHUNK

ZERO, HALF, ONE, TWO, FOUR = (np.float32(number) for number in (0, 0.5, 1, 2, 4))
LEAST_ROOT = np.float32(1e-5)  # squares of less would end as slow subnormal numbers
_LEAST_LIGHT = np.float32(1e-6)
_MOST_FALL = np.float32(0.3)  # momentum leaves a voxel this share at least: from 0 none returns
_LEAST_SEEN = np.float32(0.05)
_RUN = 1024  # voxels


@kernel
def extrapolate(
    first: int, last: int, light: Array, before: Array, root: Array, momentum: np.float32
) -> None:
    """Replace `before` by the point ahead of `root`, and put its square in `light`."""
    out, old, new = light[first:last], before[first:last], root[first:last]
    for i in range(last - first):
        ahead = max(new[i] + momentum * (new[i] - old[i]), _MOST_FALL * new[i], LEAST_ROOT)
        old[i], out[i] = ahead, ahead * ahead


@kernel
def compare(first: int, last: int, blurred: Array, data: Array, floor: np.float32) -> None:
    """Replace `blurred` by the ratio of the data to what is expected."""
    out, seen = blurred[first:last], data[first:last]
    for i in range(last - first):
        out[i] = seen[i] / max(out[i] + floor, _LEAST_LIGHT)


@inline
def _bend(
    pull: Array, hold: Array, v: Array, w: Array, step: int, slope: np.float32, curve: np.float32
) -> None:
    """Add half a direction's gradient, and a bound on its curvature. `v` and `w` begin two steps
    and one step before the run."""
    v1, v2, v3, v4 = v[step:], v[2 * step :], v[3 * step :], v[4 * step :]
    w1, w2 = w[step:], w[2 * step :]
    stiff = TWO * slope + FOUR * curve
    for i in range(len(pull)):
        a, b, c, d = v1[i] - v[i], v2[i] - v1[i], v3[i] - v2[i], v4[i] - v3[i]
        pull[i] += slope * ((w[i] + w1[i]) * b - (w1[i] + w2[i]) * c)
        pull[i] += curve * (w[i] * (b - a) - TWO * w1[i] * (c - b) + w2[i] * (d - c))
        hold[i] += stiff * (w[i] + TWO * w1[i] + w2[i])


@kernel
def descend(
    first: int,
    last: int,
    support: Array,
    ahead: Array,
    seen: Array,
    further_pull: Array,
    further_hold: Array,
    weights: Array,
    steps: Array,
    factors: Array,
    guard: int,
) -> None:
    """Replace `support`, the adjoint of the ratios, by the new root.

    That minimises the sum of Richardson–Lucy's bound on the data term and De Pierro's on the
    roughness, both of which part into one term a voxel.
    """
    pulls, holds = np.empty(_RUN, np.float32), np.empty(_RUN, np.float32)
    for start in range(first, last, _RUN):
        count, at = min(_RUN, last - start), guard + start
        pull, hold = pulls[:count], holds[:count]
        pull[:], hold[:] = 0, 0
        if len(further_pull):
            _add(pull, ONE, further_pull[start:])
            _add(hold, ONE, further_hold[start:])
        for way in range(len(steps)):
            step, slope, curve = steps[way], factors[way, 0], factors[way, 1]
            _bend(pull, hold, ahead[at - 2 * step :], weights[way, at - step :], step, slope, curve)
        out, v, share = support[start:], ahead[at:], seen[start:]
        for i in range(count):
            # A voxel that is hardly seen moves less, towards the same point.
            inertia = max(_LEAST_SEEN - share[i], ZERO)
            square, linear = share[i] + inertia + hold[i], hold[i] * v[i] - pull[i]
            explained = FOUR * square * v[i] * v[i] * (max(out[i], ZERO) + inertia)
            root = (linear + np.sqrt(linear * linear + explained)) / (TWO * square)
            out[i] = max(root, LEAST_ROOT)


@kernel
def add_roughness(
    first: int, last: int, out: Array, root: Array, step: int, slope: np.float32, curve: np.float32
) -> None:
    """`root` begins one step before `out`."""
    total, before, here, after = (
        out[first:],
        root[first:],
        root[first + step :],
        root[first + 2 * step :],
    )
    for i in range(last - first):
        a, b = here[i] - before[i], after[i] - here[i]
        total[i] += slope * (a * a + b * b) + curve * (b - a) * (b - a)


@kernel
def slope_of_penalty(first: int, last: int, sums: Array, values: Array, quarters: int) -> None:
    """Replace t by (1 + t)^(−quarters / 4), and sum that times (1 + t), less 1, in each chunk."""
    for start in range(first, last, CHUNK):
        run, total = values[start : min(start + CHUNK, last)], ZERO
        for i in range(len(run)):
            t = run[i] + ONE
            half = np.sqrt(t)
            power = np.sqrt(half) if quarters & 1 else ONE
            power *= t if quarters == 4 else half if quarters & 2 else ONE
            run[i] = ONE / power
            total += t * run[i] - ONE
        sums[start // CHUNK, 0] = total


@kernel
def average(first: int, last: int, out: Array, values: Array, radii: tuple[int, int, int]) -> None:
    """The mean over a box, with mirrored borders. Arrays are (z, y, x)."""
    depth, height, width = values.shape
    plane = np.empty(height * width, np.float32)
    wide = np.empty(width + 2 * radii[2], np.float32)
    row, flat, most = wide[radii[2] : radii[2] + width], values.reshape(-1), max(radii)
    starts, along = np.empty(2 * most + 1, np.int64), np.arange(2 * radii[2] + 1)
    share = np.float32(1 / ((2 * radii[0] + 1) * (2 * radii[1] + 1) * (2 * radii[2] + 1)))
    for z in range(first, last):
        for at in range(2 * radii[0] + 1):
            starts[at] = _mirrored(z + at - radii[0], depth) * len(plane)
        _gather(plane, flat, starts, radii[0], share)
        for y in range(height):
            for at in range(2 * radii[1] + 1):
                starts[at] = _mirrored(y + at - radii[1], height) * width
            _gather(row, plane, starts, radii[1], ONE)
            for at in range(radii[2]):
                wide[radii[2] - 1 - at], wide[radii[2] + width + at] = row[at], row[width - 1 - at]
            _gather(out[z, y], wide, along, radii[2], ONE)


@scalar_inline
def _gather(out: Array, values: Array, starts: Array, radius: int, share: np.float32) -> None:
    """A share of the sum of 2 · radius + 1 runs, several to a pass over `out`."""
    a = values[starts[0] :]
    if not radius:
        for i in range(len(out)):
            out[i] = share * a[i]
        return
    b, c = values[starts[1] :], values[starts[2] :]
    for i in range(len(out)):
        out[i] = share * (a[i] + b[i] + c[i])
    for at in range(3, 2 * radius + 1, 2):
        a, b = values[starts[at] :], values[starts[at + 1] :]
        for i in range(len(out)):
            out[i] += share * (a[i] + b[i])


@inline
def _mirrored(at: int, size: int) -> int:
    return -1 - at if at < 0 else min(at, 2 * size - 1 - at)


@inline
def _add(total: Array, factor: np.float32, values: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]
