"""Values that lie uncompressed in a file. Many of them are read only as they are needed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import failures, lazy, limits, planes
from napari_variational.io.request import RefusedError


def array(path: Path, offset: int, shape: Sequence[int], dtype: DTypeLike) -> Voxels:
    """With the last axis running fastest."""
    return planes.read_if_small(view(path, offset, shape, dtype))


def view(
    path: Path, offset: int, shape: Sequence[int], dtype: DTypeLike, strides: Sequence[int] = ()
) -> Voxels:
    """Always lazy. `offset` and `strides` are in bytes."""
    path, shape, dtype = path.absolute(), tuple(map(int, shape)), np.dtype(dtype)
    limits.check(shape)
    if not math.prod(shape):
        raise RefusedError("holds no voxels.")
    strides = strides or [dtype.itemsize * math.prod(shape[at + 1 :]) for at in range(len(shape))]
    failures.require_size(path, offset + extent(shape, strides) + dtype.itemsize)
    return lazy.view(_Mapped(path, offset, shape, dtype, tuple(strides)), path)


def extent(shape: Sequence[int], strides: Sequence[int]) -> int:
    """From the first value to the last."""
    return sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True))


@dataclass(frozen=True)
class _Mapped:
    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    strides: tuple[int, ...]

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        # Mapped anew each time: Windows locks a mapped file, and what was read counts as memory.
        mapped = np.memmap(self.path, mode="r")
        return np.array(np.ndarray(self.shape, self.dtype, mapped, self.offset, self.strides)[key])
