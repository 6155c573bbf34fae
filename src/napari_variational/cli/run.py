"""`variational run`: one model on one file."""

import sys
from pathlib import Path
from typing import Any

import click

from napari_variational.cli.flags import (
    PATH,
    AnySpelling,
    ModelCommand,
    hyphenated,
    model_flags,
    recipe_from,
)
from napari_variational.compute.declaration import Model


def run_command(model: Model[Any]) -> click.Command:
    main, *others = model._outputs

    def run(
        source: Path,
        output: Path,
        recipe: Path | None,
        overwrite: bool,
        also: tuple[str, ...] = (),
        **flags: Any,
    ) -> None:
        from tqdm import tqdm

        from napari_variational.batch.job import Job

        job = Job(recipe_from(model, recipe, flags), source, output, also, overwrite, recipe)
        layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
        # disable=None: no bar unless standard error is a terminal.
        with tqdm(total=1, desc=source.name, bar_format=layout, disable=None, leave=False) as bar:
            results = job.run(lambda done: bar.update(done - bar.n))
        if not all(result.converged or result.params["tol"] == 0 for result in results):
            print("variational: stopped before converging; raise --max-iter.", file=sys.stderr)
        for path in (*reversed(job.output_paths().values()), job.recipe_path):
            click.echo(click.format_filename(path))

    params: list[click.Parameter] = [
        click.Argument(["source"], type=PATH, metavar="INPUT"),
        click.Option(
            ["-o", "--output"], type=PATH, required=True, help=f"The file for the {main}."
        ),
        click.Option(["--overwrite"], is_flag=True, help="Replace outputs that exist."),
    ]
    if others:
        text = "Write this array too, as OUTPUT with its name added. May be repeated."
        params.append(click.Option(["--also"], type=AnySpelling(others), multiple=True, help=text))
    return ModelCommand(
        hyphenated(model.__name__),
        callback=run,
        params=[*params, *model_flags(model)],
        help=model._summary,
    )
