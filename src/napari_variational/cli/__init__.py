"""The `variational` command. Heavy imports wait until a command needs them."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from napari_variational.cli.flags import ModelCommands, hyphenated
from napari_variational.cli.large import batch_command
from napari_variational.cli.run import run_command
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


@variational.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--model", default="rof", show_default=True, metavar="NAME", help="The panel to open."
)
def view(file: Path, model: str) -> None:
    """Open FILE in napari, with a model's panel."""
    from napari_variational.io import files
    from napari_variational.widgets import launch

    name, picture = catalogue.name_of(model, "-"), files.read(file)
    launch.run(lambda: launch.open_picture(picture, files.split_name(file)[0], name))


@variational.command("compile")
@click.argument("models", nargs=-1, metavar="[MODEL]...")
@click.option("--defaults", is_flag=True, help="Only what the default settings need.")
def compile_ahead(models: tuple[str, ...], defaults: bool) -> None:
    """Compile the kernels of these models, or of all, so that no first run waits for them."""
    from napari_variational.jobs.rehearsal import rehearse

    for name in [catalogue.name_of(word, "-") for word in models] or catalogue.names():
        was_needed = rehearse(name, every_choice=not defaults)
        click.echo(f"{hyphenated(name)}: compiled{'' if was_needed else ' already'}")


variational.add_command(
    ModelCommands(
        "run",
        run_command,
        help="Run a model on a file, and write the result with its recipe.",
        subcommand_metavar="MODEL INPUT -o OUTPUT [OPTIONS]",
    )
)
variational.add_command(
    ModelCommands(
        "batch",
        batch_command,
        help="Run a model on many files, and write the results with a summary.",
        subcommand_metavar="MODEL INPUT... -o FOLDER [OPTIONS]",
    )
)


def main(arguments: Sequence[str] | None = None) -> int:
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
