"""A recipe's file in place of MODEL, and the flags that a model or a recipe brings."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from napari_variational.cli.flags import PATH, ModelCommands, hyphenated, model_flags, recipe_from
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Params, Value

if TYPE_CHECKING:
    from napari_variational.io.chain import Chain


@dataclass(frozen=True)
class Work:
    """What stands in place of MODEL."""

    model: Model  # of several steps, the last
    chain: "Chain | None" = None
    path: Path | None = None  # of the chain

    @property
    def name(self) -> str:
        return hyphenated(self.model.name) if self.path is None else str(self.path)

    @property
    def summary(self) -> str:
        if self.chain is None:
            return self.model.summary
        return "Run " + ", then ".join(hyphenated(it.recipe.model) for it in self.chain.steps) + "."

    @property
    def has_table(self) -> bool:
        steps = self.chain.steps if self.chain else ()
        return "labels" in self.model.outputs or any(step.measures for step in steps)

    def flags(self) -> list[click.Option]:
        steps = self.chain.steps if self.chain else ()
        models = [catalogue.load(it.recipe.model) for it in steps if not it.measures] or [
            self.model
        ]
        flags = model_flags(self.model)
        if self.chain is not None:  # of the model's own, only those about the input are left
            flags = [flag for flag in flags if flag.name in ("channel", "axes")]
            text = "Write each step's result too, with the step's name added to the output's."
            flags.append(click.Option(["--keep-steps"], is_flag=True, help=text))
            for name in self.chain.file_arguments():
                text = f"A file for {name}, in place of the recipe's or else for its last model."
                flags.append(click.Option([f"--{hyphenated(name)}"], type=PATH, help=text))
            names = {name for model in models for name in model.parameters}
            flags += map(_refused, sorted(names - {flag.name for flag in flags}))
        shared = dict.fromkeys(it for model in models for it in model.shared_values)
        if shared:
            text = f"Take the {', '.join(shared)} that were found for the result of this recipe."
            flags.append(click.Option(["--calibration"], type=PATH, metavar="RECIPE", help=text))
        return flags

    def chosen(self, flags: Params) -> tuple["Chain", Path | None, bool]:
        """With the flags on top; the file that it is from; and whether steps are kept."""
        from napari_variational.io.chain import Chain, Step

        calibration, keeps = flags.pop("calibration", None), flags.pop("keep_steps", False)
        if self.chain is None:
            path = flags.pop("recipe")
            chain = Chain((Step(recipe_from(self.model, path, flags)),))
        else:
            channels = [int(it) if it.isdecimal() else it for it in flags.pop("channel")]
            chain, path = self.chain.with_input(flags.pop("axes", None), channels), self.path
            chain = chain.with_files({name: file for name, file in flags.items() if file})
        return chain.calibrated_by(calibration), path, keeps


def _refused(name: str) -> click.Option:
    def refuse(_: click.Context, flag: click.Parameter, value: str | None) -> None:
        if value is not None:
            raise ValueError(
                f"{flag.opts[0]} is no flag of a recipe of several steps. Set {name} in the "
                "recipe, below that step's line [steps.parameters]."
            )

    options: Params = {"is_flag": False, "flag_value": "", "hidden": True, "expose_value": False}
    return click.Option([f"--{hyphenated(name)}"], callback=refuse, **options)


class RecipeCommands(ModelCommands):
    """A group with a command for each model, and for any recipe's file."""

    def __init__(self, name: str, make: Callable[[Work], click.Command], **options: Value) -> None:
        super().__init__(name, lambda model: make(Work(model)), **options)
        self._make_for = make

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if not cmd_name.lower().endswith((".toml", ".toml.txt")):  # as Notepad may name it
            return super().get_command(ctx, cmd_name)
        from napari_variational.io.chain import Chain

        chain = Chain.load(path := Path(cmd_name))
        model = catalogue.load(chain.steps[chain.main].recipe.model)
        if chain.only is None:
            return self._make_for(Work(model, chain, path))
        command = self._make_for(Work(model))
        command.context_settings["default_map"] = {"recipe": path}
        command.params.append(click.Option(["--keep-steps"], is_flag=True, hidden=True))
        return command
