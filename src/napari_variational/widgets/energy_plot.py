"""The energy after each iteration."""

import numpy as np
import pyqtgraph as pg

from napari_variational.compute.operators.jit import Array

_GREY = "#8a8f98"  # legible in the dark and the light theme


class EnergyPlot(pg.PlotWidget):
    def __init__(self) -> None:
        super().__init__(background=None, enableMenu=False)
        self.setFixedHeight(96)
        self.setMinimumWidth(100)
        self.setStyleSheet("background: transparent; border: none")
        self.setToolTip("The energy after each iteration. It levels off as the result settles.")
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(_GREY)
            self.getAxis(side).setTextPen(_GREY)
        self.getAxis("left").setStyle(showValues=False)
        self.getAxis("left").enableAutoSIPrefix(False)
        self.setLabel("left", "Energy", color=_GREY)
        self.curve = self.plot(pen=pg.mkPen("#3d9be9", width=2))

    def show_energy(self, energy: Array) -> None:
        self.curve.setData(
            np.arange(1, len(energy) + 1), energy, symbol="o" if len(energy) == 1 else None
        )
        step = 10 ** int(np.log10(max(len(energy) / 1.2, 1)))
        self.getAxis("bottom").setTickSpacing(levels=[(step, 0)])
        if len(energy) and np.isfinite(energy).all():
            # A change of a few parts in a million must not fill the plot.
            low, high = float(energy.min()), float(energy.max())
            self.setYRange(low, max(high, low + 0.01 * abs(low)), padding=0.08)
