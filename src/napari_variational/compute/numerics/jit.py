"""Numba kernels that load Numba on first use, so that `--help` can read a model's declaration."""

import gc
import logging
import sys
import threading
import zlib
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.compute.numerics import sources

Array = np.ndarray

COMPILING = "Compiling for this computer, which happens only once…"

# LLVM needs about 490 KiB in one frame, and Qt's threads on macOS have 512 KiB in all.
COMPILER_STACK = 16 * 2**20

_loading = threading.RLock()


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


def _compile_on_large_stack(compile_here: Callable[[object], object], signature: object) -> object:
    """In a thread of its own, so that a kernel may be called first from any thread."""
    from numba.core.compiler_lock import global_compiler_lock

    outcome: Future[object] = Future()

    def work() -> None:
        with global_compiler_lock:
            collects = gc.isenabled()
            gc.disable()  # Numba makes so many objects that collecting takes a sixth of its time
            try:
                outcome.set_result(compile_here(signature))
            except BaseException as error:
                outcome.set_exception(error)
            finally:
                if collects:
                    gc.enable()

    thread = threading.Thread(target=work, name="variational-compiler")
    with _loading:
        before = threading.stack_size(COMPILER_STACK)
        try:
            thread.start()
        finally:
            threading.stack_size(before)
    thread.join()
    return outcome.result()


def _load_cached(kept: Any, signature: object, context: Any) -> object:
    """As Numba's `load_overload`, without the imports that only compiling needs."""
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    with kept._guard_against_spurious_io_errors():
        return kept._load_overload(signature, context)
    return None


class Kernel:
    """A function compiled for each new set of argument types, cached on disk, free of the GIL."""

    def __init__(self, function: Callable[..., object], **options: bool) -> None:
        self._function = function
        self._options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        self.__doc__ = function.__doc__

    @cached_property
    def _dispatcher(self) -> Any:
        with _loading:
            import numba

            _announce_compiling()
            try:
                dispatcher = numba.njit(cache=True, **self._options)(self._function)
            except RuntimeError:  # neither the package's folder nor the user's cache is writable
                dispatcher = numba.njit(**self._options)(self._function)
            if numba.config.DISABLE_JIT:
                return dispatcher
            dispatcher.compile = partial(_compile_on_large_stack, dispatcher.compile)
            kept = dispatcher._cache
            if kept.cache_path:
                # Numba's own stamp covers one file, and it has no public way to widen it.
                kept._cache_file._source_stamp = sources.stamp(self._function.__module__)
                kept.load_overload = partial(_load_cached, kept)
            return dispatcher

    @cached_property
    def _callee(self) -> Any:
        """The form that other kernels call, and are cached with. It needs no Python wrapper."""
        import numba

        return numba.njit(no_cpython_wrapper=True, **self._options)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """Numba looks for this attribute, which lets one kernel call another."""
        return self._callee._numba_type_

    def __call__(self, *args: object) -> Any:
        return self._dispatcher(*args)


def kernel(function: Callable[..., object]) -> Kernel:
    """Compile for speed. Sums may be reordered, and the data must be finite."""
    return Kernel(function, fastmath=True)


def exact_kernel(function: Callable[..., object]) -> Kernel:
    """Compile with strict IEEE arithmetic, for data that may hold NaN or infinity."""
    return Kernel(function)


def inline(function: Callable[..., object]) -> Kernel:
    """A helper that becomes part of the loop that calls it, so that the loop still vectorises."""
    return Kernel(function, fastmath=True, forceinline=True)


def scalar_inline(function: Callable[..., object]) -> Kernel:
    """As `inline`, for a helper that reads arrays voxel by voxel and neither makes nor returns any.

    It skips Numba's reference counting, which would cost more than the work.
    """
    return Kernel(function, fastmath=True, forceinline=True, _nrt=False)


def mark(module: str, purpose: str) -> Path | None:
    """A file among the cached kernels, whose name changes when those of `module` would.

    None if kernels cannot be cached.
    """
    import numba
    from llvmlite import binding

    folder = Kernel(mark)._dispatcher.stats.cache_path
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
