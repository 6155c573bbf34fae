"""The seeds that a stroke on a result stands for."""

import itertools
from collections.abc import Sequence

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.layers.edits import Edit, Where

ERASED = -1


def as_phases(
    shown_as: Sequence[int], stroke: Edit, _seeds: Array, _is_space: Sequence[bool]
) -> tuple[Where, Array]:
    """`shown_as` is each phase's value in the result's layer."""
    phases = np.zeros(len(stroke.after), int)
    for phase, value in enumerate(shown_as, 1):
        phases[stroke.after == value] = phase
    return stroke.where, phases


def as_structures(
    outside: int, stroke: Edit, _seeds: Array, _is_space: Sequence[bool]
) -> tuple[Where, Array]:
    """Each keeps its number, and what is erased is outside."""
    return stroke.where, np.where(stroke.after > 0, stroke.after, outside)


def as_objects(stroke: Edit, seeds: Array, is_space: Sequence[bool]) -> tuple[Where, Array]:
    """What is erased is background, and what is painted belongs to the object of that number.

    The objects beside the stroke get a seed along it, or the painted one would take them over.
    """
    assert stroke.layer is not None
    shown, painted = stroke.layer.data, stroke.after > 0
    where, values = np.array(stroke.where), np.full(len(painted), ERASED)
    if not painted.any():
        return stroke.where, values
    # Other time points use the same numbers for other objects.
    frame = tuple(
        slice(0, None) if spatial else slice(at.min(), at.max() + 1)
        for at, spatial in zip(where, is_space, strict=True)
    )
    corner = np.array([[side.start] for side in frame])
    highest, shown, seeds = max(int(seeds.max()), 0), shown[frame], seeds[frame].copy()
    where -= corner
    seeds[*where] = 0

    beside = _around(where[:, painted], shown.shape, is_space)
    beside = beside[:, (shown[*beside] > 0) & (seeds[*beside] == 0)]
    seeded = np.nonzero(seeds > 0)
    numbers = dict(zip(shown[seeded].tolist(), seeds[seeded].tolist(), strict=True))
    for label in np.setdiff1d(stroke.after[painted], [*numbers, *np.unique(shown[*beside])]):
        rest = shown == label  # an object elsewhere, which the stroke is to be merged with
        rest[*where] = False
        if len(voxels := np.argwhere(rest)):
            middle = np.square(voxels - voxels.mean(axis=0)).sum(axis=1).argmin()
            beside = np.c_[beside, voxels[middle]]
    labels, which = np.unique(np.r_[stroke.after[painted], shown[*beside]], return_inverse=True)
    unused = itertools.count(highest + 1)
    chosen = np.array([numbers.get(label) or next(unused) for label in labels.tolist()])[which]
    values[painted], others = np.split(chosen, [painted.sum()])
    return tuple(np.c_[where, beside] + corner), np.r_[values, others]


def _around(voxels: Array, shape: tuple[int, ...], is_space: Sequence[bool]) -> Array:
    """Their neighbours in space, as (axis, voxel)."""
    from scipy import ndimage

    reach = np.array(is_space, int)
    first = np.maximum(voxels.min(axis=1) - reach, 0)
    own = np.zeros(np.minimum(voxels.max(axis=1) + reach + 1, shape) - first, bool)
    own[*(voxels - first[:, None])] = True
    return np.array(np.nonzero(ndimage.maximum_filter(own, 2 * reach + 1) & ~own)) + first[:, None]
