"""The table of phases, their histogram, and the comparison with a reference."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pyqtgraph as pg
from magicgui import widgets
from napari.layers import Labels, Layer
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from napari_variational.compute.core.parameters import About, Parameter
from napari_variational.compute.measure import measures
from napari_variational.compute.numerics.jit import Array
from napari_variational.io.picture import Picture
from napari_variational.jobs.segmented import Row
from napari_variational.widgets.colours import GREY, RED, for_labels
from napari_variational.widgets.form.controls import LayerChoice
from napari_variational.widgets.layers.result_layers import ResultLayers
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.views.inspection.comparison import Comparison, compare
from napari_variational.widgets.views.inspection.inspected import Inspected

_REFERENCE = Parameter(
    "reference", "array", None, About("Labels to compare the result with."), optional=True
)
_ROW_HEIGHT, _MOST_ROWS = 19, 6


class Findings(NamedTuple):
    rows: list[Row]
    size_column: str
    unit: str
    edges: Array
    counts: Array
    comparison: Comparison | None


class Measurements(QWidget):
    def __init__(self, bar: RunBar, layers: ResultLayers) -> None:
        super().__init__()
        self._bar, self._layers, self.task = bar, layers, BackgroundTask(bar.report)
        self._measured: tuple[Inspected, Layer] | None = None
        self.findings: Findings | None = None
        self.table = QTableWidget()
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setStyleSheet("QHeaderView::section, QTableWidget::item { padding: 0 2px }")
        self.table.setIconSize(QSize(5, 13))
        self.table.setWordWrap(False)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
        self.table.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setFixedHeight(_ROW_HEIGHT)
        self.table.horizontalHeader().setMinimumSectionSize(20)
        self.histogram = _histogram_plot()
        self.reference = LayerChoice(_REFERENCE, (Labels,))
        self.controls = widgets.Container(widgets=[self.reference.widget])
        self.controls.margins = (0, 0, 0, 0)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for part in (self.table, self.histogram, self.controls.native):
            layout.addWidget(part)
        self.let_go()

    def refresh(self, inspected: Inspected | None) -> None:
        reference = self.reference.value
        if inspected is None or (inspected, reference) == self._measured:
            return
        self._measured = (inspected, reference)

        read = None if reference is None else inspected.frame.job.region.reader_of(reference)
        self.task.submit(partial(_measure, inspected, read), partial(self._show, inspected))

    def findings_of(self, inspected: Inspected) -> Findings | None:
        is_current = self.task.idle and self._measured == (inspected, self.reference.value)
        return self.findings if is_current else None

    def outdate(self) -> None:
        self._measured = None

    def let_go(self) -> None:
        self.task.cancel()
        self._measured = self.findings = None
        self.table.hide()
        self.histogram.hide()

    def _show(self, inspected: Inspected, outcome: tuple[Findings, ValueError | None]) -> None:
        findings, problem = outcome
        self.findings = findings
        self._fill_table(findings, inspected)
        self.histogram.clear()
        for row, counts, colour in zip(
            findings.rows, findings.counts, inspected.colours, strict=True
        ):
            fill = QColor(colour)
            fill.setAlpha(110)
            style = {"stepMode": "center", "fillLevel": 0, "brush": fill, "pen": colour}
            self.histogram.plot(findings.edges, counts, **style)
            if row["voxels"]:
                means = _means(row)
                self.histogram.addLine(x=sum(means) / len(means), pen=pg.mkPen(colour, width=2))
        self.table.show()
        self.histogram.show()
        if findings.comparison is None:
            self._layers.remove("disagreement")
        else:
            data = findings.comparison.disagreement
            self._layers.show(
                "disagreement", "labels", data, inspected.frame, colormap=for_labels(RED)
            )
        if problem is not None:
            self._bar.say(str(problem), is_error=True)

    def _fill_table(self, findings: Findings, inspected: Inspected) -> None:
        region, rows = inspected.frame.job.region, findings.rows
        size, _, unit = findings.size_column.partition("_")
        unit = unit.replace("um", "µm").replace("2", "²").replace("3", "³")
        is_part = region.shape != tuple(region.array.shape[: len(region.shape)])
        columns = {
            ("This part" if is_part else "", ""): list(inspected.names),
            (unit or size, f"The {size}."): [_number(row[findings.size_column]) for row in rows],
            ("Mean", "The mean intensity."): [", ".join(map(_number, _means(r))) for r in rows],
        }
        if (mixed := f"fraction_{findings.size_column}") in rows[0]:
            tip = f"The {size} from the tissue's share of each voxel. Report this one."
            columns["Fractional", tip] = [_number(row[mixed]) for row in rows]
        if findings.comparison is not None:
            dice, distances = zip(*findings.comparison.scores, strict=True)
            tip = f"The 95 % Hausdorff distance to the reference, in {findings.unit}."
            columns["Dice", "The overlap with the reference."] = [_number(d, ".3f") for d in dice]
            columns["HD95", tip] = [_number(distance, ".3g") for distance in distances]
        table = self.table
        table.setRowCount(len(rows))
        table.setColumnCount(len(columns))
        for column, ((title, tip), cells) in enumerate(columns.items()):
            table.setHorizontalHeaderItem(column, QTableWidgetItem(title))
            table.horizontalHeaderItem(column).setToolTip(tip)
            for row, text in enumerate(cells):
                table.setItem(row, column, item := QTableWidgetItem(text))
                if column:
                    item.setTextAlignment(
                        Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                    )
                else:
                    swatch = QPixmap(table.iconSize())
                    swatch.fill(QColor(inspected.colours[row]))
                    item.setIcon(QIcon(swatch))
        table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        table.setFixedHeight(_ROW_HEIGHT * (min(len(rows), _MOST_ROWS) + 1) + 4)


def _measure(
    inspected: Inspected, read: Callable[[], Picture] | None
) -> tuple[Findings, ValueError | None]:
    """A reference that does not fit leaves the other findings standing."""
    segmented, comparison, problem = inspected.segmented(), None, None
    try:
        comparison = None if read is None else compare(inspected, segmented, read)
    except ValueError as error:
        problem = error
    histogram = measures.histograms(segmented.labels, segmented.channels(), len(segmented.names))
    table = segmented.table()
    return Findings(table, segmented.size_column, segmented.unit, *histogram, comparison), problem


def _means(row: Row) -> list[float]:
    return [value for column, value in row.items() if column.startswith("mean")]


def _number(value: float, style: str = ".4g") -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else format(value, style)


def _histogram_plot() -> pg.PlotWidget:
    plot = pg.PlotWidget(background=None, enableMenu=False)
    plot.setFixedHeight(72)
    plot.setMinimumWidth(100)
    plot.setStyleSheet("background: transparent; border: none")
    plot.setToolTip("The intensities in each phase. The lines are their means.")
    plot.setMouseEnabled(x=False, y=False)
    plot.hideButtons()
    plot.hideAxis("left")
    plot.getAxis("bottom").setPen(GREY)
    plot.getAxis("bottom").setTextPen(GREY)
    return plot
