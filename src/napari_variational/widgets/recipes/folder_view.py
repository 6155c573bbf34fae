"""A batch in the viewer: its progress, and its summary as a table whose rows open their images."""

import html
import re
from functools import partial
from pathlib import Path

from napari import Viewer
from qtpy.QtCore import QEvent, Qt, QUrl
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
from napari_variational.batch.workers import StoppedError, Workers
from napari_variational.compute.core.parameters import Value
from napari_variational.jobs.segmented import Row
from napari_variational.widgets.docks import add_under_canvas
from napari_variational.widgets.recipes import row_layers
from napari_variational.widgets.recipes.folder_dialog import REPLACE, FolderRequest
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.running.stoppable import Stoppable

TITLE = "Folder"
_NUMBER = Qt.ItemDataRole.UserRole  # of a cell's row in the study, however the table is sorted
_RED, _AMBER = "#e8594f", "#d98e04"


def folder_view(viewer: Viewer) -> "FolderView":
    """The viewer's one, under the canvas, where a table has room."""
    if (view := viewer.window.dock_widgets.get(TITLE)) is None:
        view = FolderView(viewer)
        add_under_canvas(viewer, view, TITLE, 0.28)
    view.parent().show()
    assert isinstance(view, FolderView)
    return view


class FolderView(QWidget):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._task, self._shown = Stoppable(self), row_layers.RowLayers(viewer)
        self._reading = BackgroundTask(self._report)
        self._study: Study | None = None
        self._filled: list[Row] = []
        self.status = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        self.progress = QProgressBar(textVisible=False, maximumHeight=6)
        self.button, self.page = QPushButton("Stop"), QPushButton("Quality page")
        self.page.setToolTip("Open a page with a picture of every result, the doubtful ones first.")
        self.back = QPushButton("Back", visible=False, toolTip="Show the earlier layers again.")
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
        head.addWidget(self.back)
        head.addWidget(self.page)
        head.addWidget(self.button)
        layout.setContentsMargins(6, 2, 6, 2)
        layout.setSpacing(3)
        layout.addLayout(head)
        layout.addWidget(self.progress)
        layout.addWidget(table, stretch=1)
        self._task.progressed.connect(self._follow)
        self.button.clicked.connect(self._stop_or_resume)
        self.back.clicked.connect(self._go_back)
        self.page.clicked.connect(self._open_page)
        table.itemSelectionChanged.connect(self._open_row)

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
            table.setHorizontalHeaderLabels(
                [it.replace("time_s", "seconds").replace("_", " ") for it in columns]
            )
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
            read = partial(row_layers.read, job, has_result=has_result)
            self._reading.submit(read, self._shown.show)
            self.back.show()

    def _go_back(self) -> None:
        self._reading.cancel()
        self._shown.go_back()
        self.table.clearSelection()
        self.back.hide()

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:  # it is closed
            self._reading.cancel()
            self._shown.bring_back()
        return bool(super().event(event))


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
