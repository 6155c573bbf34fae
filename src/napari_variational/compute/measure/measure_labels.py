"""Size, shape and intensities of labelled objects, read tile by tile."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_variational.compute.core import memory
from napari_variational.compute.core.declaration import shared_parameter
from napari_variational.compute.core.layout import Layout, Voxels, array_like
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.measure import shapes
from napari_variational.compute.measure.object_table import ball_diameter
from napari_variational.compute.numerics.jit import Array

Box = tuple[slice, ...]

TILE = 1 << 24  # voxels
STATISTICS = ("mean", "total", "min", "max", "std")
_DENSE = 1 << 20  # larger labels are renumbered, since `find_objects` lists all below them


def measure_labels(
    labels: ArrayLike,
    image: ArrayLike,
    *,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    within: ArrayLike | None = None,
) -> list[Params]:
    """Measure the size and shape of each labelled object, and its intensity in every channel.

    Parameters
    ----------
    labels : array_like
        Whole numbers, 2D or 3D, with 0 as the background. Dask and Zarr arrays are read in tiles.
    image : array_like
        The intensities, with the shape of `labels` apart from its channels. NaN is left out.
    spacing : float or sequence of float, optional
        The voxel size along each spatial axis.
    channel_axis : int, optional
        The axis of `image` that holds colours or channels.
    within : array_like, optional
        The labels of parents, such as nuclei for foci.

    Returns
    -------
    table : list of dict
        A row for each label, in rising order: ``label``, ``voxels``, ``area`` or ``volume``,
        ``diameter``, ``centroid_y`` and the like, ``perimeter`` or ``surface``, ``axis_major``,
        ``axis_middle`` (3D), ``axis_minor``, ``solidity``, then ``mean_1``, ``total_1``, ``min_1``,
        ``max_1`` and ``std_1`` for each channel, and ``on_border``. With `within`, ``parent`` is
        the one that the object overlaps most, or 0. Lengths are in the unit of `spacing`.
    """
    return Measurer(labels, image, spacing=spacing, channel_axis=channel_axis, within=within).rows()


class Measurer:
    """Checks the arguments of `measure_labels`, and reads nothing until rows are asked for."""

    def __init__(
        self,
        labels: Voxels,
        image: Voxels,
        *,
        spacing: float | Sequence[float] | None = None,
        channel_axis: int | None = None,
        within: Voxels | None = None,
    ) -> None:
        self._labels, self._image = array_like("labels", labels), array_like("image", image)
        self._within = None if within is None else array_like("within", within)
        channel_axis = shared_parameter("channel_axis").check(channel_axis)
        shape, whole = tuple(self._labels.shape), tuple(self._image.shape)
        if channel_axis is None and len(whole) == len(shape) + 1:
            raise ValueError(
                f"labels has shape {shape}, but the image has {whole}. If it has channels, name "
                "their axis with channel_axis."
            )
        self._layout = layout = Layout.of(whole, channel_axis)
        if layout.spatial != shape:
            raise ValueError(
                f"labels has shape {shape}, but the image's spatial shape is {layout.spatial}. "
                "They must be equal."
            )
        if self._within is not None and tuple(self._within.shape) != shape:
            raise ValueError(
                f"within has shape {tuple(self._within.shape)}, but labels has {shape}. "
                "They must be equal."
            )
        self._spacing = layout.voxel_size(shared_parameter("spacing").check(spacing))
        # One slice of a stack has areas.
        short = [axis for axis in reversed(range(len(shape))) if axis not in layout.axes]
        self._kept = sorted(layout.axes + short[: max(2 - len(layout.axes), 0)])
        self._steps = (*(self._spacing[axis] for axis in self._kept), 1.0)[: layout.ndim]

    @property
    def columns(self) -> list[str]:
        ndim, count = self._layout.ndim, len(self._spacing)
        channels = range(1, self._layout.channels + 1)
        return [
            *("label", "voxels", "volume" if ndim == 3 else "area", "diameter"),
            *(f"centroid_{axis}" for axis in "vwzyx"[-count:].rjust(count, "u")),
            *shapes.COLUMNS[ndim],
            *(f"{name}_{channel}" for channel in channels for name in STATISTICS),
            "on_border",
            *["parent"] * (self._within is not None),
        ]

    def rows(self) -> list[Params]:
        """Objects that begin in one tile are read together, each of them whole."""
        boxes, sides = bounding_boxes("labels", self._labels), _tile_sides(self._layout.spatial)
        groups = defaultdict(list)
        for label, box in boxes.items():
            groups[*(cut.start // side for cut, side in zip(box, sides, strict=True))].append(label)
        found: dict[int, Params] = {}
        for group in groups.values():
            found |= self._measured({label: boxes[label] for label in group})
        return [found[label] for label in sorted(found)]

    def _measured(self, boxes: dict[int, Box]) -> dict[int, Params]:
        around, layout, columns = _union(*boxes.values()), self._layout, self.columns
        voxels = math.prod(cut.stop - cut.start for cut in around)
        if not isinstance(self._image, np.ndarray):
            size = 24 + self._image.dtype.itemsize * layout.channels
            memory.require(voxels * size, f"Measuring objects that span {voxels:,} voxels")
        labels, key = np.asarray(self._labels[around]), list(around)
        if layout.channel_axis is not None:
            key.insert(layout.channel_axis, slice(None))
        image = np.asarray(self._image[tuple(key)])
        axis = layout.channel_axis
        channels = image[None] if axis is None else np.moveaxis(image, axis, 0)
        parents = None if self._within is None else _whole("within", self._within[around])
        rows = {}
        for label, box in boxes.items():
            near = _moved(box, [-cut.start for cut in around])
            mask = labels[near] == label
            values = [label, *self._form(mask, box)]
            for channel in channels:
                values += _statistics(channel[near][mask])
            ends = zip(box, layout.spatial, strict=True)
            values.append(any(n > 1 and (cut.start == 0 or cut.stop == n) for cut, n in ends))
            if parents is not None:
                values.append(_most_overlapped(parents[near][mask]))
            rows[label] = dict(zip(columns, values, strict=True))
        return rows

    def _form(self, mask: Array, box: Box) -> list[float]:
        from skimage.measure import regionprops

        kept, steps = self._kept, self._steps
        shape = [*(mask.shape[axis] for axis in kept), 1][: len(steps)]
        (region,) = regionprops(mask.reshape(shape).view(np.uint8), spacing=steps)
        centre = np.multiply([cut.start for cut in box], self._spacing)
        centre[kept] += region.centroid[: len(kept)]
        size = float(region.area)
        return [
            *(int(region.num_pixels), size, ball_diameter(size, len(steps))),
            *centre.tolist(),
            *shapes.shape_of(region, steps).values(),
        ]


def bounding_boxes(name: str, labels: Voxels) -> dict[int, Box]:
    """Of each label, from one pass in tiles."""
    from scipy import ndimage

    sides, boxes = _tile_sides(labels.shape), dict[int, Box]()
    for corner in itertools.product(*map(range, itertools.repeat(0), labels.shape, sides)):
        tile = _whole(name, labels[_moved([slice(0, side) for side in sides], corner)])
        numbers: Sequence[int] = range(1, _DENSE + 1)
        if tile.max() > _DENSE:
            present = np.unique(tile[tile > 0])
            numbers, tile = present.tolist(), np.searchsorted(present, tile, side="right")
        for label, found in zip(numbers, ndimage.find_objects(tile), strict=False):
            if found is not None:
                box = _moved(found, corner)
                boxes[label] = _union(box, boxes.get(label, box))
    return boxes


def _tile_sides(shape: Sequence[int]) -> list[int]:
    sides = list(shape)
    while math.prod(sides) > TILE:
        longest = int(np.argmax(sides))
        sides[longest] = 1 << (sides[longest] - 1).bit_length() - 1  # as chunks tend to be
    return sides


def _moved(box: Sequence[slice], by: Sequence[int]) -> Box:
    return tuple(slice(cut.start + at, cut.stop + at) for cut, at in zip(box, by, strict=True))


def _union(*boxes: Box) -> Box:
    return tuple(
        slice(min(cut.start for cut in cuts), max(cut.stop for cut in cuts))
        for cuts in zip(*boxes, strict=True)
    )


def _whole(name: str, labels: Voxels) -> Array:
    values = np.asarray(labels)
    is_real = values.dtype.kind == "f"
    if values.min() < 0 or (
        is_real and not (np.isfinite(values).all() and (values % 1 == 0).all())
    ):
        raise ValueError(
            f"{name} must hold whole numbers ≥ 0, one for each object. Is it the image itself?"
        )
    return values.astype(np.int64) if values.dtype.kind in "fb" else values


def _statistics(values: Array) -> list[float]:
    values = values[np.isfinite(values)].astype(float)
    if not values.size:
        return [math.nan] * len(STATISTICS)
    return [float(it(values)) for it in (np.mean, np.sum, np.min, np.max, np.std)]


def _most_overlapped(parents: Array) -> int:
    numbers, counts = np.unique(parents[parents > 0], return_counts=True)
    return int(numbers[counts.argmax()]) if len(numbers) else 0
