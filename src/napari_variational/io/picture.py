"""An array with the meaning of its axes, as it is stored in a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array

SPACE = "ZYX"
METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}


@dataclass(frozen=True, eq=False)
class Picture:
    """`axes` has a letter for each axis of `data`.

    Z, Y and X are space (k, j and i in a NIfTI file), C is channels and S is the samples of a
    colour pixel. T is time, and any other letter is a series too. `data` is a NumPy array, or a
    `lazy.View` of a large one.
    """

    data: Voxels
    axes: str
    spacing: Mapping[str, float] = field(default_factory=dict)  # by letter; 1 where missing
    unit: str = ""  # of length: "m", "cm", "mm", "um", "nm", or "" if unknown
    time_unit: str = ""
    is_labels: bool = False
    header: Any = None  # nibabel's, with the scanner coordinates
    scaling: tuple[float, float] = (1.0, 0.0)  # the slope and intercept that the file used
    is_ome: bool = False
    source_dtype: np.dtype | None = None  # of the file that this was computed from
    origin: Mapping[str, float] = field(default_factory=dict)  # of the first voxel, by letter
    coarser: tuple[Voxels, ...] = ()  # the other levels of a pyramid
    caution: str = ""  # what the file holds that was not read

    def derived(self, data: Voxels, axes: str, *, is_labels: bool = False) -> "Picture":
        """Other values on the same grid."""
        source_dtype = self.source_dtype or self.data.dtype
        return replace(
            self, data=data, axes=axes, is_labels=is_labels, source_dtype=source_dtype, coarser=()
        )

    def with_channels(self, axis: int | None) -> "Picture":
        """With the axis that the user named as its channels."""
        axes, ndim = self.axes, len(self.axes)
        if axis is None:
            return self
        if not -ndim <= axis < ndim:
            raise ValueError(f"channel_axis is {axis}, but the image has {ndim} axes ({axes}).")
        if axes[axis] in "CS":
            return self
        if self.channel:
            raise ValueError(f"channel_axis is {axis}, but the file's axes {axes} have channels.")
        others = axes.replace(axes[axis], "")
        if self.header is None and (axes[axis] in "YX" or not self.spacing):
            others = default_axes(ndim - 1)  # the file's letters were only a guess
        return replace(self, axes=others[: axis % ndim] + "C" + others[axis % ndim :])

    @property
    def channel(self) -> str:
        """The letter of the axis along which a model's channels lie, if there is one."""
        return next((letter for letter in "SC" if letter in self.axes), "")

    @property
    def space(self) -> str:
        return "".join(letter for letter in self.axes if letter in SPACE)

    @property
    def series(self) -> str:
        """The axes whose entries are solved one by one."""
        return "".join(a for a in self.axes if a not in SPACE and a != self.channel)

    def axes_of(self, kind: str) -> str:
        """The axes of an `Output` of this kind that is computed from the picture."""
        axes = self.axes if kind in ("image", "signed") else self.axes.replace(self.channel, "")
        return next(a for a in "CPAB" if a not in axes) + axes if kind == "levels" else axes

    def size(self, letter: str) -> int:
        return self.data.shape[self.axes.index(letter)] if letter in self.axes else 1

    def step(self, letter: str) -> float:
        return self.spacing.get(letter, 1.0)

    def arranged(self, axes: str) -> Array:
        """The data with these axes. Those of length 1 are added or dropped as needed."""
        if lost := [a for a in self.axes if a not in axes and self.size(a) > 1]:
            raise ValueError(
                f"axes {self.axes} do not fit into {axes}: {lost[0]} has no place. Zarr holds any"
            )
        order = sorted(range(len(self.axes)), key=lambda axis: axes.find(self.axes[axis]))
        return np.transpose(self.data, order).reshape([self.size(letter) for letter in axes])


def default_axes(ndim: int) -> str:
    """For an array that says nothing: space last, series before it."""
    if ndim > 7:
        raise ValueError(f"the image has {ndim} axes, and 7 is the most")
    return "ABPTZYX"[-ndim:]


def native(data: Array) -> Array:
    return data.astype(data.dtype.newbyteorder("="), copy=False)


def narrowest(data: Array, dtypes: tuple[type, ...]) -> Array:
    """The data in one of a format's dtypes, keeping whole numbers exact."""
    data = native(np.asarray(data))
    if data.dtype in dtypes:
        return data
    for dtype in dtypes:
        if data.dtype.kind == "f":
            if dtype is np.float32:
                return data.astype(dtype)
        elif np.issubdtype(dtype, np.integer):
            limits: Any = np.iinfo(dtype)
            if limits.min <= int(data.min()) and int(data.max()) <= limits.max:
                return data.astype(dtype)
    raise ValueError(f"this format cannot hold these {data.dtype} values; write TIFF or NIfTI")
