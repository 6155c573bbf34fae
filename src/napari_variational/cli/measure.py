"""`variational measure`: a table of labelled objects."""

import sys
from pathlib import Path

import click

from napari_variational.cli import console
from napari_variational.cli.flags import PATH, ModelCommand, Numbers, axes_flag, series_flag
from napari_variational.compute.core.parameters import Value


def _measure(labels: Path, image: Path, output: Path, **flags: Value) -> None:
    from napari_variational.jobs.measuring import measure_files

    with console.held_warnings(lambda text: print(text, file=sys.stderr)):
        written = measure_files(labels, image, output, **flags)
    for path in written:
        click.echo(click.format_filename(path))


measure = ModelCommand(
    "measure",
    callback=_measure,
    help="Measure the size, shape and intensities of labelled objects, in every channel.",
    params=[
        click.Argument(["labels"], type=PATH),
        click.Argument(["image"], type=PATH),
        click.Option(
            ["-o", "--output"], type=PATH, required=True, metavar="TABLE", help="The CSV file."
        ),
        click.Option(
            ["--within"],
            type=PATH,
            metavar="PARENTS",
            help="Labels that hold the objects. Each object gets its parent, and a second table, "
            "with _parents added to its name, has the count for each parent.",
        ),
        click.Option(["--spacing"], type=Numbers(), help="The voxel size, in place of the file's."),
        click.Option(["--channel-axis"], type=int, help="The image's axis that holds channels."),
        axes_flag(),
        series_flag(),
        click.Option(["--overwrite"], is_flag=True, help="Replace tables that exist."),
    ],
)
