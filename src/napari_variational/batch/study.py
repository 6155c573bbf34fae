"""One recipe over many files, with a summary. A file that is done is not done again."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from napari_variational.batch import quality_page, route, study_row
from napari_variational.batch.progress_folder import (
    ProgressFolder,
    fingerprint,
    read_note,
    stamp,
    write_note,
)
from napari_variational.batch.tiles import bytes_in_memory, check_tile
from napari_variational.batch.workers import Ledger, Task, Workers, checkpoint, outcome_of
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.parameters import Params
from napari_variational.io import files, releases, search
from napari_variational.io.recipe import Recipe
from napari_variational.jobs.job import Job
from napari_variational.jobs.segmented import Row, counts_objects, write_table

SUMMARY, OBJECTS, QUALITY = "summary.csv", "objects.csv", "quality.html"
_NOTES = ".variational"
_ledger = Ledger()


class Study:
    def __init__(
        self,
        recipe: Recipe,
        sources: Iterable[Path],
        folder: Path,
        *,
        extension: str | None = None,
        also: Sequence[str] = (),
        overwrite: bool = False,
        tile: int | None = None,
        recipe_source: Path | None = None,
    ) -> None:
        catalogue.load(recipe.model).check({**recipe.parameters, **recipe.files})
        check_tile(tile)
        if extension is not None:
            extension = "." + extension.lstrip(".")
            files.check_writable(Path(f"OUTPUT{extension}"))
        for name, path in recipe.files.items():
            if path is None or not path.exists():
                what = "a napari layer" if path is None else f"{path}, which does not exist"
                raise ValueError(f"{name} is {what}. Pass a file with --{name.replace('_', '-')}.")
        self.folder, self.summary, self._tile = folder, folder / SUMMARY, tile
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder}: is a file. Name a folder for the results.")
        ours = (folder / _NOTES).is_dir()
        self._counts = counts_objects(catalogue.load(recipe.model))
        self._objects: dict[int, list[Row]] = {}
        self._pictures: dict[int, str] = {}
        self._has_page = study_row.gives_labels(catalogue.load(recipe.model))
        names = [SUMMARY, *[OBJECTS] * self._counts, *[QUALITY] * self._has_page]
        self.reports = [folder / name for name in names]
        files.check_targets(self.reports, [], overwrite=overwrite or ours)
        found = {(_absolute(path), at): path for path, at in search.images(sources, folder)}
        if not found:
            raise ValueError("there are no images among the inputs.")
        # A cluster's workers have other working directories.
        paths = {name: path and path.absolute() for name, path in recipe.files.items()}
        template = Job(replace(recipe, files=paths), folder, folder, tuple(also), overwrite)
        template = replace(template, recipe_source=recipe_source and recipe_source.absolute())
        self._jobs = _jobs(template, list(found), _absolute(folder), extension)
        self.rows: list[Row] = [
            {"file": str(path), "status": "pending"}
            | ({} if job.series is None else {"series": job.series})
            | {"output": job.output.relative_to(_absolute(folder)).as_posix()}
            for path, job in zip(found.values(), self._jobs, strict=True)
        ]

    def run(self, workers: Workers, on_row: Callable[[Row], None] = lambda _: None) -> list[Row]:
        """Files that fit run side by side. Then each of the others has all the workers."""
        notes = _absolute(self.folder) / _NOTES
        with files.writing(self.folder):
            notes.mkdir(parents=True, exist_ok=True)
        inputs = {Path(os.path.realpath(job.source)) for job in self._jobs}
        entries = self._entries(notes)
        left = []

        def record(number: int, outcome: Row | Exception | None) -> None:
            if outcome is None:
                left.append(number)
                return
            if isinstance(outcome, Exception):
                outcome = {"status": "failed", "output": "", "message": _one_line(outcome)}
            self._objects[number] = outcome.pop("objects", [])
            self._pictures[number] = outcome.pop("picture", "")
            self.rows[number] |= outcome
            on_row(self.rows[number])

        tasks = [_refusal(entry.job, inputs) or entry.run for entry in entries]
        try:
            workers.run(tasks, record, len(tasks))
            for number in sorted(left):
                record(number, outcome_of(partial(entries[number].run, workers)))
        finally:
            self._write_summary()
            if self._counts:
                self._write_objects()
            if self._has_page:
                self._write_page()
        return self.rows

    def _entries(self, notes: Path) -> list["_Entry"]:
        """A batch that an earlier release began goes on with that one's defaults."""
        recipe, paths = (
            self._jobs[0].recipe,
            [f"{fingerprint(r['output'])}.json" for r in self.rows],
        )
        given = {**recipe.parameters, **{n: p and stamp(p) for n, p in recipe.files.items()}}
        model = catalogue.load(recipe.model)
        checked = model.check(given)

        def entries(release: str, values: Params, meant: Recipe) -> list[_Entry]:
            key = fingerprint(release, recipe.model, values, self._tile)
            key = fingerprint(key, recipe.channels) if recipe.channels else key
            jobs = (replace(job, recipe=meant) for job in self._jobs)
            return [_Entry(j, notes / p, key, self._tile) for j, p in zip(jobs, paths, strict=True)]

        # The mark spares every later run the reading of all inputs twice more.
        mark = notes / "only-later-releases"
        if not any(notes.glob("*.json")):
            with files.writing(self.folder):
                mark.touch()
        for version in () if mark.exists() else releases.EARLIER:
            if not (then := releases.parameters(version, recipe.model)):
                continue
            meant = recipe.as_meant_by(version)
            # What only today's release knows counts if it differs from the default of that time.
            usual = {n: p.default for n, p in model.parameters.items()} | dict(
                Recipe(model.name).as_meant_by(version).parameters
            )
            stated = {n: checked[n] for n in given if n in then or checked[n] != usual[n]}
            found = entries(releases.EARLIER_NAME, then | stated, meant)
            if any(entry.was_begun() for entry in found):
                return found
        return entries(releases.current(), checked, recipe)

    def _write_page(self) -> None:
        model = catalogue.load(self._jobs[0].recipe.model)
        text = quality_page.page(model, self.rows, self._pictures)
        with files.replacing(self.folder / QUALITY) as file:
            file.write(text.encode("utf-8", "backslashreplace"))

    def _write_objects(self) -> None:
        named = [
            ({"file": row["file"]}, self._objects.get(n, [])) for n, row in enumerate(self.rows)
        ]
        write_table(self.folder / OBJECTS, [file | row for file, rows in named for row in rows])

    def _write_summary(self) -> None:
        first, last = ["file", "status", "time_s"], ["output", "message"]
        sizes = dict.fromkeys(name for row in self.rows for name in row if name not in first + last)
        columns = dict.fromkeys([*first, *sizes, *last], "")
        write_table(self.summary, [columns | row for row in self.rows])


