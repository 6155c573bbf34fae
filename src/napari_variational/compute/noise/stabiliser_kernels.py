"""Kernels that even out noise and undo it, on one flat channel.

A `law` is (dark, photons, slope, shift). With z = (x − dark) · photons, x becomes
slope · 2 √(z + ⅜) + shift, which goes on as a straight line below z = 0. Where photons is 0, it
becomes slope · x + shift.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline
from napari_variational.compute.numerics.threads import CHUNK

KNEE = 2 * 0.375**0.5  # the transform of no photon


@kernel
def forward(first: int, last: int, out: Array, values: Array, law: Array) -> None:
    dark, photons, slope, shift = law[0], law[1], law[2], law[3]
    source, target = values[first:], out[first:]
    for i in range(last - first):
        z = (source[i] - dark) * photons
        even = 2 * np.sqrt(max(z, 0.0) + 0.375) + min(z, 0.0) * (2 / KNEE)
        target[i] = slope * (even if photons else source[i]) + shift


@scalar_inline
def _undone(value: float, law: Array) -> float:
    even = (value - law[3]) * (1 / law[2])
    z = max(even, KNEE) ** 2 / 4 - 0.375 + min(even - KNEE, 0.0) * (KNEE / 2)
    return float(z * (1 / law[1]) + law[0] if law[1] else even)


@scalar_inline
def _bias(value: float, table: Array, start: float, rate: float) -> float:
    at = min(max((value - start) * rate, 0.0), len(table) - 1.001)
    index = np.uint32(at)
    return float(table[index] + (at - index) * (table[index + np.uint32(1)] - table[index]))


@kernel
def balance(
    first: int,
    last: int,
    rows: Array,
    u: Array,
    f: Array,
    links: Array,
    law: Array,
    table: Array,
    start: float,
    rate: float,
) -> None:
    """For each chunk: the intensity that u lacks, its bias, and its squared distance from f."""
    for at in range(first, last, CHUNK):
        lost = bias = moved = 0.0
        result, data, linked = u[at:], f[at:], links[at:]
        for i in range(min(CHUNK, last - at)):
            counts = (linked[i] != 0) & (abs(data[i] - 0.5) <= 1.5)
            lost += counts * (_undone(data[i], law) - _undone(result[i], law))
            bias += counts * _bias(result[i], table, start, rate)
            moved += counts * (data[i] - result[i]) ** 2
        rows[at // CHUNK, 0], rows[at // CHUNK, 1], rows[at // CHUNK, 2] = lost, bias, moved


@kernel
def backward(
    first: int, last: int, out: Array, u: Array, law: Array, table: Array, start: float, rate: float
) -> None:
    """The inverse, plus the `table`, whose entries lie 1 / `rate` apart from u = `start` on."""
    source, target = u[first:], out[first:]
    for i in range(last - first):
        target[i] = _undone(source[i], law) + _bias(source[i], table, start, rate)
