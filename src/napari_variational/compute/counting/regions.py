"""The round regions that any threshold finds in an image's planes, at each halving of its size."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.counting import region_kernel as kernel
from napari_variational.compute.counting.coarse import Coarse, Steps
from napari_variational.compute.counting.fitted import Fitted
from napari_variational.compute.numerics.jit import Array

_STRIP = 1 << 20  # pixels that the kernel takes at once
_SMALLEST_SIDE = 10


class Regions(NamedTuple):
    """Lengths are in steps of the finest axis. Values are those of the image times the sign."""

    vote: Array
    diameter: Array
    roundness: Array
    step: Array  # the mean difference between the pixels on the two sides of the outline
    mean: Array
    centre: Array  # (region, axis), in cells

    def only(self, kept: Array) -> "Regions":
        return Regions(*(column[kept] for column in self))


class Octave(NamedTuple):
    image: Array  # (plane, row, column)
    cell: Array
    calm_step: float  # between neighbours where little is going on
    regions: dict[int, Regions]  # by sign

    def is_steep(self, regions: Regions, ease: float = 1.0) -> Array:
        """Whether their outlines are steeper than noise or uneven light would make them."""
        return np.asarray(regions.step * ease > Fitted.steep * self.calm_step)


def octaves(grey: Array, steps: Steps, inside: Array | None) -> Iterator[Octave]:
    """From fine to coarse. A stack is sliced along the axis that has few and thick voxels."""
    from scipy import ndimage

    if grey.ndim == 2:
        grey, steps = grey[None], (1.0, *steps)
    across = int(np.argmin(np.divide(np.subtract(grey.shape, 1), steps)))
    order = [across, *(axis for axis in range(3) if axis != across)]
    share = None if inside is None else inside.reshape(grey.shape).transpose(order)
    grey, cell = grey.transpose(order), np.array(steps)[order]
    size = 1.0
    while size == 1 or min(grey.shape[1:]) >= _SMALLEST_SIDE:
        is_long = np.array(grey.shape) > 1
        width = Fitted.first_blur if size == 1 else Fitted.blur
        widths = np.where((cell < 3 * size) & is_long, width * size / cell, 0)
        grey = ndimage.gaussian_filter(grey, widths, truncate=3, mode="nearest")
        least = Fitted.least_area if size > 1 else Fitted.least_first_area
        yield Octave(grey, cell, _calm_step(grey, share), _regions(grey, cell, share, least))
        size *= 2
        factors = np.where((cell < 0.75 * size) & is_long, 2, 1)
        coarse = Coarse(grey.shape, tuple(2 / factors), 2)
        grey, cell = coarse.means(grey), cell * factors
        share = None if share is None else coarse.means(share)


def _calm_step(image: Array, share: Array | None) -> float:
    """The slope in the calmest parts."""
    skip = max(int(np.sqrt(image[0].size) / 100), 1)
    planes = slice(None, None, len(image) // 16 + 1)
    here, down, right = (
        image[planes, y : image.shape[1] - 1 + y : skip, x : image.shape[2] - 1 + x : skip]
        for y, x in ((0, 0), (1, 0), (0, 1))
    )
    slopes = np.stack([down - here, right - here])
    if share is not None:
        slopes = slopes[:, share[planes, :-1:skip, :-1:skip] > 0.5]
    if not slopes.size:
        return 0.0
    return float(np.quantile(np.hypot(*slopes), Fitted.calm))


def _regions(image: Array, cell: Array, share: Array | None, least: float) -> dict[int, Regions]:
    limits = np.array([least, Fitted.most_area, Fitted.least_fill, Fitted.most_border], float)
    low, span = float(image.min()), float(np.ptp(image)) or 1.0
    rows = min(max(_STRIP // image.shape[2], 256), image.shape[1])
    planes = max(_STRIP // (rows * image.shape[2]), 1)
    found: dict[int, list[Array]] = {1: [], -1: []}
    for plane in range(0, len(image), planes):
        for row in range(0, image.shape[1], rows):
            strip = (image[plane : plane + planes, row : row + rows] - low) / span
            for sign, table in _in_strip(strip, limits):
                plane_in, row_in = np.divmod(table[:, kernel.ROW], strip.shape[1] + 2)
                place = plane + plane_in, row + row_in - 1, table[:, kernel.COLUMN] - 1
                found[sign].append(np.column_stack([table[:, : kernel.ROW], *place]))
    pixel, regions = float(np.sqrt(cell[1] * cell[2])), {}
    thickness = cell[0]
    for sign, tables in found.items():
        table = np.concatenate(tables)
        if share is not None:
            table = table[share[*np.rint(table[:, kernel.ROW :]).astype(int).T] > 0.5]
        vote, area, roundness, step, mean = table[:, : kernel.ROW].T
        diameter = 2 * pixel * np.sqrt(area / np.pi)
        vote = vote * pixel * thickness * span**1.5
        columns = vote, diameter, roundness, step * span, mean * span + sign * low
        regions[sign] = Regions(*columns, table[:, kernel.ROW :])
    return regions


def _in_strip(strip: Array, limits: Array) -> Iterator[tuple[int, Array]]:
    """`strip` is (plane, row, column), from 0 to 1."""
    frame = ((0, 0), (1, 1), (1, 1))
    values = np.pad(strip.astype(np.float32), frame, "edge")
    slopes, borders = np.zeros_like(values), np.zeros(values.shape, np.uint8)
    slopes[:, 1:-1] = 2 * values[:, 1:-1] - values[:, 2:] - values[:, :-2]
    slopes[..., 1:-1] += 2 * values[..., 1:-1] - values[..., 2:] - values[..., :-2]
    borders[:, [1, -2]] = borders[..., [1, -2]] = 1
    levels = np.pad((strip * 254).astype(np.uint8) + np.uint8(1), frame).ravel()
    rising = np.argsort(levels, kind="stable")[levels.size - strip.size :].astype(np.int32)
    for sign in (1, -1):
        order = rising[::-sign][: math.ceil(Fitted.most_foreground * len(rising))].copy()
        flat = (sign * values.ravel(), sign * slopes.ravel(), borders.ravel())
        table = kernel.round_regions(levels, order, *flat, values.shape[2], limits)
        yield sign, table[table[:, kernel.VOTE] > 0].astype(float)
