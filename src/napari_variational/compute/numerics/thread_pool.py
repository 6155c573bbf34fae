"""The threads that kernels run on.

A sleeping core can take a millisecond to wake, which is longer than most kernels run. So both sides
watch a counter for about that long, without the GIL, before they sleep. The counters only save
time: the queue and the future carry the work. A part that has not begun when the caller's own is
done is taken back, and while threads lose time on a busy machine, they are not used.
"""

import atexit
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from napari_variational.compute.numerics.jit import Array, exact_kernel

# In turns of `_watch`, each of about 6 ns.
_PATIENCE = 170_000
_UNTIL_CALLER_LETS_GO, _UNTIL_WORKER_LETS_GO = 4000, 1000  # of the GIL; waiting for it is sleeping
# Without the time that the thread was kept from running. Windows counts that too coarsely.
_own_time = time.perf_counter if os.name == "nt" else time.thread_time


@intrinsic
def _read_afresh(_: object, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.load_atomic(array.data, "acquire", 8)

    return numba.int64(counter), generate


@exact_kernel
def _watch(counter: Array, target: int, linger: int) -> float:
    """The square roots pass time while leaving the core's other hardware thread its resources."""
    idle, seen = 2.0 + target, 0
    for _ in range(_PATIENCE):
        idle = np.sqrt(idle + 1)
        seen += _read_afresh(counter) >= target
        if seen > linger:
            break
    return idle


class _Worker(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="variational", daemon=True)
        self.jobs: SimpleQueue[Any] = SimpleQueue()
        self.posted, self.finished = np.zeros((2, 16), np.int64)  # on different cache lines
        _watch(self.posted, 0, 0)  # compiles here, where an error reaches the caller
        self.start()

    def post(self, function: Callable[..., object], arguments: tuple[object, ...]) -> Future[Any]:
        future: Future[Any] = Future()
        self.jobs.put((future, function, arguments))
        return future

    def run(self) -> None:
        while job := self.jobs.get():
            try:
                if job[0].set_running_or_notify_cancel():
                    job[0].set_result(job[1](*job[2]))
            except BaseException as error:
                job[0].set_exception(error)
            del job  # its arrays may be large
            self.finished[0] += 1
            _watch(self.posted, int(self.finished[0]) + 1, _UNTIL_CALLER_LETS_GO)


class _Ledger:
    """The seconds that threads have lately saved. In debt, they rest."""

    DEBT, CREDIT, REST = 0.003, 0.02, 0.15

    def __init__(self) -> None:
        self.saved = self.rest_until = 0.0

    def enter(self, saved: float) -> None:
        self.saved = min(self.saved + saved, self.CREDIT)
        if self.saved < -self.DEBT:
            self.saved, self.rest_until = 0.0, time.perf_counter() + self.REST


_ledger = _Ledger()
_idle: list[_Worker] = []

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a forked child inherits no threads


@atexit.register
def _dismiss() -> None:
    """None may be inside compiled code when the interpreter frees it."""
    for worker in _idle:
        worker.jobs.put(None)
    while _idle:
        _idle.pop().join()


def _hire() -> _Worker:
    try:
        return _idle.pop()
    except IndexError:
        return _Worker()


def run_together(function: Callable[..., object], calls: Sequence[tuple[object, ...]]) -> None:
    """The first call is made on this thread. None is still running when this returns or raises."""
    if time.perf_counter() < _ledger.rest_until:
        for call in calls:
            function(*call)
        return
    workers = [_hire() for _ in calls[1:]]
    futures = [worker.post(function, call) for worker, call in zip(workers, calls[1:], strict=True)]
    for worker in workers:
        worker.posted[0] += 1
    try:
        began, used = time.perf_counter(), _own_time()
        function(*calls[0])
        own = alone = _own_time() - used
        for worker, future, call in zip(workers, futures, calls[1:], strict=True):
            if future.cancel():  # its core is busy elsewhere, or still waking
                function(*call)
                continue
            if not future.done():
                _watch(worker.finished, int(worker.posted[0]), _UNTIL_WORKER_LETS_GO)
            future.result()
            alone += own
        _ledger.enter(alone - (time.perf_counter() - began))
    except BaseException:
        wait(futures)
        raise
    finally:
        _idle.extend(reversed(workers))  # so that each gets the same part, in its cache, next time
