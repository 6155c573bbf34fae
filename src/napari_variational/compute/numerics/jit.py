"""Numba kernels that load Numba on first use, so that `--help` can read a model's declaration."""

import logging
import sys
import threading
import zlib
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.compute.numerics import sources

Array = np.ndarray

COMPILING = "Compiling for this computer, which happens only once…"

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


class Kernel:
    """A function compiled for each new set of argument types, cached on disk, free of the GIL."""

    def __init__(self, function: Callable[..., object], **options: bool) -> None:
        self._function = function
        self._options = {"nogil": True, "error_model": "numpy", **options}
        self.__doc__ = function.__doc__

    @cached_property
    def _dispatcher(self) -> Any:
        with _loading:
            import numba

            _announce_compiling()
            try:
                dispatcher = numba.njit(cache=True, **self._options)(self._function)
            except RuntimeError:  # neither the package's folder nor the user's cache is writable
                return numba.njit(**self._options)(self._function)
            if not numba.config.DISABLE_JIT:
                # Numba's own stamp covers one file, and it has no public way to widen it.
                dispatcher._cache._cache_file._source_stamp = sources.stamp(
                    self._function.__module__
                )
            return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """Numba looks for this attribute, which lets one kernel call another."""
        return self._dispatcher._numba_type_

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
