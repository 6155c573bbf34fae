"""Long work on files, off the GUI thread, with its progress and a way to stop it."""

import threading
import warnings
from collections.abc import Callable
from typing import Any

from psygnal import Signal
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QWidget

from napari_variational.batch.route import Progress
from napari_variational.batch.workers import StoppedError, Threads

Work = Callable[[Threads, Progress], Any]


class _Run(threading.Thread):
    """However it ends, no finished tile or file is lost."""

    def __init__(self, work: Work) -> None:
        super().__init__(daemon=True)
        self._work, self.stop, self.progress = work, threading.Event(), 0.0
        self.outcome: Any = None

    def run(self) -> None:
        # Outcomes carry these cautions too, and napari would open a notification for each.
        with warnings.catch_warnings():
            own = r"napari_variational\.(batch|jobs)\."
            warnings.filterwarnings("ignore", category=UserWarning, module=own)
            try:
                self.outcome = self._work(Threads(self.stop), self._report)
            except Exception as error:
                self.outcome = error

    def _report(self, done: float) -> None:
        self.progress = done
        if self.stop.is_set() and done < 1:
            raise StoppedError


class Stoppable:
    """One piece of work at a time. Closing its widget stops it."""

    progressed = Signal(float)

    def __init__(self, parent: QWidget) -> None:
        self._parent = parent
        self._run: _Run | None = None
        self._poll = QTimer(parent, interval=100, timeout=self._follow)

    @property
    def idle(self) -> bool:
        return self._run is None

    def start(self, work: Work, deliver: Callable[[Any], None]) -> None:
        """`deliver` gets its value or its error, which after Stop is a `StoppedError`."""
        self._run, self._deliver = _Run(work), deliver
        self._was_docked = self._parent.parent() is not None
        self._parent.destroyed.connect(self._run.stop.set)
        # Python waits for Dask's threads as it ends.
        QApplication.instance().aboutToQuit.connect(self._run.stop.set)
        self._run.start()
        self._poll.start()

    def stop(self) -> None:
        if self._run is not None:
            self._run.stop.set()

    def _follow(self) -> None:
        run = self._run
        assert run is not None
        if self._was_docked and self._parent.parent() is None:  # as napari leaves a closed panel
            run.stop.set()
        if run.is_alive():
            self.progressed.emit(run.progress)
            return
        self._poll.stop()
        deliver, self._run = self._deliver, None
        del self._deliver  # which may hold layers
        deliver(run.outcome)
