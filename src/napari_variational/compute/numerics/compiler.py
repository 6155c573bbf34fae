"""Compiling kernels, and keeping them on disk."""

import gc
import logging
import sys
import threading
import zlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from napari_variational.compute.numerics import sources

COMPILING = "Compiling for this computer, which happens only once…"

# LLVM needs about 490 KiB in one frame, and Qt's threads on macOS have 512 KiB in all.
COMPILER_STACK = 16 * 2**20
_LONGEST_WAIT = 20  # seconds, for another process that is compiling the same kernel

_loading = threading.RLock()


def dispatcher(function: Callable[..., object], options: Mapping[str, object]) -> Any:
    """As `numba.njit` with a cache."""
    with _loading:
        with _without_collecting():
            import numba

        _announce_compiling()
        try:
            made = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache is writable
            made = numba.njit(**options)(function)
        if not numba.config.DISABLE_JIT:
            made.compile = _Compiler(made)
        return made


class _Compiler:
    """Loads or compiles one specialisation of a kernel, from any thread of any process."""

    def __init__(self, made: Any) -> None:
        self._compile, self._cache, self._held = made.compile, made._cache, ExitStack()
        if self._cache.cache_path:
            # Numba's own stamp covers one file, and it has no public way to widen it.
            self._cache._cache_file._source_stamp = sources.stamp(made.py_func.__module__)
            self._cache.load_overload = self._load_or_lock

    def __call__(self, signature: object) -> object:
        from numba.core.compiler_lock import global_compiler_lock

        outcome: Future[object] = Future()

        def work() -> None:
            try:
                with global_compiler_lock, _without_collecting(), self._held:
                    outcome.set_result(self._compile(signature))
            except BaseException as error:
                outcome.set_exception(error)

        thread = threading.Thread(target=work, name="variational-compiler")
        with _loading:
            before = threading.stack_size(COMPILER_STACK)
            try:
                thread.start()
            finally:
                threading.stack_size(before)
        thread.join()
        return outcome.result()

    def _load_or_lock(self, signature: object, context: Any) -> object:
        """Processes take turns at a kernel that is missing, so that it is compiled once.

        Two that saved it at the same time could also give two specialisations one file.
        """
        if (found := self._load(signature, context)) is not None:
            return found
        import filelock

        lock = filelock.FileLock(f"{self._cache._cache_file._index_path}.lock", _LONGEST_WAIT)
        with suppress(OSError, NotImplementedError):  # a time-out, or a drive without locks
            self._held.enter_context(lock)
        return self._load(signature, context)

    def _load(self, signature: object, context: Any) -> object:
        """As Numba's `load_overload`, without the imports that only compiling needs."""
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        with self._cache._guard_against_spurious_io_errors():
            return self._cache._load_overload(signature, context)
        return None


@cache
def _announce_compiling() -> None:
    """Log why a call waits, the first time that a solver's kernel is not in the cache."""
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, started: Any) -> None:
            module = started.data["dispatcher"].py_func.__module__ or ""
            # The normalisation's kernels are quick, and bad input must get its one line alone.
            is_quick = module.endswith((".intensity", ".thread_pool"))
            if module.startswith("napari_variational.") and not is_quick and not self.given:
                self.given = True
                logging.getLogger("napari_variational").warning(COMPILING)

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Notice())


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Numba makes so many objects that looking for garbage takes a sixth of its time."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


def mark(module: str, purpose: str) -> Path | None:
    """A file among the cached kernels, whose name changes when those of `module` would.

    None if kernels cannot be cached.
    """
    import numba
    from llvmlite import binding

    folder = dispatcher(mark, {}).stats.cache_path
    machine = (numba.__version__, sys.version, binding.get_host_cpu_name())
    key = zlib.crc32(repr((sources.stamp(module), machine)).encode())
    name = f"{module.rpartition('.')[2]}.{purpose}.{key:08x}.done"
    return Path(folder) / name if folder else None


def is_compiling() -> bool:
    """Whether some thread is waiting for Numba to compile or load a kernel."""
    lock = getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None)
    if lock is None:
        return False
    if not lock._lock.acquire(blocking=False):
        return True
    lock._lock.release()
    return False
