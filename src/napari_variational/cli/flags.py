"""Commands and flags, made from the models' declarations."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Parameter, Params, Value
from napari_variational.compute.core.results import exports_of
from napari_variational.compute.psf import psf_argument
from napari_variational.io import decimals

if TYPE_CHECKING:
    from napari_variational.io.recipe import Recipe

PATH = click.Path(path_type=Path, readable=False)

_WITH_COMMAS = "variational.commas"  # in a context's `meta`: the lists that were typed, by name
# Lists that run, but may have been meant as decimals: 1,5 or 1,5 2.
_DOUBTFUL = re.compile(r"(?i)(?:gaussian:|pillbox:)?((\d+),(?!\2$)\d+|\d+,\d+ .*)")


class ModelCommands(click.Group):
    """A group with one command for each model."""

    def __init__(self, name: str, make: Callable[[Model], click.Command], **options: Value) -> None:
        super().__init__(name, **options)
        self._make = make

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [hyphenated(name) for name in catalogue.names()]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        return self._make(catalogue.load(catalogue.name_of(cmd_name, "-")))


class Number(click.ParamType):
    name = "float"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return decimals.number(str(value))
        except ValueError as error:
            raise click.UsageError(f"{param.opts[0] if param else 'it'} {error}", ctx) from None


class Numbers(click.ParamType):
    name = "numbers"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        _note_commas(value, param, ctx)
        try:
            return tuple(float(part) for part in value.replace(",", " ").split())
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers, such as 2,0.5,0.5.", param, ctx)


class PsfOrFile(click.ParamType):
    """The text of a built PSF, or else a path."""

    name = "psf"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> str | Path:
        text = str(value)
        if not psf_argument.is_named(text):
            return Path(text)
        _note_commas(text, param, ctx)
        return text


def _note_commas(text: str, param: click.Parameter | None, ctx: click.Context | None) -> None:
    if param and ctx and decimals.advice(text):
        ctx.meta.setdefault(_WITH_COMMAS, {})[param.name] = text


class ModelCommand(click.Command):
    """Takes a list of numbers as `--spacing 2 1 1` as well as `--spacing 2,1,1`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {param.opts[0] for param in self.params if isinstance(param.type, Numbers)}
        joined: list[str] = []
        for word in args:
            if len(joined) > 1 and joined[-2] in lists and _is_number(word):
                if advice := decimals.advice(word):
                    raise click.UsageError(f"{joined[-2]} has both spaces and commas. {advice}")
                joined[-1] += f" {word}"
            else:
                joined.append(word)
        return super().parse_args(ctx, joined)

    def invoke(self, ctx: click.Context) -> Value:
        """Only the image tells whether `1,5` can be two numbers, so the advice comes afterwards."""
        typed = ctx.meta.get(_WITH_COMMAS, {})
        try:
            outcome = super().invoke(ctx)
        except ValueError as error:
            for name, text in typed.items():
                words = (name, *psf_argument.OPTICS) if name == "psf" else (name,)
                if re.search(rf"(?i)\b({'|'.join(words)})\b(?!\.\w)", str(error)):
                    raise ValueError(f"{error} {decimals.advice(text)}") from error
            raise
        for name, text in typed.items():
            if _DOUBTFUL.fullmatch(text):
                flag = f"--{hyphenated(name)} {text}"
                click.echo(f"variational: {flag}. {decimals.advice(text)}", err=True)
        return outcome


def hyphenated(name: str) -> str:
    return name.replace("_", "-")


def also_flag(model: Model) -> list[click.Option]:
    others = [*model.outputs, *exports_of(model.result_type)][1:]
    text = "Write this array too, with its name added to the output's. May be repeated."
    flag = click.Option(["--also"], type=AnySpelling(others), multiple=True, help=text)
    return [flag] if others else []


def series_flag() -> click.Option:
    text = "Which of the file's images, by its number from 1 or by its name."
    return click.Option(["--series"], metavar="NUMBER|NAME", help=text)


def axes_flag() -> click.Option:
    text = (
        "A letter for each of the input's axes, in place of what is stated or assumed: Z, Y, X "
        "for space, C for channels, T or P for a series. For example TYX."
    )
    return click.Option(["--axes"], metavar="LETTERS", help=text)


def _channel_flag() -> click.Option:
    text = "Work on this channel alone, by its number from 1 or by its name. May be repeated."
    return click.Option(["--channel"], metavar="NUMBER|NAME", multiple=True, help=text)


def model_flags(model: Model) -> list[click.Option]:
    recipe = click.Option(["--recipe"], type=PATH, help="Replay a recipe. Flags override it.")
    return [
        recipe,
        axes_flag(),
        _channel_flag(),
        *(_flag(parameter) for parameter in model.parameters.values() if _has_flag(parameter)),
    ]


def recipe_from(model: Model, recipe_path: Path | None, flags: Params) -> "Recipe":
    """The recipe, if any, with the flags that were given on top."""
    from napari_variational.io.recipe import Recipe

    given = {name: value for name, value in flags.items() if value is not None}
    channels = tuple(int(word) if word.isdecimal() else word for word in given.pop("channel"))
    axes = given.pop("axes", "")
    for name, value in given.items():
        if model.parameters[name].kind != "array":
            given[name] = model.parameters[name].check(value)
    recipe = Recipe.of(model.name, recipe_path, given)
    return replace(recipe, axes=axes or recipe.axes, channels=channels or recipe.channels)


class AnySpelling(click.Choice[Any]):
    """A choice that takes hyphens for underscores, in any letter case."""

    def normalize_choice(self, choice: Any, ctx: click.Context | None) -> str:
        return hyphenated(str(choice)).lower()


def _has_flag(parameter: Parameter) -> bool:
    """An earlier result exists only in Python; labels to start from can be a file."""
    return parameter.name != "init" or parameter.about.array == "labels"


def _flag(parameter: Parameter) -> click.Option:
    flag, about = f"--{hyphenated(parameter.name)}", parameter.about
    has_default = not parameter.required and parameter.default is not None
    text = about.help + (f"  [default: {parameter.default}]" if has_default else "")
    if parameter.kind == "bool":
        return click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=text)
    if about.array == "kernel":
        return click.Option([flag], type=PsfOrFile(), metavar="FILE|SHAPE", help=text)
    types: Params = {"int": int, "float": Number(), "floats": Numbers(), "array": PATH}
    kind = AnySpelling(parameter.choices) if parameter.kind == "choice" else types[parameter.kind]
    return click.Option([flag], type=kind, help=text)


def _is_number(word: str) -> bool:
    try:
        float(word.replace(",", "."))
    except ValueError:
        return False
    return True
