"""Recipes of several steps, each of which takes the input or the results of earlier ones."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.parameters import Params, Value, suggestion
from napari_variational.io import recipe_text
from napari_variational.io.recipe import (
    MEASURE,
    SECTIONS,
    STEPS_VERSION,
    Recipe,
    is_open,
    parameters_of,
)
from napari_variational.io.recipe_text import table, word

_MOST_STEPS = 100
_IMAGES = ("image", "signed", "map", "field")
# The kinds of output that an argument takes, by what it holds.
_TAKES = {"image": _IMAGES, "mask": ("labels",), "labels": ("labels",), "kernel": ("kernel",)}
_IN_WORDS = {"labels": "labels", "kernel": "a PSF", "levels": "level sets"}


class Link(NamedTuple):
    """Where a step gets an array from."""

    step: int  # from 0
    output: str
    phase: int = 0  # of labels, the one that is taken, as a mask of 0 and 1

    @property
    def whole(self) -> "Link":
        return Link(self.step, self.output)


INPUT = Link(-1, "")


@dataclass(frozen=True)
class Step:
    recipe: Recipe
    links: Mapping[str, Link] = field(default_factory=lambda: {"image": INPUT})  # by argument
    name: str = ""  # by default, its model's

    @property
    def measures(self) -> bool:
        return self.recipe.model == MEASURE

    @property
    def main_output(self) -> str:
        return next(iter(catalogue.load(self.recipe.model).outputs))


@dataclass(frozen=True)
class Chain:
    steps: tuple[Step, ...]

    @classmethod
    def load(cls, path: Path) -> "Chain":
        """Any recipe, also that of one model."""
        with recipe_text.opened(path) as raw:
            if "steps" not in table(raw, "the recipe"):
                return cls((Step(Recipe.parse(raw, path.parent)),))
            return cls(_steps(raw, path.parent))

    def save(self, path: Path) -> None:
        """That of one model stays in the form that earlier releases read."""
        if (only := self.only) is not None:
            only.save(path)
            return
        steps = [self._table(at, path.parent) for at in range(len(self.steps))]
        recipe_text.save(path, {"version": STEPS_VERSION, "steps": steps})

    @property
    def only(self) -> Recipe | None:
        """The recipe of a chain that needs nothing more."""
        first, *others = self.steps
        return None if others or len(first.links) > 1 else first.recipe

    @property
    def main(self) -> int:
        """The last step that is a model. Its main result is the chain's."""
        return max(at for at, step in enumerate(self.steps) if not step.measures)

    def name_of(self, at: int) -> str:
        """Unlike that of any other step."""
        names = [step.name or step.recipe.model for step in self.steps]
        return names[at] if names.count(names[at]) == 1 else f"{names[at]}_{at + 1}"

    def with_recipes(self, change: Callable[[Recipe], Recipe]) -> "Chain":
        return Chain(tuple(replace(step, recipe=change(step.recipe)) for step in self.steps))

    def with_input(self, axes: str | None, channels: Sequence[int | str] = ()) -> "Chain":
        """With what was given in place of the first step's own choices."""
        first, *others = self.steps
        own = first.recipe
        own = replace(own, axes=axes or own.axes, channels=tuple(channels) or own.channels)
        return Chain((replace(first, recipe=own), *others))

    def file_arguments(self) -> dict[str, list[int]]:
        """The steps that a file is for: those that name one, or else the last model."""
        found: dict[str, list[int]] = {}
        for at, step in enumerate(self.steps):
            for name in step.recipe.files:
                found.setdefault(name, []).append(at)
        last = self.steps[self.main]
        for name, parameter in parameters_of(last.recipe.model).items():
            is_free = name not in (*last.links, *last.recipe.parameters)
            if parameter.about.array in ("mask", "labels", "template") and is_free:
                found.setdefault(name, [self.main])
        return found

    def with_files(self, paths: Mapping[str, Path]) -> "Chain":
        steps, takers = list(self.steps), self.file_arguments()
        for name, path in paths.items():
            if name not in takers:
                raise ValueError(
                    f"no step of the recipe takes a file for {name}. In a recipe of several "
                    "steps, parameters are changed in its file."
                )
            for at in takers[name]:
                recipe = replace(steps[at].recipe, files={**steps[at].recipe.files, name: path})
                steps[at] = replace(steps[at], recipe=recipe)
        return Chain(tuple(steps))

    def calibrated_by(self, path: Path | None) -> "Chain":
        """With the values that a model shares between images as the recipe at `path` has them."""
        if path is None:
            return self
        found = {step.recipe.model: step.recipe for step in Chain.load(path).steps}

        def calibrated(recipe: Recipe) -> Recipe:
            model = None if recipe.model == MEASURE else catalogue.load(recipe.model)
            if model is None or not (names := model.shared_values):
                return recipe
            other = found.get(recipe.model, Recipe(recipe.model))
            stated = {k: v for k, v in other.parameters.items() if not is_open(v)}
            known = {k: v for k, v in (dict(other.used) | stated).items() if k in names}
            if not known:
                raise ValueError(
                    f"{path}: holds no calibration of {model.name}. Give the recipe that lies "
                    "beside a good result."
                )
            return recipe.filled_with(known)

        return self.with_recipes(calibrated)

    def _table(self, at: int, folder: Path) -> Params:
        step, usual = self.steps[at], _usual_links(self.steps[at].recipe, self.steps[:at])
        links = {k: self._text(link) for k, link in step.links.items() if link != usual.get(k)}
        named = {"name": step.name} if step.name else {}
        return {"model": step.recipe.model} | named | links | step.recipe.sections(folder)

    def _text(self, link: Link) -> str:
        if link == INPUT:
            return "input"
        step = self.steps[link.step]
        name = step.name or step.recipe.model
        name = name if name == self.name_of(link.step) else str(link.step + 1)
        if link.phase:
            return f"{name}.{link.phase}"
        return name if link.output == step.main_output else f"{name}.{link.output}"


