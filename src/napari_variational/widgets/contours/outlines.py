"""A result's zero sets, placed on the layer that it was computed from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.jobs.frames import Index
from napari_variational.widgets.contours.fairing import faired
from napari_variational.widgets.contours.zero_set import ZeroSet, segments
from napari_variational.widgets.sources.region import Region


def each_zero_set(planes: Sequence[Array]) -> list[Array]:
    return [faired(segments(plane)) for plane in planes]


@dataclass(frozen=True)
class Pen:
    """Which lines are drawn from the level sets of a plane, and in what colours."""

    colours: tuple[str, ...]
    trace: Callable[[Sequence[Array]], list[Array]] = each_zero_set


@dataclass(frozen=True, eq=False)
class Outlines:
    region: Region
    space: str  # the axes of each zero set
    series: str  # the axes of an index
    sets: Mapping[Index, tuple[ZeroSet, ...]]

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for sets in self.sets.values() for each in sets)

    def lines(
        self, point: Sequence[float], axes: Sequence[int], pen: Pen
    ) -> list[tuple[Array, str]]:
        """Segments and their colour, in the plane through `point` that `axes` span.

        All are in the indices of a layer on the region, and the segments have those two axes.
        """
        shape, orientation = self.region.shape, self.region.orientation
        at: dict[str, int | None] = {}
        for axis, (letter, size) in enumerate(zip(orientation.shown, shape, strict=False)):
            index = int(np.floor(point[axis] + 0.5))
            if axis not in axes and letter != "C" and not 0 <= index < size:
                return []
            at[letter] = size - 1 - index if letter in orientation.flipped else index
        letters = [orientation.shown[axis] for axis in axes]
        if not set(letters) <= set(self.space):
            return []
        sets = self.sets.get(tuple(at[letter] or 0 for letter in self.series), ())
        if not sets:
            return []
        at |= dict.fromkeys(letters)
        flips = tuple(axis for axis, letter in enumerate(letters) if letter in orientation.flipped)
        order = np.argsort([self.space.index(letter) for letter in letters])
        planes = (each.plane([at[letter] for letter in self.space]) for each in sets)
        traced = pen.trace([np.flip(plane.transpose(order), flips) for plane in planes])
        return list(zip(traced, cycle(pen.colours)))
