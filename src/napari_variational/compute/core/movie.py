"""The arguments `time_axis` and `across_time`: a movie as frames that know their neighbours."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from napari_variational.compute.core import hot_pixels
from napari_variational.compute.core.calibration import Shared
from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.core.parameters import About, Arguments
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.numerics import motion

AcrossTime = Annotated[
    bool,
    About(
        "Let the frames of a movie lend each other their signal, where they show the same thing. "
        "They lie along a file's axis T or an array's first axis, unless time_axis names another.",
        label="Across time",
    ),
]
TimeAxis = Annotated[
    int | None,
    About("The axis of a movie's frames, which then lend each other their signal.", advanced=True),
]

SPAN = 3  # frames before and after
REACH = motion.FARTHEST + 24  # of the averaging in space, in steps of the finest axis
# What the frames cannot be compared under.
_EXCLUDED = {"fidelity": "l1", "geometry": "polar", "noise": "impulse", "regularizer": "means"}


class Frame(NamedTuple):
    image: Voxels
    mask: Voxels | None = None


def is_asked(values: Arguments) -> bool:
    return bool(values.get("across_time")) or values.get("time_axis") is not None


def check(values: Arguments) -> None:
    found = [f"{name} {it!r}" for name, it in _EXCLUDED.items() if values.get(name) == it]
    if found := found + ["a psf"] * (values.get("psf") is not None):
        raise ValueError(
            f"{found[0]} does not work across time. Leave it out, or solve the frames one by one, "
            "without time_axis and across_time."
        )


def footprint(channels: int) -> float:
    """The bytes a voxel that the neighbours and their average add."""
    return 24 + channels * (16 * SPAN + 16)


def window(at: int, count: int) -> tuple[range, range]:
    """The frames before and after one, from the nearest outwards."""
    return range(at - 1, max(at - SPAN, 0) - 1, -1), range(at + 1, min(at + SPAN + 1, count))


@dataclass(frozen=True, eq=False)
class Around:
    """The frames of a `window`. They are read on first use."""

    frames: Sequence[Sequence[Frame]]
    removes_hot_pixels: bool

    @cached_property
    def checksum(self) -> tuple[int, ...]:
        arrays = (it for side in self._read for frame in side for it in frame if it is not None)
        return tuple(
            zlib.crc32(np.ascontiguousarray(array).view(np.uint8).data) for array in arrays
        )

    def sides(self, own: Problem) -> Iterator[Iterator[Problem]]:
        """Each frame that has any value, on the scale of the stabilised problem `own`."""
        return (filter(None, (self._like(own, frame) for frame in side)) for side in self._read)

    @cached_property
    def _read(self) -> list[list[Frame]]:
        return [
            [Frame(*(it if it is None else np.asanyarray(it) for it in frame)) for frame in side]
            for side in self.frames
        ]

    def _like(self, own: Problem, frame: Frame) -> Problem | None:
        mask = None if frame.mask is None else own.layout.on_grid("mask", frame.mask) != 0
        if mask is not None and not mask.any():
            return None
        try:
            other = replace(own, shared=Shared(own.statistics)).of_other(frame.image, mask)
        except ValueError:  # a dropped frame, all NaN
            return None
        return (hot_pixels.removed(other) if self.removes_hot_pixels else other).stabilised()
