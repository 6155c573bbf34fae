"""Writes docs/reference.md, and the last section of each model's page, from the declarations."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import click

from napari_variational import batch, compute
from napari_variational.cli import variational
from napari_variational.cli.flags import hyphenated
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.parameters import MaxIter, Tol

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Written by scripts/reference.py from here on. -->"
HEADER = "| argument | default | values | meaning |", "| --- | --- | --- | --- |"
SHARED = (
    *("strength", "weight", "noise", "noise_pattern", "sigma", "hot_pixels", "time_axis"),
    *("init", "spacing", "mask", "channel_axis"),
)
LIMITS = {"max_iter": get_args(MaxIter)[1], "tol": get_args(Tol)[1]}


def row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def parameter_rows(model: Any) -> dict[str, str]:
    rows = {}
    for name, entry in model.parameters.items():
        default = "required" if entry.required else f"`{entry.default!r}`"
        values = ", ".join(f"`{choice!r}`" for choice in entry.choices) or entry.allowed
        unit = f" In {entry.about.unit}." if entry.about.unit else ""
        rows[name] = row(f"`{name}`", default, values, entry.about.help + unit)
    return rows


def shared_rows() -> dict[str, str]:
    """The arguments that stand once in the reference, and not on every model's page."""
    rows = parameter_rows(catalogue.load("rof"))
    return {name: rows[name] for name in SHARED if name in rows}


def model_section(model: Any) -> Iterator[str]:
    rows, common = parameter_rows(model), shared_rows()
    shared = [name for name in rows if rows[name] == common.get(name)]
    entries = model.parameters
    limits = {name: entries[name].default for name in LIMITS if entries[name].about == LIMITS[name]}
    if own := [text for name, text in rows.items() if name not in (*shared, *limits)]:
        own = [*HEADER, *own, ""]
    yield from (NOTICE, "", "## Parameters", "", *own)
    words = [*shared, *(f"{name}={value!r}" for name, value in limits.items())]
    yield f"[Shared arguments](../reference.md#shared-arguments): `{'`, `'.join(words)}`."
    yield from ("", "## Result", "", row("array", "holds"), row("---", "---"))
    for name, output in model.outputs.items():
        yield row(f"`{name}`", output.help)
    yield from ("", "Every result also has the [shared fields](../python.md#results).")


def function_section(name: str, function: Any) -> Iterator[str]:
    signature = inspect.signature(function)
    bare = [entry.replace(annotation=entry.empty) for entry in signature.parameters.values()]
    yield from ("", f"### `{name}`", "", f"`{name}{inspect.Signature(bare)}`", "")
    yield from ("```text", inspect.getdoc(function) or "", "```")


def command_section(name: str) -> Iterator[str]:
    """The flags that are not a model's parameters."""
    top: Any = variational.commands[name]
    commands, flags = [top], {}
    if isinstance(top, click.Group):
        commands = [top.get_command(click.Context(top), model) for model in compute.__all__]
    for command in commands:
        own = (
            catalogue.load(catalogue.name_of(command.name)).parameters if command is not top else ()
        )
        for option in command.params:
            if isinstance(option, click.Option) and option.name not in own:
                flags.setdefault(", ".join(f"`{flag}`" for flag in option.opts), option.help or "")
    arguments = [p.human_readable_name for p in top.params if isinstance(p, click.Argument)]
    usage = getattr(top, "subcommand_metavar", " ".join([*arguments, "[OPTIONS]"]))
    yield from ("", f"### `variational {name} {usage}`", "", inspect.cleandoc(top.help), "")
    yield from (row("flag", "meaning"), row("---", "---"))
    yield from (row(*entry) for entry in flags.items())


def reference() -> Iterator[str]:
    yield from ("# Reference", "", NOTICE, "", "## Models", "")
    yield "Each model's page lists its parameters, which are also its flags, with hyphens."
    yield from ("", row("function", "command", "what it does"), row(*["---"] * 3))
    for name in compute.__all__:
        link = f"[`compute.{name}`](models/{name}.md#parameters)"
        yield row(link, f"`{hyphenated(name)}`", catalogue.load(name).summary)
    yield from ("", "## Shared arguments", "", *HEADER, *shared_rows().values())
    for name, about in LIMITS.items():
        yield row(f"`{name}`", "the model's", f"a number ≥ {about.low:g}", about.help)
    yield from ("", "## Other functions")
    for name, function in other_functions():
        yield from function_section(name, function)
    yield from ("", "## Commands")
    for name in variational.commands:
        yield from command_section(name)


def other_functions() -> Iterator[tuple[str, Any]]:
    for name in sorted(set(dir(compute)) - set(compute.__all__)):
        yield f"compute.{name}", getattr(compute, name)
    for name in batch.__all__:
        yield f"batch.{name}", getattr(batch, name)


def pages() -> dict[Path, str]:
    texts = {DOCS / "reference.md": "\n".join(reference()) + "\n"}
    for name in compute.__all__:
        path = DOCS / "models" / f"{name}.md"
        prose = path.read_text(encoding="utf-8").partition(NOTICE)[0].rstrip()
        texts[path] = "\n".join([prose, "", *model_section(catalogue.load(name))]) + "\n"
    return texts


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
