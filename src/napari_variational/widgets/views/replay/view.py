"""A panel's contours: their layer, the way back through the run, and its movie."""

from functools import partial
from pathlib import Path

import numpy as np
from napari import Viewer
from qtpy.QtCore import QTimer

from napari_variational.widgets.contours.layer import STYLE, Contours, contours_of
from napari_variational.widgets.contours.outlines import Pen
from napari_variational.widgets.dialogs import ask_to_save
from napari_variational.widgets.layers.result_layers import ResultLayers
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.running.worker import Frame
from napari_variational.widgets.views.painter import Plane, Sheet
from napari_variational.widgets.views.replay import movie
from napari_variational.widgets.views.replay.scrubber import Scrubber

NAME = "contours"


class ContourView:
    def __init__(self, viewer: Viewer, layers: ResultLayers, bar: RunBar) -> None:
        self._viewer, self._layers, self._bar = viewer, layers, bar
        self._frame: Frame | None = None
        self._pen = Pen(())
        self._is_fill_hidden = False
        self.scrubber, self.task = Scrubber(bar.plot), BackgroundTask(bar.report)
        self._soon = QTimer(bar, singleShot=True, interval=1, timeout=self._redraw)
        self.scrubber.moved.connect(self._redraw)
        self.scrubber.movie.clicked.connect(self._ask)

    @property
    def idle(self) -> bool:
        return self.task.idle and not self._soon.isActive()

    def show(self, frame: Frame, pen: Pen) -> None:
        if frame is not self._frame:
            self.scrubber.offer(frame.history)
        self._frame, self._pen = frame, pen
        if self._layers.existing(NAME, frame) is None:
            self._soon.start()  # napari is slow to add a layer, and has just added the labels
        else:
            self._draw()

    def let_go(self) -> None:
        self._soon.stop()
        self.scrubber.offer(())
        if self._frame is not None and self._layers.get(NAME) in self._viewer.layers:
            self._draw()  # the layers must not be left in the past
        self._hide_fill(False)
        self._frame = None

    def save_movie(self, path: Path, side: int = 720) -> None:
        """Of the plane in view."""
        with self._bar.reporting_errors():
            frame, dims = self._frame, self._viewer.dims
            if frame is None or len(frame.history) < 2:
                raise ValueError(
                    "There is no run to film. Press Run, with one time point in scope."
                )
            region, source = frame.job.region, frame.job.source
            down, across = (axis - dims.ndim for axis in dims.displayed[-2:])
            if dims.ndisplay != 2 or min(down, across) < -source.ndim:
                raise ValueError("A movie shows one plane of the image. Turn the view to 2D.")
            if source.source.path and path.exists() and path.samefile(source.source.path):
                raise ValueError(f"{path.name} is the input. Choose another name.")
            extent = Sheet([np.broadcast_to(0, region.shape)], region.to_world, None, None)
            plane = Plane(dims.point, (down, across), extent.box((down, across)))
            sheets = [Sheet.of(layer) for layer in frame.job.sources]
            self._bar.say(f"Saving {path.name}…")
            self.task.queue(
                partial(movie.write, path, sheets, plane, frame.history, self._pen, side),
                lambda _: self._bar.say(f"Saved {path.name}."),
            )

    def _redraw(self) -> None:
        with self._bar.reporting_errors():
            self._draw()

    def _draw(self) -> None:
        frame, past = self._frame, self.scrubber.past
        if frame is None or frame.outlines is None:
            return
        region = frame.job.region
        layer = self._layers.existing(NAME, frame)
        if layer is None:
            empty = np.empty((0, 2, len(region.shape)), np.float32)
            state = STYLE | region.placement | {"ndim": len(region.shape)}
            layer = self._layers.add(NAME, "vectors", empty, frame, **state)
        self._layers.place(layer, region.placement)
        contours = contours_of(layer) or Contours(self._viewer, layer)
        contours.show(frame.outlines if past is None else past.outlines, self._pen)
        self._hide_fill(past is not None)

    def _hide_fill(self, hidden: bool) -> None:
        """Only the contours have a past, and the final labels would give the end away."""
        if self._frame is None or hidden == self._is_fill_hidden:
            return
        fill = self._layers.get(next(iter(self._frame.job.model.outputs)))
        if fill is not None and fill.visible == hidden:
            fill.visible = not hidden
            self._is_fill_hidden = hidden
        elif not hidden:
            self._is_fill_hidden = False

    def _ask(self) -> None:
        with self._bar.reporting_errors():
            if path := ask_to_save(self._bar, "Save a movie", Path("contours.gif"), movie.FILTER):
                self.save_movie(path)