@contextmanager
def in_step(at: int, model: str = "") -> Iterator[None]:
    """Bad input says which step it is in."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"step {at + 1}{f' ({model})' * bool(model)}: {error}") from error


def _steps(raw: Params, folder: Path) -> tuple[Step, ...]:
    content = table(raw, "the recipe")
    if recipe_text.version_of(content, STEPS_VERSION) < STEPS_VERSION:
        raise ValueError(f"a recipe with steps starts with the line: version = {STEPS_VERSION}")
    if stray := sorted(content.keys() & set(SECTIONS) - {"axes"}):
        is_table = isinstance(content[stray[0]], dict)
        hint = f"write [steps.{stray[0]}]" if is_table else "put it below a line [[steps]]"
        raise ValueError(f"{stray[0]} belongs to a step: {hint}.")
    entries = table(raw, "the recipe", ("version", "axes", "steps"))["steps"]
    if type(entries) is not list or not entries or not all(type(it) is dict for it in entries):
        raise ValueError("each step starts with the line [[steps]], in double brackets.")
    if len(entries) > _MOST_STEPS:
        raise ValueError(f"has {len(entries)} steps, and {_MOST_STEPS} is the limit for a recipe.")
    if "axes" in content:
        entries[0] = {"axes": content["axes"]} | entries[0]
    models: list[str] = []
    names: list[str] = []
    for at, entry in enumerate(entries):
        with in_step(at):
            own = table(entry, "it")
            models.append(_model(own.get("model")))
            names.append(_name(own.get("name", ""), names))
    known = [name or model for name, model in zip(names, models, strict=True)]
    steps: list[Step] = []
    for at, (entry, model) in enumerate(zip(entries, models, strict=True)):
        with in_step(at, model):
            steps.append(replace(_step(entry, model, steps, known, folder), name=names[at]))
    return tuple(steps)


def _model(text: Value) -> str:
    if text is None:
        raise ValueError('it names no model. Add a line such as: model = "rof"')
    if word(text) not in (known := (*catalogue.names(), MEASURE)):
        raise ValueError(f"there is no model {text!r}. {suggestion(word(text), known)}")
    return word(text)


def _name(text: Value, taken: Sequence[str]) -> str:
    name = word(text)
    if type(text) is not str or not re.fullmatch(r"\w{0,60}", name) or name.isdecimal():
        raise ValueError(f"name must be a word of letters, digits and hyphens, but is {text!r}.")
    if name == "input" or (name and name in taken):
        raise ValueError(f"the name {text!r} is taken. Choose another.")
    return name


def _step(entry: Params, model: str, earlier: list[Step], names: list[str], folder: Path) -> Step:
    declared = parameters_of(model)
    holds = {"image": "image"} | {
        name: it.about.array for name, it in declared.items() if it.about.array in _TAKES
    }
    if stray := sorted(table(entry, "it").keys() & declared.keys() - holds.keys() - {"channels"}):
        raise ValueError(f"{stray[0]} is a parameter: put it below a line [steps.parameters].")
    content = table(entry, "it", ("name", *SECTIONS, *holds))
    recipe = Recipe.of_sections(model, content, folder)
    named = {it: _link(it, content[it], earlier, names) for it in holds if it in content}
    if twice := sorted(named.keys() & {*recipe.files, *recipe.parameters}):
        raise ValueError(f"it has {twice[0]} twice: from a step, and as a file or parameter.")
    links = _usual_links(recipe, earlier) | named
    for argument, link in links.items():
        _check_kind(argument, str(holds[argument]), link, earlier, names)
    if model != MEASURE:
        arrays = dict.fromkeys([*recipe.files, *links.keys() - {"image"}], "given")
        catalogue.load(model).check({**recipe.parameters, **arrays})
    elif not earlier:
        raise ValueError("there is no step before it. For labels in a file: variational measure")
    return Step(recipe, links)


def _usual_links(recipe: Recipe, earlier: Sequence[Step]) -> dict[str, Link]:
    """The main result of the last model. `measure` takes that as its labels, on the input."""
    made = [Link(at, step.main_output) for at, step in enumerate(earlier) if not step.measures]
    if recipe.model != MEASURE:
        return {"image": made[-1] if made else INPUT}
    return {"image": INPUT} | (
        {"labels": made[-1]} if made and "labels" not in recipe.files else {}
    )


def _link(argument: str, value: Value, earlier: Sequence[Step], names: list[str]) -> Link:
    said = f"{argument} is {value!r}"
    if type(value) not in (str, int):
        raise ValueError(f'{said}, but must be "input", or an earlier step\'s name or number.')
    name, _, output = word(value).partition(".")
    if name == "input" and not output:
        return INPUT
    found = [at for at, own in enumerate(names) if name in (own, str(at + 1))]
    before = [at for at in found if at < len(earlier)]
    if not found:
        known = dict.fromkeys(["input", *names[: len(earlier)]])
        hint = " Name a file under [steps.files]." * (argument != "image" and bool(output))
        raise ValueError(f"{said}, but there is no such step. {suggestion(name, known)}{hint}")
    if not before:
        which = "this very step" if found[0] == len(earlier) else "a later step"
        raise ValueError(f"{said}, which is {which}. A step can take only what comes before it.")
    if len(before) > 1:
        raise ValueError(f"{said}, as are several steps. Give the number of one, or a name.")
    step = earlier[before[0]]
    if step.measures:
        raise ValueError(f"{said}, which gives a table, and no array.")
    outputs = catalogue.load(step.recipe.model).outputs
    phases = step.recipe.values().get("phases") or len(outputs[step.main_output].names)
    output = "2" if output == "foreground" and phases == 2 else output
    if output.isdecimal() and outputs[step.main_output].kind == "labels":
        if not 1 <= int(output) <= (phases or int(output)):
            raise ValueError(f"{said}, but that step has no label {output}. They count from 1.")
        return Link(before[0], step.main_output, int(output))
    if output and output not in outputs:
        raise ValueError(f"{said}, but that step gives no {output}. {suggestion(output, outputs)}")
    return Link(before[0], output or step.main_output)


def _check_kind(
    argument: str, holds: str, link: Link, earlier: Sequence[Step], names: list[str]
) -> None:
    if link == INPUT:
        kind, giver = "labels" if holds == "mask" else "image", "the input is"
    else:
        kind = catalogue.load(earlier[link.step].recipe.model).outputs[link.output].kind
        giver = f"step {link.step + 1} ({names[link.step]}) gives"
    if kind not in _TAKES[holds]:
        wanted, given = (_IN_WORDS.get(it, "an image") for it in (_TAKES[holds][0], kind))
        way = 'image = "input"' if argument == "image" else f'{argument} = "NAME"'
        raise ValueError(
            f"it needs {wanted} as its {argument}, but {giver} {given}. Name another step, "
            f"as in: {way}"
        )
