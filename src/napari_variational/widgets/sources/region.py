"""The part of a layer that a panel works on. It is noted on the GUI thread and read in a worker."""

import math
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from napari.components import Dims
from napari.layers import Layer
from napari.utils.transforms import Affine
from skimage import draw

from napari_variational.compute.core import memory
from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import lazy
from napari_variational.io.picture import SPACE, Picture
from napari_variational.jobs.placing import on_grid
from napari_variational.widgets.sources.layer_files import as_opened
from napari_variational.widgets.sources.orientation import KEY, LayerState, Orientation

WHOLE, SLICE, VISIBLE = "Whole image", "Current slice", "Visible region"
SCOPES = (WHOLE, SLICE, VISIBLE)
MARGIN = 16  # voxels solved beyond the visible region, so that its rim is as in the whole image


def orientation_of(layer: Layer) -> Orientation:
    state = {"rgb": getattr(layer, "rgb", False), "axis_labels": layer.axis_labels}
    return Orientation.of_layer(tuple(layer.data.shape), state | {"metadata": layer.metadata})


def world_matrix(layer: Layer) -> Array:
    """From a layer's indices to the world, in homogeneous coordinates."""
    own = Affine(
        scale=layer.scale, translate=layer.translate, rotate=layer.rotate, shear=layer.shear
    )
    return np.asarray(layer.affine.affine_matrix @ own.affine_matrix)


class _Preview:
    """A small part of a lazy layer. It is read once, and not again for each move of a slider."""

    def __init__(self, array: Voxels, box: tuple[slice, ...]) -> None:
        self._array, self._box, self._view = array, box, lazy.view(array)[box]
        self.shape, self.dtype, self.used = self._view.shape, self._view.dtype, time.monotonic()
        self._values: Array | None = None

    @classmethod
    def of(cls, layer: Layer, array: Voxels, box: tuple[slice, ...]) -> "_Preview":
        last, now = _previews.get(layer), time.monotonic()
        # After a pause it is read anew, as the file may have changed.
        if last is None or not last.holds(array, box) or now > last.used + 5:
            last = _previews[layer] = cls(array, box)
        last.used = now
        return last

    def holds(self, array: Voxels, box: tuple[slice, ...]) -> bool:
        return self._array is array and self._box == box

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        if self._values is None:
            self._values = np.asarray(self._view)
        return self._values[key]


