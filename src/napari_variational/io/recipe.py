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
from napari_variational.compute.deblurring import psf
from napari_variational.io.files import replacing

VERSION = 2
# The defaults of version 1, where they may differ from today's: max_iter and tol, then the rest.
_FIRST_STOPS = {
    "ambrosio_tortorelli": (300, 0.0001),
    "blind_deblur": (300, 0.00025),
    "brain_tissue": (200, 0.003),
    "chan_vese": (500, 0.002),
    "deblur": (200, 0.00025),
    "deblur_segment": (100, 0.005),
    "decompose": (500, 0.02),
    "multilayer": (500, 0.002),
    "nonlocal_restore": (100, 0.01),
    "open_curve": (200, 0.03),
    "piecewise_smooth": (200, 0.01),
    "rof": (1000, 0.0015),
    "texture_denoise": (1000, 0.0015),
    "texture_map": (1, 0.0),
    "tv_exact": (64, 0.5),
}
_FIRST_DEFAULTS = {"noise": "gaussian", "contrast": "t1"}
_MOST_BYTES, _DEEPEST = 1 << 24, 32
_SECTIONS = ("version", "model", "channels", "parameters", "files", "view", "used")


@dataclass(frozen=True)
class Recipe:
    model: str
    parameters: Arguments = field(default_factory=dict)
    # Arrays such as a mask. None stands for a napari layer, which has to be given again.
    files: Mapping[str, Path | None] = field(default_factory=dict)
    view: Arguments = field(default_factory=dict)  # how a panel shows the result
    used: Arguments = field(default_factory=dict, compare=False)  # a record; never replayed
    channels: tuple[int | str, ...] = ()  # of the input, by number from 1 or by name; else all

    def save(self, path: Path) -> None:
        sections = {
            "channels": list(self.channels),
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
        if version == 1:
            parameters = _first_defaults(name, declared) | parameters
        files = _table(content.get("files", {}), "[files]", arrays)
        if not all(isinstance(file, str) for file in files.values()):
            raise ValueError("[files] must hold file names, in quotes.")
        channels = content.get("channels", [])
        if type(channels) is not list or not all(type(each) in (int, str) for each in channels):
            raise ValueError('channels must be a list of numbers or names, such as [1, "GFP"].')
        return cls(
            name,
            {key: _value(declared[key], value) for key, value in parameters.items()},
            {key: folder / file if file else None for key, file in files.items()},
            _table(content.get("view", {}), "[view]"),
            _table(content.get("used", {}), "[used]"),
            tuple(channels),
        )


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
    found = [notes_of(result).settled.get("noise found") for result in results]
    if all(found):
        used["noise_found"] = found[0] if len(found) == 1 else found
    return used


def _is_open(value: Value) -> bool:
    return value is None or (isinstance(value, str) and value == "auto")


def _first_defaults(model: str, declared: Mapping[str, Parameter]) -> Params:
    """What a recipe of version 1 means by leaving a parameter out."""
    if model not in _FIRST_STOPS:
        return {}
    meant = _FIRST_DEFAULTS | dict(zip(("max_iter", "tol"), _FIRST_STOPS[model], strict=True))
    return {name: value for name, value in meant.items() if name in declared}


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
        type(value) is list or (type(value) is str and psf.is_named(value))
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
