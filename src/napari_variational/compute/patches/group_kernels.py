"""Shrinking groups of similar patches in a cosine basis, with a Haar basis across each group.

A stack is (coefficient, member, group), flat. Many groups are worked on at once, so that every
loop runs along memory. Indices are as in `patch_kernels`.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel

WIDTH = 512  # patches in a stack
U = np.uint64
ZERO, ONE, ROOT_HALF = np.float32(0), np.float32(1), np.float32(0.5**0.5)
_PILOT, _FORWARD, _INVERSE = range(3)  # the transforms of a stack, in their order


@kernel
def shrink(
    sums: Array,
    at_corners: Array,
    work: Array,
    noisy: Array,
    pilot: Array,
    corners: Array,
    factors: Array,
    groups: int,
    count: int,
    within: Array,
    taper: Array,
    bases: Array,
    sides: Array,
    levels: Array,
) -> None:
    """Add the shrunk patches to `sums`, and their weights to `at_corners`.

    `corners` is (stack, member, group), flat, where groups after the first `count` only fill the
    last stack. `within` leads from a corner to the voxels of its patch in all channels. `bases` is
    (forward or inverse, axis, row, column), padded with zeros. `work` holds three stacks and a row.

    Without a `pilot`, coefficients whose square is under their entry of `levels` are dropped. With
    one, they get its Wiener gain for noise of that variance. Each patch's entry of `factors`
    multiplies the `levels`.
    """
    size, width = len(within) * WIDTH, U(WIDTH)
    stack, spare, gains, kept = 0, size, 2 * size, U(3 * size)
    for batch in range(len(corners) // WIDTH):
        first = U(batch * WIDTH)
        for stage in range(_PILOT if len(pilot) else _FORWARD, _INVERSE + 1):
            values, is_inverse = pilot if stage == _PILOT else noisy, stage == _INVERSE
            for index in range(0 if is_inverse else len(within)):
                row, offset = U(stack + index * WIDTH), U(within[index])
                for i in range(width):
                    work[row + i] = values[offset + corners[first + i]]

            for base in range(stack, stack + size, WIDTH):  # Haar's transform
                half = groups if is_inverse else WIDTH // 2
                while groups <= half < WIDTH:
                    low, high = U(base), U(base + half)
                    for i in range(U(half)):
                        p, q = ROOT_HALF * work[low + i], ROOT_HALF * work[high + i]
                        work[low + i], work[high + i] = p + q, p - q
                    half = 2 * half if is_inverse else half // 2

            inner = size
            for axis in range(len(sides)):  # the cosine transform, four terms at a time
                side, way = sides[axis], 1 if is_inverse else 0
                inner //= side
                if side == 1:
                    continue
                for base in range(0, size, side * inner):
                    for piece in range(base, base + inner, WIDTH):
                        for k in range(side):
                            row = U(spare + piece + k * inner)
                            for j in range(0, side, 4):
                                a = U(stack + piece + j * inner)
                                b = a + U(inner if j + 1 < side else 0)
                                c = b + U(inner if j + 2 < side else 0)
                                d = c + U(inner if j + 3 < side else 0)
                                p, q = bases[way, axis, k, j], bases[way, axis, k, j + 1]
                                r, s = bases[way, axis, k, j + 2], bases[way, axis, k, j + 3]
                                for i in range(width):
                                    total = p * work[a + i] + q * work[b + i]
                                    total += r * work[c + i] + s * work[d + i]
                                    work[row + i] = total + (work[row + i] if j else ZERO)
                stack, spare = spare, stack

            if stage == _PILOT:
                stack, gains = gains, stack
            for index in range(len(within) if stage == _FORWARD else 0):
                row, level = U(stack + index * WIDTH), levels[index]
                guide = U(gains + index * WIDTH) if len(pilot) else row
                # A group's mean is kept, so that an offset changes nothing.
                means, power = U(0 if index else groups), level / levels[0]
                is_wiener, so_far = len(pilot) > 0, ONE if index else ZERO
                shrunk = U(spare + index * WIDTH)
                for i in range(width):
                    square, noise = work[guide + i] ** 2, level * factors[first + i]
                    gain = square / (square + noise) if is_wiener else np.float32(square > noise)
                    gain = ONE if i < means else gain
                    work[shrunk + i] = gain * work[row + i]
                    work[kept + i] = so_far * work[kept + i] + power * gain * gain
            if stage == _FORWARD:
                stack, spare = spare, stack

        # A group counts by the inverse of the noise that it lets through.
        for group in range(groups):
            total = ZERO
            for member in range(group, WIDTH, groups):
                total += work[kept + U(member)]
            weight = ONE / (total * factors[first + U(group)])
            weight = weight if batch * groups + group < count else ZERO
            for member in range(group, WIDTH, groups):
                work[kept + U(member)] = weight
                at_corners[corners[first + U(member)]] += weight
        for index in range(len(within)):
            row, offset, share = U(stack + index * WIDTH), U(within[index]), taper[index]
            for i in range(width):
                sums[offset + corners[first + i]] += share * work[kept + i] * work[row + i]


@kernel
def spread(cover: Array, at_corners: Array, taper: Array, stride: int) -> None:
    """Add each corner's weight to the voxels of its patch, along one axis."""
    for index in range(len(taper)):
        offset, share = U(index * stride), taper[index]
        for i in range(U(len(cover)) - offset):
            cover[offset + i] += share * at_corners[i]
