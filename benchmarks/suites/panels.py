"""How quickly the panels answer, in a real window of 1366 × 768.

On a 512² image: from moving the slider until the layers hold the first new frame, contours
included, as the median of 5 moves. On a 256³ volume, with the three planes open: the longest time
for which the GUI thread answers no event.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer
from scipy import ndimage

from benchmarks.tools import Row
from napari_variational import widgets
from napari_variational.compute.core import catalogue
from napari_variational.samples import phantoms
from napari_variational.widgets import samples
from napari_variational.widgets.views.planes.dock import open_three_planes

STRENGTHS = (1.3, 0.8, 1.6, 2.5, 1.1)
_MS = "{:.0f} ms"


def wait_until(condition: Callable[[], bool], seconds: float = 600) -> float:
    """Runs the event loop. Returns the longest that it took for a turn, in milliseconds."""
    loop, beats = QEventLoop(), [time.perf_counter()]

    def beat() -> None:
        beats.append(time.perf_counter())
        if condition() or beats[-1] > beats[0] + seconds:
            loop.quit()

    timer = QTimer(interval=2, timerType=Qt.TimerType.PreciseTimer, timeout=beat)
    timer.start()
    loop.exec()
    timer.stop()
    return 1e3 * float(np.diff(beats).max())


def rest(seconds: float = 0.15) -> None:
    """napari is still drawing the last result."""
    wait_until(lambda: False, seconds)


@contextmanager
def opened(viewer: Any, name: str, image: Any) -> Iterator[Any]:
    viewer.add_image(image)
    panel = getattr(widgets, name)(viewer)
    viewer.window.add_dock_widget(panel)
    yield panel
    viewer.window.remove_dock_widget(panel)
    wait_until(lambda: panel.idle)
    viewer.layers.clear()


def first_frame(panel: Any, start: Callable[[], None], allowed: float) -> float:
    """In milliseconds. The solve is then `allowed` some seconds to settle."""
    arrivals: list[float] = []

    def note(_: object) -> None:
        arrivals.append(time.perf_counter())

    panel.runner.frame.connect(note)  # after the panel, which has shown the frame by then
    began = time.perf_counter()
    start()
    wait_until(lambda: bool(arrivals) or panel.idle)
    panel.runner.frame.disconnect(note)
    if not arrivals:
        raise RuntimeError(f"{panel.model.name}: {panel.bar.status.text()}")
    wait_until(lambda: panel.runner.idle, allowed)
    panel.runner.stop()
    wait_until(lambda: panel.runner.idle)
    rest()
    return 1e3 * (arrivals[0] - began)


def slider_row(panel: Any) -> Row:
    name, control = panel.model.name, panel.controls["strength"]
    first_frame(panel, panel.bar.live.native.click, 1)
    delays = [first_frame(panel, lambda to=to: control.set(to), 0.15) for to in STRENGTHS]
    most = 50 if name == "rof" else 100
    return Row(f"`{name}`: slider to first frame", statistics.median(delays), _MS, None, most)


def stall_rows(panel: Any) -> Iterator[Row]:
    viewer, name = panel.viewer, panel.model.name
    planes = open_three_planes(viewer)
    panel.set_arguments(panel.arguments() | {"tol": 0, "max_iter": 10**6})
    rest(0.6)
    began = time.perf_counter()
    tiny = viewer.add_labels(np.zeros((2, 2, 2), np.uint8))
    note = f"napari takes {1e3 * (time.perf_counter() - began):.0f} ms to add labels of 2³"
    viewer.layers.remove(tiny)
    rest()
    QTimer.singleShot(0, panel.bar.run.native.click)
    stall = wait_until(lambda: panel.shown is not None and panel.contours.idle)
    yield Row(f"`{name}` at 256³: stall as its layers are made", stall, _MS, None, 100, note)
    rest()
    first = panel.shown.job
    QTimer.singleShot(0, panel.bar.run.native.click)
    stall = max(wait_until(lambda: panel.shown.job is not first), wait_until(lambda: False, 3))
    yield Row(f"`{name}` at 256³: stall in a later start and solve", stall, _MS, None, 100)
    viewer.window.remove_dock_widget(planes)


def rows() -> Iterator[Row]:
    viewer, camera = napari.Viewer(), samples.camera()[0][0]
    viewer.window.resize(1366, 768)
    plane = samples.brain()[0][0][94]
    brain = ndimage.zoom(plane, np.divide(512, plane.shape), order=1)
    volume = phantoms.noisy(50.0 * phantoms.nested((256,) * 3), 25).astype(np.float32)
    try:
        for name in catalogue.names():
            if "strength" in catalogue.load(name).parameters and name != "grow_from_seeds":
                with opened(viewer, name, brain if name.startswith("brain") else camera) as panel:
                    yield slider_row(panel)
        for name in ("rof", "chan_vese"):
            with opened(viewer, name, volume) as panel:
                yield from stall_rows(panel)
    finally:
        viewer.close()
