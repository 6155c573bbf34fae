"""The scan for voxels that stand out from their neighbours in a plane."""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline


@scalar_inline
def _stands_out(
    value: np.float32, a: np.float32, b: np.float32, c: np.float32, d: np.float32, least: np.float32
) -> bool:
    """From the middle two of four neighbours, since one may be hot too."""
    one, other = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return bool(
        abs(value - (one + other) * np.float32(0.5)) > least + np.float32(3) * abs(one - other)
    )


@kernel
def scan(first: int, last: int, out: Array, rows: Array, height: int, least: np.float32) -> None:
    """Mark in `out` what stands out by `least`. A plane has `height` of the `rows`."""
    end = rows.shape[1] - 1
    for row in range(first, last):
        above = rows[row - 1 if row % height else row + 1]
        below = rows[row + 1 if (row + 1) % height else row - 1]
        here, marks = rows[row], out[row]
        up, down, middle, right, inner = above[1:], below[1:], here[1:], here[2:], marks[1:]
        for i in range(end - 1):
            inner[i] = _stands_out(middle[i], here[i], right[i], up[i], down[i], least)
        marks[0] = _stands_out(here[0], here[1], here[2], above[0], below[0], least)
        marks[end] = _stands_out(
            here[end], here[end - 1], here[end - 2], above[end], below[end], least
        )
