"""Kernels of `Blur`. Taps are flipped, so that image[i] = Σ taps[j] · scene[sources[i + j]].

The spectra of planes are kept as (block, z, real or imaginary, frequency), so that the sum along z
works on a few contiguous kilobytes at a time.
"""

from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

BLOCK = 128  # frequencies
_RUN = 2048  # voxels


class Terms(NamedTuple):
    """Plane z is the sum of row · plane, over the entries from starts[z] to starts[z + 1].

    Those come in fours. Of k taps, row j is tap j, row k + j the sum of the taps up to j, row
    2 k + j the sum of those from j, and row 3 k is zero. So a plane that repeats costs one term.
    """

    starts: Array
    planes: Array
    rows: Array

    @classmethod
    def of(cls, sources: Array, count: int, depth: int, *, adjoint: bool) -> "Terms":
        """For `count` taps, and a scene of `depth` planes."""
        image, rows = np.mgrid[: len(sources) - count + 1, :count]
        seen: Array = sources[image + rows]
        head = np.cumprod(seen == seen[:, :1], axis=1).sum(axis=1)[:, None] - 1
        tail = count - np.cumprod((seen == seen[:, -1:])[:, ::-1], axis=1).sum(axis=1)[:, None]
        tail = np.maximum(tail, head)
        kept = (head <= rows) & (rows <= tail)
        rows += np.where(rows == head, count * (head > 0), 0)
        rows += np.where((rows == tail) & (head < tail) & (tail < count - 1), 2 * count, 0)
        to, planes = (seen[kept], image[kept]) if adjoint else (image[kept], seen[kept])
        spare = -np.bincount(to, minlength=depth if adjoint else len(seen)) % 4
        to = np.concatenate([to, np.repeat(np.arange(len(spare)), spare)])
        order, more = np.argsort(to, kind="stable"), (0, spare.sum())
        return cls(
            np.searchsorted(to[order], np.arange(len(spare) + 1)),
            np.pad(planes, more)[order],
            np.pad(rows[kept], more, constant_values=3 * count)[order],
        )


