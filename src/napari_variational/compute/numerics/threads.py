"""Dividing a kernel's work among threads.

Numba's own `parallel=True` aborts the process on some machines when two threads enter it at once,
so kernels release the GIL and are run on parts of their arrays from here.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise

import numpy as np

from napari_variational.compute.numerics import cgroups
from napari_variational.compute.numerics.jit import Array

# On fewer voxels, a thread gains less than moving the data to its core's cache costs.
GRAIN = 1 << 18
# Sums are taken chunk by chunk, so their rounding does not depend on the number of threads.
CHUNK = 1 << 12

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    """The limit in force, else NUMBA_NUM_THREADS, else the cores that this process may use."""
    if limit := _limit.get():
        return limit
    setting = os.environ.get("NUMBA_NUM_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *cgroups.core_quotas()])


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Split the work that this thread starts into at most `count` parts."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def run_parts(
    function: Callable[..., object], parts: Sequence[tuple[object, ...]], *args: object
) -> None:
    """Call ``function(*part, *args)`` for all parts at once."""
    if len(parts) > 1:
        from napari_variational.compute.numerics import thread_pool  # loads Numba

        thread_pool.run_together(function, [(*part, *args) for part in parts])
    elif parts:
        function(*parts[0], *args)


def split(count: int, voxels: int) -> list[tuple[int, int]]:
    """Cut ``range(count)``, which stands for `voxels` of work, into one range a thread."""
    parts = max(1, min(thread_count(), count, voxels // GRAIN))
    return list(pairwise(count * part // parts for part in range(parts + 1)))


def for_ranges(function: Callable[..., object], count: int, voxels: int, *args: object) -> None:
    """Call ``function(start, stop, *args)`` on ranges that cover ``range(count)``."""
    run_parts(function, split(count, voxels), *args)


def for_chunks(function: Callable[..., object], size: int, *args: object) -> None:
    """As `for_ranges` over `size` voxels, with every range starting at a multiple of `CHUNK`."""
    parts = split(-(-size // CHUNK), size)
    run_parts(function, [(start * CHUNK, min(stop * CHUNK, size)) for start, stop in parts], *args)


def chunk_results(function: Callable[..., object], size: int, width: int, *args: object) -> Array:
    """Call ``function(start, stop, rows, *args)``, which fills one row of `width` a chunk."""
    rows = np.zeros((-(-size // CHUNK), width))
    for_chunks(function, size, rows, *args)
    return rows
