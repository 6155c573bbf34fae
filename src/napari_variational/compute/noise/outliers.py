"""Hot and dead pixels: voxels that stand far from their neighbours, and have no flanks.

Whatever has passed through optics also raises its neighbours. Only those in the last two axes are
compared, since a camera's hot pixel lies at the same place in every slice.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_variational.compute.noise import noise_level, outlier_kernels
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_ranges

_ROWS, _COLUMNS = np.delete(np.indices((5, 5)).reshape(2, -1) - 2, 12, axis=1)
_TOUCHING = np.maximum(abs(_ROWS), abs(_COLUMNS)) == 1
_BESIDE = abs(_ROWS) + abs(_COLUMNS) == 1
_BATCH = 1 << 14  # voxels whose surroundings are held at once


class Fitted:
    """The constants that were fitted on images."""

    over_noise = 7.0  # in σ, which no noise reaches in a billion voxels
    over_texture = 5.0  # in interquartile ranges of the surroundings
    most_in_the_dark = 0.002  # of the image. More lone voxels on black are single photons
    flank = 0.1  # of the height. A Gaussian spot with σ = 0.5 pixels has 0.135


class Outliers(NamedTuple):
    at: Array  # flat indices into (channel, z, y, x)
    fills: Array  # what their neighbours suggest


def find(
    f: Array, grid: Grid, level: Callable[[Array, Array], Array], margin: float = 1.0
) -> Outliers | None:
    """`level` gives the noise's σ for channels and intensities. It is rarely needed.

    They must pass the tests of height by this factor of `margin`.
    """
    if min(grid.shape[1:]) < 6:
        return None
    rows, marks = f.reshape(-1, f.shape[-1]), np.empty(f.shape, bool)
    least = np.float32(max(5 * margin * noise_level.rough_estimate(f, grid, 1000), 1e-4))
    arguments = marks.reshape(rows.shape), rows, grid.shape[1], least
    for_ranges(outlier_kernels.scan, len(rows), f.size, *arguments)
    if grid.inside is not None:
        marks &= grid.inside
    marked = np.flatnonzero(marks)
    parts = [
        _judged(f, grid, marked[start : start + _BATCH], level, margin)
        for start in range(0, len(marked), _BATCH)
    ]
    if not parts:
        return None
    at, fills, partners = map(np.concatenate, zip(*parts, strict=True))
    is_lone = np.isin(partners, at)  # or it is the end of a line
    if np.count_nonzero(in_the_dark := fills == 0) > Fitted.most_in_the_dark * grid.count * len(f):
        photon = np.median(f.ravel()[at[in_the_dark]])
        is_lone &= np.abs(f.ravel()[at] - fills) > Fitted.over_noise * margin * photon
    return Outliers(at[is_lone], fills[is_lone]) if is_lone.any() else None


def _judged(
    f: Array, grid: Grid, at: Array, level: Callable[[Array, Array], Array], margin: float
) -> tuple[Array, Array, Array]:
    """Those that are hot, their fills, and a neighbour that stands out too, or else themselves."""
    (_, height, width), flat = grid.shape, f.ravel()
    row, column = (at // width % height)[:, None], (at % width)[:, None]
    down, across = _within(row, _ROWS, height), _within(column, _COLUMNS, width)
    places = at[:, None] + down * width + across
    around = flat[places]
    if grid.inside is not None:  # the median of the others stands in for what is outside
        is_in = grid.links[places % grid.size] != 0
        ranked = np.sort(np.where(is_in, around, np.inf), axis=1)
        usual = np.take_along_axis(ranked, is_in.sum(axis=1, keepdims=True) // 2 % 24, axis=1)
        around = np.where(is_in, around, np.where(np.isfinite(usual), usual, flat[at, None]))
    low, base, high = np.sort(around, axis=1)[:, [5, 12, 18]].T
    sign = np.sign(flat[at] - base)
    rise, rises = sign * (flat[at] - base), sign[:, None] * (around - base[:, None])
    clearance = (rise - np.sort(rises[:, _TOUCHING], axis=1)[:, -2]) / margin
    flank = np.sort(rises[:, _BESIDE], axis=1)[:, :3].mean(axis=1)
    kept = np.flatnonzero(clearance > Fitted.over_texture * (high - low))
    if len(kept):
        channel = at[kept] // grid.size
        halfway = level(channel, (flat[at[kept]] + base[kept]) / 2)
        is_high = clearance[kept] > Fitted.over_noise * halfway
        is_bare = flank[kept] < Fitted.flank * rise[kept] + 1.5 * level(channel, base[kept])
        kept = kept[is_high & is_bare]
    nearest = rises[kept][:, _TOUCHING]
    partners = places[kept][:, _TOUCHING][np.arange(len(kept)), nearest.argmax(axis=1)]
    partners = np.where(nearest.max(axis=1) > rise[kept] / 2, partners, at[kept])
    return at[kept], np.median(around[kept][:, _TOUCHING], axis=1), partners


def _within(at: Array, steps: Array, size: int) -> Array:
    """A step that would leave the image goes the other way instead, and two voxels further."""
    return np.where((at + steps < 0) | (at + steps >= size), -steps - 2 * np.sign(steps), steps)
