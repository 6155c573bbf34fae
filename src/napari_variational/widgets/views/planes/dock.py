"""The viewer's layers in three planes, with one crosshair: napari's own point in the world.

napari's way to several views is a canvas and a copy of every layer for each, and
napari-orthogonal-views does that through private names. Contours differ from plane to plane, and
three more canvases would slice every frame of a solve on the GUI thread. So the planes are
painted in a worker.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QEvent, QPointF, QRectF, QSize, Qt, QTimer
from qtpy.QtGui import QImage
from qtpy.QtWidgets import QHBoxLayout, QLabel, QSizePolicy, QVBoxLayout, QWidget

from napari_variational.widgets.contours.layer import contours_of
from napari_variational.widgets.docks import add_under_canvas
from napari_variational.widgets.layers.watcher import Link
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.sources.region import orientation_of
from napari_variational.widgets.views.painter import Lines, Plane, Sheet, render
from napari_variational.widgets.views.planes import brush
from napari_variational.widgets.views.planes.pane import Pane
from napari_variational.widgets.views.planes.readout import Probe, position

TITLE = "Three planes"
_AXES = ((-2, -1), (-3, -1), (-3, -2))
_ANATOMICAL = (("Axial", "APRL"), ("Coronal", "SIRL"), ("Sagittal", "SIAP"))
_PLAIN = (("XY", ""), ("XZ", ""), ("YZ", ""))
_CONTENTS = ("data", "set_data", "paint", "labels_update", "scale", "translate")
_LOOKS = ("visible", "opacity", "blending", "colormap", "gamma", "contrast_limits")
_TOOLS = ("mode", "brush_size")
_NO_VOLUME = "Open a volume, or show its layer."


class ThreePlanes(QWidget):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.panes = [Pane(axes) for axes in _AXES]
        self.readout = QLabel(_NO_VOLUME, textFormat=Qt.TextFormat.PlainText)
        self.readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._painting, self._reading = BackgroundTask(self._report), BackgroundTask(self._report)
        self._links: list[Link] = []
        self._hovered: tuple[float, ...] | None = None
        self._stroke: brush.Stroke | None = None
        self._zoom, self._centre = 1.0, (0.0, 0.0, 0.0)
        self._soon = QTimer(self, singleShot=True, interval=15, timeout=self._paint)
        panes = QHBoxLayout()
        panes.setSpacing(2)
        for normal, pane in zip((-3, -2, -1), self.panes, strict=True):
            panes.addWidget(pane)
            pane.picked.connect(self.move_to)
            pane.dragged.connect(partial(self._drag, pane))
            pane.hovered.connect(self._read)
            pane.stepped.connect(partial(self._step, normal))
            pane.zoomed.connect(self._zoom_by)
            pane.resized.connect(self._paint_soon)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(2)
        layout.addLayout(panes)
        layout.addWidget(self.readout)
        self._listen()

    @property
    def idle(self) -> bool:
        return self._painting.idle and self._reading.idle and not self._soon.isActive()

    def move_to(self, point: Sequence[float]) -> None:
        """Put the crosshair on the voxel that is nearest to a point in the world."""
        if (volume := self._volume()) is not None:
            sheet, dims = Sheet.of(volume), self.viewer.dims
            voxel = np.clip(sheet.voxel(point), 0, np.subtract(sheet.shape, 1))
            centre = (sheet.to_world @ [*voxel, 1])[-4:-1]
            dims.point = (*dims.point[:-3], *centre.tolist())

    def sizeHint(self) -> QSize:
        return QSize(720, 280)

    def event(self, event: QEvent) -> bool:
        # napari takes a closed widget out of its dock, and sends it no close event.
        removed = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if hasattr(self, "_soon"):
            if removed or event.type() in (QEvent.Type.Close, QEvent.Type.DeferredDelete):
                self._stop()
            elif event.type() == QEvent.Type.Show:
                self._listen()
        return bool(super().event(event))

    def _drag(self, pane: Pane, point: tuple[float, ...] | None) -> None:
        if point is None:
            self._end_stroke()
            return
        self._stroke = self._stroke or brush.Stroke(self.viewer.layers.selection.active, pane.axes)
        self._stroke.reach(point)
        self._paint_soon()

    def _end_stroke(self) -> None:
        stroke, self._stroke = self._stroke, None
        if stroke is not None:
            stroke.end()

    def _listen(self, _: object = None) -> None:
        self._disconnect()
        layers = self.viewer.layers
        changes = (layers.events.inserted, layers.events.removed, layers.events.reordered)
        self._links += [(emitter, self._listen) for emitter in changes]
        looks = [
            getattr(layer.events, name)
            for layer in layers
            for name in _CONTENTS + _LOOKS + _TOOLS
            if hasattr(layer.events, name)
        ]
        looks += [self.viewer.dims.events.point, layers.selection.events.active]
        self._links += [(emitter, self._paint_soon) for emitter in looks]
        for emitter, callback in self._links:
            emitter.connect(callback)
        self._paint_soon()

    def _disconnect(self) -> None:
        for emitter, callback in self._links:
            emitter.disconnect(callback)
        self._links.clear()

    def _stop(self) -> None:
        self._end_stroke()
        self._disconnect()
        self._soon.stop()
        self._painting.cancel()
        self._reading.cancel()

    def _volume(self) -> Layer | None:
        """The lowest one, which gives the planes their grid."""
        volumes = [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Image | Labels) and layer.ndim >= 3
        ]
        return next((layer for layer in volumes if layer.visible), None)

    def _paint_soon(self, _: object = None) -> None:
        layer = self.viewer.layers.selection.active
        for pane in self.panes:
            pane.brush = brush.radius(layer, pane.axes) if brush.is_in_hand(layer) else 0.0
            pane.point = self.viewer.dims.point
            pane.update()
        if not self._soon.isActive():
            self._soon.start()

    def _paint(self) -> None:
        if not self._painting.idle:  # what is under way is shown first, or nothing ever would be
            self._soon.start()
            return
        self._read(self._hovered)
        if (volume := self._volume()) is None:
            for pane in self.panes:
                pane.show_plane(None, QImage())
            return
        parts: list[Sheet | Lines] = []
        for layer in (layer for layer in self.viewer.layers if layer.visible):
            if isinstance(layer, Image | Labels):
                parts.append(Sheet.of(layer))
            elif (contours := contours_of(layer)) and contours.outlines:
                parts.append(Lines(contours.outlines, contours.pen))
        names = _ANATOMICAL if orientation_of(volume).is_anatomical else _PLAIN
        for pane, name in zip(self.panes, names, strict=True):
            pane.title, pane.sides = name
            plane = Plane(self.viewer.dims.point, pane.axes, self._box(volume, pane))
            size = pane.size() * pane.devicePixelRatioF()
            work = partial(render, parts, plane, size.width(), size.height())
            self._painting.queue(work, partial(pane.show_plane, plane))

    def _box(self, volume: Layer, pane: Pane) -> QRectF:
        """All panes have one magnification."""
        sheet = Sheet.of(volume)
        boxes = {each: sheet.box(each.axes) for each in self.panes}
        zoom = self._zoom * min(
            min(each.width() / box.width(), each.height() / box.height())
            for each, box in boxes.items()
        )
        box = QRectF(0, 0, pane.width() / zoom, pane.height() / zoom)
        aim = QPointF(*(self._centre[axis] for axis in pane.axes[::-1]))
        box.moveCenter(aim + (boxes[pane].center() - aim) / self._zoom)
        return box

    def _zoom_by(self, factor: float) -> None:
        self._zoom, self._centre = min(max(self._zoom * factor, 1), 32), self.viewer.dims.point
        self._paint_soon()

    def _step(self, axis: int, steps: int) -> None:
        if (volume := self._volume()) is not None:
            point = list(self.viewer.dims.point)
            point[axis] += steps * Sheet.of(volume).to_world[axis - 1, axis - 1]
            self.move_to(point)

    def _read(self, hovered: tuple[float, ...] | None) -> None:
        """The voxel under the mouse, or else under the crosshair."""
        self._hovered, volume = hovered, self._volume()
        if volume is None:
            self._reading.cancel()
            self.readout.setText(_NO_VOLUME)
            return
        point = (*self.viewer.dims.point[:-3], *(hovered or self.viewer.dims.point)[-3:])
        place, layers = position(volume, point), self.viewer.layers
        probes = [Probe.of(it) for it in layers if it.visible and isinstance(it, Image | Labels)]
        self._reading.submit(
            lambda: "   |   ".join(filter(None, [place, *(it.read(point) for it in probes)])),
            self.readout.setText,
        )

    def _report(self, error: Exception) -> None:
        self.readout.setText(f"{type(error).__name__}: {error}")


def open_three_planes(viewer: Viewer) -> ThreePlanes:
    """Under the canvas. If they are open already, they are brought to the front."""
    planes = viewer.window.dock_widgets.get(TITLE)
    if planes is None:
        planes = ThreePlanes(viewer)
        add_under_canvas(viewer, planes, TITLE, 0.42)
    planes.parent().show()
    planes.parent().raise_()
    return planes
