"""Shrinking groups of similar patches in a cosine basis, with a Haar basis across each group.

A stack is (coefficient, member, group), flat. Many groups are worked on at once, so that every
loop runs along memory.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

WIDTH = 512  # patches in a stack
ZERO, ONE, ROOT_HALF = np.float32(0), np.float32(1), np.float32(0.5**0.5)


@scalar_inline
def _multiply(out: Array, values: Array, matrix: Array, side: int, inner: int) -> None:
    """Apply a matrix, whose columns are padded with zeros, along an axis of stride `inner`."""
    for base in range(0, len(values), side * inner):
        for piece in range(base, base + inner, WIDTH):
            for row in range(side):
                target, m = out[piece + row * inner :], matrix[row]
                for j in range(0, side, 4):
                    a = values[piece + j * inner :]
                    b = values[piece + min(j + 1, side - 1) * inner :]
                    c = values[piece + min(j + 2, side - 1) * inner :]
                    d = values[piece + min(j + 3, side - 1) * inner :]
                    p, q, r, s = m[j], m[j + 1], m[j + 2], m[j + 3]
                    if j == 0:
                        for i in range(WIDTH):
                            target[i] = p * a[i] + q * b[i] + r * c[i] + s * d[i]
                    else:
                        for i in range(WIDTH):
                            target[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]


@kernel
def _cosine(stack: Array, spare: Array, bases: Array, sides: Array) -> tuple[Array, Array]:
    """Returns the transformed stack, and the array that is now spare."""
    inner = len(stack)
    for axis in range(len(sides)):
        inner //= sides[axis]
        if sides[axis] > 1:
            _multiply(spare, stack, bases[axis], sides[axis], inner)
            stack, spare = spare, stack
    return stack, spare


@kernel
def _haar(stack: Array, groups: int, inverse: bool) -> None:
    for base in range(0, len(stack), WIDTH):
        half = groups if inverse else WIDTH // 2
        while groups <= half < WIDTH:
            low, high = stack[base:], stack[base + half :]
            for i in range(half):
                low[i], high[i] = ROOT_HALF * (low[i] + high[i]), ROOT_HALF * (low[i] - high[i])
            half = 2 * half if inverse else half // 2


@kernel
def _spectrum(
    stack: Array,
    spare: Array,
    values: Array,
    corners: Array,
    within: Array,
    bases: Array,
    sides: Array,
) -> tuple[Array, Array]:
    flat = corners.ravel()
    for index in range(len(within)):
        row, source = stack[index * WIDTH :], values[within[index] :]
        for i in range(WIDTH):
            row[i] = source[flat[i]]
    stack, spare = _cosine(stack, spare, bases, sides)
    _haar(stack, corners.shape[1], False)
    return stack, spare


@kernel
def shrink(
    sums: Array,
    cover: Array,
    noisy: Array,
    pilot: Array,
    corners: Array,
    factors: Array,
    count: int,
    within: Array,
    taper: Array,
    bases: Array,
    inverses: Array,
    sides: Array,
    levels: Array,
) -> None:
    """Add the shrunk patches to `sums`, and their weights to `cover`.

    `corners` is (stack, member, group), where groups after the first `count` only fill the last
    stack. `within` leads from a corner to the voxels of its patch in all channels. Without a
    `pilot`, coefficients whose square is under their entry of `levels` are dropped. With one, they
    get its Wiener gain for noise of that variance. `factors` (stack, patch) multiply the `levels`.
    """
    size, groups = len(within) * WIDTH, corners.shape[2]
    stack, spare = np.empty(size, np.float32), np.empty(size, np.float32)
    gains = np.empty(size, np.float32)
    kept, weights = np.empty(WIDTH, np.float32), np.empty(WIDTH, np.float32)
    at_corners = np.zeros(len(cover))
    for batch in range(len(corners)):
        stack, spare = _spectrum(stack, spare, noisy, corners[batch], within, bases, sides)
        if len(pilot):
            gains, spare = _spectrum(gains, spare, pilot, corners[batch], within, bases, sides)
        factor = factors[batch]
        for index in range(len(within)):
            row, gain, level = stack[index * WIDTH :], gains[index * WIDTH :], levels[index]
            if len(pilot):
                for i in range(WIDTH):
                    gain[i] = gain[i] ** 2 / (gain[i] ** 2 + level * factor[i])
            else:
                for i in range(WIDTH):
                    gain[i] = ONE if row[i] ** 2 > level * factor[i] else ZERO
        for i in range(groups):  # a group's mean is kept, so that an offset changes nothing
            gains[i] = ONE
        for i in range(WIDTH):
            kept[i] = ZERO
        for index in range(len(within)):
            row, gain = stack[index * WIDTH :], gains[index * WIDTH :]
            power = levels[index] / levels[0]
            for i in range(WIDTH):
                row[i] *= gain[i]
                kept[i] += power * gain[i] ** 2
        # A group counts by the inverse of the noise that it lets through.
        for i in range(groups, WIDTH):
            kept[i % groups] += kept[i]
        flat = corners[batch].ravel()
        for i in range(WIDTH):
            is_real = batch * groups + i % groups < count
            weights[i] = ONE / (kept[i % groups] * factor[i]) if is_real else ZERO
            at_corners[flat[i]] += weights[i]
        _haar(stack, groups, True)
        stack, spare = _cosine(stack, spare, inverses, sides)
        for index in range(len(within)):
            row, target, share = stack[index * WIDTH :], sums[within[index] :], taper[index]
            for i in range(WIDTH):
                row[i] *= share * weights[i]
            for i in range(WIDTH):
                target[flat[i]] += row[i]
    for index in range(len(within) // sides[0]):
        target, share = cover[within[index] :], taper[index]
        for i in range(len(target)):
            target[i] += share * at_corners[i]
