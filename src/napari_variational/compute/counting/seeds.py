"""The user's marks, applied to finished objects, so that all other objects stay as they are."""

import numpy as np

from napari_variational.compute.numerics.jit import Array

_CORES = 1.0, 0.85, 0.6  # of a share's greatest depth; 1 leaves only the marks


def with_seeds(
    labels: Array, seeds: Array, height: Array, steps: tuple[float, ...], smallest: float
) -> Array:
    """Each number in `seeds` makes one object, and -1 makes background.

    Objects are parted in the valleys of `height`. What erasing leaves of one is dropped if it has
    fewer than `smallest` voxels.
    """
    from scipy import ndimage

    marked, erased, top = seeds > 0, seeds < 0, int(labels.max())
    is_marked, is_erased = (np.isin(np.arange(top + 1), labels[it]) for it in (marked, erased))
    marks = np.zeros(labels.shape, np.int32)
    marks[marked] = top + 1 + np.unique(seeds[marked], return_inverse=True)[1]
    edited = np.where(erased, 0, labels)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if is_marked[label] and box:
            own = edited[box] == label
            edited[box][own] = _shared(own, marks[box] * own, height[box], steps)[own]
        elif is_erased[label] and box:
            parts, _ = ndimage.label(edited[box] == label)
            edited[box][(np.bincount(parts.ravel()) < smallest)[parts] & (parts > 0)] = 0
    return np.where(marked, marks, edited)


def _shared(own: Array, marks: Array, height: Array, steps: tuple[float, ...]) -> Array:
    """One object, shared out among its marks.

    A watershed from the marks alone gives a sliver to a dot that lies on a slope. So it is also
    started from the cores of the voxels nearest to each mark, and the cheapest cut is taken.
    """
    from scipy import ndimage
    from skimage.segmentation import watershed

    numbers = np.unique(marks[marks > 0])
    if len(numbers) == 1:
        return own * numbers[0]
    at = ndimage.distance_transform_edt(
        marks == 0, steps, return_distances=False, return_indices=True
    )
    nearest, depth = marks[*at] * own, np.zeros(own.shape)
    for number in numbers:
        part = ndimage.distance_transform_edt(np.pad(nearest == number, 1), steps)
        depth += part[(slice(1, -1),) * own.ndim] / part.max()
    starts = (np.where(depth > core, nearest, marks) for core in _CORES)
    floods = (watershed(-height, start, mask=own) for start in starts)
    ways = [*(np.where(parts > 0, parts, nearest) for parts in floods), nearest]
    return min(ways, key=lambda parts: _cost(parts, height))


def _cost(parts: Array, height: Array) -> float:
    """The sum of `height` over the cuts, for each voxel of the smallest part."""
    total = 0.0
    for axis in range(parts.ndim):
        along, high = np.moveaxis(parts, axis, 0), np.moveaxis(height, axis, 0)
        is_cut = (along[1:] != along[:-1]) & (along[1:] > 0) & (along[:-1] > 0)
        total += float(np.maximum(high[1:] + high[:-1], 0)[is_cut].sum())
    return total / int(np.unique(parts[parts > 0], return_counts=True)[1].min())
