"""A table of many rows, which can be sorted and clicked."""

from collections.abc import Sequence

from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSortFilterProxyModel, Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QTableView

from napari_variational.jobs.segmented import Row

_DISPLAY, _VALUE = Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.UserRole
_POWERS = str.maketrans("23", "²³")


def heading(column: str) -> str:
    """A column's name in the CSV file, as people write it."""
    if not column.startswith(("area", "volume", "diameter", "centroid")):
        return column.replace("_", " ")
    name, unit = column.removeprefix("centroid_").split("_", 1)
    return f"{name} ({unit.replace('um', 'µm').translate(_POWERS)})"


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.rows: Sequence[Row] = []
        self._columns: list[str] = []

    def fill(self, rows: Sequence[Row]) -> None:
        self.beginResetModel()
        self.rows, self._columns = rows, list(rows[0]) if rows else []
        self.endResetModel()

    def rowCount(self, _: QModelIndex | None = None) -> int:
        return len(self.rows)

    def columnCount(self, _: QModelIndex | None = None) -> int:
        return len(self._columns)

    def headerData(self, section: int, way: Qt.Orientation, role: int = _DISPLAY) -> str | None:
        is_heading = role == _DISPLAY and way == Qt.Orientation.Horizontal
        return heading(self._columns[section]) if is_heading and self._columns else None

    def data(self, index: QModelIndex, role: int = _DISPLAY) -> object:
        value = self.rows[index.row()][self._columns[index.column()]]
        if role != _DISPLAY:
            return float(value) if role == _VALUE else None
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


class RowTable(QTableView):
    chosen = Signal(object)  # a row, by a click or by the arrow keys

    def __init__(self) -> None:
        super().__init__()
        self._rows, self._sorted = _Rows(), QSortFilterProxyModel(self)
        self._sorted.setSourceModel(self._rows)
        self._sorted.setSortRole(_VALUE)
        self.setModel(self._sorted)
        self.setSortingEnabled(True)
        self.sortByColumn(-1, Qt.SortOrder.AscendingOrder)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.horizontalHeader().setResizeContentsPrecision(30)
        self.setMinimumHeight(150)
        self.clicked.connect(self._announce)
        self.selectionModel().selectionChanged.connect(self._announce)

    @property
    def rows(self) -> Sequence[Row]:
        return self._rows.rows

    def fill(self, rows: Sequence[Row]) -> None:
        self._rows.fill(rows)
        self.resizeColumnsToContents()

    def _announce(self, *_: object) -> None:
        for index in self.selectionModel().selectedRows():
            self.chosen.emit(self.rows[self._sorted.mapToSource(index).row()])
