"""The foot of every panel: Run, Pause, Stop, Live, progress, status and the energy plot."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from magicgui import widgets
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import (
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_variational.compute.core.results import notes_of
from napari_variational.compute.numerics.compiler import COMPILING, is_compiling
from napari_variational.widgets.form import sections
from napari_variational.widgets.running.energy_plot import EnergyPlot
from napari_variational.widgets.running.worker import Frame, Runner

_RED, _AMBER = "#e8594f", "#d98e04"
_CALL_TO_ACTION = (
    "QPushButton {background: #1f7ad1; color: white; font-weight: bold}"
    "QPushButton:hover {background: #3d9be9} QPushButton:pressed {background: #175fa3}"
)


class _Progress(QProgressBar):
    def setValue(self, value: int) -> None:
        """Qt's own repaints the window on the spot, which delays the frame that it reports."""
        self.setUpdatesEnabled(False)
        super().setValue(value)
        self.setUpdatesEnabled(True)


class _FewLines(QScrollArea):
    """As tall as its label up to a limit, so that a long warning leaves the controls their room."""

    LINES = 6

    def __init__(self, label: QLabel) -> None:
        super().__init__(frameShape=QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setStyleSheet("QScrollArea {padding: 0; border: 0; margin: 0}")
        self.setWidget(label)

    def fit(self) -> None:
        label, width = self.widget(), self.width()
        line = label.fontMetrics().lineSpacing()
        if label.heightForWidth(width) > self.LINES * line:
            width -= self.verticalScrollBar().sizeHint().width()
        label.resize(width, max(label.heightForWidth(width), line))
        self.setFixedHeight(min(label.height(), self.LINES * line))

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.fit()


class RunBar(QWidget):
    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._runner = runner
        self.run = widgets.PushButton(text="Run", tooltip="Solve with these settings.")
        self.run.native.setStyleSheet(_CALL_TO_ACTION)
        self.pause = widgets.PushButton(text="Pause", tooltip="Hold the solve, to look at it.")
        self.stop = widgets.PushButton(
            text="Stop", tooltip="End the solve, and keep what is shown."
        )
        self.live = widgets.CheckBox(text="Live", tooltip="Solve again whenever a setting changes.")
        self.progress = _Progress(textVisible=False, maximumHeight=6)
        self.status = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._status_area = _FewLines(self.status)
        self.stale = QLabel("Stale result: press Run.", visible=False)
        self.stale.setToolTip("A setting or a layer has changed since it was computed.")
        self.stale.setStyleSheet(f"color: {_AMBER}; font-weight: bold")
        self.stale.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        self.plot = EnergyPlot()
        self.history = sections.folded("How it settled", self.plot)
        sections.remember(self.history, "history_is_open")
        buttons = QHBoxLayout()
        for button in (self.run, self.pause, self.stop, self.live):
            buttons.addWidget(button.native)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addLayout(buttons)
        for part in (self.progress, self.stale, self._status_area, self.history):
            layout.addWidget(part)
        self._watch = QTimer(self, interval=300, timeout=self._notice_compiling)
        self._announce = QTimer(self, singleShot=True, interval=200)
        self._announce.timeout.connect(lambda: self.say("Solving…"))
        self.pause.clicked.connect(self._toggle_pause)
        self.stop.clicked.connect(self._stop)
        runner.failed.connect(self.report)
        runner.busy_changed.connect(self._follow_runner)
        self._follow_runner()

    def say(self, text: str, *, is_error: bool = False, is_caution: bool = False) -> None:
        self._announce.stop()
        self.status.setText(text)
        self._status_area.fit()
        style = f"color: {_RED if is_error else _AMBER}" if is_error or is_caution else ""
        if style != self.status.styleSheet():
            self.status.setStyleSheet(style)

    def report(self, error: Exception) -> None:
        self._runner.stop()
        expected = isinstance(error, ValueError)
        self.say(str(error) if expected else f"{type(error).__name__}: {error}", is_error=True)

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.report(error)

    def begin(self) -> None:
        self.pause.text = "Pause"
        self.progress.setValue(0)
        # New text lays the window out again, three times over, which would delay the first frame.
        if self.status.text().startswith(("Settled", "Solving")):
            self._announce.start()
        else:
            self.say("Solving…")

    def clear(self) -> None:
        self.progress.setValue(0)
        self.plot.show_energy(np.empty(0))

    def show_frame(self, frame: Frame) -> None:
        result = frame.result
        self.progress.setValue(round(100 * frame.progress))
        self.plot.show_energy(result.energy)
        count = f"{result.iterations} step{'s' * (result.iterations != 1)}"
        if not frame.final:
            text = f"Paused after {count}." if self.pause.text == "Resume" else f"Solving… {count}"
        elif result.converged:
            text = f"Settled after {count}."
        else:
            text = f"Not settled after {count}: Run goes on, and Advanced has the limit."
        level = frame.job.region.level
        notes = notes_of(result)
        text += f" This is pyramid level {level}." if level else ""
        cautions = (*frame.cautions, *notes.cautions)
        lines = [text, *(f"⚠ {caution}" for caution in cautions), " ".join(notes.remarks)]
        self.say(("\n" if cautions else " ").join(filter(None, lines)), is_caution=bool(cautions))

    def _toggle_pause(self) -> None:
        pausing = self.pause.text == "Pause"
        self._runner.pause(pausing)
        self.pause.text = "Resume" if pausing else "Pause"
        self.say("Paused." if pausing else "Solving…")

    def _stop(self) -> None:
        self._runner.stop()
        self.say("Stopped.")

    def _follow_runner(self) -> None:
        busy = self.pause.enabled = self.stop.enabled = self._runner.busy
        if not busy:
            self.pause.text = "Pause"
            self._watch.stop()
        elif not self._watch.isActive():
            self._watch.start()

    def _notice_compiling(self) -> None:
        if is_compiling():
            self.say(COMPILING)
