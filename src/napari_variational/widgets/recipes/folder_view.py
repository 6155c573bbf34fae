"""A batch in the viewer: its progress, and its summary as a table whose rows open their images."""

import html
import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari import Viewer
from napari.layers import Labels, Layer
from qtpy.QtCore import QSize, Qt, QUrl
from qtpy.QtGui import QColor, QDesktopServices
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from napari_variational.batch.route import Progress
from napari_variational.batch.study import Study
from napari_variational.batch.study_folder import QUALITY
from napari_variational.batch.study_row import gives_labels
from napari_variational.batch.workers import StoppedError, Workers
from napari_variational.compute.core.parameters import Value
from napari_variational.io import files
from napari_variational.jobs.chain_job import AnyJob
from napari_variational.jobs.segmented import Row
from napari_variational.widgets.recipes.folder_dialog import REPLACE, FolderRequest
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.running.stoppable import Stoppable
from napari_variational.widgets.sources import layer_files
from napari_variational.widgets.sources.layer_files import LayerData

TITLE = "Folder"
_NUMBER = Qt.ItemDataRole.UserRole  # of a cell's row in the study, however the table is sorted
_RED, _AMBER = "#e8594f", "#d98e04"


def folder_view(viewer: Viewer) -> "FolderView":
    """The viewer's one, under the canvas, where a table has room."""
    if (view := viewer.window.dock_widgets.get(TITLE)) is None:
        view = FolderView(viewer)
        viewer.window.add_dock_widget(view, name=TITLE, area="bottom")
    view.parent().show()
    assert isinstance(view, FolderView)
    return view


