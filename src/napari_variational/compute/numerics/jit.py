"""Numba kernels that load Numba on first use, so that `--help` can read a model's declaration."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

Array = np.ndarray


class Kernel:
    """A function compiled for each new set of argument types, cached on disk, free of the GIL."""

    def __init__(self, function: Callable[..., object], **options: bool) -> None:
        self._function = function
        self._options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        self.__doc__ = function.__doc__

    @cached_property
    def _dispatcher(self) -> Any:
        # Not at the top, where it would count as source of every kernel.
        from napari_variational.compute.numerics import compiler

        return compiler.dispatcher(self._function, self._options)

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
