"""Kernels of `Projector`. Taps are flipped, so that image[i] = Σ taps[j] · scene[sources[i + j]].

The spectra of planes are kept as (block, z, real or imaginary, frequency), so that the sum along z
works on a few contiguous kilobytes at a time.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array, inline, kernel

BLOCK = 128  # frequencies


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
    first: int, last: int, spectra: Array, taps: Array, sources: Array, adjoint: bool
) -> None:
    """In place, for arrays (z, frequency). The image's planes are the first of `spectra`."""
    values = np.zeros((len(spectra), BLOCK), np.float32)
    totals = np.zeros((len(spectra), BLOCK), np.float32)
    factors = np.zeros((len(taps), BLOCK), np.float32)
    for start in range(first * BLOCK, last * BLOCK, BLOCK):
        count = min(BLOCK, spectra.shape[1] - start)
        for z in range(len(spectra)):
            _copy(values[z], spectra[z, start:], count)
        for j in range(len(taps)):
            _copy(factors[j], taps[j, start:], count)
        totals[:] = 0
        for z in range(len(sources) - len(taps) + 1):
            for j in range(len(taps)):
                to, at = (sources[z + j], z) if adjoint else (z, sources[z + j])
                for i in range(count):
                    totals[to, i] += factors[j, i] * values[at, i]
        for z in range(len(spectra)):
            _copy(spectra[z, start:], totals[z], count)


@inline
def _copy(out: Array, values: Array, count: int) -> None:
    for i in range(count):
        out[i] = values[i]


@inline
def _add(total: Array, factor: np.float32, values: Array, count: int) -> None:
    for i in range(count):
        total[i] += factor * values[i]


@inline
def _mirror_row(wide: Array, row: Array, sources: Array) -> None:
    rim = (len(sources) - len(row)) // 2
    for i in range(rim):
        wide[i], wide[rim + len(row) + i] = row[sources[i]], row[sources[rim + len(row) + i]]
    inner = wide[rim:]
    for i in range(len(row)):
        inner[i] = row[i]


@inline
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
    plane = np.empty((height, width), np.float32)
    row, wide = np.empty(width, np.float32), np.empty(len(columns), np.float32)
    for z in range(first, last):
        for y in range(height):
            plane[y] = 0
            for j in range(len(taps_z)):
                _add(plane[y], taps_z[j], scene[planes[z + j], y], width)
        for y in range(image.shape[1]):
            row[:] = 0
            for j in range(len(taps_y)):
                _add(row, taps_y[j], plane[rows[y + j]], width)
            _mirror_row(wide, row, columns)
            image[z, y] = 0
            for j in range(len(taps_x)):
                _add(image[z, y], taps_x[j], wide[j:], image.shape[2])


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
    shares, row = np.empty(depth, np.float32), np.empty(width, np.float32)
    wide, folded = np.empty(len(columns), np.float32), np.empty(scene.shape[2], np.float32)
    for z in range(first, last):
        shares[:] = 0
        for at in range(depth):
            for j in range(len(taps_z)):
                if planes[at + j] == z:
                    shares[at] += taps_z[j]
        seen_in = np.flatnonzero(shares)
        scene[z] = 0
        for y in range(height):
            row[:], wide[:], folded[:] = 0, 0, 0
            for at in seen_in:
                _add(row, shares[at], image[at, y], width)
            for j in range(len(taps_x)):
                _add(wide[j:], taps_x[j], row, width)
            _fold_row(folded, wide, columns)
            for j in range(len(taps_y)):
                _add(scene[z, rows[y + j]], taps_y[j], folded, len(folded))
