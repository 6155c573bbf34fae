"""What a model's signature says about its parameters, and the parameters that models share."""

import difflib
import inspect
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np

from napari_variational.compute.numerics.jit import Array

# Of a parameter or a statistic. Its type follows from its name, and the declaration checks it.
Value = Any
Arguments = Mapping[str, Value]
Params = dict[str, Value]

Kind = Literal["choice", "bool", "int", "float", "floats", "array"]


@dataclass(frozen=True)
class About:
    """The note on a parameter's type, from which its control, flag and check are made."""

    help: str
    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False  # `low` itself is refused
    unit: str = ""
    slider: tuple[float, float] | None = None  # the span of a logarithmic slider
    label: str = ""  # in the panel, where the name would not do
    advanced: bool = False
    # What an array holds. A "kernel" is off the image's grid, and a "template" lies in MNI space.
    array: Literal["mask", "labels", "values", "kernel", "template"] | None = None


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    default: Value
    about: About
    choices: tuple[str | int, ...] = ()
    optional: bool = False  # None means automatic, or absent
    # Classes that are accepted as they are, such as an earlier result or a function.
    also: tuple[type, ...] = ()

    @classmethod
    def from_signature(cls, declared: inspect.Parameter) -> "Parameter":
        hint, about = get_args(declared.annotation)
        members = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
        main, *others = (member for member in members if member is not NoneType)
        kinds: dict[type, Kind] = {bool: "bool", int: "int", float: "float", Sequence: "floats"}
        is_choice = get_origin(main) is Literal
        return cls(
            declared.name,
            "array" if about.array else "choice" if is_choice else kinds[get_origin(main) or main],
            declared.default,
            about,
            get_args(main) if is_choice else (),
            NoneType in members,
            tuple(get_origin(other) or other for other in others),
        )

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def label(self) -> str:
        return self.about.label or self.name.replace("_", " ").capitalize()

    @property
    def allowed(self) -> str:
        """The accepted values, in words."""
        if self.kind == "choice":
            return "one of " + ", ".join(map(repr, self.choices))
        if self.kind in ("bool", "array"):
            return "true or false" if self.kind == "bool" else "an array"
        noun = {"int": "a whole number", "float": "a finite number", "floats": "finite numbers"}
        low, high = self.about.low, self.about.high
        limits = [f"{'>' if self.about.above_low else '≥'} {low:g}"] if low > -math.inf else []
        limits += [f"≤ {high:g}"] if high < math.inf else []
        return f"{noun[self.kind]} {' and '.join(limits)}".strip()

    def check(self, value: Value) -> Value:
        """The value as a plain Python one. Arrays are left to `checked_array`."""
        if (value is None and self.optional) or isinstance(value, self.also):
            return value
        if self.kind == "array" and value is not None:
            return value
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        if self.kind == "bool" and isinstance(plain, bool):
            return plain
        if self.kind == "choice" and plain in self.choices:
            return self.choices[self.choices.index(plain)]
        if self.kind == "floats":
            items = plain if isinstance(plain, list | tuple) else [plain]
            if items and all(map(self._in_range, items)):
                return tuple(map(float, items))
        if self.kind == "float" and self._in_range(plain):
            return float(plain)
        if self.kind == "int" and self._in_range(plain) and plain == int(plain):
            return int(plain)
        raise ValueError(f"{self.name} must be {self.allowed}, but is {plain!r}.")

    def _in_range(self, value: object) -> bool:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False
        about, number = self.about, float(value)
        above = number > about.low if about.above_low else number >= about.low
        return math.isfinite(number) and above and number <= about.high


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(name.lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."


Strength = Annotated[
    float,
    About("Multiplies the automatic weight. More is smoother.", low=0, slider=(0.05, 20)),
]
Weight = Annotated[
    float | None,
    About(
        "The regulariser's factor in the image's own units, in place of the automatic weight. "
        "Strength then has no effect.",
        low=0,
        advanced=True,
    ),
]
Sigma = Annotated[
    float | None,
    About(
        "The standard deviation of the noise. It is estimated if not given.",
        low=0,
        unit="grey levels",
        label="Noise σ",
        advanced=True,
    ),
]
NOISE_HELP = (
    "auto measures the kind of noise, but means gaussian once weight or sigma is given. gaussian "
    "has one level everywhere. photon grows with the signal, as in a microscope. rician is that "
    "of magnitude MRI."
)
NoiseKind = Annotated[Literal["auto", "gaussian", "photon", "rician"], About(NOISE_HELP)]
NoisePattern = Annotated[
    Literal["auto", "white", "measured"],
    About(
        "white takes Gaussian noise to be uncorrelated, and as strong in every channel. measured "
        "finds both from the image. auto is white where noise means gaussian, and else measured.",
        advanced=True,
    ),
]
Spacing = Annotated[
    Sequence[float] | None,
    About("The voxel size along each spatial axis.", low=0, above_low=True, advanced=True),
]
Mask = Annotated[
    Array | None,
    About(
        "The voxels to work on. The rest neither pull on the result nor change.",
        array="mask",
        advanced=True,
    ),
]
ChannelAxis = Annotated[
    int | None,
    About("The axis that holds colours or channels, which share their edges.", advanced=True),
]
Seeds = Annotated[
    Array | None,
    About("Labels that the segmentation must keep; 0 leaves a voxel free.", array="labels"),
]
Geometry = Annotated[
    Literal["cartesian", "polar"],
    About(
        "polar is for a 2D image indexed (r, θ): its first row is the origin, and its columns go "
        "once round the circle."
    ),
]
EdgeContrast = Annotated[
    float | None,
    About(
        "The smallest jump in intensity that counts as an edge, and is kept sharp. "
        "It follows from the noise if not given.",
        low=0,
        above_low=True,
        unit="grey levels",
    ),
]
EdgeWidth = Annotated[
    float,
    About(
        "How far an edge reaches to each side in the edge map. "
        "Wider edges are more continuous, and less exactly placed.",
        low=0,
        high=50,
        above_low=True,
        unit="voxels",
        slider=(0.2, 8),
    ),
]
Smoothness = Annotated[
    float,
    About(
        "The distance over which the image is smoothed on each side of a boundary. "
        "Lower it if the shading changes quickly; raise it for faint boundaries in strong noise.",
        low=0.5,
        high=100,
        unit="voxels",
        slider=(1, 40),
        advanced=True,
    ),
]
MaxIter = Annotated[
    int, About("The most iterations to run.", low=1, label="Iterations", advanced=True)
]
Tol = Annotated[
    float,
    About(
        "Stop when the remaining error is this small; 0 runs all the iterations.",
        low=0,
        label="Tolerance",
        advanced=True,
    ),
]
