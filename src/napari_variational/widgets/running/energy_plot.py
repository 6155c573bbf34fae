"""The energy after each iteration."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal
from qtpy.QtGui import QMouseEvent

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.colours import GREY, ORANGE


class EnergyPlot(pg.PlotWidget):
    picked = Signal(float)  # an iteration, by a click or a drag

    def __init__(self) -> None:
        super().__init__(background=None, enableMenu=False)
        self.setFixedHeight(80)
        self.setMinimumWidth(100)
        self.setStyleSheet("background: transparent; border: none")
        self.setToolTip("The energy after each iteration. It levels off as the result settles.")
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(GREY)
            self.getAxis(side).setTextPen(GREY)
        self.getAxis("left").setStyle(showValues=False, tickLength=0)
        self.getAxis("left").enableAutoSIPrefix(False)
        self.setLabel("left", "Energy", color=GREY)
        self.curve = self.plot(pen=pg.mkPen("#3d9be9", width=2))
        self.getAxis("bottom").setTickSpacing(levels=[])
        self.getAxis("bottom").setHeight(self.fontMetrics().height() + 6)
        self.marker = self.addLine(x=0, pen=pg.mkPen(ORANGE, width=2))
        self.marker.hide()

    def mark(self, iteration: int | None) -> None:
        self.marker.setVisible(iteration is not None)
        if iteration is not None:
            self.marker.setValue(max(iteration, 1))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if event.buttons():
            at = self.getViewBox().mapSceneToView(self.mapToScene(event.position().toPoint()))
            self.picked.emit(at.x())

    def show_energy(self, energy: Array) -> None:
        self.curve.setData(
            np.arange(1, len(energy) + 1), energy, symbol="o" if len(energy) == 1 else None
        )
        decade = 10 ** int(np.log10(max(len(energy) / 6, 1)))
        step = next(n * decade for n in (1, 2, 5, 10) if len(energy) <= 6 * n * decade)
        self.getAxis("bottom").setTickSpacing(levels=[(step, 0)] if len(energy) else [])
        self.setXRange(1, max(len(energy), 2), padding=0.05)
        if len(energy) and np.isfinite(energy).all():
            # A change of a few parts in a million must not fill the plot.
            low, high = float(energy.min()), float(energy.max())
            self.setYRange(low, max(high, low + 0.001 * abs(low)), padding=0.08)
