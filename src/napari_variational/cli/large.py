"""Tiles and clusters for `variational run`, and `variational batch`."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from napari_variational.cli.flags import PATH, ModelCommand, also_flag
from napari_variational.cli.recipes import Work
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Params, Value

if TYPE_CHECKING:
    from napari_variational.jobs.chain_job import AnyJob
    from napari_variational.jobs.segmented import Row, Summary


def large_flags() -> list[click.Option]:
    tile = "Solve in tiles of N voxels a side. By default, only what would not fit is tiled."
    scheduler = "Use this scheduler of dask.distributed, in place of local threads."
    return [
        click.Option(["--tile"], type=int, metavar="N", help=tile),
        click.Option(["--scheduler"], metavar="ADDRESS", help=scheduler),
    ]


def run_job(
    job: "AnyJob", tile: int | None, scheduler: str | None, on_progress: Callable[[float], None]
) -> list["Summary"]:
    from napari_variational.batch import workers
    from napari_variational.batch.chain_run import opened_run

    opened = opened_run(job)
    with _notices(), workers.connect(scheduler) as team:
        outcome = opened.run(tile, team, on_progress)
    return [result for each in (*outcome.earlier, outcome) for result in each.results]


def batch_command(work: Work | Model) -> click.Command:
    work = work if isinstance(work, Work) else Work(work)

    def batch(
        sources: tuple[Path, ...],
        output: Path,
        extension: str | None,
        include: tuple[str, ...],
        overwrite: bool,
        tile: int | None,
        scheduler: str | None,
        also: tuple[str, ...] = (),
        **flags: Value,
    ) -> None:
        from tqdm import tqdm

        from napari_variational.batch import workers
        from napari_variational.batch.study import Study

        options: Params = {"also": also, "overwrite": overwrite, "tile": tile}
        chosen, recipe, options["keep_steps"] = work.chosen(flags)
        options |= {"extension": extension, "include": include, "recipe_source": recipe}
        with _notices():
            study = Study(chosen, sources, output, **options)

        def on_row(row: "Row") -> None:
            bar.update()
            if message := row.get("message"):
                named = Path(row["file"]).name in message
                _tell(message if named else f"{row['file']}: {message}")

        with (
            _notices(),
            warnings.catch_warnings(action="ignore", category=UserWarning),  # the rows have them
            workers.connect(scheduler) as team,
            tqdm(total=len(study.rows), unit="file", disable=None, leave=False) as bar,
        ):
            rows = study.run(team, on_row)
        for report in study.reports:
            click.echo(click.format_filename(report))
        if failed := sum(row["status"] != "done" for row in rows):
            raise ValueError(f"{failed} of {len(rows)} files failed; see {study.summary}.")

    kinds = "The outputs' extension, such as zarr or nii.gz. By default, that of each input."
    picks = "Take only files whose name or folder matches, such as '*_T1w*'. May be repeated."
    params: list[click.Parameter] = [
        click.Argument(["sources"], type=PATH, nargs=-1, required=True, metavar="INPUT..."),
        click.Option(
            ["-o", "--output"], type=PATH, required=True, metavar="FOLDER", help="For the results."
        ),
        click.Option(["--format", "extension"], metavar="EXTENSION", help=kinds),
        click.Option(["--include"], metavar="PATTERN", multiple=True, help=picks),
        click.Option(["--overwrite"], is_flag=True, help="Replace outputs that are out of date."),
        *also_flag(work.model),
    ]
    return ModelCommand(
        work.name,
        callback=batch,
        params=[*params, *large_flags(), *work.flags()],
        help=work.summary,
    )


def glued(words: Sequence[str]) -> list[str]:
    """On Windows, click expands a pattern that stands alone into file names, even in quotes."""
    joined: list[str] = []
    for word in words:
        joined += [f"{joined.pop()}={word}" if joined[-1:] == ["--include"] else word]
    return joined


def _tell(text: str) -> None:
    from tqdm import tqdm

    tqdm.write(f"variational: {text}", file=sys.stderr)


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(record.getMessage())


@contextmanager
def _notices() -> Iterator[None]:
    logger, handler = logging.getLogger("napari_variational.batch"), _Teller()
    level, client = logger.level, logging.getLogger("distributed.client")
    # Dask logs a traceback for each try to reach a lost scheduler, which is reported once anyway.
    was_disabled, client.disabled = client.disabled, True
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        client.disabled = was_disabled
