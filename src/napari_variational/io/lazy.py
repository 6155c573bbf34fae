"""Arrays that stay on disk until their values are asked for."""

import math
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array

_behind_dask: weakref.WeakValueDictionary[str, "View"] = weakref.WeakValueDictionary()


@dataclass(frozen=True, eq=False, repr=False)
class View:
    """A slice, flip or transpose of a lazy array, which is read by `np.asarray`.

    Dask can do the same, but with a task for each chunk, and a terabyte has millions of chunks.
    """

    base: Voxels
    picks: tuple[int | range, ...]  # along each axis of `base`
    order: tuple[int | None, ...]  # for each own axis, that of `base`; None for an added one
    path: Path | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self._range(axis)) for axis in self.order)

    @property
    def ndim(self) -> int:
        return len(self.order)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.base.dtype).newbyteorder("=")

    @property
    def chunks(self) -> tuple[int, ...]:
        """The least that has to be read along each axis."""
        own = getattr(self.base, "chunksize", None) or getattr(self.base, "chunks", None)
        known = own is not None and all(isinstance(size, Integral) for size in own)
        return tuple(int(own[a]) if own and known and a is not None else 1 for a in self.order)

    def __repr__(self) -> str:
        return f"<lazy {self.dtype} array of shape {self.shape}>"

    def __getitem__(self, key: Any) -> Voxels:
        parts = list(key) if isinstance(key, tuple) else [key]
        if not all(part is ... or isinstance(part, slice | Integral) for part in parts):
            return np.asarray(self)[key]
        at = parts.index(...) if ... in parts else len(parts)
        parts[at : at + 1] = [slice(None)] * (self.ndim - len(parts) + (... in parts))
        picks, order = list(self.picks), []
        for axis, part in zip(self.order, parts, strict=True):
            picked = (range(1) if axis is None else self._range(axis))[part]
            if axis is not None:
                picks[axis] = picked
            if isinstance(picked, range):
                order.append(axis)
                if not picked:
                    return np.zeros(np.broadcast_to(0, self.shape)[key].shape, self.dtype)
        return replace(self, picks=tuple(picks), order=tuple(order))

    def transpose(self, axes: Sequence[int]) -> "View":
        return replace(self, order=tuple(self.order[axis] for axis in axes))

    def reshape(self, shape: Sequence[int]) -> Voxels:
        """Lazy where only axes of length 1 come and go."""
        kept = self[tuple(0 if size == 1 else slice(None) for size in self.shape)]
        if kept.shape != tuple(size for size in shape if size != 1):
            return np.asarray(self).reshape(shape)
        axes = iter(kept.order)
        return replace(kept, order=tuple(None if size == 1 else next(axes) for size in shape))

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> Array:
        kept = sorted(axis for axis in self.order if axis is not None)
        flips = [at for at, axis in enumerate(kept) if self._range(axis).step < 0]
        values = np.flip(self._read(tuple(map(_forwards, self.picks))), tuple(flips))
        values = np.transpose(values, [kept.index(axis) for axis in self.order if axis is not None])
        return np.asarray(values, dtype or self.dtype).reshape(self.shape)

    def _range(self, axis: int) -> range:
        pick = self.picks[axis]
        assert isinstance(pick, range)
        return pick

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        try:
            part = self.base[key]
            # The caller is a Dask task or a worker thread already.
            return np.asarray(part.compute(scheduler="sync") if hasattr(part, "dask") else part)
        except Exception as error:  # decoders raise almost anything on a damaged chunk
            if self.path is None or isinstance(error, MemoryError):
                raise
            cause = one_line(error)
            raise ValueError(f"{self.path}: a part of it cannot be read ({cause}).") from error


def view(array: Voxels, path: Path | None = None) -> Voxels:
    """`array` in a form that can be sliced and transposed without being read."""
    if isinstance(array, np.ndarray | View):
        return array
    if hasattr(array, "dask") and (known := _behind_dask.get(array.name)) is not None:
        return known
    if path is None and (root := getattr(getattr(array, "store", None), "root", None)):
        path = Path(root)  # of a Zarr array
    return View(array, tuple(map(range, array.shape)), tuple(range(len(array.shape))), path)


@dataclass(frozen=True, eq=False)
class _Rescaled:
    stored: Voxels
    slope: float
    intercept: float
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.stored.chunks)

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        values = np.asarray(self.stored[key])
        if (self.slope, self.intercept) == (1, 0):
            return values.astype(self.dtype, copy=False)
        wide = values.astype(np.promote_types(values.dtype, np.float32))
        return (wide * self.slope + self.intercept).astype(self.dtype, copy=False)


def rescaled(array: Voxels, slope: float, intercept: float, dtype: np.dtype) -> Voxels:
    """`slope * array + intercept`, which is lazy if `array` is."""
    values = _Rescaled(array, slope, intercept, dtype)
    return view(values, array.path) if isinstance(array, View) else values[()]


def cast(array: Voxels, dtype: np.dtype) -> Voxels:
    """As `astype`, but lazy if `array` is."""
    return rescaled(array, 1, 0, dtype)


@dataclass(frozen=True, eq=False)
class _Stack:
    parts: Sequence[Voxels]

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.parts), *self.parts[0].shape)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*{part.dtype for part in self.parts})

    @property
    def chunks(self) -> tuple[int, ...]:
        return (1, *getattr(self.parts[0], "chunks", (1,) * self.parts[0].ndim))

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        if isinstance(first := key[0], slice):
            return np.stack([np.asarray(part[key[1:]]) for part in self.parts[first]])
        return np.asarray(self.parts[first][key[1:]])


def stacked(parts: Sequence[Voxels]) -> Voxels:
    """As `np.stack`, but lazy if a part is."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.stack(parts)
    views = [view(part) for part in parts]
    return view(_Stack(views), getattr(views[0], "path", None))


def as_dask(array: Voxels) -> Voxels:
    """For napari and for users, who know Dask. `view` finds the way back."""
    if not isinstance(array, View):
        return array
    import dask.array as da

    # Where single voxels can be read, a plane is a fair piece.
    planes = (1,) * (array.ndim - 2) + (4096,) * min(array.ndim, 2)
    chunks = array.chunks if math.prod(array.chunks) > 1 else planes
    result = da.from_array(array, chunks, name=False, meta=np.empty((0,) * array.ndim, array.dtype))
    _behind_dask[result.name] = array
    return result


def one_line(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__


def _forwards(pick: int | range) -> int | slice:
    if not isinstance(pick, range):
        return pick
    rising = pick if pick.step > 0 else pick[::-1]
    return slice(rising[0], rising[-1] + 1, rising.step)