class FolderView(QWidget):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer, self._task = viewer, Stoppable(self)
        self._reading = BackgroundTask(self._report)
        self._study: Study | None = None
        self._filled: list[Row] = []
        self._opened: list[Layer] = []  # for the last row that was clicked
        self.status = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        self.progress = QProgressBar(textVisible=False, maximumHeight=6)
        self.button, self.page = QPushButton("Stop"), QPushButton("Quality page")
        self.page.setToolTip("Open a page with a picture of every result, the doubtful ones first.")
        self.table = table = QTableWidget()
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        table.horizontalHeader().setResizeContentsPrecision(30)
        table.horizontalHeader().setMaximumSectionSize(600)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        table.setWordWrap(False)
        table.setMinimumHeight(60)
        head, layout = QHBoxLayout(), QVBoxLayout(self)
        head.addWidget(self.status, stretch=1)
        head.addWidget(self.page)
        head.addWidget(self.button)
        layout.setContentsMargins(6, 2, 6, 2)
        layout.setSpacing(3)
        layout.addLayout(head)
        layout.addWidget(self.progress)
        layout.addWidget(table, stretch=1)
        self._task.progressed.connect(self._follow)
        self.button.clicked.connect(self._stop_or_resume)
        self.page.clicked.connect(self._open_page)
        table.itemSelectionChanged.connect(self._open_row)

    def sizeHint(self) -> QSize:
        return QSize(600, 190)

    @property
    def idle(self) -> bool:
        return self._task.idle and self._reading.idle

    def start(self, request: FolderRequest) -> None:
        if not self._task.idle:
            raise ValueError("A folder is being run already. Wait for it, or stop it.")
        self._request, self._study = request, None
        self._task.start(partial(self._work, request), self._ended)
        self.button.setText("Stop")
        self.button.show()
        self.page.hide()
        self._follow(0)

    def _work(self, request: FolderRequest, workers: Workers, _: Progress) -> None:
        self._study = request.study()
        self._study.run(workers)

    # Its state

    def _rows(self) -> list[Row]:
        return [] if self._study is None else [dict(row) for row in self._study.rows]

    def _follow(self, _: float) -> None:
        rows = self._fill()
        ended = sum(row["status"] != "pending" for row in rows)
        self._say(f"{ended} of {len(rows)} images…" if rows else "Looking for images…")

    def _ended(self, error: Exception | None) -> None:
        rows = self._fill()
        done, failed = (sum(row["status"] == it for row in rows) for it in ("done", "failed"))
        self.button.setText("Resume" if done + failed < len(rows) else "Try again")
        self.button.setVisible(error is not None or failed > 0)
        self.page.setVisible(bool(rows) and (self._request.results / QUALITY).exists())
        counts = f"{done} of {len(rows)} done" + f", {failed} failed" * (failed > 0)
        if isinstance(error, StoppedError):
            self._say(f"Stopped: {counts}.")
        elif error is not None:
            self._report(error)
        else:
            text = f"{counts}, in {self._request.results.name}. Click a row to see its result."
            self._say(text, _AMBER * (failed > 0))

    def _stop_or_resume(self) -> None:
        if self._task.idle:
            self.start(self._request)
        else:
            self._task.stop()

    def _open_page(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._request.results / QUALITY)))

    def _say(self, text: str, colour: str = "") -> None:
        self.status.setText(text)
        if (style := colour and f"color: {colour}") != self.status.styleSheet():
            self.status.setStyleSheet(style)

    def _report(self, error: Exception) -> None:
        text = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        self._say(_for_the_viewer(text), _RED)

    # The table

    def _fill(self) -> list[Row]:
        """Only the rows that have changed are written, since a study may have thousands."""
        rows, table = self._rows(), self.table
        self.progress.setRange(0, max(len(rows), 1))
        self.progress.setValue(sum(row["status"] != "pending" for row in rows))
        if rows == self._filled:
            return rows
        columns = _columns(rows)
        table.blockSignals(True)
        table.setSortingEnabled(False)
        if len(rows) != len(self._filled) or columns != _columns(self._filled):
            table.setRowCount(0)
            table.setRowCount(len(rows))
            table.setColumnCount(len(columns))
            table.setHorizontalHeaderLabels([it.replace("_", " ") for it in columns])
        for line in range(len(rows)):
            first = table.item(line, 0)
            number = line if first is None else first.data(_NUMBER)
            if first is None or rows[number] != self._filled[number]:
                for place, column in enumerate(columns):
                    table.setItem(line, place, self._cell(rows[number], column, number))
        table.setSortingEnabled(True)
        table.resizeColumnsToContents()
        table.blockSignals(False)
        self._filled = rows
        return rows

    def _cell(self, row: Row, column: str, number: int) -> QTableWidgetItem:
        cell, value = QTableWidgetItem(), row.get(column, "")
        if column == "file" and Path(value).is_relative_to(self._request.images):
            inner = Path(value).relative_to(self._request.images)
            value = str(inner) if inner.name else Path(value).name
        cell.setData(Qt.ItemDataRole.DisplayRole, _shown(value))
        cell.setData(_NUMBER, number)
        if message := row.get("message"):
            cell.setToolTip(f"<p>{html.escape(_for_the_viewer(message))}</p>")
            if column in ("status", "message"):
                cell.setForeground(QColor(_RED if row["status"] == "failed" else _AMBER))
        return cell

    # Opening a row

    def _open_row(self) -> None:
        if self._study is not None and (cells := self.table.selectedItems()):
            number = cells[0].data(_NUMBER)
            row, job = self._filled[number], self._study.jobs[number]
            has_result = row["status"] != "pending" and bool(row.get("output"))
            self._reading.submit(partial(_layers, job, has_result=has_result), self._show)

    def _show(self, layers: list[LayerData]) -> None:
        """In place of the last row's layers, but for those that have been worked on."""
        viewer = self._viewer
        panels = [it for it in viewer.window.dock_widgets.values() if hasattr(it, "chosen_layers")]
        used = [
            it for panel in panels for it in (panel.source.value, *panel.chosen_layers().values())
        ]
        earlier, self._opened = self._opened, []
        for layer in viewer.layers:
            layer.visible = False
        for layer in earlier:
            if layer in viewer.layers and layer not in used:
                viewer.layers.remove(layer)
        self._opened = layer_files.add(viewer, layers)
        for layer in self._opened:
            if isinstance(layer, Labels):
                layer.events.paint.connect(self._keep)
        viewer.reset_view()

    def _keep(self, _: object) -> None:
        self._opened = []


def _layers(job: AnyJob, *, has_result: bool) -> list[LayerData]:
    recipe, stem = job.recipes[0], files.split_name(job.output)[0]
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the row has them
        image = files.read(job.source, series=job.series, axes=recipe.axes)
        result = files.read(job.output, as_labels=True) if has_result else None
    layers = layer_files.as_layers(replace(image, is_labels=False), stem)
    layers = layer_files.from_file(layers, job.source, job.series, recipe.axes)
    if result is None:
        return layers
    is_labels = gives_labels(job.model)
    own = layer_files.as_layers(replace(result, is_labels=is_labels), f"{stem} {job.model.name}")
    for _, state, _ in own:
        state |= {"opacity": 0.4} if is_labels else {}
    for _, state, _ in () if is_labels else layers:
        state["visible"] = False  # or its light would add to that of its result
    return layers + own


def _columns(rows: list[Row]) -> list[str]:
    """As summary.csv has them, but what a reader looks for comes first."""
    last = ["time_s", "message"]
    named = dict.fromkeys(name for row in rows for name in row if name not in (*last, "output"))
    return [*named, *last] if rows else []


def _shown(value: Value) -> Value:
    """Numbers stay numbers, so that they sort as such."""
    if isinstance(value, float):
        return round(value) if 1e4 <= abs(value) < 2**31 else float(f"{value:.5g}")
    return value if type(value) is int else _for_the_viewer(str(value))


def _for_the_viewer(text: str) -> str:
    return re.sub(r"[Pp]ass --overwrite[^.]*", f"Start it again with “{REPLACE}” ticked", text)