_previews: weakref.WeakKeyDictionary[Any, _Preview] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Region:
    array: Voxels  # the layer's data, or one level of it; perhaps lazy
    level: int | None
    box: tuple[slice, ...]
    orientation: Orientation
    placement: LayerState  # the attributes that put a result where the region is
    to_world: Array
    preview: _Preview | None = None

    @classmethod
    def of(
        cls, layer: Layer, dims: Dims, scope: str, axes: str = "", like: Layer = None
    ) -> "Region":
        """`like` is a layer on the same grid whose view is taken. A hidden one has none."""
        like = layer if like is None else like
        orientation = _with_axes(orientation_of(layer), axes)
        zoomed = scope == VISIBLE and dims.ndisplay == 2
        level = (int(like.data_level) if zoomed else 0) if layer.multiscale else None
        array = layer.data if level is None else layer.data[level]
        factors = np.ones(layer.ndim) if level is None else layer.downsample_factors[level]
        shape = array.shape[: layer.ndim]
        box = [slice(0, size) for size in shape]
        if scope != WHOLE:
            point = np.asarray(layer.world_to_data(dims.point)) / factors
            displayed = [axis - (dims.ndim - layer.ndim) for axis in dims.displayed]
            for axis, size in enumerate(shape):
                if axis not in displayed and orientation.shown[axis] != "C":
                    at = min(max(round(point[axis]), 0), size - 1)
                    box[axis] = slice(at, at + 1)
                elif axis in displayed and zoomed:
                    first, last = (min(int(at), size - 1) for at in like.corner_pixels[:, axis])
                    box[axis] = slice(max(first - MARGIN, 0), min(last + 1 + MARGIN, size))
        corner = np.array([part.start for part in box]) * factors
        own = Affine(scale=layer.scale, rotate=layer.rotate, shear=layer.shear)
        placement = {
            "scale": layer.scale * factors,
            "translate": layer.translate + own.linear_matrix @ corner,
            "rotate": layer.rotate,
            "shear": layer.shear,
            "affine": layer.affine.affine_matrix,
            "units": layer.units,
            "axis_labels": layer.axis_labels,
        }
        to_layer = Affine(scale=factors, translate=corner).affine_matrix
        region = cls(
            array, level, tuple(box), orientation, placement, world_matrix(layer) @ to_layer
        )
        if scope == WHOLE or isinstance(array, np.ndarray) or math.prod(region.shape) > 1 << 24:
            return region
        return replace(region, preview=_Preview.of(layer, array, region.box))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.box)

    @property
    def metadata(self) -> LayerState:
        return {KEY: self.orientation}

    def same_place(self, other: "Region") -> bool:
        return self.array is other.array and self.box == other.box

    def picture(self) -> Picture:
        """A lazy layer stays lazy until a frame of it is solved."""
        if self.preview is not None:
            return self.as_picture(lazy.view(self.preview))
        return self.as_picture(lazy.view(self.array)[self.box])

    def as_picture(self, data: Voxels) -> Picture:
        """An array on the region's voxels. Its voxel size includes the layer's affine."""
        sizes = np.linalg.norm(self.to_world[:-1, :-1], axis=0)
        plain = np.allclose(sizes, np.abs(self.placement["scale"]), rtol=1e-9, atol=0)
        return self.orientation.picture(data, self.placement | ({} if plain else {"scale": sizes}))

    def layer_data(self, picture: Picture) -> Array:
        data = self.orientation.layer_data(picture)
        if "C" in self.orientation.shown and "C" not in picture.axes:
            axis = self.orientation.shown.index("C")
            return np.repeat(data, self.shape[axis], axis)
        return data

    def reader_of(self, layer: Layer) -> Callable[[], Picture]:
        """A function that gives another layer's values at the region's voxels."""
        count = min(layer.ndim, len(self.box))
        if layer.ndim > count:
            raise ValueError(f"The layer “{layer.name}” has more axes than the image.")
        last = np.r_[-count - 1 : 0]
        mapping = np.linalg.inv(world_matrix(layer)) @ self.to_world[np.ix_(last, last)]
        shape = self.shape[-count:]
        if hasattr(layer, "shape_type"):
            back = np.linalg.inv(mapping)
            outlines = [vertices @ back[:-1, :-1].T + back[:-1, -1] for vertices in layer.data]
            kinds = list(layer.shape_type)
            return lambda: self._companion(_rasterised(outlines, kinds, shape))
        stored, own = as_opened(layer), self.orientation.template
        is_unturned = np.allclose(self.to_world[:-1, :-1], np.diag(self.placement["scale"]))
        if stored is not None and is_unturned and _differ(stored, own):
            return lambda: self._met(layer.name, stored)
        linear = mapping[:-1, :-1]
        if not np.allclose(linear, np.diag(np.diag(linear)), atol=1e-6):
            raise ValueError(f"The layer “{layer.name}” is rotated against the image.")
        data = layer.data[0] if layer.multiscale else layer.data
        return lambda: self._companion(_resampled(data, np.diag(linear), mapping[:-1, -1], shape))

    def _met(self, name: str, stored: Picture) -> Picture:
        """By the files' own positions: napari shows an oblique scan upright, at the origin."""
        placed = on_grid(f"The layer “{name}”", replace(stored, caution=""), self.picture())
        return self._companion(np.array(self.layer_data(placed))).cautioned(placed.caution)

    def _companion(self, values: Array) -> Picture:
        if values.shape != self.shape:
            values = np.broadcast_to(values, self.shape)
        picture = self.as_picture(values)
        if "C" not in picture.axes:
            return picture
        channels, axis = np.asarray(picture.data), picture.axes.index("C")
        highest = channels.max(axis)  # painted on any channel, or else erased on one
        merged = np.where(highest, highest, channels.min(axis))
        return replace(picture, data=merged, axes=picture.axes.replace("C", ""))


