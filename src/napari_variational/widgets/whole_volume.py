"""Applying a panel's settings to a volume of any size, tile by tile, from the viewer to a file."""

import math
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

from magicgui import widgets
from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_variational.batch.calls import write_results
from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.workers import StoppedError, Threads
from napari_variational.io import files, lazy
from napari_variational.io.picture import Picture
from napari_variational.jobs.frames import Frames
from napari_variational.widgets.region import VISIBLE, WHOLE
from napari_variational.widgets.worker import Job

if TYPE_CHECKING:
    from napari_variational.widgets.panel import Panel

APPLY = "Apply to the whole volume…"
_TIP = (
    "<p>Solve the whole layer with these settings, in tiles if it does not fit in memory, and "
    "write it as OME-Zarr. A run that was stopped goes on where it was.</p>"
)
_PREVIEWED_FROM = 1 << 28  # voxels


class _Run(threading.Thread):
    """It ends with the process as it would with a kill, which loses no finished tile."""

    def __init__(self, job: Job, path: Path, overwrite: bool) -> None:
        super().__init__(daemon=True)
        self.job, self.path, self._overwrite = job, path, overwrite
        self.stop, self.progress = threading.Event(), 0.0
        self.converged = False
        self.error: Exception | None = None

    def run(self) -> None:
        job = self.job
        try:
            companions = {name: read() for name, read in job.companions.items()}
            results = write_results(
                Frames(job.region.picture(), job.model, job.arguments | companions),
                self.path,
                Threads(self.stop),
                {},
                overwrite=self._overwrite,
                on_progress=lambda done: setattr(self, "progress", done),
            )
            self.converged = all(r.converged or r.params["tol"] == 0 for r in results)
        except Exception as error:
            self.error = error


class WholeVolume:
    def __init__(self, panel: "Panel") -> None:
        self._panel = panel
        self._run: _Run | None = None
        self.button = widgets.PushButton(text=APPLY, tooltip=_TIP)
        self.button.clicked.connect(self._clicked)
        self._poll = QTimer(panel, interval=100, timeout=self._follow)
        self._was_docked = False
        # The panel has no controls yet.
        self._soon = QTimer(panel, singleShot=True, interval=0, timeout=self._watch_source)
        self._soon.start()

    @property
    def idle(self) -> bool:
        return self._run is None

    def apply(self, path: Path, *, overwrite: bool = False) -> None:
        panel = self._panel
        with panel.reporting_errors():
            if not self.idle:
                raise ValueError("The whole volume is being solved already.")
            self._run = _Run(panel.job(WHOLE), path, overwrite)
            self._was_docked = panel.parent() is not None
            self._run.start()
            self._poll.start()
            panel.destroyed.connect(self._run.stop.set)
            panel.bar.say(f"Writing {path.name}…")

    def stop(self) -> None:
        if self._run is not None:
            self._run.stop.set()

    def _watch_source(self) -> None:
        self._panel.source.on_change(self._suit_scope)
        self._suit_scope()

    def _suit_scope(self) -> None:
        """Run on a huge lazy layer would only be refused, so the panel turns to a preview."""
        source = self._panel.source.value
        if source is not None and self._panel.scope.value == WHOLE:
            data = lazy.view(source.data[0] if source.multiscale else source.data)
            if isinstance(data, lazy.View) and math.prod(data.shape) >= _PREVIEWED_FROM:
                self._panel.scope.value = VISIBLE

    def _clicked(self) -> None:
        panel = self._panel
        if not self.idle:
            self.stop()
            return
        if panel.source.value is None:
            panel.run()  # which says what to do
            return
        name = QFileDialog.getSaveFileName(
            panel,
            "Write the whole volume",
            f"{panel.model.__name__}.zarr",
            "OME-Zarr (*.zarr)",
            options=QFileDialog.Option.DontConfirmOverwrite,
        )[0]
        if not name:
            return
        path = Path(name if files.is_writable(Path(name)) else f"{name}.zarr")
        if path.exists():
            question = "There is a result of this name. Replace it?"
        elif ProgressFolder.exists(path):
            question = "Go on with the unfinished run? If the settings differ, it starts afresh."
        else:
            self.apply(path)
            return
        if QMessageBox.question(panel, "Whole volume", question) == QMessageBox.StandardButton.Yes:
            self.apply(path, overwrite=True)

    def _follow(self) -> None:
        run, panel = self._run, self._panel
        assert run is not None
        if self._was_docked and panel.parent() is None:  # as napari leaves a panel that is closed
            run.stop.set()
        if run.is_alive():
            self.button.text = f"Stop the whole volume ({run.progress:.0%} done)"
            return
        self._poll.stop()
        self._run, self.button.text = None, APPLY
        if isinstance(run.error, StoppedError):
            panel.bar.say(f"Stopped. Apply to {run.path.name} again to finish it.")
            return
        with panel.reporting_errors():
            if run.error is not None:
                raise run.error
            panel.viewer.add_layer(_layer(run.job, run.path))
            unsettled = " Some tiles had not settled: Advanced has the limit." * (not run.converged)
            panel.bar.say(f"Wrote {run.path.name}.{unsettled}")


def _layer(job: Job, path: Path) -> Any:
    """The result from its file, lying on the source."""
    picture, region = files.read(path), job.region
    levels = [
        lazy.as_dask(region.orientation.layer_data(Picture(level, picture.axes)))
        for level in (picture.data, *picture.coarser)
    ]
    state = region.placement | {"name": files.split_name(path)[0], "metadata": region.metadata}
    kind = next(iter(job.model._outputs.values())).kind
    if kind != "labels":
        state["rgb"] = "S" in picture.axes
    if kind == "image":
        state["contrast_limits"] = job.source.contrast_limits
    data = levels if picture.coarser else levels[0]
    return Layer.create(data, state, "labels" if kind == "labels" else "image")
