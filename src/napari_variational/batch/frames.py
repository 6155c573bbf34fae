"""A picture as the frames that a model solves one by one, and their results put together again."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_variational.compute import memory
from napari_variational.compute.declaration import Model
from napari_variational.compute.driver import Run
from napari_variational.compute.results import Result
from napari_variational.io.picture import SPACE, Picture, default_axes

Index = tuple[int, ...]


class Frames:
    """Space and one channel axis make a frame; time and all other axes are looped over."""

    def __init__(self, picture: Picture, model: Model[Any], arguments: Mapping[str, Any]) -> None:
        self.picture, self.model, self.arguments = picture, model, dict(arguments)
        axes = picture.axes
        self.channel = next((letter for letter in "SC" if letter in axes), "")
        self.space = "".join(letter for letter in axes if letter in SPACE)
        self.series = "".join(a for a in axes if a not in SPACE and a != self.channel)
        self.indices: list[Index] = list(np.ndindex(*map(picture.size, self.series)))
        self._outputs: dict[str, Picture] = {}
        for name, value in arguments.items():
            if isinstance(value, Picture):
                self.arguments[name] = self._companion(name, value)

    def key(self, index: Index, axes: str) -> tuple[Any, ...]:
        """What picks a frame from an array with these axes. Alpha is not part of it."""
        at: dict[str, Any] = {"S": slice(3), **dict(zip(self.series, index, strict=True))}
        return tuple(at.get(letter, slice(None)) for letter in axes)

    def geometry(self) -> dict[str, Any]:
        """The arguments that follow from the picture."""
        within = [letter for letter in self.picture.axes if letter not in self.series]
        return {
            "spacing": self.arguments.get("spacing") or tuple(map(self.picture.step, self.space)),
            "channel_axis": within.index(self.channel) if self.channel else None,
        }

    def start(self, index: Index, **more: Any) -> Run[Any]:
        arguments = {
            name: value.data[self.key(index, value.axes)] if isinstance(value, Picture) else value
            for name, value in self.arguments.items()
        }
        frame = self.picture.data[self.key(index, self.picture.axes)]
        return self.model._start(frame, **(arguments | self.geometry() | more))

    def collect(self, index: Index, result: Result, names: Iterable[str]) -> dict[str, Picture]:
        """Put a frame's result in its place, and return the outputs so far."""
        for name in names:
            kind, value = self.model._outputs[name].kind, getattr(result, name)
            if kind == "kernel":
                self._outputs[name] = Picture(value, default_axes(value.ndim))
                continue
            axes = self.picture.axes
            if kind not in ("image", "signed"):
                axes = axes.replace(self.channel, "")
            if kind == "levels":
                value, axes = np.stack(value), next(a for a in "CP" if a not in axes) + axes
            self._place(name, value, axes, index, is_labels=kind == "labels")
        return dict(self._outputs)

    def _place(self, name: str, value: Any, axes: str, index: Index, *, is_labels: bool) -> None:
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

    def _companion(self, name: str, other: Picture) -> Any:
        """A mask or the like, for all frames or for each, in the order of the picture's axes."""
        if self.model._parameters[name].about.array == "kernel":
            return other.arranged("".join(a for a in self.space if a in other.axes))
        if "S" in other.axes:  # a mask saved as a colour image
            grey = other.axes.replace("S", "")
            other = replace(other, data=other.arranged(grey + "S")[..., :3].max(-1), axes=grey)
        axes = "".join(
            a for a in self.picture.axes if a in SPACE or (a in self.series and other.size(a) > 1)
        )
        wanted = tuple(map(self.picture.size, axes))
        if tuple(map(other.size, axes)) != wanted or other.data.size != math.prod(wanted):
            raise ValueError(
                f"{name} has shape {other.data.shape} (axes {other.axes}), but the image has "
                f"{self.picture.data.shape} (axes {self.picture.axes}). They must share a grid."
            )
        return replace(other, data=other.arranged(axes), axes=axes)