@dataclass(frozen=True)
class _Entry:
    """A file of a study. Its note says what its outputs were made from."""

    job: Job
    note: Path
    recipe_key: str
    tile: int | None

    def was_begun(self) -> bool:
        earlier = read_note(self.note)
        return (
            earlier is not None and self.job.source.exists() and earlier.get("key") == self._key()
        )

    def _key(self) -> str:
        names = [path.name for path in _targets(self.job)]
        return fingerprint(self.recipe_key, stamp(self.job.source), names)

    def run(self, workers: Workers | None = None) -> Row | None:
        """Without workers, gives None for a file that needs tiles."""
        if not self.note.parent.is_dir():
            raise ValueError("a worker cannot see the folder. Workers need the same paths.")
        job, began, earlier = self.job, time.perf_counter(), read_note(self.note) or {}
        targets, key = _targets(job), self._key()
        if earlier.get("key") == key:
            now = [stamp(path) for path in targets]
            if now == earlier.get("outputs"):
                return dict(earlier["row"])
            then = earlier.get("outputs", now)
            if all(new in (old, None) for old, new in zip(then, now, strict=True)):
                job = replace(job, overwrite=True)  # nobody else has touched what is there
            for path in targets:
                files.remove_strays(path)
        if workers is None and (self.tile is not None or ProgressFolder.exists(job.output)):
            return None
        frames, picture = route.open_frames(job), {}
        if workers is not None:
            write_note(self.note, {"key": key})
            results = route.run(job, frames, self.tile, workers, lambda _: None)
        else:
            with _ledger.reserved(bytes_in_memory(frames, list(job.output_paths()))) as fits:
                if not fits:
                    return None
                write_note(self.note, {"key": key})
                results = job.run(lambda _: checkpoint(), frames)
                picture = study_row.pictured(results, frames)
        row = {"status": "done", "time_s": round(time.perf_counter() - began, 3)}
        row |= study_row.measured(results, frames) | picture
        write_note(self.note, {"key": key, "outputs": list(map(stamp, targets)), "row": row})
        return row


def _refusal(job: Job, inputs: set[Path]) -> Task | None:
    """A job knows only its own input, and might write over that of another."""
    for target in _targets(job):
        if Path(os.path.realpath(target)) in inputs:
            message = f"{target}: is an input, and is never overwritten. Choose another folder."
            return partial(ValueError, message)
    return None


def _jobs(
    template: Job, sources: list[search.Image], folder: Path, extension: str | None
) -> list[Job]:
    """The outputs keep the inputs' folders below the one that they share."""
    levels = zip(*(source.parent.parts for source, _ in sources), strict=False)
    depth = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    jobs: dict[search.Image, Job] = {}
    taken: set[str] = set()
    for source, series in sorted(sources):
        stem = files.split_name(source)[0] + (f"_series{series}" if series else "")
        ending = extension or files.output_extension(source)
        # What is left of a drive's name, if the inputs are on several.
        parent = folder.joinpath(*(part.strip(":\\") for part in source.parent.parts[depth:]))
        for count in range(len(sources) * (len(template.also) + 1) + 1):
            name = f"{stem}-{count + 1}{ending}" if count else stem + ending
            job = replace(template, source=source, series=series, output=parent / name)
            jobs[source, series] = job
            names = {str(path).casefold() for path in _targets(job)}
            if not names & taken:
                taken |= names
                break
    return [jobs[source] for source in sources]


def _targets(job: Job) -> list[Path]:
    return [*job.output_paths().values(), job.recipe_path]


def _absolute(path: Path) -> Path:
    """Links keep their own names, as in data sets under git-annex."""
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


def _one_line(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError) else f"{type(error).__name__}: {text}"
