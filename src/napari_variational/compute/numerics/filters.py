"""Separable smoothing of float32 images, with mirrored borders, on all threads."""

import math
from collections.abc import Sequence

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array, kernel
from napari_variational.compute.numerics.threads import for_ranges

U = np.uint64
_PIECE = 2048  # values whose sums stay in the first-level cache


def gaussian_taps(grid: Grid, width: float) -> list[Array]:
    """Along z, y and x, for a width in steps of the finest axis."""
    found = []
    for step, size in zip(grid.steps, grid.shape, strict=True):
        radius = int(3 * width / step + 0.5) * (size > 1)
        taps = np.exp(-0.5 * np.square(np.arange(-radius, radius + 1) * step / width))
        found.append(taps / taps.sum())
    return found


def blurred(image: Array, grid: Grid, width: float) -> Array:
    """(..., z, y, x) under a Gaussian."""
    return filtered(image, gaussian_taps(grid, width))


def filtered(image: Array, taps: Sequence[Array]) -> Array:
    """(..., z, y, x) under symmetric `taps` along each of these axes. The result is a new array."""
    values = np.ascontiguousarray(image, np.float32)
    for axis, along in zip((-3, -2, -1), taps, strict=True):
        size, radius = image.shape[axis], len(along) // 2
        if size > 1 and radius:
            sources = np.pad(np.arange(size), radius, "symmetric")
            out, inner = np.empty_like(values), math.prod(image.shape[axis:]) // size
            lines = values.size // (size if inner == 1 else inner)
            arguments = out.ravel(), values.ravel(), along.astype(np.float32), sources, inner
            for_ranges(_in_parts, lines, values.size, *arguments)
            values = out
    return values.copy() if values is image else values


def _in_parts(first: int, last: int, *arguments: Array) -> None:
    _filter(first, last, np.empty(len(arguments[3]), np.float32), *arguments)


@kernel
def _filter(
    first: int,
    last: int,
    line: Array,
    out: Array,
    values: Array,
    taps: Array,
    sources: Array,
    inner: int,
) -> None:
    """Along an axis of stride `inner`, whose mirrored indices are the `sources`.

    It fills runs of `inner` values, or if that is 1, whole lines along the axis.
    """
    radius = len(taps) // 2
    size = len(sources) - 2 * radius
    length, data = (size, line) if inner == 1 else (inner, values)
    for run in range(first, last):
        at = run % size
        for k in range(len(sources) if inner == 1 else 0):
            line[k] = values[run * size + sources[k]]
        for start in range(0, length, _PIECE):
            target, count = U(run * length + start), U(min(_PIECE, length - start))
            for k in range(radius + 1):
                a, b = start + k, start + 2 * radius - k
                if inner > 1:
                    a = start + (run - at + sources[at + k]) * inner
                    b = start + (run - at + sources[at + 2 * radius - k]) * inner
                left, right, tap = U(a), U(b), taps[k] * np.float32(0.5 if k == radius else 1)
                for i in range(count):
                    before = out[target + i] if k else np.float32(0)
                    out[target + i] = before + tap * (data[left + i] + data[right + i])
