"""The pointwise steps of deconvolution by ADMM, on a periodic canvas.

Each split keeps one array, its `point`: the split variable plus its scaled multiplier. The variable
itself is the proximal map of the point, and the image is fitted to the reflection, twice the
variable less the point. Kernels take a range of rows, which are lines along x.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, inline, kernel

ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
_TINY = np.float32(1e-20)


@kernel
def fit_data(
    first: int,
    last: int,
    misfits: Array,
    blurred: Array,
    point: Array,
    f: Array,
    seen_by: Array,
    index: np.uint8,
    relaxation: np.float32,
    penalty: np.float32,
    knee: np.float32,
) -> None:
    """Advance a PSF's split, and replace `blurred` by its reflection. Arrays are (row, x).

    The data term is Huber's: ½ r² up to `knee`, then linear. It counts where `seen_by` is `index`.
    """
    share, most = ONE / (ONE + penalty), knee / penalty
    for row in range(first, last):
        fresh, t, data, seen = blurred[row], point[row], f[row], seen_by[row]
        misfit = ZERO
        for x in range(len(t)):
            counts = ONE if seen[x] == index else ZERO
            residual = counts * abs(fresh[x] - data[x])
            inner = min(residual, knee)
            misfit += inner * (residual - HALF * inner)
            pull = counts * min(max(share * (t[x] - data[x]), -most), most)
            moved = t[x] + relaxation * (fresh[x] - t[x] + pull)
            t[x] = moved
            fresh[x] = moved - TWO * counts * min(max(share * (moved - data[x]), -most), most)
        misfits[row] = misfit


@inline
def _likeliest(t: np.float32, data: np.float32, pull: np.float32) -> np.float32:
    """The y ≥ 0 that minimises  pull · (y − data · log y) + ½ (y − t)²."""
    half = HALF * (t - pull)
    large = abs(half) + np.sqrt(half * half + pull * data)
    return large if half >= ZERO else pull * data / large


@kernel
def fit_counts(
    first: int,
    last: int,
    misfits: Array,
    blurred: Array,
    point: Array,
    f: Array,
    seen_by: Array,
    index: np.uint8,
    relaxation: np.float32,
    penalty: np.float32,
    laws: Array,
) -> None:
    """As `fit_data`, with Poisson's data term. `laws` has an offset and a factor a channel."""
    for row in range(first, last):
        fresh, t, values, seen = blurred[row], point[row], f[row], seen_by[row]
        offset, factor = laws[row * len(laws) // len(f)]
        pull, misfit = factor / penalty, ZERO
        for x in range(len(t)):
            counts = ONE if seen[x] == index else ZERO
            data, expected = max(values[x] - offset, ZERO), max(fresh[x] - offset, ZERO)
            # The deviance, to third order: a logarithm would cost more than all the rest.
            misfit += counts * (expected - data) ** 2 / (TWO * expected + data + _TINY)
            old = t[x] - offset
            moved = t[x] + relaxation * (
                fresh[x] - t[x] + counts * (old - _likeliest(old, data, pull))
            )
            t[x], new = moved, moved - offset
            fresh[x] = moved - TWO * counts * (new - _likeliest(new, data, pull))
        misfits[row] = 1.5 * factor * misfit


@inline
def _neighbour(row: int, axis: int, way: int, height: int, rows: int) -> int:
    """The row that lies one step along y (axis 1) or z (axis 2)."""
    if axis == 1:
        return row - row % height + (row + way + height) % height
    return (row + way * height + rows) % rows


@kernel
def shrink_gradient(
    first: int,
    last: int,
    u: Array,
    point: Array,
    kept: Array,
    cost: Array,
    local_weight: Array,
    gains: Array,
    height: int,
    relaxation: np.float32,
    threshold: np.float32,
    rounding: np.float32,
    quadratic: bool,
) -> None:
    """Advance the gradient's split, whose variable is `kept` · `point`.

    `u` is (channel, row, x) and `point` is (channel, axis, row, x). `cost` receives |∇u|, with its
    corner rounded off up to `rounding` (Huber), or |∇u|² if `quadratic`. The norm spans the
    channels, which makes them share their edges.
    """
    channels, rows, width = u.shape
    norm, step = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(first, last):
        keep, rough, local = kept[row], cost[row], local_weight[row]
        for x in range(width):
            norm[x] = rough[x] = ZERO
        for channel in range(channels):
            here = u[channel, row]
            for axis in range(len(gains)):
                if axis == 0:
                    after = here[1:]
                    for x in range(width - 1):
                        step[x] = after[x] - here[x]
                    step[width - 1] = here[0] - here[width - 1]
                else:
                    after = u[channel, _neighbour(row, axis, 1, height, rows)]
                    for x in range(width):
                        step[x] = after[x] - here[x]
                t, gain = point[channel, axis, row], gains[axis]
                for x in range(width):
                    slope = gain * step[x]
                    moved = t[x] + relaxation * (slope - keep[x] * t[x])
                    t[x] = moved
                    norm[x] += moved * moved
                    rough[x] += slope * slope
        if quadratic:
            for x in range(width):
                keep[x] = ONE / (ONE + TWO * threshold * local[x])
        else:
            for x in range(width):
                cut, length = threshold * local[x], np.sqrt(rough[x])
                keep[x] = ONE - cut / max(np.sqrt(norm[x]), cut + rounding + _TINY)
                inner = min(length, rounding)
                rough[x] = length - inner + HALF * inner * inner / (rounding + _TINY)


@kernel
def gather_gradient(
    first: int, last: int, out: Array, point: Array, kept: Array, gains: Array, height: int
) -> None:
    """The gradient's adjoint, applied to the reflection of its split."""
    channels, rows, width = out.shape
    for row in range(first, last):
        keep = kept[row]
        for channel in range(channels):
            total, t, gain = out[channel, row], point[channel, 0, row], gains[0]
            later, later_t, later_keep = total[1:], t[1:], keep[1:]
            for x in range(width - 1):
                flux = (TWO * keep[x] - ONE) * t[x] - (TWO * later_keep[x] - ONE) * later_t[x]
                later[x] = gain * flux
            wrapped = (TWO * keep[width - 1] - ONE) * t[width - 1]
            total[0] = gain * (wrapped - (TWO * keep[0] - ONE) * t[0])
            for axis in range(1, len(gains)):
                other = _neighbour(row, axis, -1, height, rows)
                t, gain = point[channel, axis, row], gains[axis]
                before, before_keep = point[channel, axis, other], kept[other]
                for x in range(width):
                    flux = (TWO * before_keep[x] - ONE) * before[x] - (TWO * keep[x] - ONE) * t[x]
                    total[x] += gain * flux
