"""Declaring a model. Its function, panel, flags, recipe check and reference all come from here."""

import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic

import numpy as np

from napari_variational.compute.core import memory
from napari_variational.compute.core.driver import R, Run, States
from napari_variational.compute.core.layout import Layout, array_like
from napari_variational.compute.core.parameters import (
    ChannelAxis,
    Mask,
    Parameter,
    Spacing,
    suggestion,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Result

Body = Callable[..., States]
# The peak bytes a voxel that a model needs, from the layout and the checked arguments.
Footprint = Callable[[Layout, Mapping[str, Any]], float]
# How far a voxel's influence goes, in steps of the finest axis: the overlap that tiles need. It is
# given a result for a sample of the volume. A model that cannot be tiled raises ValueError.
Reach = Callable[[Any], float]

_DOOR = {"spacing": Spacing, "mask": Mask, "channel_axis": ChannelAxis}


class Model(Generic[R]):
    """A model as users call it: ``model(image, ...)`` and ``model.steps(image, ...)``.

    The body is a generator that takes a `Problem` and its own keyword arguments, among them
    `max_iter` and `tol`. Spacing, mask and channel axis are added here and end in the `Problem`.
    """

    def __init__(
        self, body: Body, title: str, result: type[R], footprint: Footprint, reach: Reach
    ) -> None:
        self._own_reach = reach
        self._body, self._title, self._result, self._footprint = body, title, result, footprint
        first, *own = inspect.signature(body).parameters.values()
        own += [
            inspect.Parameter(name, first.KEYWORD_ONLY, default=None, annotation=hint)
            for name, hint in _DOOR.items()
        ]
        own.sort(key=lambda declared: declared.name in ("max_iter", "tol"))
        self._parameters = {declared.name: Parameter.from_signature(declared) for declared in own}
        self._outputs = result._outputs()
        self._summary = (inspect.getdoc(body) or "").partition("\n")[0]
        public = [first.replace(name="image"), *own]
        self.__signature__ = inspect.Signature([p.replace(annotation=p.empty) for p in public])
        self.__name__ = self.__qualname__ = body.__name__
        self.__module__ = body.__module__
        self.__doc__ = self._docstring()

    def __call__(self, image: Any, **arguments: Any) -> R:
        run = self._start(image, **arguments)
        for _ in run:
            pass
        return run.finish()

    def steps(self, image: Any, **arguments: Any) -> Iterator[R]:
        """Yield the result after each iteration. The last one is what the plain call returns."""
        run = self._start(image, **arguments)
        return (run.finish() if run.done else run.snapshot() for iterated in run if iterated)

    def __reduce__(self) -> str:
        return self.__name__

    def __repr__(self) -> str:
        return f"<model {self.__name__}{self.__signature__}>"

    def _check(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """All arguments, with defaults filled in and ranges checked."""
        for name in arguments:
            if name not in self._parameters:
                raise UnknownParameterError(
                    f"{self.__name__} has no parameter {name!r}. "
                    + suggestion(name, self._parameters)
                )
        for name, parameter in self._parameters.items():
            if parameter.required and arguments.get(name) is None:
                raise UnknownParameterError(f"{self.__name__} needs {name}. {parameter.about.help}")
        return {
            name: parameter.check(arguments.get(name, parameter.default))
            for name, parameter in self._parameters.items()
        }

    def _start(
        self,
        image: Any,
        _whole: Mapping[str, Any] | None = None,
        _earlier: Result | None = None,
        **arguments: Any,
    ) -> Run[R]:
        """Check everything, pass the door, and return the solve, not yet begun.

        For a tile, `_whole` and the arguments are the `_settled` and `params` of a sample's result.
        `_earlier` lends what `Problem.once` kept, where `init` is not an earlier result.
        """
        values = self._check(arguments)
        image = array_like("image", image)
        layout = Layout.of(tuple(image.shape), values["channel_axis"])
        problem, arrays = self._door(image, layout, values, _whole)
        problem.memo.update(getattr(_earlier or arrays.get("init"), "_memo", {}))
        own = {name: value for name, value in (values | arrays).items() if name not in _DOOR}
        params = {name: value for name, value in values.items() if name not in arrays}
        return Run(self._body(problem, **own), self._result, params, problem)

    def _door(
        self, image: Any, layout: Layout, values: dict[str, Any], whole: Mapping[str, Any] | None
    ) -> tuple[Problem, dict[str, Any]]:
        """The problem, and the array arguments on its grid."""
        unread = 0 if isinstance(image, np.ndarray) else image.dtype.itemsize * layout.channels
        self._require(layout.voxels * (self._footprint(layout, values) + unread), layout)
        arrays = self._arrays(values, layout)
        return Problem.of(image, layout, values["spacing"], arrays["mask"], whole), arrays

    def _require(self, size: float, layout: Layout) -> None:
        memory.require(size, f"{self.__name__} on an image of shape {layout.shape}")

    def _arrays(self, values: Mapping[str, Any], layout: Layout) -> dict[str, Any]:
        return {
            name: _checked_array(parameter, values[name], layout)
            for name, parameter in self._parameters.items()
            if parameter.kind == "array"
        }

    def _reach(self, sample: R) -> float:
        if sample.params.get("geometry") == "polar":
            raise ValueError(
                "polar data cannot be tiled, since its rings close on themselves. "
                "Solve each (r, θ) image whole."
            )
        return self._own_reach(sample)

    def _docstring(self) -> str:
        """The body's docstring, with numpydoc sections made from the declaration."""
        lines = ["Parameters", "-" * 10, "image : array_like", "    A 2D or 3D image."]
        for name, parameter in self._parameters.items():
            default = "" if parameter.required else f", default {parameter.default!r}"
            lines += [f"{name} : {parameter.allowed}{default}", _indented(parameter.about.help)]
        lines += ["", "Returns", "-" * 7, f"result : {self._result.__name__}"]
        lines += [_indented(f"``{name}``: {entry.help}") for name, entry in self._outputs.items()]
        lines += ["    Also ``energy``, ``iterations``, ``converged`` and ``params``."]
        head, notes, tail = (inspect.getdoc(self._body) or "").partition("Notes\n-----")
        return "\n".join([head.rstrip(), "", *lines, "", notes + tail])


class UnknownParameterError(ValueError, TypeError):
    """Bad input, and also what Python raises for a wrong or missing keyword."""


def model(
    *, title: str, result: type[R], footprint: Footprint, reach: Reach
) -> Callable[[Body], Model[R]]:
    return lambda body: Model(body, title, result, footprint, reach)


def untileable(why: str) -> Reach:
    """The reach of a model that needs the whole image. `why` also names the way out."""

    def refuse(_: Any) -> float:
        raise ValueError(why)

    return refuse


def _indented(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 88), "    ")


def _checked_array(parameter: Parameter, value: Any, layout: Layout) -> Any:
    name, holds = parameter.name, parameter.about.array
    if value is None or holds == "kernel":
        return value
    if name == "init" and isinstance(value, Result):
        return value
    if name == "init" and holds != "labels":
        raise ValueError(f"init must be an earlier result, but is a {type(value).__name__}.")
    array = layout.on_grid(name, value)
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values. Replace them, with 0 for instance.")
    if holds == "mask":
        if not array.any():
            raise ValueError(f"{name} is empty. Mark at least one voxel, or leave it out.")
        return array != 0
    if holds == "labels":
        if array.min() < 0 or (array.dtype.kind == "f" and (array % 1).any()):
            raise ValueError(f"{name} must hold whole numbers ≥ 0. For a level set, pass phi > 0.")
        return np.ascontiguousarray(array, np.min_scalar_type(int(array.max())))
    return array
