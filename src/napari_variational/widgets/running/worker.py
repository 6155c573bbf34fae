"""Solving off the GUI thread: one worker a panel, one frame in flight, the latest wish next."""

import atexit
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from napari.qt.threading import GeneratorWorker
from qtpy.QtCore import QObject, QThreadPool, Signal

from napari_variational.compute.core.driver import Run
from napari_variational.compute.core.results import Result
from napari_variational.widgets.running.request import Frame, FrameMaker, SolveRequest
from napari_variational.widgets.sources.region import Region

__all__ = ["Frame", "Runner", "SolveRequest"]

# While a slider is dragged, a solve gets this long to show something before the next replaces it.
_GRACE = 0.15
_FRAME_INTERVAL = 0.03
_exiting = threading.Event()


@atexit.register
def _end_workers() -> None:
    """A worker that outlives Qt would signal to a deleted object."""
    _exiting.set()
    if pool := QThreadPool.globalInstance():
        pool.waitForDone(3000)


@dataclass(eq=False)
class _Solve:
    job: SolveRequest
    warm: Result | None
    began: float = field(default_factory=time.monotonic)
    frame_wanted: threading.Event = field(default_factory=threading.Event)
    under_way: threading.Event = field(default_factory=threading.Event)
    next_frame: float = 0.0
    has_shown: bool = False
    paused: bool = False
    replaced: bool = False
    stopped: bool = False

    def work(self) -> Iterator[Frame | Exception | None]:
        self.under_way.set()
        try:
            if self.job.preview is not None and self.warm is None:
                yield from self._preview(self.job.preview)
            yield from self._frames()
        except Exception as error:  # a RuntimeError would leave napari's worker without a signal
            yield error

    def _preview(self, job: SolveRequest) -> Iterator[Frame]:
        try:
            maker = FrameMaker(job)
            index = maker.frames.indices[0]
            run = maker.frames.start(index)
            next(filter(None, run))
        except ValueError:  # an empty slice, say; the job itself reports what matters
            return
        began = time.monotonic()
        yield self._sent(maker.frame(index, run.snapshot(), 0), began)
        self.frame_wanted.wait(_FRAME_INTERVAL)

    def _frames(self) -> Iterator[Frame | None]:
        maker = FrameMaker(self.job)
        job, frames = self.job, maker.frames
        count, alive = len(frames.indices), time.monotonic()
        resumes = count == 1
        start = "init" if "init" in job.model.parameters.keys() - job.companions else "_earlier"
        for done, index in enumerate(frames.indices):
            run = frames.start(index, **({start: self.warm} if resumes else {}))
            maker.note_start()
            for _ in run:
                if run.done:
                    break
                if run.has_result and self._may_show():
                    began = time.monotonic()
                    is_first, progress = not self.has_shown, (done + run.progress) / count
                    yield self._sent(maker.frame(index, run.snapshot(), progress), began)
                    if is_first:  # it is drawn sooner with no thread to share the GIL with
                        self.frame_wanted.wait(_FRAME_INTERVAL)
                elif run.has_result:
                    maker.note(index, run)
                while self.paused and not self._must_end():
                    time.sleep(0.01)
                    yield None  # where napari can end the worker when it quits
                if self._must_end():
                    self._keep(run, resumes)
                    return
                if time.monotonic() > alive + _GRACE:  # each signal would wake the GUI thread
                    alive = time.monotonic()
                    yield None
            began, result, last = time.monotonic(), run.finish(), done == count - 1
            self.warm = result if resumes else None
            frame = maker.frame(index, result, (done + 1) / count, final=last)
            if last or self._may_show():
                yield self._sent(frame, began)
            if self._must_end():
                return

    def _may_show(self) -> bool:
        return self.frame_wanted.is_set() and time.monotonic() >= self.next_frame

    def _sent(self, frame: Frame, began: float) -> Frame:
        self.frame_wanted.clear()
        now = time.monotonic()
        self.has_shown, self.next_frame = True, now + max(_FRAME_INTERVAL, 4 * (now - began))
        return frame

    def _must_end(self) -> bool:
        had_its_turn = self.has_shown or time.monotonic() > self.began + _GRACE
        return self.stopped or _exiting.is_set() or (self.replaced and had_its_turn)

    def _keep(self, run: Run[Result], resumes: bool) -> None:
        if resumes and run.has_result:
            self.warm = run.finish()


class Runner(QObject):
    frame = Signal(object)
    failed = Signal(object)
    busy_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._solve: _Solve | None = None
        self._worker: Any = None
        self._waiting: SolveRequest | None = None
        self._last: _Solve | None = None

    @property
    def busy(self) -> bool:
        """Whether more frames will come."""
        return self._waiting is not None or (self._solve is not None and not self._solve.stopped)

    @property
    def idle(self) -> bool:
        """Whether the thread has ended too."""
        return self._solve is None

    @property
    def region(self) -> Region | None:
        """Of the latest job."""
        job = self._waiting or (self._last and self._last.job)
        return job.region if job else None

    def submit(self, job: SolveRequest) -> None:
        self._waiting = job
        if self._solve is None:
            self._start()
        else:
            self._solve.replaced, self._solve.paused = True, False
        self.busy_changed.emit()

    def pause(self, paused: bool) -> None:
        if self._solve is not None:
            self._solve.paused = paused

    def stop(self) -> None:
        self._waiting = None
        if self._solve is not None:
            self._solve.stopped = True
        self.busy_changed.emit()

    def forget(self) -> None:
        """Stop, and let go of the warm start and the layer's data."""
        self.stop()
        self._last = None

    def _start(self) -> None:
        job, last, self._waiting = self._waiting, self._last, None
        assert job is not None
        warm = None
        if last and last.job.region.same_place(job.region) and last.job.sources == job.sources:
            # A start that the user has just taken away must not live on in its result.
            had_start = "init" in last.job.companions.keys() - job.companions
            warm = None if had_start else last.warm
        self._last = self._solve = _Solve(job, warm)
        self._solve.frame_wanted.set()
        self._worker = GeneratorWorker(self._solve.work)
        self._worker.yielded.connect(self._receive)
        self._worker.finished.connect(self._on_finished)
        # A paused solve keeps its thread, and must not make the other panels wait for one.
        pool = QThreadPool.globalInstance()
        pool.setMaxThreadCount(max(pool.maxThreadCount(), pool.activeThreadCount() + 2))
        self._worker.start()
        self._solve.under_way.wait(0.005)  # or it would begin only after the window's repaint

    def _receive(self, message: Frame | Exception | None) -> None:
        solve = self._solve
        if message is None or solve is None or solve.stopped:
            return
        if isinstance(message, Exception):
            solve.warm = None
            if not solve.replaced:
                self.failed.emit(message)
            return
        began = time.monotonic()
        self.frame.emit(message)
        now = time.monotonic()
        solve.next_frame = max(solve.next_frame, now + 2 * (now - began))
        solve.frame_wanted.set()

    def _on_finished(self) -> None:
        self._solve = self._worker = None
        if self._waiting is not None:
            self._start()
        self.busy_changed.emit()
