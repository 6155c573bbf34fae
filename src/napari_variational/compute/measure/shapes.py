"""The shape of one object: its boundary, its axes and its solidity."""

import itertools
import math
from functools import cache
from typing import Any

import numpy as np

from napari_variational.compute.core.parameters import Params
from napari_variational.compute.numerics.jit import Array

COLUMNS = {
    2: ("perimeter", "axis_major", "axis_minor", "solidity"),
    3: ("surface", "axis_major", "axis_middle", "axis_minor", "solidity"),
}


def shape_of(region: Any, steps: tuple[float, ...]) -> Params:
    """`region` is from scikit-image's `regionprops`, with `steps` as its spacing."""
    from skimage.measure import perimeter

    mask, inertia = region.image, np.array(region.inertia_tensor_eigvals)
    if mask.ndim == 2:
        is_square = math.isclose(*steps, rel_tol=1e-3)  # scikit-image's perimeter takes no other
        length = perimeter(mask) * steps[0] if is_square else _boundary(mask, steps)
        values = [length, *4 * np.sqrt(inertia), region.solidity]
    else:
        axes = np.sqrt(np.maximum(10 * (inertia.sum() - 2 * inertia[::-1]), 0))
        values = [_boundary(mask, steps), *axes, region.num_pixels / _voxels_in_hull(mask)]
    return dict(zip(COLUMNS[mask.ndim], map(float, values), strict=True))


def _boundary(mask: Array, steps: tuple[float, ...]) -> float:
    """Its length or area by Crofton's formula, from how often lines in 4 or 13 directions cross it.

    A mesh of the voxels would make a ball 9 % too large, and more in thick slices.
    """
    whole, axes = np.pad(mask, 1), tuple(range(mask.ndim))
    return sum(
        size * np.count_nonzero(whole != np.roll(whole, way, axes))
        for way, size in _directions(steps)
    )


@cache
def _directions(steps: tuple[float, ...]) -> list[tuple[tuple[int, ...], float]]:
    """Each with the boundary that one crossing stands for."""
    from scipy.spatial import SphericalVoronoi

    ways = [way for way in itertools.product((-1, 0, 1), repeat=len(steps)) if any(way)]
    vectors = np.multiply(ways, steps)
    lengths = np.linalg.norm(vectors, axis=1)
    angles = SphericalVoronoi(vectors / lengths[:, None], threshold=1e-12).calculate_areas()
    sizes = angles / (2 if len(steps) == 2 else math.pi) * math.prod(steps) / lengths
    return list(zip(ways, sizes.tolist(), strict=True))[: len(ways) // 2]


def _voxels_in_hull(mask: Array) -> int:
    """As `regionprops` counts them, but line by line: far faster, and also for a flat object."""
    from scipy.spatial import ConvexHull

    z, y = np.nonzero(mask.any(axis=2))
    lines = mask[z, y]
    ends = np.r_[lines.argmax(axis=1), mask.shape[2] - 1 - lines[:, ::-1].argmax(axis=1)]
    centres = np.column_stack([np.tile(z, 2), np.tile(y, 2), ends])
    faces = centres[:, None] + np.r_[np.eye(3), -np.eye(3)] / 2
    planes = ConvexHull(faces.reshape(-1, 3)).equations
    along, rows, count = planes[:, 2], np.arange(mask.shape[1])[:, None], 0
    for depth in range(len(mask)):
        room = 1e-9 - planes[:, 3] - depth * planes[:, 0] - rows * planes[:, 1]
        limits = room / np.where(np.abs(along) > 1e-12, along, 1e-12)
        first = np.ceil(limits[:, along < -1e-12].max(axis=1))
        last = np.floor(limits[:, along >= -1e-12].min(axis=1))
        count += int(np.maximum(last - first + 1, 0).sum())
    return count
