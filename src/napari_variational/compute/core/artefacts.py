"""Voxels that are no part of the specimen, and that no automatic choice should rest on."""

import numpy as np

from napari_variational.compute.noise import noise_level
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_MOST_RIM = 0.5  # of the image: more is the background of an object that was cut out
_SOLID = 0.75  # the share of a rim's voxels whose neighbours belong to it too
_LEAST_CONSTANT = 0.03  # of the image: less hardly moves a choice
_FADES = 0.1  # the share of black voxels beside a black region, if that is darkness
_GAP = (0.75, 0.9)  # of the range: nothing lies between a speck and the rest
_MOST_SPECK = 150, 0.002  # voxels, and share of the image


def black_rim(f: Array, grid: Grid, zero: float) -> Array | None:
    """The padding that registration, stitching or a stopped scan leaves around a noisy picture.

    `f` is (channel, z, y, x) from 0 to 1, and has the image's own 0 at `zero`.
    """
    corners = f[np.ix_(range(len(f)), *[[0, -1]] * 3)].reshape(len(f), -1)
    is_black = ((corners <= 0) | np.isclose(corners, zero, rtol=1e-6, atol=0)).all(axis=0)
    if min(grid.shape[1:]) < 8 or not is_black.any():
        return None
    rim = np.asarray((f == corners[:, is_black.argmax(), None, None, None]).all(axis=0))
    rest = ~rim
    if grid.inside is not None:
        rim, rest = rim & grid.inside, rest & grid.inside
    count = np.count_nonzero(rim)
    if not min(grid.shape[1:]) <= count < _MOST_RIM * grid.count:
        return None
    # A dark background has black voxels all over, and a drawing has flat areas all over.
    across, down = (rim[..., 1:] & rim[..., :-1]), (rim[:, 1:] & rim[:, :-1])
    is_solid = np.count_nonzero(across[:, 1:] & down[..., 1:]) > _SOLID * count
    flat = (f[0, ..., 1:] == f[0, ..., :-1]) & rest[..., 1:]
    return rim if is_solid and np.count_nonzero(flat) < 0.5 * np.count_nonzero(rest) else None


def constant_regions(f: Array, grid: Grid) -> Array | None:
    """The parts of a noisy picture that are padded, blanked or saturated, at any value and size."""
    at = grid.sample(1024)
    is_constant = np.all([noise_level.is_constant_at(each, grid, at) for each in f], axis=0)
    if min(grid.shape[1:]) < 8 or not _LEAST_CONSTANT < is_constant.mean() < 0.98:
        return None
    flat, rest = f.reshape(len(f), -1), at[~is_constant]
    if np.mean(flat[0, rest] == flat[0, rest - 1]) > 0.5:  # a drawing, or a few photons
        return None
    values, counts = np.unique(flat[:, at[is_constant]], axis=1, return_counts=True)
    found = np.zeros(grid.shape, bool)
    for value in values.T[np.argsort(-counts, kind="stable")[:3]]:
        equal = np.asarray((f == value[:, None, None, None]).all(axis=0))
        solid = _opened(equal)  # since noise takes these values too, here and there
        if (value > 0).any() or not _fades_out(solid, equal):
            found |= solid
    return found if found.any() else None


def _fades_out(solid: Array, equal: Array) -> bool:
    """Darkness without a photon goes on between the first photons. Padding ends at its border."""
    ahead, behind = solid[..., :-3] & ~solid[..., 3:], solid[..., 3:] & ~solid[..., :-3]
    beside = np.concatenate([equal[..., 3:][ahead], equal[..., :-3][behind]])
    return bool(np.count_nonzero(beside) > _FADES * len(beside))


def _opened(mask: Array) -> Array:
    """What squares of 4 × 4 voxels within the mask cover. They may reach beyond the image."""
    wide = np.pad(mask, [(0, 0), (2, 2), (2, 2)], "edge")
    for shift in (1, 2):
        wide = wide[:, shift:] & wide[:, :-shift]
        wide = wide[..., shift:] & wide[..., :-shift]
    wide = np.pad(wide, [(0, 0), (1, 1), (1, 1)])
    for shift in (1, 2):
        wide = wide[:, shift:] | wide[:, :-shift]
        wide = wide[..., shift:] | wide[..., :-shift]
    return wide


def specks(f: Array, grid: Grid) -> Array | None:
    """A few voxels that stand far above all others, as dust does. A spot's flanks leave no gap."""
    most = min(_MOST_SPECK[0], _MOST_SPECK[1] * grid.count)
    if np.count_nonzero(high := f > _GAP[0]) > most * len(f) or not high.any():
        return None
    return None if f[high].min() < _GAP[1] else np.asarray(high.any(axis=0))
