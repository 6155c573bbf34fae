"""A movie in an array, solved frame after frame, with only a frame's neighbours in memory."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from napari_variational.compute.core import memory, movie
from napari_variational.compute.core.driver import Run
from napari_variational.compute.core.layout import Layout, Voxels, array_like
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.core.results import Notes, Result, notes_of, outputs_of
from napari_variational.compute.numerics.jit import Array


class MovieRun:
    """As a `Run` whose steps are frames. Those that are still to come show the input."""

    def __init__(self, start: Callable[..., Run[Result]], image: Voxels, values: Params) -> None:
        self._start, self._image, self._values = start, image, values
        shape, channel = tuple(image.shape), values["channel_axis"]
        self._axis = axis = _checked(values["time_axis"] or 0, "time_axis", len(shape))
        if channel is not None:
            if (channel := _checked(channel, "channel_axis", len(shape))) == axis:
                raise ValueError(f"time_axis and channel_axis are both {axis}. They must differ.")
            self._mask_axis, channel = axis - (channel < axis), channel - (axis < channel)
        else:
            self._mask_axis = axis
        if not shape[axis]:
            raise ValueError(f"image is empty: its shape is {shape}. Pass at least one frame.")
        self._layout = Layout.of(shape[:axis] + shape[axis + 1 :], channel)
        self._count = shape[axis]
        self._mask = self._checked_mask()
        if (init := values["init"]) is not None and np.shape(getattr(init, "image", ())) != shape:
            raise ValueError(f"init must be an earlier result with the image's shape, {shape}.")
        self._is_wide = image.dtype.kind == "f" and image.dtype.itemsize >= 8
        voxels = self._count * self._layout.voxels * (self._layout.channels + 1)
        memory.require(voxels * (8 if self._is_wide else 4), f"the result of shape {shape}")
        self._arrays: dict[str, Array] = {}
        self._solved: list[Result] = []  # without their arrays
        self.done = False
        self._first = next((at for at in range(self._count) if self._has_values(at)), 0)
        self._run: Run[Result] | None = self._started(self._first)  # which checks the rest

    def __iter__(self) -> Iterator[bool]:
        for at in range(self._first, self._count):
            if self._run is not None or self._has_values(at):
                run, self._run = self._run or self._started(at), None
                yield from (False for _ in run)
                self._keep(at, run.finish())
                del run
            self.done = at == self._count - 1
            yield True

    def snapshot(self) -> Result:
        return self._result({name: array.copy() for name, array in self._arrays.items()})

    def finish(self) -> Result:
        return self._result(self._arrays)

    def _checked_mask(self) -> Voxels | None:
        if (mask := self._values["mask"]) is None:
            return None
        mask, one = array_like("mask", mask), self._layout.spatial
        each = (*one[: self._mask_axis], self._count, *one[self._mask_axis :])
        if tuple(mask.shape) not in (one, each):
            raise ValueError(
                f"mask has shape {tuple(mask.shape)}. It must be {one} for all frames, or {each}."
            )
        return mask

    def _frame(self, at: int) -> movie.Frame:
        mask = self._mask
        if mask is not None and len(mask.shape) > len(self._layout.spatial):
            mask = mask[_key(self._mask_axis, at)]
        return movie.Frame(self._image[_key(self._axis, at)], mask)

    def _has_values(self, at: int) -> bool:
        image, mask = self._frame(at)
        if mask is None and image.dtype.kind != "f":
            return True
        inside = True if mask is None else self._layout.on_grid("mask", mask) != 0
        return bool((np.isfinite(self._layout.inward(np.asarray(image))).all(0) & inside).any())

    def _started(self, at: int) -> Run[Result]:
        (image, mask), init = self._frame(at), self._values["init"]
        if init is not None:
            notes = Notes(shared=notes_of(init).shared)
            init = replace(init, image=init.image[_key(self._axis, at)], _notes=notes)
        own = {"mask": mask, "init": init, "channel_axis": self._layout.channel_axis}
        around = [list(map(self._frame, side)) for side in movie.window(at, self._count)]
        return self._start(image, _around=around, **self._values | own)

    def _keep(self, at: int, result: Result) -> None:
        for name, output in outputs_of(type(result)).items():
            value = getattr(result, name)
            axis = self._axis if output.kind == "image" else self._mask_axis
            if name not in self._arrays and output.kind == "image":
                self._arrays[name] = np.array(self._image, value.dtype)
            elif name not in self._arrays:
                shape = np.insert(value.shape, axis, self._count)
                self._arrays[name] = np.zeros(shape, value.dtype)
            self._arrays[name][_key(axis, at)] = value
        notes = notes_of(result)
        said = Notes(shared=notes.shared, cautions=notes.cautions, remarks=notes.remarks)
        emptied: Params = dict.fromkeys(self._arrays)
        self._solved.append(replace(result, _notes=said, **emptied))

    def _result(self, arrays: dict[str, Array]) -> Result:
        """An automatic value is reported if all frames have the same."""
        solved, first = self._solved, self._solved[0]
        params = {
            name: value
            if name != "channel_axis" and all(each.params[name] == value for each in solved)
            else self._values[name]
            for name, value in first.params.items()
        }
        count = max(each.iterations for each in solved)
        energy = sum(np.pad(it.energy, (0, count - it.iterations), "edge") for it in solved)
        cautions = dict.fromkeys(text for each in solved for text in notes_of(each).cautions)
        return replace(
            first,
            energy=np.asarray(energy),
            iterations=count,
            converged=self.done and all(each.converged for each in solved),
            params=params,
            _notes=replace(notes_of(first), cautions=tuple(cautions)),
            **arrays,
        )


def _checked(axis: int, name: str, count: int) -> int:
    if not -count <= axis < count:
        raise ValueError(f"{name} is {axis}, but the image has {count} axes. Name one of them.")
    return axis % count


def _key(axis: int, at: int) -> tuple[slice | int, ...]:
    return (*[slice(None)] * axis, at)
