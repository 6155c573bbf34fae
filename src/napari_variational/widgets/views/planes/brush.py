"""napari's brush, eraser and bucket, in a plane that its canvas does not show."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from napari.layers import Labels, Layer

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.sources.region import world_matrix
from napari_variational.widgets.views.painter import indices


def is_in_hand(layer: Layer) -> bool:
    """Whether a drag would paint on this layer."""
    is_volume = isinstance(layer, Labels) and layer.ndim >= 3
    return bool(is_volume and layer.visible and layer.mode in ("paint", "erase", "fill"))


def radius(layer: Layer, axes: Sequence[int]) -> float:
    """In the world. As in napari, the brush's size counts the plane's finest voxels."""
    return float((layer.brush_size // 2 + 0.5) * _sizes(layer)[list(axes)].min())


class Stroke:
    """From the press of the button to its release, and one step for undo."""

    def __init__(self, layer: Layer, axes: tuple[int, int]) -> None:
        self._layer, self._last = layer, None
        self._axes = [-3, -2, -1] if layer.n_edit_dimensions > 2 else list(axes)
        self._step = ExitStack()
        self._step.enter_context(layer.block_history())

    def reach(self, point: Sequence[float]) -> None:
        """Go on to a point in the world."""
        layer = self._layer
        at = np.floor(indices(world_matrix(layer), point) + 0.5).astype(int)
        last, self._last = at if self._last is None else self._last, at
        where = self._filled(at) if layer.mode == "fill" else self._swept(last, at)
        label = 0 if layer.mode == "erase" else layer.selected_label
        if layer.preserve_labels:
            where = where[
                :, np.asarray(layer.data[*where]) == (0 if label else layer.selected_label)
            ]
        if where.size:
            layer.data_setitem(tuple(where), label)

    def end(self) -> None:
        self._step.close()

    def _swept(self, start: Array, end: Array) -> Array:
        """The voxels within the brush's radius of a line, as (axis, voxel)."""
        layer, sizes = self._layer, _sizes(self._layer)
        far, margins = radius(layer, self._axes), np.zeros(layer.ndim, int)
        margins[self._axes] = far / sizes[self._axes]
        first = np.maximum(np.minimum(start, end) - margins, 0)
        last = np.minimum(np.maximum(start, end) + margins + 1, layer.data.shape)
        voxels = np.indices(np.maximum(last - first, 0)).reshape(layer.ndim, -1).T + first
        offsets, way = (voxels - start) * sizes, (end - start) * sizes
        along = np.clip(offsets @ way / (way @ way or 1), 0, 1)
        # A thin brush must not fall between thick slices.
        extent = np.maximum(far, 0.71 * sizes) if way.any() else far
        return voxels[np.square((offsets - along[:, None] * way) / extent).sum(axis=1) <= 1].T

    def _filled(self, at: Array) -> Array:
        from skimage.segmentation import flood

        layer, corner = self._layer, at.copy()
        if ((at < 0) | (at >= layer.data.shape)).any():
            return np.empty((layer.ndim, 0), int)
        corner[self._axes], box = 0, [slice(index, index + 1) for index in at]
        for axis in self._axes:
            box[axis] = slice(None)
        values, start = np.asarray(layer.data[tuple(box)]), tuple(at - corner)
        same = flood(values, start, connectivity=1) if layer.contiguous else values == values[start]
        return (np.argwhere(same) + corner).T


def _sizes(layer: Layer) -> Array:
    return np.linalg.norm(world_matrix(layer)[:-1, :-1], axis=0)
