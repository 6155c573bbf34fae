"""Applying a panel's settings to a volume of any size, tile by tile, from the viewer to a file."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from magicgui import widgets
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from napari_variational.batch.calls import write_results
from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.route import Progress
from napari_variational.batch.workers import StoppedError, Workers
from napari_variational.io import files, lazy
from napari_variational.io.picture import Picture
from napari_variational.widgets.form.controls import LayerChoice
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.running.stoppable import Stoppable
from napari_variational.widgets.running.worker import SolveRequest
from napari_variational.widgets.sources.region import VISIBLE, WHOLE

APPLY = "Apply to the whole volume…"
_TIP = (
    "<p>Solve the whole layer with these settings, in tiles if it does not fit in memory, and "
    "write it as OME-Zarr. A run that was stopped goes on where it was.</p>"
)
_PREVIEWED_FROM = 1 << 28  # voxels


class WholeVolume:
    written = Signal(object)  # the result, as a layer

    def __init__(
        self,
        parent: QWidget,
        bar: RunBar,
        source: LayerChoice,
        scope: widgets.ComboBox,
        job: Callable[[str], SolveRequest],
    ) -> None:
        self._parent, self._bar = parent, bar
        self._source, self._scope, self._job = source, scope, job
        self._task = Stoppable(parent)
        self._task.progressed.connect(self._show_progress)
        self.button = widgets.PushButton(text=APPLY, tooltip=_TIP)
        self.button.clicked.connect(self._clicked)
        self._soon = QTimer(parent, singleShot=True, interval=0, timeout=self._watch_source)
        self._soon.start()  # the panel is still being built

    @property
    def idle(self) -> bool:
        return self._task.idle

    def apply(self, path: Path, *, overwrite: bool = False) -> None:
        with self._bar.reporting_errors():
            if not self.idle:
                raise ValueError("The whole volume is being solved already.")
            job = self._job(WHOLE)
            self._task.start(partial(_write, job, path, overwrite), partial(self._ended, job, path))
            self._bar.say(f"Writing {path.name}…")

    def stop(self) -> None:
        self._task.stop()

    def _watch_source(self) -> None:
        self._source.on_change(self._suit_scope)
        self._suit_scope()

    def _suit_scope(self) -> None:
        """Run on a huge lazy layer would only be refused, so the panel turns to a preview."""
        source = self._source.value
        if source is not None and self._scope.value == WHOLE:
            data = lazy.view(source.data[0] if source.multiscale else source.data)
            if isinstance(data, lazy.View) and math.prod(data.shape) >= _PREVIEWED_FROM:
                self._scope.value = VISIBLE

    def _clicked(self) -> None:
        if not self.idle:
            self.stop()
            return
        with self._bar.reporting_errors():
            self._ask(self._job(WHOLE).model.name)

    def _ask(self, model: str) -> None:
        name = QFileDialog.getSaveFileName(
            self._parent,
            "Write the whole volume",
            f"{model}.zarr",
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
        if (
            QMessageBox.question(self._parent, "Whole volume", question)
            == QMessageBox.StandardButton.Yes
        ):
            self.apply(path, overwrite=True)

    def _show_progress(self, done: float) -> None:
        self.button.text = f"Stop the whole volume ({done:.0%} done)"

    def _ended(self, job: SolveRequest, path: Path, outcome: bool | Exception) -> None:
        self.button.text = APPLY
        if isinstance(outcome, StoppedError):
            self._bar.say(f"Stopped. Apply to {path.name} again to finish it.")
            return
        with self._bar.reporting_errors():
            if isinstance(outcome, Exception):
                raise outcome
            for layer in _layers(job, path):
                self.written.emit(layer)
            unsettled = " Some tiles had not settled: Advanced has the limit." * (not outcome)
            self._bar.say(f"Wrote {path.name}.{unsettled}")


def _write(
    job: SolveRequest, path: Path, overwrite: bool, workers: Workers, on_progress: Progress
) -> bool:
    """Returns whether all tiles have settled."""
    results = write_results(
        job.frames(), path, workers, {}, overwrite=overwrite, on_progress=on_progress
    )
    return all(it.converged or it.params["tol"] == 0 for it in results)


def _layers(job: SolveRequest, path: Path) -> Iterator[Layer]:
    """The result from its file, lying on the source. Channels get a layer each, as they came."""
    whole, region, stem = files.read(path), job.region, files.split_name(path)[0]
    kind = next(iter(job.model.outputs.values())).kind
    parts = {job.source: whole}
    if job.channels and whole.size("C") == len(job.channels):
        parts = {layer: whole.taken("C", at) for at, layer in enumerate(job.channels)}
    for source, picture in parts.items():
        levels = [
            lazy.as_dask(region.orientation.layer_data(Picture(level, picture.axes)))
            for level in (picture.data, *picture.coarser)
        ]
        name = f"{stem} {source.name}" if len(parts) > 1 else stem
        state = region.placement | {"name": name, "metadata": region.metadata}
        if kind != "labels":
            state["rgb"] = "S" in picture.axes
        if kind == "image":
            state["contrast_limits"] = source.contrast_limits
            state |= {"colormap": source.colormap, "blending": source.blending}
        data = levels if picture.coarser else levels[0]
        yield Layer.create(data, state, "labels" if kind == "labels" else "image")