def _differ(first: Picture, second: Picture) -> bool:
    """Whether both are scans, on different grids."""
    if not (first.geometry.oriented and second.geometry.oriented):
        return False
    same_shape = all(first.size(letter) == second.size(letter) for letter in SPACE)
    return not (same_shape and first.geometry.lies_as(second.geometry))


def _with_axes(orientation: Orientation, axes: str) -> Orientation:
    """The orientation with the letters that the user typed."""
    axes, colour = axes.strip().upper(), "S" * ("S" in orientation.shown)
    if not axes or axes + colour == orientation.shown:
        return orientation
    count = len(orientation.shown) - len(colour)
    valid = len(axes) == len(set(axes)) == count and set(axes) <= set("ABPTCZYX")
    if not (valid and set(axes) & set(SPACE)):
        raise ValueError(
            f"Axes must be {count} different letters: Z, Y, X for space, C for channels, "
            f"T or P for a series. “{axes}” is not."
        )
    return Orientation.plain(axes + colour)


def _resampled(data: Voxels, steps: Array, offsets: Array, shape: tuple[int, ...]) -> Any:
    """Nearest neighbours; 0 where the other layer does not reach."""
    data = lazy.view(data)
    if isinstance(data, lazy.View) and data.shape == shape and np.allclose([steps - 1, offsets], 0):
        return data
    memory.require(2 * math.prod(shape) * data.dtype.itemsize, "Reading the layer")
    out = np.zeros(shape, data.dtype)
    targets, sources = [], []
    for size, own_size, step, offset in zip(shape, data.shape, steps, offsets, strict=False):
        at = np.floor(np.arange(size) * step + offset + 0.5).astype(int)
        reached = np.flatnonzero((at >= 0) & (at < own_size))
        if not len(reached):
            return out
        targets.append(slice(reached[0], reached[-1] + 1))
        sources.append(at[reached])
    block = np.asarray(data[tuple(slice(at.min(), at.max() + 1) for at in sources)])
    for axis, at in enumerate(sources):
        if (np.diff(at) != 1).any():
            block = block.take(at - at.min(), axis)
    out[tuple(targets)] = block if block.ndim == out.ndim else block[..., :3].max(-1)
    return out


def _rasterised(outlines: list[Array], kinds: list[str], shape: tuple[int, ...]) -> Array:
    """Shapes as labels, 1 for the first. napari's own `to_labels` would hold the GUI thread."""
    out = np.zeros(shape, np.uint16)
    for label, (vertices, kind) in enumerate(zip(outlines, kinds, strict=True), 1):
        if kind == "ellipse":
            turn = np.linspace(0, 2 * np.pi, 64)[:, None]
            a, b = (vertices[1] - vertices[0]) / 2, (vertices[3] - vertices[0]) / 2
            vertices = vertices.mean(axis=0) + np.cos(turn) * a + np.sin(turn) * b
        if kind in ("line", "path"):
            ends = pairwise(vertices)
            points = np.hstack([draw.line_nd(a, b, endpoint=True) for a, b in ends])
        else:
            plane = np.sort(np.argsort(np.ptp(vertices, axis=0), kind="stable")[-2:])
            inner = draw.polygon(*vertices[:, plane].T, shape=np.take(shape, plane))
            points = np.repeat(np.rint(vertices[:1].T).astype(int), len(inner[0]), axis=1)
            points[plane] = inner
        within = ((points.T >= 0) & np.less(points.T, shape)).all(axis=1)
        out[tuple(points[:, within])] = label
    return out
