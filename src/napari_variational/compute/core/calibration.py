"""What is decided by looking at the image, apart from the solve that follows from it."""

from dataclasses import dataclass, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from napari_variational.compute.core.parameters import Params, Value
from napari_variational.compute.noise.noise_kind import ChannelNoise


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """All of a model's automatic choices. A model with more of them has a subclass.

    A field that has the name of an argument holds that argument's value, in its units, and is
    reported in `params`. Fields hold numbers, text and tuples or records of these, never arrays.
    """

    weight: float | None = None
    sigma: float | None = None


@dataclass
class Statistics:
    """What `Problem` has measured of the whole image. Each is filled in on first use."""

    range: tuple[float, float]  # the offset and the scale
    noise: tuple[ChannelNoise, ...] | None = None  # None if it was stated to be white
    noise_found: Params | None = None  # the same in the image's units, for a recipe
    floors: tuple[float, ...] | None = None  # of each channel's noise level
    stabilised_range: tuple[float, float] | None = None
    bias_shares: tuple[float, ...] | None = None  # see `Stabiliser.shares`


@dataclass(frozen=True)
class Shared:
    """What a sample passes on, so that the parts of a volume, or the frames of a series, agree."""

    statistics: Statistics | None = None
    calibration: Params | None = None  # a `Calibration`, as `plain` gives it
    # Where a solve stops well short of its minimum, parts that stop apart would show seams.
    iterations: int | None = None
    converged: bool = True
    focus: Any = None  # for the sample itself; see `Grid`


def plain(value: Value) -> Value:
    """As JSON holds it."""
    if is_dataclass(value):
        return {entry.name: plain(getattr(value, entry.name)) for entry in fields(value)}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def restored(kind: Any, value: Value) -> Any:
    """The value of this type that `plain` was given."""
    if value is None:
        return None
    members = get_args(kind)
    if get_origin(kind) in (Union, UnionType):
        return restored(next(each for each in members if each is not NoneType), value)
    if get_origin(kind) is tuple:
        return tuple(restored(members[0], item) for item in value)
    if is_dataclass(kind) or hasattr(kind, "_fields"):
        hints = get_type_hints(kind)
        items = value.items() if isinstance(value, dict) else zip(hints, value, strict=True)
        record: Any = kind
        return record(**{name: restored(hints[name], item) for name, item in items})
    return value
