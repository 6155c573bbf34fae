"""Where tasks run: on Dask's threaded scheduler, or on the workers of dask.distributed."""

import logging
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any

from napari_variational.compute.core import memory
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.numerics.threads import thread_count, thread_limit

if TYPE_CHECKING:
    from distributed import Client, Future

Task = Callable[[], Any]
# Is given a task's number, and its value or its error. To end the run, it raises.
OnDone = Callable[[int, Any], None]

log = logging.getLogger(__name__)
_stops: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())


class StoppedError(Exception):
    """The run was stopped from outside."""


class Threads:
    """This process. The cores are shared out between the tasks that run at once."""

    def __init__(self, stop: threading.Event | None = None) -> None:
        self._stop = stop or threading.Event()

    def run(self, tasks: Sequence[Task], on_done: OnDone, at_once: int) -> None:
        import dask.threaded

        if not tasks:
            return
        cores, ending = thread_count(), threading.Event()
        at_once = max(min(at_once, cores, len(tasks)), 1)
        graph = {
            ("task", number): (partial(self._call, task, cores // at_once, ending),)
            for number, task in enumerate(tasks)
        }

        def finished(key: tuple[str, int], value: Value, *_: object) -> None:
            on_done(key[1], value)

        with ThreadPoolExecutor(at_once) as pool:
            try:
                hooks = [(None, None, None, finished, None)]
                dask.threaded.get(graph, list(graph), pool=pool, callbacks=hooks)
            except BaseException:
                ending.set()  # or leaving the pool would wait for whole tiles
                raise

    def _call(self, task: Task, cores: int, ending: threading.Event) -> Any:
        _stops.set((self._stop, ending))
        checkpoint()
        with thread_limit(cores):
            return outcome_of(task)


class Cluster:
    """Dask decides where tasks run, and repeats those of a worker that dies."""

    def __init__(self, client: "Client") -> None:
        self._client = client

    def run(self, tasks: Sequence[Task], on_done: OnDone, at_once: int) -> None:
        import distributed

        futures = self._client.map(_on_worker, list(tasks), pure=False)
        numbers = {future.key: number for number, future in enumerate(futures)}
        # Futures are let go as they finish, or a dying worker's finished tasks would be repeated.
        arrivals = distributed.as_completed(futures, loop=self._client.loop)
        waiting = {future.key: future for future in futures}
        del futures
        try:
            for future in arrivals:
                on_done(numbers[future.key], self._value(future))
                waiting.pop(future.key).release()
        finally:
            for future in waiting.values():
                future.release()

    def _value(self, future: "Future") -> Value:
        import distributed

        try:
            return future.result()
        except distributed.KilledWorker:
            return ValueError(
                "it ended every worker that tried it, probably by their memory limit. "
                "Give the workers more memory, or pass a smaller --tile."
            )
        except (CancelledError, OSError) as error:
            raise ValueError(
                "the scheduler was lost. Run the same command again to finish what is missing."
            ) from error


Workers = Threads | Cluster


@contextmanager
def connect(scheduler: "str | Client | None") -> Iterator[Workers]:
    """`scheduler` is None for local threads, an address, or a client of dask.distributed."""
    if scheduler is None:
        yield Threads()
        return
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "scheduler needs dask.distributed. Install it: pip install distributed"
        ) from None
    if isinstance(scheduler, distributed.Client):
        yield Cluster(scheduler)
        return
    try:
        client = distributed.Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(
            f"scheduler {scheduler!r} cannot be reached ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from error
    with client:
        if not client.nthreads():
            log.info("the scheduler has no workers yet; waiting for them.")
        yield Cluster(client)


def checkpoint() -> None:
    """Where a task on local threads can be stopped."""
    if any(stop.is_set() for stop in _stops.get()):
        raise StoppedError


def usable_bytes() -> float:
    """What a task may plan to use, with room to spare."""
    return 0.8 * memory.free_bytes()


class Ledger:
    """Memory that tasks in this process are about to take, which the system still calls free."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._held: list[float] = []
        self._room = 0.0

    @contextmanager
    def reserved(self, needed: float) -> Iterator[bool]:
        """Wait for room. Gives False if there would be none even without the other tasks."""
        with self._changed:
            while self._held and sum(self._held) + needed > self._room:
                self._changed.wait(0.1)
                checkpoint()
            if not self._held:
                self._room = usable_bytes()
            fits = needed <= self._room
            self._held.append(needed)
        try:
            yield fits
        finally:
            with self._changed:
                self._held.remove(needed)
                self._changed.notify_all()


def outcome_of(task: Task) -> Any:
    """Its value or its error, which must not keep the task's arrays alive."""
    try:
        return task()
    except StoppedError:
        raise
    except Exception as error:
        traceback.clear_frames(error.__traceback__)
        return error


def _on_worker(task: Task) -> Any:
    """Dask has a thread for each core that it may use, so a task keeps to its own."""
    import distributed
    import zarr

    worker = distributed.get_worker()
    # Zarr's setting is the whole process's, and so cannot be changed while other tasks run.
    alone = worker.state.nthreads == 1
    with thread_limit(1), zarr.config.set({"async.concurrency": 1}) if alone else nullcontext():
        return outcome_of(task)
