"""One recipe over many files, with a summary. A file that is done is not done again."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path, PurePosixPath

from napari_variational.batch import bids, name_patterns, study_entry, study_row
from napari_variational.batch.search import Image, Search, absolute
from napari_variational.batch.study_entry import Entry
from napari_variational.batch.study_folder import (
    DETAILS,
    OBJECTS,
    QUALITY,
    SUMMARY,
    Record,
    StudyFolder,
)
from napari_variational.batch.tiles import check_tile
from napari_variational.batch.workers import Task, Workers, outcome_of
from napari_variational.compute.core import catalogue
from napari_variational.io import files
from napari_variational.io.chain import Chain
from napari_variational.io.recipe import MEASURE, Recipe, parameters_of
from napari_variational.jobs.chain_job import AnyJob, job_for
from napari_variational.jobs.job import Job
from napari_variational.jobs.segmented import Row, counts_objects


class Study:
    def __init__(
        self,
        recipe: Recipe | Chain,
        sources: Iterable[Path],
        folder: Path,
        *,
        extension: str | None = None,
        also: Sequence[str] = (),
        overwrite: bool = False,
        tile: int | None = None,
        recipe_source: Path | None = None,
        keep_steps: bool = False,
        include: Sequence[str] = (),
    ) -> None:
        check_tile(tile)
        if extension is not None:
            extension = "." + extension.lstrip(".")
        # A cluster's workers have other working directories.
        recipe_source = recipe_source and recipe_source.absolute()
        template = job_for(
            recipe, folder, folder, tuple(also), overwrite, recipe_source, keep_steps=keep_steps
        )
        template = template.with_recipes(_with_checked_files)
        if isinstance(template, Job):
            template.model.check({**template.recipe.parameters, **template.recipe.files})
        measures = any(each.model == MEASURE for each in template.recipes)
        if extension is not None and not (measures and extension.lower() == ".csv"):
            files.check_writable(Path(f"OUTPUT{extension}"))
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder}: is a file. Name a folder for the results.")
        self.folder, self.summary, self._tile = folder, folder / SUMMARY, tile
        self._results, self._template = StudyFolder(folder), template
        counts = measures or any(
            counts_objects(catalogue.load(it.model)) for it in template.recipes
        )
        has_page = study_row.gives_labels(template.model)
        self.reports = [folder / it for it in (SUMMARY, *[OBJECTS] * counts, *[QUALITY] * has_page)]
        files.check_targets(self.reports, [], overwrite=overwrite or self._results.notes.is_dir())
        for_brains = any("orientation" in parameters_of(it.model) for it in template.recipes)
        search = Search(sources, folder, for_brains=for_brains)
        found = {(absolute(path), at): path for path, at in search.images(include)}
        matches = name_patterns.Matches(template.recipes, list(found))
        jobs = _jobs(
            template, matches.images, search.depth(matches.files), self._results, extension
        )
        self.jobs = [
            it.with_recipes(partial(matches.filled, image))
            for it, image in zip(jobs, matches.images, strict=True)
        ]
        self._outputs = [job.output.relative_to(absolute(folder)).as_posix() for job in self.jobs]
        self.rows: list[Row] = [
            {"file": str(found[image]), "status": "pending"}
            | bids.entities(job.source)
            | ({} if job.series is None else {"series": job.series})
            | matches.columns(image)
            | {"output": output}
            for image, job, output in zip(matches.images, self.jobs, self._outputs, strict=True)
        ]

    def run(self, workers: Workers, on_row: Callable[[Row], None] = lambda _: None) -> list[Row]:
        with self._results.locked():
            notes = list(map(self._results.note_of, self._outputs))
            entries = study_entry.entries(self.jobs, notes, self._tile)
            try:
                self._run(entries, workers, on_row)
            finally:
                names = [path.name for path in self.reports]
                self._results.report(self._records(entries), self._template.model, names)
        return self.rows

    def _records(self, entries: Sequence[Entry]) -> list[Record]:
        """A batch that is stopped leaves the rows of finished images that it has not come to."""
        earlier = {it.image: it for it in self._results.records() if it.has_results}
        records = []
        for entry, output, row in zip(entries, self._outputs, self.rows, strict=True):
            own = Record(str(entry.job.source), output, row)
            is_untouched = row["status"] == "pending" and entry.was_finished()
            records.append(earlier.get(own.image, own) if is_untouched else own)
        return records

    def _run(
        self, entries: Sequence[Entry], workers: Workers, on_row: Callable[[Row], None]
    ) -> None:
        """Files that fit run side by side. Then each of the others has all the workers."""
        inputs = {Path(os.path.realpath(job.source)) for job in self.jobs}
        left = []

        def record(number: int, outcome: Row | Exception | None) -> None:
            if outcome is None:
                left.append(number)
                return
            if isinstance(outcome, Exception):
                outcome = {"status": "failed", "output": "", "message": _one_line(outcome)}
            self.rows[number] |= {k: value for k, value in outcome.items() if k not in DETAILS}
            on_row(self.rows[number])

        tasks = [_refusal(entry.job, inputs) or entry.run for entry in entries]
        workers.run(tasks, record, len(tasks))
        for number in sorted(left):
            record(number, outcome_of(partial(entries[number].run, workers)))


def _with_checked_files(recipe: Recipe) -> Recipe:
    paths = {}
    for name, path in recipe.files.items():
        if path is None or not (path.exists() or name_patterns.is_pattern(path)):
            what = "a napari layer" if path is None else f"{path}, which does not exist"
            raise ValueError(
                f"{name} is {what}. Pass a file with --{name.replace('_', '-')}, or a pattern "
                f"for each image's own. {name_patterns.HINT}"
            )
        paths[name] = path.absolute()
    return replace(recipe, files=paths)


def _refusal(job: AnyJob, inputs: set[Path]) -> Task | None:
    """A job knows only its own input, and might write over that of another."""
    for target in job.targets():
        if Path(os.path.realpath(target)) in inputs:
            message = f"{target}: is an input, and is never overwritten. Choose another folder."
            return partial(ValueError, message)
    return None


def _jobs(
    template: AnyJob, sources: list[Image], depth: int, results: StudyFolder, extension: str | None
) -> list[AnyJob]:
    """The outputs keep the inputs' folders below the first `depth`, which they share.

    An image that came with others before keeps the place that it got then.
    """
    folder = absolute(results.path)
    before = {record.image: PurePosixPath(record.output) for record in results.records()}
    places, settled = {}, set()
    for source, series in sources:
        stem = name_patterns.name_of((source, series))
        # What is left of a drive's name, if the inputs are on several.
        parents = [part.strip(":\\") for part in source.parent.parts[depth:]]
        earlier = before.get((os.path.normcase(source), series))
        if earlier is not None and len(earlier.parts) > len(parents) and ".." not in earlier.parts:
            parents, stem = list(earlier.parts[:-1]), files.split_name(Path(earlier.name))[0]
            settled.add((source, series))
        places[source, series] = folder.joinpath(*parents), stem
    jobs: dict[Image, AnyJob] = {}
    taken = {str(folder / name).casefold() for name in (SUMMARY, OBJECTS)}
    for source, series in sorted(sources, key=lambda image: (image not in settled, image)):
        (parent, stem), ending = places[source, series], extension or files.output_extension(source)
        for number in count(1):
            name = f"{stem}-{number}{ending}" if number > 1 else stem + ending
            job = replace(template, source=source, series=series, output=parent / name)
            names = {str(path).casefold() for path in job.targets()}
            if not names & taken:
                jobs[source, series] = job
                taken |= names
                break
    return [jobs[source] for source in sources]


def _one_line(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError) else f"{type(error).__name__}: {text}"
