"""How quickly each panel answers, in a real window, on a 512² image: from moving the slider of a
settled panel until the layer holds the first new frame. The median of 7 moves.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qtpy.QtWidgets import QApplication
from scipy import ndimage

from benchmarks.tools import Row
from napari_variational import compute
from napari_variational.widgets import launch, samples


def wait_until(condition: Callable[[], bool]) -> float:
    """Returns the milliseconds that it took."""
    start = time.perf_counter()
    while not condition():
        QApplication.processEvents()
        time.sleep(0.0005)
        if time.perf_counter() > start + 300:
            raise TimeoutError("the panel did not answer")
    return 1e3 * (time.perf_counter() - start)


def measure(name: str, panel: Any) -> Iterator[Row]:
    panel.bar.live.value = True
    wait_until(lambda: panel.idle)
    if panel.shown is None:
        raise RuntimeError(f"{name}: {panel.bar.status.text()}")
    held, show = [], panel.show_frame

    def timed(frame: Any) -> None:
        start = time.perf_counter()
        show(frame)
        held.append(1e3 * (time.perf_counter() - start))

    panel.show_frame = timed
    delays, stops = [], []
    for strength in (1.3, 0.8, 1.6, 2.5, 1.1, 0.6, 1.9):
        rested = time.perf_counter() + 0.2  # napari is still drawing the last result
        wait_until(lambda rested=rested: time.perf_counter() > rested)
        before, start = panel.shown.job, time.perf_counter()
        panel.controls["strength"].value = strength
        wait_until(lambda before=before: panel.shown.job is not before)
        delays.append(1e3 * (time.perf_counter() - start))
        wait_until(lambda: panel.runner.idle)
    panel.bar.live.value = False
    panel.set_arguments(panel.arguments() | {"tol": 0, "max_iter": 10**6})
    for _ in range(3):
        before = panel.shown.job
        panel.run()
        wait_until(lambda before=before: panel.shown.job is not before)
        panel.bar.stop.native.click()
        stops.append(wait_until(lambda: panel.runner.idle))
    note = f"a frame holds the GUI {max(held):.0f} ms at most; Stop takes {max(stops):.0f} ms"
    yield Row(
        f"`{name}`: slider to first frame", statistics.median(delays), "{:.0f} ms", None, 100, note
    )


def brain_slice() -> Any:
    plane = samples.brain()[0][0][94]
    return ndimage.zoom(plane, np.divide(512, plane.shape), order=1), {"name": "brain"}, "image"


def rows() -> Iterator[Row]:
    for name in compute.__all__:
        layer = brain_slice() if name == "brain_tissue" else samples.camera()[0]
        panel = launch.open_layer(layer, name)
        try:
            yield from measure(name, panel)
        finally:
            panel.viewer.close()