def blocks(depth: int, frequencies: int) -> Array:
    return np.zeros((-(-frequencies // BLOCK), depth, 2, BLOCK), np.float32)


@kernel
def store(spectra: Array, z: int, plane: Array) -> None:
    for block in range(len(spectra)):
        part, real, imaginary = plane[block * BLOCK :], spectra[block, z, 0], spectra[block, z, 1]
        for i in range(min(BLOCK, len(part))):
            real[i], imaginary[i] = part[i].real, part[i].imag


@kernel
def fetch(plane: Array, spectra: Array, z: int) -> None:
    for block in range(len(spectra)):
        part, real, imaginary = plane[block * BLOCK :], spectra[block, z, 0], spectra[block, z, 1]
        for i in range(min(BLOCK, len(part))):
            part[i] = complex(real[i], imaginary[i])


@kernel
def along_z(
    first: int, last: int, out: Array, spectra: Array, taps: Array, sources: Array, adjoint: bool
) -> None:
    sign = np.float32(1 if adjoint else -1)
    for block in range(first, last):
        totals, values, factors = out[block], spectra[block], taps[block]
        totals[:] = 0
        for z in range(len(sources) - len(factors) + 1):
            for j in range(len(factors)):
                to, at = (sources[z + j], z) if adjoint else (z, sources[z + j])
                for i in range(values.shape[2]):
                    a, b = factors[j, 0, i], sign * factors[j, 1, i]
                    c, d = values[at, 0, i], values[at, 1, i]
                    totals[to, 0, i] += a * c - b * d
                    totals[to, 1, i] += a * d + b * c


@kernel
def real_along_z(
    first: int, last: int, spectra: Array, taps: Array, starts: Array, planes: Array, rows: Array
) -> None:
    """In place, for arrays (z, frequency). For the last three, see `Terms`."""
    count = len(taps)
    values = np.zeros((len(spectra), BLOCK), np.float32)
    factors, total = np.zeros((3 * count + 1, BLOCK), np.float32), np.zeros(BLOCK, np.float32)
    has_runs = False
    for row in rows:
        has_runs |= count <= row < 3 * count
    for start in range(first * BLOCK, last * BLOCK, BLOCK):
        size = min(BLOCK, spectra.shape[1] - start)
        for z in range(len(spectra)):
            _copy(values[z], spectra[z, start:], size)
        for j in range(count):
            _copy(factors[j], taps[j, start:], size)
        for j in range(count * has_runs):
            up, down = count + j, 3 * count - 1 - j
            below = up - 1 if j else 3 * count
            for i in range(size):
                factors[up, i] = factors[below, i] + factors[j, i]
            for i in range(size):
                factors[down, i] = factors[down + 1, i] + factors[count - 1 - j, i]
        for z in range(len(starts) - 1):
            for i in range(size):
                total[i] = 0
            for at in range(starts[z], starts[z + 1], 4):
                a, b, c, d = planes[at], planes[at + 1], planes[at + 2], planes[at + 3]
                p, q, r, s = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
                for i in range(size):
                    near = factors[p, i] * values[a, i] + factors[q, i] * values[b, i]
                    total[i] += near + factors[r, i] * values[c, i] + factors[s, i] * values[d, i]
            _copy(spectra[z, start:], total, size)


@scalar_inline
def _copy(out: Array, values: Array, count: int) -> None:
    for i in range(count):
        out[i] = values[i]


@scalar_inline
def _add(total: Array, factor: np.float32, values: Array, count: int) -> None:
    for i in range(count):
        total[i] += factor * values[i]


@scalar_inline
def _combine(out: Array, values: Array, start: int, offsets: Array, taps: Array) -> None:
    """out[i] = Σ taps[j] · values[start + offsets[j] + i], four taps to a pass over `out`."""
    first = values[start + offsets[0] :]
    for i in range(len(out)):
        out[i] = taps[0] * first[i]
    for j in range(1, len(taps) - 3, 4):
        a, b = values[start + offsets[j] :], values[start + offsets[j + 1] :]
        c, d = values[start + offsets[j + 2] :], values[start + offsets[j + 3] :]
        p, q, r, s = taps[j], taps[j + 1], taps[j + 2], taps[j + 3]
        for i in range(len(out)):
            out[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]
    for j in range(len(taps) - (len(taps) - 1) % 4, len(taps)):
        _add(out, taps[j], values[start + offsets[j] :], len(out))


@scalar_inline
def _mirror_row(wide: Array, row: Array, sources: Array) -> None:
    rim = (len(sources) - len(row)) // 2
    for i in range(rim):
        wide[i], wide[rim + len(row) + i] = row[sources[i]], row[sources[rim + len(row) + i]]
    inner = wide[rim:]
    for i in range(len(row)):
        inner[i] = row[i]


@scalar_inline
def _fold_row(row: Array, wide: Array, sources: Array) -> None:
    rim = (len(sources) - len(row)) // 2
    for i in range(rim):
        row[sources[i]] += wide[i]
        row[sources[rim + len(row) + i]] += wide[rim + len(row) + i]
    _add(row, np.float32(1), wide[rim:], len(row))


@kernel
def mirror(wide: Array, plane: Array, rows: Array, columns: Array) -> None:
    for y in range(len(rows)):
        _mirror_row(wide[y], plane[rows[y]], columns)


@kernel
def fold(plane: Array, wide: Array, rows: Array, columns: Array) -> None:
    """The adjoint of `mirror`."""
    plane[:] = 0
    for y in range(len(rows)):
        _fold_row(plane[rows[y]], wide[y], columns)


@kernel
def blur(
    first: int,
    last: int,
    image: Array,
    scene: Array,
    taps_z: Array,
    taps_y: Array,
    taps_x: Array,
    planes: Array,
    rows: Array,
    columns: Array,
) -> None:
    """With a separable kernel."""
    height, width = scene.shape[1:]
    plane = np.empty(height * width, np.float32)
    row, wide = np.empty(width, np.float32), np.empty(len(columns), np.float32)
    flat, at_x = scene.reshape(-1), np.arange(len(taps_x))
    at_z, at_y = planes * len(plane), rows * width
    for z in range(first, last):
        for start in range(0, len(plane), _RUN):
            _combine(plane[start : start + _RUN], flat, start, at_z[z:], taps_z)
        for y in range(image.shape[1]):
            _combine(row, plane, 0, at_y[y:], taps_y)
            _mirror_row(wide, row, columns)
            _combine(image[z, y], wide, 0, at_x, taps_x)


@kernel
def spread(
    first: int,
    last: int,
    scene: Array,
    image: Array,
    taps_z: Array,
    taps_y: Array,
    taps_x: Array,
    planes: Array,
    rows: Array,
    columns: Array,
) -> None:
    """The adjoint of `blur`."""
    depth, height, width = image.shape
    shares, flat = np.empty(depth, np.float32), image.reshape(-1)
    rim_y, rim_x = len(taps_y) - 1, len(taps_x) - 1
    # With rims of zeros, each adjoint is a correlation with the taps in reverse.
    plane = np.zeros((height + 2 * rim_y) * width, np.float32)
    row, wide = np.zeros(width + 2 * rim_x, np.float32), np.empty(len(columns), np.float32)
    inner, middle = plane[rim_y * width : (rim_y + height) * width], row[rim_x : rim_x + width]
    at_y, at_x = width * np.arange(rim_y, -1, -1), np.arange(rim_x, -1, -1)
    for z in range(first, last):
        shares[:] = 0
        for at in range(depth):
            for j in range(len(taps_z)):
                if planes[at + j] == z:
                    shares[at] += taps_z[j]
        seen_in = np.flatnonzero(shares)
        scene[z] = 0
        if not len(seen_in):
            continue
        at_z, taps = seen_in * len(inner), shares[seen_in]
        for start in range(0, len(inner), _RUN):
            _combine(inner[start : start + _RUN], flat, start, at_z, taps)
        for y in range(len(rows)):
            _combine(middle, plane, y * width, at_y, taps_y)
            _combine(wide, row, 0, at_x, taps_x)
            _fold_row(scene[z, rows[y]], wide, columns)
