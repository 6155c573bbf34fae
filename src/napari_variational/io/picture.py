"""An array with the meaning of its axes, as it is stored in a file."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import units
from napari_variational.io.geometry import Geometry
from napari_variational.io.request import RefusedError

SPACE = "ZYX"
NO_DISTANCE = (
    "It states no distance between slices, so a pixel's width was used; --spacing sets it."
)
WHOLE_AND_REAL: tuple[type, ...] = (
    np.uint8,
    np.int8,
    np.uint16,
    np.int16,
    np.uint32,
    np.int32,
    np.uint64,
    np.int64,
)
WHOLE_AND_REAL += (np.float32, np.float64)


@dataclass(frozen=True)
class Channel:
    name: str = ""
    colour: str = ""  # such as "00FF00"
    wavelength: float | None = None  # of its emission, in nm


@dataclass(frozen=True)
class Microscope:
    """What a file says of the optics, by the names that `microscope_psf` takes."""

    aperture: float | None = None
    immersion: float | None = None  # the refractive index
    kind: str | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """`axes` has a letter for each axis of `data`.

    Z, Y and X are space (k, j and i in a NIfTI file), C is channels and S is the samples of a
    colour pixel. T is time, and any other letter is a series too. `data` is a NumPy array, or a
    `lazy.View` of a large one.
    """

    data: Voxels
    axes: str
    geometry: Geometry = field(default_factory=Geometry)
    is_labels: bool = False
    channels: tuple[Channel, ...] = ()  # along C, or the one that a picture without C shows
    microscope: Microscope = field(default_factory=Microscope)
    header: Any = None  # of a NIfTI or MGZ source, for the fields that only it has
    scaling: tuple[float, float] = (1.0, 0.0)  # the slope and intercept that the file used
    is_ome: bool = False
    source_dtype: np.dtype | None = None  # of the file that this was computed from
    coarser: tuple[Voxels, ...] = ()  # the other levels of a pyramid
    caution: str = ""  # what the user should know of how it was read
    doubt: str = ""  # what was assumed of its axes; said too, unless the user names them
    contrast: str = ""  # of an MRI, where the file states it: "t1", "t2" or "flair"

    @property
    def spacing(self) -> Mapping[str, float]:
        return self.geometry.spacing

    @property
    def origin(self) -> Mapping[str, float]:
        return self.geometry.origin

    @property
    def unit(self) -> str:
        return self.geometry.unit

    @property
    def time_unit(self) -> str:
        return self.geometry.time_unit

    def optics(self, channel: int | None = None) -> dict[str, float | str]:
        """The arguments of `microscope_psf` that the file states, in the picture's unit."""
        known = asdict(self.microscope)
        if self.unit and (len(self.channels) == 1 or (self.channels and channel is not None)):
            nanometres = self.channels[channel or 0].wavelength
            known["wavelength"] = nanometres and units.converted(nanometres, "nm", self.unit)
        return {name: value for name, value in known.items() if value}

    def cautioned(self, *texts: str) -> "Picture":
        return replace(self, caution=" ".join(filter(None, [self.caution, *texts])))

    def with_slice_distance(self) -> "Picture":
        """A stack that states only its pixels' size is taken as isotropic, and says so."""
        if self.size("Z") == 1 or "Z" in self.spacing or not {"X", "Y"} <= set(self.spacing):
            return self
        geometry = replace(self.geometry, spacing={**self.spacing, "Z": self.step("X")})
        return replace(self, geometry=geometry).cautioned(NO_DISTANCE)

    def assumed(self, reason: str = "It does not name its axes") -> "Picture":
        """With the doubt that goes with axes that the reader chose."""
        grey = "".join(a for a in self.axes if a != "S" and (a in "YX" or self.size(a) > 1))
        shown = grey[::-1] if grey.startswith("XY") else grey
        other = {"ZYX": "TYX", "TYX": "ZYX", "TZYX": "ZCYX", "YX": "ZYX"}.get(shown)
        example = f", as in --axes {other}" if other else " with --axes"
        return replace(
            self,
            doubt=f"{reason}, so they were taken as {shown}{' in colour' * ('S' in self.axes)}. "
            f"If they are others, name them{example}, or under Axes in a panel.",
        )

    def taken(self, letter: str, index: int) -> "Picture":
        """One entry along an axis, without that axis. Nothing is read."""
        key = tuple(index if a == letter else slice(None) for a in self.axes)
        return replace(
            self,
            data=self.data[key],
            axes=self.axes.replace(letter, ""),
            geometry=self.geometry.at_position(index) if letter == "P" else self.geometry,
            channels=self.channels[index : index + 1] if letter == "C" else self.channels,
            coarser=tuple(level[key] for level in self.coarser),
        )

    def derived(self, data: Voxels, axes: str, *, is_labels: bool = False) -> "Picture":
        """Other values on the same grid."""
        count = data.shape[axes.index("C")] if "C" in axes else 1
        keeps_channels = count == len(self.channels) and not is_labels
        return replace(
            self,
            data=data,
            axes=axes,
            is_labels=is_labels,
            channels=self.channels if keeps_channels else (),
            source_dtype=self.source_dtype or self.data.dtype,
            coarser=(),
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
        if (
            self.header is None
            and not self.geometry.oriented
            and (axes[axis] in "YX" or not self.spacing)
        ):
            others = default_axes(ndim - 1)  # the file's letters were only a guess
        return replace(self, axes=others[: axis % ndim] + "C" + others[axis % ndim :], channels=())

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
        return self.geometry.step(letter)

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


def own_letters(axes: str) -> str:
    """Unnamed axes are depth, then time. Positions, angles, lifetimes and the like are series."""
    letters = ""
    for named in reversed(axes):
        wishes = named if named in "TZCYXS" else "ZTPAB" if named in "QIO" else "PABT"
        taken = letters + "".join(a for a in axes if a in "TZP" and a != named)
        if not (free := [wish for wish in wishes if wish not in taken]):
            raise RefusedError(f"has {len(axes)} axes, with more kinds of series than can be held.")
        letters = free[0] + letters
    return letters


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
