"""Recipes: a model and its parameters in a small TOML file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.declaration import shared_parameter
from napari_variational.compute.core.parameters import About, Arguments, Parameter, Params, Value
from napari_variational.compute.core.results import Result, notes_of
from napari_variational.compute.psf import psf_argument
from napari_variational.io import recipe_text, releases
from napari_variational.io.recipe_text import table, word

VERSION, STEPS_VERSION = 2, 3  # that one model is written with, and several steps
MEASURE = "measure"  # a step that is no model
SECTIONS = ("model", "axes", "channels", "tagged_colours", "parameters", "files", "view", "used")


@dataclass(frozen=True)
class Recipe:
    model: str
    parameters: Arguments = field(default_factory=dict)
    # Arrays such as a mask. None stands for a napari layer, which has to be given again.
    files: Mapping[str, Path | None] = field(default_factory=dict)
    view: Arguments = field(default_factory=dict)  # how a panel shows the result
    used: Arguments = field(default_factory=dict, compare=False)  # a record; never replayed
    channels: tuple[int | str, ...] = ()  # of the input, by number from 1 or by name; else all
    tagged_colours: bool = False  # see `Request`
    axes: str = ""  # of the input, such as "TYX", in place of what its file says

    def save(self, path: Path) -> None:
        content = {"version": VERSION, "model": self.model}
        recipe_text.save(path, content | self.sections(path.parent))

    def sections(self, folder: Path) -> Params:
        """As a file in this folder has them."""
        sections = {
            "axes": self.axes,
            "channels": list(self.channels),
            "tagged_colours": self.tagged_colours,
            "parameters": _plain(self.parameters),
            "files": {name: _relative(file, folder) for name, file in self.files.items()},
            "view": _plain(self.view),
            "used": _plain(self.used),
        }
        return {name: part for name, part in sections.items() if part}

    @classmethod
    def load(cls, path: Path) -> "Recipe":
        with recipe_text.opened(path) as raw:
            return cls.parse(raw, path.parent)

    @classmethod
    def of(cls, model: str, path: Path | None, arguments: Arguments) -> "Recipe":
        """The recipe at `path`, if any, with `arguments` on top. An array's file is a `Path`."""
        recipe = cls(model) if path is None else cls.load(path)
        if recipe.model != model:
            raise ValueError(f"{path}: is a recipe for {recipe.model}, not for {model}.")
        parameters, files = dict(recipe.parameters), dict(recipe.files)
        if "strength" in arguments:
            parameters.pop("weight", None)  # or the recipe's weight would silence it
        for name, value in arguments.items():
            chosen, other = (files, parameters) if isinstance(value, Path) else (parameters, files)
            chosen[name] = value
            other.pop(name, None)
        return replace(recipe, parameters=parameters, files=files)

    @classmethod
    def parse(cls, raw: Params, folder: Path) -> "Recipe":
        content = table(raw, "the recipe")
        version = recipe_text.version_of(content, STEPS_VERSION)
        if (steps := content.pop("steps", None)) is not None:
            if type(steps) is not list or len(steps) != 1:
                raise ValueError("has several steps. Give it in place of the model's name.")
            content |= table(steps[0], "[[steps]]")
            content.pop("name", None)
            if word(content.get("image")) == "input":
                del content["image"]
        table(content, "the recipe", ("version", *SECTIONS, "steps"))
        recipe = cls.of_sections(catalogue.name_of(content.get("model", "")), content, folder)
        return recipe.as_meant_by(1) if version == 1 else recipe

    @classmethod
    def of_sections(cls, name: str, content: Params, folder: Path) -> "Recipe":
        declared = parameters_of(name)
        arrays = [key for key, parameter in declared.items() if parameter.kind == "array"]
        parameters = table(content.get("parameters", {}), "[parameters]", declared)
        files = table(content.get("files", {}), "[files]", arrays)
        if not all(isinstance(file, str) for file in files.values()):
            raise ValueError("[files] must hold file names, in quotes.")
        channels = content.get("channels", [])
        if type(channels) is not list or not all(type(each) in (int, str) for each in channels):
            raise ValueError('channels must be a list of numbers or names, such as [1, "GFP"].')
        if type(tagged_colours := content.get("tagged_colours", False)) is not bool:
            raise ValueError("tagged_colours must be true or false, without quotes.")
        if type(axes := content.get("axes", "")) is not str:
            raise ValueError('axes must be letters in quotes, such as "TYX".')
        return cls(
            name,
            {key: _value(declared[key], value) for key, value in parameters.items()},
            {key: folder / file if file else None for key, file in files.items()},
            table(content.get("view", {}), "[view]"),
            table(content.get("used", {}), "[used]"),
            tuple(channels),
            tagged_colours,
            axes.strip().upper(),
        )

    def values(self) -> Params:
        """Its parameters, checked, and the defaults of those that it leaves out."""
        return {
            name: parameter.check(self.parameters.get(name, parameter.default))
            for name, parameter in parameters_of(self.model).items()
            if name in self.parameters or not (parameter.required or name in self.files)
        }

    def filled_with(self, values: Arguments) -> "Recipe":
        """With these in place of the values that it leaves automatic."""
        declared, own = parameters_of(self.model), self.parameters
        found = {k: declared[k].check(v) for k, v in values.items() if is_open(own.get(k))}
        return replace(self, parameters={**own, **found})

    def as_meant_by(self, version: int) -> "Recipe":
        """With all that it leaves open as it was when recipes had this version."""
        meant = releases.defaults(version, self.model, catalogue.load(self.model).parameters)
        colours = self.tagged_colours or version == 1
        return replace(self, parameters=meant | dict(self.parameters), tagged_colours=colours)


def parameters_of(model: str) -> dict[str, Parameter]:
    if model != MEASURE:
        return catalogue.load(model).parameters
    helps = {"labels": "The objects to measure.", "within": "Labels that hold the objects."}
    return {name: shared_parameter(name) for name in ("spacing", "channel_axis")} | {
        name: Parameter(name, "array", None, About(text, array="labels"), optional=True)
        for name, text in helps.items()
    }


def what_was_used(results: Sequence[Result], chosen: Arguments) -> Params:
    """The record of a run: the automatic values that all its frames have, and the noise found."""
    used = {
        name: value
        for name, value in results[0].params.items()
        if is_open(chosen.get(name))
        and all(np.array_equal(value, other.params[name]) for other in results[1:])
    }
    found = [getattr(notes_of(result).shared.statistics, "noise_found", None) for result in results]
    if all(found):
        used["noise_found"] = found[0] if len(found) == 1 else found
    return used | {"release": releases.current()}


def is_open(value: Value) -> bool:
    return value is None or (isinstance(value, str) and value == "auto")


def _value(parameter: Parameter, value: Value) -> Value:
    if parameter.about.array == "kernel" and (
        type(value) is list or (type(value) is str and psf_argument.is_named(value))
    ):
        return value
    if parameter.kind == "array":
        raise ValueError(f"{parameter.name} is an array: name its file under [files].")
    return parameter.check(word(value) if isinstance(value, str) else value)


def _plain(values: Arguments) -> Params:
    """TOML has no None: an automatic parameter is left out."""
    return {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in values.items()
        if value is not None
    }


def _relative(file: Path | None, folder: Path) -> str:
    if file is None:
        return ""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()
