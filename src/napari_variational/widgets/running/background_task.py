"""Work on a finished result, off the GUI thread."""

from collections.abc import Callable
from typing import Any

from napari.qt.threading import FunctionWorker
from qtpy.QtCore import QObject, QThreadPool

Work = Callable[[], Any]
Delivery = Callable[[Any], None]


class BackgroundTask(QObject):
    """One piece of work at a time, whose outcome is delivered on the GUI thread."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        super().__init__()
        self._on_error = on_error
        self._worker: Any = None
        self._waiting: list[tuple[Work, Delivery]] = []
        self._deliver: Delivery | None = None

    @property
    def idle(self) -> bool:
        return self._worker is None

    def queue(self, work: Work, deliver: Delivery) -> None:
        self._waiting.append((work, deliver))
        if self.idle:
            self._start()

    def submit(self, work: Work, deliver: Delivery) -> None:
        """In place of all that has not finished."""
        self.cancel()
        self.queue(work, deliver)

    def cancel(self) -> None:
        self._waiting, self._deliver = [], None

    def _start(self) -> None:
        self._worker = None
        if self._waiting:
            work, self._deliver = self._waiting.pop(0)
            self._worker = FunctionWorker(_caught, work)
            self._worker.returned.connect(self._receive)
            self._worker.finished.connect(self._start)
            pool = QThreadPool.globalInstance()  # paused solves keep their threads
            pool.setMaxThreadCount(max(pool.maxThreadCount(), pool.activeThreadCount() + 2))
            self._worker.start()

    def _receive(self, outcome: Any) -> None:
        deliver, self._deliver = self._deliver, None
        if deliver is None:
            return
        try:
            if isinstance(outcome, Exception):
                raise outcome
            deliver(outcome)
        except Exception as error:
            self._on_error(error)


def _caught(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except Exception as error:  # a RuntimeError would leave napari's worker without a signal
        return error
