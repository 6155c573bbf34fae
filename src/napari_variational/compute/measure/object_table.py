"""The table of counted objects: a row for each."""

import math
from collections.abc import Sequence

import numpy as np

from napari_variational.compute.core.parameters import Params
from napari_variational.compute.numerics.jit import Array


def object_rows(
    labels: Array, channels: Sequence[Array], spacing: Sequence[float], axes: str = ""
) -> list[Params]:
    """Sizes and centroids are in the unit of `spacing`, from the centre of the first voxel.

    `axes` names the centroid's columns. Axes of length 1 have no border and add nothing to a size.
    """
    from skimage.measure import regionprops

    axes = axes or "vwzyx"[-labels.ndim :].rjust(labels.ndim, "u")
    long = [axis for axis, size in enumerate(labels.shape) if size > 1]
    short = [axis for axis in reversed(range(labels.ndim)) if axis not in long]
    kept = sorted(long + short[: max(2 - len(long), 0)])
    shape = [labels.shape[axis] for axis in kept] + [1] * (len(kept) == 1)
    steps = np.array([spacing[axis] for axis in kept], float)
    size, voxel = "volume" if len(kept) == 3 else "area", float(steps.prod())
    planes = [channel.reshape(shape) for channel in channels]
    suffixes = [f"_{number + 1}" for number in range(len(planes))] if planes[1:] else [""]
    rows = []
    for region in regionprops(labels.reshape(shape)):
        box, points = region.slice, region.coords
        centre, voxels = np.zeros(labels.ndim), len(points)
        centre[kept] = points.sum(axis=0)[: len(kept)] * steps / voxels
        totals = [float(plane[*points.T].sum(dtype=float)) for plane in planes]
        ends = zip(box, shape, strict=True)
        rows.append(
            {"label": int(region.label), "voxels": voxels, size: voxels * voxel}
            | {"diameter": ball_diameter(voxels * voxel, len(kept))}
            | {f"centroid_{axis}": at for axis, at in zip(axes, centre.tolist(), strict=True)}
            | {f"mean{end}": total / voxels for end, total in zip(suffixes, totals, strict=True)}
            | {f"total{end}": total for end, total in zip(suffixes, totals, strict=True)}
            | {"on_border": any(n > 1 and (cut.start == 0 or cut.stop == n) for cut, n in ends)}
        )
    return rows


def joined_row(pieces: Sequence[Params]) -> Params:
    """An object's voxels, centroid, intensities and border, from the rows of its pieces."""
    voxels = sum(piece["voxels"] for piece in pieces)
    row: Params = {"voxels": voxels}
    for name in pieces[0]:
        if name.startswith(("centroid", "mean")):
            row[name] = sum(piece[name] * piece["voxels"] for piece in pieces) / voxels
        elif name.startswith("total"):
            row[name] = sum(piece[name] for piece in pieces)
    return row | {"on_border": any(piece["on_border"] for piece in pieces)}


def object_numbers(means: Array, seeds: Array) -> Array:
    """From 1, by rising mean. An object keeps the number of its seed, if there are that many."""
    numbers = np.where(seeds <= len(means), seeds, 0).astype(np.int32)
    order = np.argsort(means, kind="stable")
    numbers[order[numbers[order] == 0]] = np.setdiff1d(np.arange(1, len(means) + 1), numbers)
    return numbers


def ball_diameter(size: float, ndim: int) -> float:
    """Of the segment, disc or ball of this size."""
    return float((size / (1, math.pi / 4, math.pi / 6)[ndim - 1]) ** (1 / ndim))
