"""A Vectors layer that holds the contours of the plane in view."""

import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.utils.colormaps.standardize_color import transform_color
from napari.utils.events import Event

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets import napari_private
from napari_variational.widgets.contours.outlines import Outlines, Pen

WIDTH = 1.8  # pixels on the screen
STYLE = {"vector_style": "line", "opacity": 1.0, "blending": "translucent_no_depth"}


class Contours:
    """It follows the view for as long as its layer is in the viewer, with or without a panel."""

    def __init__(self, viewer: Viewer, layer: Layer) -> None:
        self._viewer, self.layer = viewer, layer
        self.outlines: Outlines | None = None
        self.pen = Pen(())
        self._drawn: object = None
        napari_private.thin_thumbnail(layer)
        dims = viewer.dims.events
        self._links = [
            *((emitter, self._draw) for emitter in (dims.point, dims.order, dims.ndisplay)),
            (layer.events.visible, self._draw),
            (viewer.scene.camera.events.zoom, self._fit_width),
            (viewer.layers.events.removed, self._on_removed),
        ]
        for emitter, callback in self._links:
            emitter.connect(callback)
        _following[layer] = self

    def show(self, outlines: Outlines, pen: Pen) -> None:
        self.outlines, self.pen = outlines, pen
        self._fit_width()
        self._draw()

    def _draw(self, _: object = None) -> None:
        dims, layer = self._viewer.dims, self.layer
        if self.outlines is None or not layer.visible or dims.ndim < layer.ndim:
            return
        point = np.floor(np.asarray(layer.world_to_data(dims.point)) + 0.5)
        axes = [axis - (dims.ndim - layer.ndim) for axis in dims.displayed]
        is_plane = len(axes) == 2 and min(axes) >= 0
        if is_plane:
            point[axes] = 0
        wanted = (self.outlines, self.pen, axes, point.tolist())
        if wanted == self._drawn:
            return
        self._drawn = wanted
        lines = self.outlines.lines(point.tolist(), axes, self.pen) if is_plane else []
        counts = [len(each) for each, _ in lines]
        vectors = np.zeros((sum(counts), 2, layer.ndim), np.float32)
        if len(vectors):
            ends = np.concatenate([each for each, _ in lines])
            vectors[:, 0] = point
            vectors[:, 0, axes], vectors[:, 1, axes] = ends[:, 0], ends[:, 1] - ends[:, 0]
        colours = [colour for _, colour in lines]
        self._put(vectors, np.repeat(transform_color(colours), counts, 0) if counts else None)

    def _put(self, vectors: Array, colours: Array | None) -> None:
        layer = self.layer
        # Or the mesh would be built twice, and the viewer would work out all its axes anew.
        with layer.events.set_data.blocker(), layer.events.data.blocker():
            layer.data = vectors
        if len(vectors):
            layer.edge_color = colours
        else:
            layer.refresh()

    def _fit_width(self, _: object = None) -> None:
        if self.outlines is None or self._viewer.dims.ndisplay != 2:
            return
        steps = np.linalg.norm(self.outlines.region.to_world[:-1, :-1], axis=0)
        shown = [axis - self._viewer.dims.ndim for axis in self._viewer.dims.displayed]
        step = np.mean([steps[max(axis, -len(steps))] for axis in shown])
        width = float(WIDTH / (self._viewer.scene.camera.zoom * step))
        if not 0.85 < width / self.layer.edge_width < 1.18:
            self.layer.edge_width = width

    def _on_removed(self, event: Event) -> None:
        if event.value is self.layer:
            for emitter, callback in self._links:
                emitter.disconnect(callback)
            del _following[self.layer]


_following: dict[Layer, Contours] = {}


def contours_of(layer: Layer) -> Contours | None:
    return _following.get(layer)
