"""A picture as the frames that a model solves one by one, and their results put together again."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from napari_variational.compute.core import memory, movie
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.driver import Run
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import Arguments, Params, Value
from napari_variational.compute.core.results import Result
from napari_variational.compute.segmentation.seeded.result import Structures
from napari_variational.io.picture import Picture, default_axes
from napari_variational.jobs import movies, psf, series_values, template_space
from napari_variational.jobs.companions import fitted

Index = tuple[int, ...]

_MOST_FRAMES = 10**6


class Context(NamedTuple):
    """A picture and its companions at more time points, of which the picture's begin `at`."""

    picture: Picture
    at: int
    mask: Picture | None = None


class Frames:
    """Space and one channel axis make a frame; time and all other axes are looped over.

    Across time, each frame is solved with those around it. If the picture is only some time points
    of a movie, these are read from its `context`.
    """

    def __init__(
        self, picture: Picture, model: Model, arguments: Arguments, context: Context | None = None
    ) -> None:
        given, self.context = picture, context
        picture, self.time, self._doubt = movies.as_movie(given, arguments)
        self.picture, self.model, self.arguments = picture, model, dict(arguments)
        self.channel, self.space, self.series = picture.channel, picture.space, picture.series
        if (count := math.prod(map(picture.size, self.series))) > _MOST_FRAMES:
            raise ValueError(
                f"the image has {count:,} time points and positions, and the limit for one run is "
                f"{_MOST_FRAMES:,}. Work on a part of it."
            )
        self.indices: list[Index] = list(np.ndindex(*map(picture.size, self.series)))
        self._outputs: dict[str, Picture] = {}
        for name, value in arguments.items():
            if name == "psf":
                self.arguments[name] = psf.for_picture(value, picture, arguments.get("spacing"))
            elif name == "atlas" and isinstance(value, Picture):
                self.arguments[name] = template_space.atlas_of(value)
            elif isinstance(value, Picture):
                other = movies.like_movie(value, given, picture)
                self.arguments[name] = fitted(model.parameters[name], other, picture)

    def key(self, index: Index, axes: str) -> tuple[int | slice, ...]:
        """What picks a frame from an array with these axes. Alpha is not part of it."""
        at: Params = {"S": slice(3), **dict(zip(self.series, index, strict=True))}
        return tuple(at.get(letter, slice(None)) for letter in axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """Along `space`."""
        return tuple(map(self.picture.size, self.space))

    @property
    def chunks(self) -> tuple[int, ...]:
        """The least that has to be read along `space`."""
        stored = getattr(self.picture.data, "chunks", (1,) * len(self.picture.axes))
        return tuple(stored[self.picture.axes.index(letter)] for letter in self.space)

    def geometry(self) -> Params:
        """The arguments that follow from the picture."""
        within = [letter for letter in self.picture.axes if letter not in self.series]
        found: Params = {
            "spacing": self.arguments.get("spacing") or tuple(map(self.picture.step, self.space)),
            "channel_axis": within.index(self.channel) if self.channel else None,
        }
        if "orientation" in self.model.parameters:
            stated = self.picture.geometry.codes(self.space)
            found["orientation"] = self.arguments.get("orientation") or stated
        contrast = self.model.parameters.get("contrast")
        is_stated = contrast is not None and self.picture.contrast in contrast.choices
        if is_stated and self.arguments.get("contrast", "auto") == "auto":
            found["contrast"] = self.picture.contrast
        return found

    @property
    def voxel_volume(self) -> float:
        """In the picture's unit cubed; for a plane, the area."""
        if given := self.arguments.get("spacing"):
            return float(np.prod(np.broadcast_to(given, len(self.space))))
        return self.picture.geometry.voxel_volume(self.space)

    @property
    def cautions(self) -> list[str]:
        """About how the companions were brought onto the grid, and which axis is time."""
        said = [*(other.caution for other in self.companions().values()), self._doubt]
        return list(filter(None, said))

    @cached_property
    def agreed(self) -> Params:
        """The automatic values that all frames are solved with."""
        return series_values.agreed(self.model, self.arguments, self.indices, self._calibrated)

    def start(self, index: Index, **more: Value) -> Run[Result]:
        return self._start(index, **(self.agreed | more))

    def _start(self, index: Index, **more: Value) -> Run[Result]:
        arguments = {
            name: value.data[self.key(index, value.axes)] if isinstance(value, Picture) else value
            for name, value in self.arguments.items()
        }
        frame = self.picture.data[self.key(index, self.picture.axes)]
        around: Params = {"_around": self._around(index)} if self.time else {}
        if self._is_marked_in_part:
            around["_may_be_unmarked"] = True
        return self.model.start(frame, **(arguments | self.geometry() | around | more))

    @cached_property
    def _is_marked_in_part(self) -> bool:
        """Whether a model that needs strokes has them in at least one of several frames."""
        seeds = self.companions().get("seeds")
        if seeds is None or not self.series or not issubclass(self.model.result_type, Structures):
            return False
        return any(
            np.max(np.asarray(seeds.data[self.key(at, seeds.axes)])) > 1 for at in self.indices
        )

    def _calibrated(self, index: Index) -> Params | None:
        try:
            run = self._start(index)
            next(filter(None, run))
        except ValueError:  # an empty mask, say; the frame's own solve reports it
            return None
        return None if run.state is None else vars(run.state.calibration)

    def _around(self, index: Index) -> list[list[movie.Frame]]:
        whole, first, mask = self._context()
        axis = self.series.index(self.time)

        def frame(at: int) -> movie.Frame:
            there = (*index[:axis], at, *index[axis + 1 :])
            parts = (it and it.data[self.key(there, it.axes)] for it in (whole, mask))
            return movie.Frame(*parts)

        sides = movie.window(first + index[axis], whole.size(self.time))
        return [list(map(frame, side)) for side in sides]

    def _context(self) -> Context:
        return self.context or Context(self.picture, 0, self.companions().get("mask"))

    def companions(self) -> dict[str, Picture]:
        """The arguments that lie on the picture's grid."""
        return {name: value for name, value in self.arguments.items() if isinstance(value, Picture)}

    def place(self, index: Index) -> dict[str, slice]:
        return {a: slice(at, at + 1) for a, at in zip(self.series, index, strict=True)}

    def cut(self, index: Index, box: Mapping[str, slice]) -> "Frames":
        """A part of one frame, as frames of its own. Nothing is read."""
        at = self.place(index) | dict(box)

        def part(whole: Picture) -> Any:
            return whole.data[tuple(at.get(a, slice(None)) for a in whole.axes)]

        frames = self._with_data(part)
        if self.time:
            whole, first, mask = self._context()
            now = first + at[self.time].start
            at[self.time] = slice(max(now - movie.SPAN, 0), now + movie.SPAN + 1)
            mask = mask and replace(mask, data=part(mask), coarser=())
            near = replace(whole, data=part(whole), coarser=())
            frames.context = Context(near, now - at[self.time].start, mask)
        return frames

    def loaded(self) -> "Frames":
        return self._with_data(lambda picture: np.asarray(picture.data))

    def _with_data(self, data_of: Callable[[Picture], Any]) -> "Frames":
        def part(whole: Picture) -> Picture:
            return replace(whole, data=data_of(whole), coarser=())

        companions = {name: part(other) for name, other in self.companions().items()}
        return Frames(part(self.picture), self.model, self.arguments | companions, self.context)

    def footprint(self) -> float:
        """The peak bytes for each voxel of a frame, with what is read for it."""
        sizes = [self.picture.size(a) for a in self.picture.axes if a not in self.series]
        layout = Layout.of(tuple(sizes), self.geometry()["channel_axis"])
        read = sum(other.data.dtype.itemsize for other in self.companions().values())
        read += self.picture.data.dtype.itemsize * layout.channels
        return read + self.model.footprint(layout, self.model.check(self.arguments))

    def collect(self, index: Index, result: Result, names: Iterable[str]) -> dict[str, Picture]:
        """Put a frame's result in its place, and return the outputs so far."""
        for name in names:
            kind, value = self.model.outputs[name].kind, getattr(result, name)
            if kind == "kernel":
                self._outputs[name] = Picture(value, default_axes(value.ndim))
                continue
            value = np.stack(value) if kind == "levels" else value
            value = value.astype(np.uint8) if kind == "labels" and value.dtype == bool else value
            self._place(name, value, self.picture.axes_of(kind), index, is_labels=kind == "labels")
        return dict(self._outputs)

    def _place(self, name: str, value: Value, axes: str, index: Index, *, is_labels: bool) -> None:
        sizes = dict(zip([a for a in axes if a not in self.series], value.shape, strict=True))
        has_alpha = "S" in axes and self.picture.size("S") == 4
        shape = [
            4 if a == "S" and has_alpha else sizes.get(a) or self.picture.size(a) for a in axes
        ]
        if len(self.indices) == 1 and not has_alpha:
            self._outputs[name] = self.picture.derived(
                value.reshape(shape), axes, is_labels=is_labels
            )
            return
        if len(self.indices) == 1 or name not in self._outputs:
            memory.require(math.prod(shape) * value.itemsize, f"{name} for the whole series")
            data = np.zeros(shape, value.dtype)
            if has_alpha:
                alpha = tuple(3 if letter == "S" else slice(None) for letter in axes)
                data[alpha] = self.picture.data[alpha]
            self._outputs[name] = self.picture.derived(data, axes, is_labels=is_labels)
        self._outputs[name].data[self.key(index, axes)] = value
