"""Declaring a model. Its function, panel, flags, recipe check and reference all come from here."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_variational.compute.core import hot_pixels, memory, movie
from napari_variational.compute.core.calibration import Shared
from napari_variational.compute.core.driver import Run, States
from napari_variational.compute.core.layout import Layout, Voxels, array_like
from napari_variational.compute.core.parameters import (
    Arguments,
    ChannelAxis,
    Mask,
    NoiseKind,
    NoisePattern,
    Parameter,
    Params,
    Spacing,
    Value,
    suggestion,
)
from napari_variational.compute.core.problem import NoiseAsked, Problem
from napari_variational.compute.core.results import Restoration, Result, notes_of, outputs_of

Body = Callable[..., States]
# The peak bytes a voxel that a model needs, from the layout and the checked arguments.
Footprint = Callable[[Layout, Mapping[str, Any]], float]
# How far a voxel's influence goes, in steps of the finest axis: the overlap that tiles need. It is
# given a result for a sample of the volume. A model that cannot be tiled raises ValueError.
Reach = Callable[[Any], float]

_SHARED = {"spacing": Spacing, "mask": Mask, "channel_axis": ChannelAxis}
_OF_ALL_VOXELS = ("levels",)  # automatic values that must cover artefacts too


def _keyword(name: str, hint: object, default: object = None) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=hint)


def shared_parameter(name: str) -> Parameter:
    return Parameter.from_signature(_keyword(name, _SHARED[name]))


class Model:
    """All that is known of a model. Users call it through a `ModelFunction`.

    The body is a generator that takes a `Problem` and its own keyword arguments, among them
    `max_iter` and `tol`. Spacing, mask and channel axis are added here and end in the `Problem`.
    So does `noise`, for a body that takes `sigma` and declares no `noise` of its own.
    """

    ignores_artefacts = True  # in its automatic choices; see `artefacts`
    shared_values: tuple[str, ...] = ()  # arguments on which a movie's frames, or a plate, agree

    def __init__(
        self,
        body: Body,
        title: str,
        result: type[Result],
        footprint: Footprint,
        reach: Reach,
        merges_frames: bool = False,
    ) -> None:
        self._body, self._own_reach, self._own_footprint = body, reach, footprint
        self.name, self.title, self.result_type = body.__name__, title, result
        self.outputs = outputs_of(result)
        _, *own = inspect.signature(body).parameters.values()
        self._own = [declared.name for declared in own]
        if "sigma" in self._own and "noise" not in self._own:
            own.insert(self._own.index("sigma"), _keyword("noise", NoiseKind, "auto"))
        if (names := [declared.name for declared in own]).count("noise"):
            own.insert(names.index("noise") + 1, _keyword("noise_pattern", NoisePattern, "auto"))
        if issubclass(result, Restoration) or "psf" in self._own:
            own.append(_keyword("hot_pixels", hot_pixels.HotPixels, "keep"))
        if merges_frames:
            own.insert(1, _keyword("across_time", movie.AcrossTime, False))
            own.append(_keyword("time_axis", movie.TimeAxis))
        own += [_keyword(name, hint) for name, hint in _SHARED.items()]
        own.sort(key=lambda declared: declared.name in ("max_iter", "tol"))
        self.parameters = {declared.name: Parameter.from_signature(declared) for declared in own}
        self.description = inspect.getdoc(body) or ""
        self.summary = self.description.partition("\n")[0]
        self.__module__ = body.__module__

    def __reduce__(self) -> str:
        return self.name

    def footprint(self, layout: Layout, values: Arguments) -> float:
        more = movie.footprint(layout.channels) if movie.is_asked(values) else 0
        return self._own_footprint(layout, values) + more

    def check(self, arguments: Arguments) -> Params:
        """All arguments, with defaults filled in and ranges checked."""
        for name in arguments:
            if name not in self.parameters:
                raise UnknownParameterError(
                    f"{self.name} has no parameter {name!r}. " + suggestion(name, self.parameters)
                )
        for name, parameter in self.parameters.items():
            if parameter.required and arguments.get(name) is None:
                raise UnknownParameterError(f"{self.name} needs {name}. {parameter.about.help}")
        return {
            name: parameter.check(arguments.get(name, parameter.default))
            for name, parameter in self.parameters.items()
        }

    def start(
        self,
        image: Voxels,
        _shared: Shared | None = None,
        _earlier: Result | None = None,
        _around: Sequence[Sequence[movie.Frame]] = (),
        **arguments: Value,
    ) -> Run[Result]:
        """Check everything, normalise the input, and return the solve, not yet begun.

        For a tile, `_shared` is from its sample's notes, and the arguments are its `params`.
        `_earlier` lends what `Problem.once` kept, where `init` is not an earlier result.
        The image is one frame. Across time, `_around` has those of its `movie.window`.
        """
        values = self.check(arguments)
        if movie.is_asked(values):
            movie.check(values)
        noise = _noise_asked(values)
        image = array_like("image", image)
        layout = Layout.of(tuple(image.shape), values["channel_axis"])
        problem, arrays = self._normalised(image, layout, values, _shared)
        problem = replace(problem, noise_asked=noise)
        if isinstance(earlier := _earlier or arrays.get("init"), Result):
            problem.memo.update(notes_of(earlier).memo)
        if "hot_pixels" in values:
            problem = hot_pixels.handled(problem, values)
        if any(_around):
            around = movie.Around(_around, values["hot_pixels"] == "remove")
            problem = replace(problem, around=around)
        own = {name: value for name, value in (values | arrays).items() if name in self._own}
        params = {name: value for name, value in values.items() if name not in arrays}
        is_open = all(own.get(name) is None for name in ("weight", "sigma")) and "sigma" in own
        is_own = problem.shared.calibration is None and own.get("geometry") != "polar"
        # To a segmentation a constant region may be a phase, and deblurring has its own rules.
        denoises = issubclass(self.result_type, Restoration) and values.get("psf") is None
        denoises &= "kernel" not in self._own
        looks = self.ignores_artefacts and is_open and is_own
        if looks and (rest := problem.without_artefacts(constant_too=denoises)):
            states = self._calibrated_on(rest, problem, own)
        else:
            states = self._body(problem, **own)
        return Run(states, self.result_type, params, problem)

    def _calibrated_on(self, rest: Problem, problem: Problem, own: Params) -> States:
        """Solve the `problem` with the automatic values that its `rest` gets."""
        for state in self._body(rest, **own | {"init": None}):
            if state is not None and state.calibration.sigma is not None:
                break
            yield None
        assert state is not None
        chosen = {
            name: value
            for name, value in vars(state.calibration).items()
            if name in own and name not in _OF_ALL_VOXELS and own[name] in (None, "auto")
        }
        del rest, state
        problem.remark("A blank region or a bright speck was left out of the automatic choices.")
        yield from self._body(problem, **own | chosen)

    def _normalised(
        self, image: Voxels, layout: Layout, values: Params, shared: Shared | None
    ) -> tuple[Problem, Params]:
        """The problem, and the array arguments on its grid."""
        unread = 0 if isinstance(image, np.ndarray) else image.dtype.itemsize * layout.channels
        self._require(layout.voxels * (self.footprint(layout, values) + unread), layout)
        arrays = self._arrays(values, layout)
        return Problem.of(image, layout, values["spacing"], arrays["mask"], shared), arrays

    def _require(self, size: float, layout: Layout) -> None:
        memory.require(size, f"{self.name} on an image of shape {layout.shape}")

    def _arrays(self, values: Arguments, layout: Layout) -> Params:
        return {
            name: checked_array(parameter, values[name], layout)
            for name, parameter in self.parameters.items()
            if parameter.kind == "array"
        }

    def reach(self, sample: Result) -> float:
        if sample.params.get("geometry") == "polar":
            raise ValueError(
                "polar data cannot be tiled, since its rings close on themselves. "
                "Solve each (r, θ) image whole."
            )
        return self._own_reach(sample) + movie.REACH * movie.is_asked(sample.params)


def _noise_asked(values: Params) -> NoiseAsked:
    """Also resolves in `values` what follows from the arguments alone."""
    if "noise" not in values:
        return NoiseAsked()
    is_given = any(values.get(name) is not None for name in ("weight", "sigma"))
    is_assumed = values["noise"] == "auto" and is_given and values["noise_pattern"] != "measured"
    if is_assumed:
        values["noise"] = "gaussian"
    if values["noise_pattern"] == "auto":
        is_white = values["noise"] in ("gaussian", "impulse")
        values["noise_pattern"] = "white" if is_white else "measured"
    return NoiseAsked(values["noise"], values["noise_pattern"] == "white", is_assumed)


class UnknownParameterError(ValueError, TypeError):
    """Bad input, and also what Python raises for a wrong or missing keyword."""


def model(
    *,
    title: str,
    result: type[Result],
    footprint: Footprint,
    reach: Reach,
    merges_frames: bool = False,
) -> Callable[[Body], Model]:
    """A body that `merges_frames` solves for what `merging.merged` gives, and takes `time_axis`."""
    return lambda body: Model(body, title, result, footprint, reach, merges_frames)


def untileable(why: str) -> Reach:
    """The reach of a model that needs the whole image. `why` also names the way out."""

    def refuse(_: object) -> float:
        raise ValueError(why)

    return refuse


def checked_array(parameter: Parameter, value: Value, layout: Layout) -> Value:
    name, holds = parameter.name, parameter.about.array
    if value is None or holds in ("kernel", "template"):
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
        least = -1 if parameter.about.low == -1 else 0  # seeds that can also erase
        if (low := array.min()) < least or (array.dtype.kind == "f" and (array % 1).any()):
            raise ValueError(
                f"{name} must hold whole numbers ≥ {least}. For a level set, pass phi > 0."
            )
        widest = int(array.max()) if low >= 0 else max(-1 - abs(int(array.max())), -(2**63))
        return np.ascontiguousarray(array, np.min_scalar_type(widest))
    return array
