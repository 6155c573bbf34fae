"""The `variational` command. Heavy imports wait until a command needs them."""

import atexit
import gc
import sys
from collections.abc import Sequence

import click

from napari_variational.cli.console import spell_out_what_is_missing
from napari_variational.cli.flags import hyphenated
from napari_variational.cli.large import batch_command, glued
from napari_variational.cli.measure import measure
from napari_variational.cli.recipes import RecipeCommands
from napari_variational.cli.run import run_command
from napari_variational.cli.view import view
from napari_variational.compute.core import catalogue

BAD_INPUT, INTERRUPTED = 2, 130


@click.group(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="napari-variational")
@click.pass_context
def variational(context: click.Context) -> None:
    """Variational image restoration and segmentation.

    With no command, opens napari with the sample brain being segmented.
    """
    if context.invoked_subcommand is None:
        from napari_variational.widgets import launch

        launch.run(launch.sample_brain)


@variational.command("compile")
@click.argument("models", nargs=-1, metavar="[MODEL]...")
@click.option("--defaults", is_flag=True, help="Only what the default settings need.")
def compile_ahead(models: tuple[str, ...], defaults: bool) -> None:
    """Compile the kernels of these models, or of all, so that no first run waits for them."""
    from napari_variational.jobs.warm_up import compile_models

    names = [catalogue.name_of(word, "-") for word in models] or catalogue.names()
    outcomes = compile_models(names, every_choice=not defaults)
    for name, was_needed in zip(names, outcomes, strict=True):
        click.echo(f"{hyphenated(name)}: compiled{'' if was_needed else ' already'}")


variational.add_command(view)
variational.add_command(measure)
variational.add_command(
    RecipeCommands(
        "run",
        run_command,
        help="Run a model or a recipe on a file, and write the result with its recipe.",
        subcommand_metavar="MODEL|RECIPE.toml INPUT -o OUTPUT [OPTIONS]",
    )
)
variational.add_command(
    RecipeCommands(
        "batch",
        batch_command,
        help="Run a model or a recipe on many files, and write the results with a summary.",
        subcommand_metavar="MODEL|RECIPE.toml INPUT... -o FOLDER [OPTIONS]",
    )
)


def main(arguments: Sequence[str] | None = None) -> int:
    spell_out_what_is_missing()
    if arguments is None:  # a process of our own, which need not look for garbage as it ends
        atexit.register(gc.freeze)
        sys.argv[1:] = glued(sys.argv[1:])
    try:
        return variational.main(arguments, "variational", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return BAD_INPUT
    except click.Abort:
        return INTERRUPTED
    except (click.ClickException, ValueError, OSError, MemoryError) as error:
        message = error.format_message() if isinstance(error, click.ClickException) else str(error)
        print("variational:", " ".join(message.splitlines()) or "out of memory", file=sys.stderr)
        return BAD_INPUT
