"""`variational view`: a file in napari."""

from pathlib import Path

import click

from napari_variational.cli.flags import PATH, axes_flag
from napari_variational.compute.core import catalogue


@click.command(params=[axes_flag()])
@click.argument("file", type=PATH)
@click.option(
    "--model", default="rof", show_default=True, metavar="NAME", help="The panel to open."
)
@click.option(
    "--series", metavar="NUMBER|NAME", help="Which of the file's images. By default, napari asks."
)
def view(file: Path, model: str, series: str | None, axes: str | None) -> None:
    """Open FILE in napari, with a model's panel."""
    from napari_variational.widgets import launch

    launch.run(launch.opener(file, catalogue.name_of(model, "-"), series, axes or ""))
