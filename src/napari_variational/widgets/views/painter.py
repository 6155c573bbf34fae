"""A plane of the viewer's layers as a picture, for the three planes, movies and previews.

A `Sheet` is noted on the GUI thread. All else needs no window and may run in a worker.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from napari.layers import Layer
from napari.utils.colormaps import Colormap
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QTransform

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import lazy
from napari_variational.widgets.contours.outlines import Outlines, Pen
from napari_variational.widgets.sources.region import world_matrix

_WIDTH = 1.25  # pixels, of a contour
_LONGEST = 1024  # samples along a side of a plane


class Plane(NamedTuple):
    """Axes count from the last, as layers with fewer axes share the viewer's last ones."""

    point: tuple[float, ...]  # in the world
    axes: tuple[int, int]  # down and across
    box: QRectF  # the part of the world that is drawn


@dataclass(frozen=True, eq=False)
class Sheet:
    """An Image or a Labels layer."""

    levels: Sequence[Voxels]
    to_world: Array
    colormap: Colormap | None  # None for a colour image
    limits: tuple[float, float] | None  # None for labels
    gamma: float = 1.0
    opacity: float = 1.0
    is_additive: bool = False

    @classmethod
    def of(cls, layer: Layer) -> "Sheet":
        limits = getattr(layer, "contrast_limits", None)
        return cls(
            list(layer.data) if layer.multiscale else [layer.data],
            world_matrix(layer),
            None if getattr(layer, "rgb", False) else layer.colormap,
            None if limits is None else (limits[0], limits[1]),
            getattr(layer, "gamma", 1.0),
            layer.opacity,
            layer.blending == "additive",
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.levels[0].shape[: len(self.to_world) - 1])

    def box(self, axes: tuple[int, int]) -> QRectF:
        rows, columns = (self.shape[axis] for axis in axes)
        return _transform(self.to_world, axes).mapRect(QRectF(-0.5, -0.5, columns, rows))

    def voxel(self, point: Sequence[float]) -> tuple[int, ...]:
        return tuple(np.floor(indices(self.to_world, point) + 0.5).astype(int).tolist())

    def value(self, point: Sequence[float]) -> Array | None:
        at = self.voxel(point)
        is_inside = all(0 <= index < size for index, size in zip(at, self.shape, strict=True))
        return np.asarray(lazy.view(self.levels[0])[at]) if is_inside else None

    def coloured(self, values: Array) -> QImage:
        if self.limits is None:
            assert self.colormap is not None
            present, where = np.unique(values, return_inverse=True)
            table = self.colormap.map(present.astype(np.int64))
            return _image(np.rint(255 * table).astype(np.uint8)[where.reshape(values.shape)])
        low, high = self.limits
        share = np.nan_to_num((values.astype(np.float32) - low) / ((high - low) or 1))
        grey = np.rint(255 * np.clip(share, 0, 1) ** self.gamma).astype(np.uint8)
        if self.colormap is None:
            return _image(np.dstack([grey[..., :3], np.full(grey.shape[:2], 255, np.uint8)]))
        table = self.colormap.map(np.linspace(0, 1, 256))
        return _image(np.rint(255 * table).astype(np.uint8)[grey])

    def draw(self, painter: QPainter, plane: Plane) -> None:
        count = len(self.shape)
        if min(plane.axes) < -count:
            return
        axes, at = [axis % count for axis in plane.axes], self.voxel(plane.point)
        if any(not 0 <= at[a] < self.shape[a] for a in range(count) if a not in axes):
            return
        fitting = (each for each in self.levels if max(each.shape[a] for a in axes) <= _LONGEST)
        level = next(fitting, self.levels[-1])
        key = tuple(
            slice(0, size, math.ceil(size / _LONGEST)) if a in axes else at[a] * size // whole
            for a, (size, whole) in enumerate(zip(level.shape, self.shape, strict=False))
        )
        values = np.asarray(lazy.view(level)[key])
        image = self.coloured(values.swapaxes(0, 1) if axes[0] > axes[1] else values)
        painter.setTransform(_transform(self.to_world, plane.axes), combine=True)
        painter.setOpacity(self.opacity)
        if self.is_additive:
            painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Plus)
        painter.drawImage(QRectF(-0.5, -0.5, self.shape[axes[1]], self.shape[axes[0]]), image)


@dataclass(frozen=True, eq=False)
class Lines:
    outlines: Outlines
    pen: Pen

    def draw(self, painter: QPainter, plane: Plane) -> None:
        to_world = self.outlines.region.to_world
        count = len(to_world) - 1
        if min(plane.axes) >= -count:
            point, axes = indices(to_world, plane.point), [axis % count for axis in plane.axes]
            painter.setTransform(_transform(to_world, plane.axes), combine=True)
            draw_lines(painter, self.outlines.lines(point.tolist(), axes, self.pen))


def draw_lines(painter: QPainter, lines: Sequence[tuple[Array, str]]) -> None:
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    for ends, colour in lines:
        pen = QPen(QColor(colour), _WIDTH)
        pen.setCosmetic(True)
        pen.setCapStyle(Qt.PenCapStyle.SquareCap)
        painter.setPen(pen)
        for first in range(0, len(ends), 256):  # Qt's time grows faster than a path's length
            down, across = ends[first : first + 256].reshape(-1, 2).T
            painter.drawPath(pg.arrayToQPath(across, down, connect="pairs"))


def render(parts: Sequence[Sheet | Lines], plane: Plane, width: int, height: int) -> QImage:
    """The largest picture of the plane's box that fits these pixels."""
    box = plane.box
    zoom = min(width / box.width(), height / box.height())
    size = (max(round(zoom * side), 1) for side in (box.width(), box.height()))
    image = QImage(*size, QImage.Format.Format_RGB32)
    image.fill(Qt.GlobalColor.black)
    with QPainter(image) as painter:
        painter.scale(zoom, zoom)
        painter.translate(-box.topLeft())
        for part in parts:
            painter.save()
            try:
                part.draw(painter, plane)
            finally:
                painter.restore()
    return image


def pixels(image: QImage) -> Array:
    """As (row, column, RGB)."""
    colour = image.convertToFormat(QImage.Format.Format_RGBX8888)
    return np.array(pg.functions.ndarray_from_qimage(colour)[..., :3])


def indices(to_world: Array, point: Sequence[float]) -> Array:
    return np.linalg.solve(to_world, [*point[1 - len(to_world) :], 1])[:-1]


def _transform(to_world: Array, axes: tuple[int, int]) -> QTransform:
    """From indices to the world within a plane. Like napari, it does not reslice."""
    down, across = (axis - 1 for axis in axes)
    part = to_world[np.ix_([across, down], [across, down, -1])]
    return QTransform(*part.T.ravel().tolist())


def _image(rgba: Array) -> QImage:
    height, width = rgba.shape[:2]
    return QImage(rgba.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()
