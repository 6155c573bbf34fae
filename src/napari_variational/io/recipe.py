"""Recipes: a model and its parameters in a small TOML file."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path

import numpy as np
import tomli_w

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.parameters import (
    Arguments,
    Parameter,
    Params,
    Value,
    suggestion,
)
from napari_variational.compute.core.results import Result, notes_of
from napari_variational.compute.psf import psf_argument
from napari_variational.io import releases
from napari_variational.io.files import replacing

VERSION = 2
_MOST_BYTES, _DEEPEST = 1 << 24, 32
_SECTIONS = (
    "version",
    "model",
    "axes",
    "channels",
    "tagged_colours",
    "parameters",
    "files",
    "view",
    "used",
)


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
        sections = {
            "axes": self.axes,
            "channels": list(self.channels),
            "tagged_colours": self.tagged_colours,
            "parameters": _plain(self.parameters),
            "files": {name: _relative(file, path.parent) for name, file in self.files.items()},
            "view": _plain(self.view),
            "used": _plain(self.used),
        }
        content = {"version": VERSION, "model": self.model}
        with replacing(path) as file:
            tomli_w.dump(content | {name: part for name, part in sections.items() if part}, file)

    @classmethod
    def load(cls, path: Path) -> "Recipe":
        try:
            return cls._parse(tomllib.loads(_text_of(path)), path.parent)
        except OSError as error:
            raise ValueError(f"{path}: cannot be read: {error.strerror}.") from error
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"{path}: is not valid TOML: {error}.") from error
        except RecursionError:  # brackets that a string of several lines hid from the count
            raise ValueError(f"{path}: is nested too deeply for a recipe.") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error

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
    def _parse(cls, raw: Params, folder: Path) -> "Recipe":
        content = _table(raw, "the recipe", _SECTIONS)
        version = content.get("version")
        if type(version) is not int or version < 1:
            raise ValueError(f"a recipe starts with the line: version = {VERSION} (no quotes)")
        if version > VERSION:
            raise ValueError(f"the recipe has version {version}. Upgrade napari-variational.")
        name = catalogue.name_of(content.get("model", ""))
        declared = catalogue.load(name).parameters
        arrays = [key for key, parameter in declared.items() if parameter.kind == "array"]
        parameters = _table(content.get("parameters", {}), "[parameters]", declared)
        files = _table(content.get("files", {}), "[files]", arrays)
        if not all(isinstance(file, str) for file in files.values()):
            raise ValueError("[files] must hold file names, in quotes.")
        channels = content.get("channels", [])
        if type(channels) is not list or not all(type(each) in (int, str) for each in channels):
            raise ValueError('channels must be a list of numbers or names, such as [1, "GFP"].')
        if type(tagged_colours := content.get("tagged_colours", False)) is not bool:
            raise ValueError("tagged_colours must be true or false, without quotes.")
        if type(axes := content.get("axes", "")) is not str:
            raise ValueError('axes must be letters in quotes, such as "TYX".')
        recipe = cls(
            name,
            {key: _value(declared[key], value) for key, value in parameters.items()},
            {key: folder / file if file else None for key, file in files.items()},
            _table(content.get("view", {}), "[view]"),
            _table(content.get("used", {}), "[used]"),
            tuple(channels),
            tagged_colours,
            axes.strip().upper(),
        )
        return recipe.as_meant_by(1) if version == 1 else recipe

    def as_meant_by(self, version: int) -> "Recipe":
        """With all that it leaves open as it was when recipes had this version."""
        meant = releases.defaults(version, self.model, catalogue.load(self.model).parameters)
        colours = self.tagged_colours or version == 1
        return replace(self, parameters=meant | dict(self.parameters), tagged_colours=colours)


def _text_of(path: Path) -> str:
    """Within the limits, past which tomllib would run out of stack, time or memory."""
    with path.open("rb") as file:
        raw = file.read(_MOST_BYTES + 1)
    if len(raw) > _MOST_BYTES:
        raise ValueError("is larger than 16 MiB, the limit for a recipe. Put arrays in files.")
    text = _decode(raw)
    bare = re.sub(r"""(?m)"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|#.*""", "", text)
    depths = accumulate(1 if sign in "[{" else -1 for sign in re.findall(r"[][{}]", bare))
    if max(depths, default=0) > _DEEPEST or re.search(rf"\.(?:[\w \t-]*+\.){{{_DEEPEST}}}", bare):
        raise ValueError(f"is nested more than {_DEEPEST} deep, the limit for a recipe.")
    return text


def what_was_used(results: Sequence[Result], chosen: Arguments) -> Params:
    """The record of a run with a result a frame: its automatic values, and the noise found."""
    params = results[0].params if len(results) == 1 else {}
    used = {name: value for name, value in params.items() if _is_open(chosen.get(name))}
    found = [getattr(notes_of(result).shared.statistics, "noise_found", None) for result in results]
    if all(found):
        used["noise_found"] = found[0] if len(found) == 1 else found
    return used | {"release": releases.current()}


def _is_open(value: Value) -> bool:
    return value is None or (isinstance(value, str) and value == "auto")


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        # Text from a web page or a word processor has no-break spaces. In a name they may be meant.
        return re.sub(
            r'("(?:\\.|[^"\\\n])*"|\'[^\'\n]*\')|\xa0', lambda found: found[1] or " ", text
        )
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not UTF-8 text. Save the recipe as UTF-8.") from None


def _word(text: object) -> str:
    return str(text).strip().lower().replace("-", "_")


def _table(raw: object, where: str, known: Iterable[str] | None = None) -> Params:
    if not isinstance(raw, dict):
        raise ValueError(f"{where} must be a table.")
    table: Params = {}
    for key, value in raw.items():
        if _word(key) in table:
            raise ValueError(f"{where} has {key!r} twice.")
        if known is not None and _word(key) not in known:
            raise ValueError(f"{where} cannot have {key!r}. {suggestion(_word(key), known)}")
        table[_word(key)] = value
    return table


def _value(parameter: Parameter, value: Value) -> Value:
    if parameter.about.array == "kernel" and (
        type(value) is list or (type(value) is str and psf_argument.is_named(value))
    ):
        return value
    if parameter.kind == "array":
        raise ValueError(f"{parameter.name} is an array: name its file under [files].")
    return parameter.check(_word(value) if isinstance(value, str) else value)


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
