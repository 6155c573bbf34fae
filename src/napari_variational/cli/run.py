"""`variational run`: a model or a recipe on one file."""

import sys
from functools import partial
from pathlib import Path

import click

from napari_variational.cli.console import held_warnings
from napari_variational.cli.flags import PATH, ModelCommand, also_flag, series_flag
from napari_variational.cli.large import large_flags, run_job
from napari_variational.cli.recipes import Work
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.core.results import Result, Segmentation, notes_of


def _said(summary: Result) -> tuple[str, ...]:
    notes = notes_of(summary)
    return (*notes.remarks, *(notes.cautions or [getattr(summary, "caution", "")]))


def run_command(work: Work | Model) -> click.Command:
    work = work if isinstance(work, Work) else Work(work)

    def run(
        source: Path,
        output: Path,
        overwrite: bool,
        tile: int | None,
        scheduler: str | None,
        also: tuple[str, ...] = (),
        table: Path | None = None,
        surfaces: tuple[Path, ...] = (),
        series: str | None = None,
        **flags: Value,
    ) -> None:
        from tqdm import tqdm

        from napari_variational.batch import name_patterns
        from napari_variational.jobs.chain_job import job_for
        from napari_variational.jobs.segmented import STOPPED_EARLY

        chain, recipe, keeps = work.chosen(flags)
        chain = chain.with_recipes(partial(name_patterns.for_one, (source, series)))
        fields = (source, output, also, overwrite, recipe, table, surfaces, series)
        job = job_for(chain, *fields, keep_steps=keeps)
        layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
        # disable=None: no bar unless standard error is a terminal.
        with (
            tqdm(total=1, desc=source.name, bar_format=layout, disable=None, leave=False) as bar,
            held_warnings(lambda text: bar.write(text, sys.stderr)) as release,
        ):

            def on_progress(done: float) -> None:
                release()
                bar.update(done - bar.n)

            results = run_job(job, tile, scheduler, on_progress)
        said = (text for result in results for text in _said(result))
        for text in dict.fromkeys(filter(None, said)):
            print("variational:", text, file=sys.stderr)
        if any(result.stopped_early for result in results):
            print("variational:", STOPPED_EARLY, file=sys.stderr)
        *others, recipe = (path for path in job.targets() if path != output)
        meshes = [path for result in results for path in result.surfaces]
        others, tables = ([it for it in others if (it == table) == is_table] for is_table in (0, 1))
        for path in (output, *reversed(others), *meshes, *tables, recipe):
            if path.exists():  # a failed fit leaves out what rests on it
                click.echo(click.format_filename(path))

    params: list[click.Parameter] = [
        click.Argument(["source"], type=PATH, metavar="INPUT"),
        click.Option(
            ["-o", "--output"], type=PATH, required=True, help="The file for the main result."
        ),
        click.Option(["--overwrite"], is_flag=True, help="Replace outputs that exist."),
        *also_flag(work.model),
        series_flag(),
    ]
    if work.has_table:
        text = "Write the size and intensity of each phase, or object, to this CSV file."
        params.append(click.Option(["--table"], type=PATH, help=text))
    if issubclass(work.model.result_type, Segmentation):
        text = (
            "Write each surface to this .gii, .ply or .stl file, with its phase's name added. "
            "May be repeated."
        )
        params.append(click.Option(["--surfaces"], type=PATH, multiple=True, help=text))
    return ModelCommand(
        work.name,
        callback=run,
        params=[*params, *large_flags(), *work.flags()],
        help=work.summary,
    )
