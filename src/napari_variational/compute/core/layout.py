"""The axes of the user's array, and how they map to the solvers' (channel, z, y, x)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from napari_variational.compute.numerics.jit import Array

# A NumPy array, or a lazy one (Dask, Zarr, a file's view). They share no base class.
Voxels = Any
T = TypeVar("T")


class Lazy(Protocol):
    """What a model needs of an array that is not NumPy's."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> object: ...


def array_like(name: str, value: Voxels) -> Voxels:
    """Something with a shape and a real dtype. A lazy array is not read."""
    if not (hasattr(value, "shape") and isinstance(getattr(value, "dtype", None), np.dtype)):
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} is not a regular array: {error}") from None
    if value.dtype.kind not in "biuf":
        way_out = "Take np.abs of it" if value.dtype.kind == "c" else "Pass an array of numbers"
        raise ValueError(f"{name} has dtype {value.dtype}, which is not real numbers. {way_out}.")
    return value


@dataclass(frozen=True)
class Layout:
    """How the user's axes map to (channel, z, y, x). Spatial axes of length 1 are dropped."""

    shape: tuple[int, ...]
    channel_axis: int | None

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: int | None) -> "Layout":
        if channel_axis is not None and not -len(shape) <= channel_axis < len(shape):
            raise ValueError(
                f"channel_axis is {channel_axis}, but the image has {len(shape)} axes. "
                "Name one of them, or leave it out for a grey image."
            )
        layout = cls(tuple(shape), None if channel_axis is None else channel_axis % len(shape))
        if 0 in shape or not layout.spatial:
            raise ValueError(
                f"image is empty: its shape is {shape}. Pass an array with 1 to 3 spatial axes."
            )
        if len(layout.axes) > 3:
            raise ValueError(
                f"image has {len(layout.axes)} spatial axes (shape {shape}), and 3 is the most. "
                "Name the channels with channel_axis, or solve time points one by one."
            )
        return layout

    @property
    def spatial(self) -> tuple[int, ...]:
        return tuple(size for axis, size in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def voxels(self) -> int:
        return math.prod(self.spatial)

    @property
    def axes(self) -> list[int]:
        """The spatial axes that the grid keeps."""
        return [axis for axis, size in enumerate(self.spatial) if size > 1]

    @property
    def ndim(self) -> int:
        return max(len(self.axes), 2)

    def zyx(self, per_axis: Sequence[T] | Array, fill: T | int = 1) -> Any:
        """One value for each spatial axis, as three for the grid's."""
        return (fill,) * (3 - len(self.axes)) + tuple(per_axis[axis] for axis in self.axes)

    def voxel_size(self, spacing: tuple[float, ...] | None) -> tuple[float, ...]:
        """The spacing, with one value for each spatial axis."""
        count = len(self.spatial)
        spacing = spacing or (1.0,)
        if len(spacing) not in (1, count):
            raise ValueError(
                f"spacing has {len(spacing)} values, but the image has {count} spatial axes. "
                "Give one for each."
            )
        return spacing * (count // len(spacing))

    def inward(self, image: Array) -> Array:
        """An array shaped like the image, as (channel, z, y, x)."""
        first = image if self.channel_axis is None else np.moveaxis(image, self.channel_axis, 0)
        return first.reshape(self.channels, *self.zyx(self.spatial))

    def on_grid(self, name: str, value: ArrayLike) -> Array:
        """An array with the image's spatial shape, as (z, y, x)."""
        array = array_like(name, value)
        if tuple(array.shape) != self.spatial:
            raise ValueError(
                f"{name} has shape {tuple(array.shape)}, but the image's spatial shape is "
                f"{self.spatial}. They must be equal."
            )
        return np.asarray(array).reshape(self.zyx(self.spatial))
