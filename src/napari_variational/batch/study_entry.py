"""One image of a study. Its note says what its outputs were made from."""

import time
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

from napari_variational.batch import route, study_row
from napari_variational.batch.chain_run import opened_run
from napari_variational.batch.progress_folder import ProgressFolder, read_note, write_note
from napari_variational.batch.stamps import fingerprint, released_stamp, stamp
from napari_variational.batch.workers import Ledger, Workers, checkpoint
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.parameters import Params
from napari_variational.io import files, releases
from napari_variational.io.members import members
from napari_variational.io.recipe import Recipe
from napari_variational.jobs.chain_job import AnyJob, ChainJob
from napari_variational.jobs.job import Job
from napari_variational.jobs.segmented import Row

_ledger = Ledger()


@dataclass(frozen=True)
class Entry:
    job: AnyJob
    note: Path
    tile: int | None
    release: str
    released_key: str = ""  # of the recipe, in the notes of an earlier `release`

    def was_begun(self) -> bool:
        """With these settings."""
        earlier = read_note(self.note) or {}
        if "made_from" in earlier:
            return bool(earlier["made_from"]["settings"] == self._settings())
        return self._is_released(earlier)

    def was_finished(self) -> bool:
        return "row" in (read_note(self.note) or {}) and self.was_begun()

    def run(self, workers: Workers | None = None) -> Row | None:
        """Without workers, gives None for a file that needs tiles."""
        if not self.note.parent.is_dir():
            raise ValueError("a worker cannot see the folder. Workers need the same paths.")
        job, began, earlier = self.job, time.perf_counter(), read_note(self.note) or {}
        made_from, is_released = self._made_from(), self._is_released(earlier)
        resumes = ProgressFolder.was_publishing(job.output)
        if is_released or earlier.get("made_from") == made_from:
            now = [(released_stamp if is_released else stamp)(path) for path in job.targets()]
            then = earlier.get("outputs" if is_released else "written")
            if now == then and not is_released:
                return dict(earlier["row"])
            if now == then and (row := self._taken_over(earlier, made_from)):
                return row
            if all(new in (old, None) for old, new in zip(then or now, now, strict=True)):
                job = replace(job, overwrite=True)  # nobody else has touched what is there
            for path in job.targets():
                files.remove_strays(path)
        elif earlier.get("row") and not (job.overwrite or resumes) and job.output.exists():
            raise ValueError(
                f"{job.output}: exists already, from {_change(earlier, made_from)}. "
                "Pass --overwrite to replace what is out of date."
            )
        if workers is None and (self.tile is not None or ProgressFolder.exists(job.output)):
            return None
        if (outcome := self._solved(job, workers, made_from)) is None:
            return None
        row = {"status": "done", "time_s": round(time.perf_counter() - began, 3)}
        row |= study_row.of(outcome)
        write_note(self.note, self._finished(made_from) | {"row": row})
        return row

    def _solved(
        self, job: AnyJob, workers: Workers | None, made_from: Params
    ) -> route.Outcome | None:
        opened = opened_run(job)
        if workers is not None:
            write_note(self.note, {"made_from": made_from})
            return opened.run(self.tile, workers, lambda _: checkpoint())
        with _ledger.reserved(opened.bytes_in_memory()) as fits:
            if not fits:
                return None
            write_note(self.note, {"made_from": made_from})
            return opened.in_memory(lambda _: checkpoint())

    def _settings(self) -> str:
        job, names = self.job, [path.name for path in self.job.targets()]
        links = (
            [sorted(it.links.items()) for it in job.chain.steps]
            if isinstance(job, ChainJob)
            else []
        )
        return fingerprint(self.release, list(map(_settings, job.recipes)), links, self.tile, names)

    def _made_from(self) -> Params:
        return {
            "settings": self._settings(),
            "source": stamp(self.job.source),
            "files": [
                {name: path and stamp(path) for name, path in recipe.files.items()}
                for recipe in self.job.recipes
            ],
        }

    def _finished(self, made_from: Params) -> Params:
        return {"made_from": made_from, "written": list(map(stamp, self.job.targets()))}

    def _is_released(self, note: Params) -> bool:
        """Whether an earlier release wrote the note, for this recipe and input."""
        if not self.released_key or "made_from" in note or "key" not in note:
            return False
        names = [path.name for path in self.job.targets()]
        key = fingerprint(self.released_key, released_stamp(self.job.source), names)
        return bool(note["key"] == key)

    def _taken_over(self, note: Params, made_from: Params) -> Row | None:
        """Such a note knows nothing of an input's other files, so only their times can tell."""
        named = [self.job.source, *filter(None, self.job.recipes[0].files.values())]
        others = [it for path in named if path.is_file() for it in members(path) if it != path]
        newer = [it for it in others if it.stat().st_mtime_ns > self.note.stat().st_mtime_ns]
        if not newer:
            write_note(self.note, note | self._finished(made_from))
            return dict(note["row"])
        if self.job.overwrite:
            return None
        doubt = f"{newer[0].name} is newer than this result. Pass --overwrite to do it again."
        return dict(note["row"]) | {"message": f"{note['row'].get('message', '')} {doubt}".strip()}


def entries(jobs: list[AnyJob], notes: list[Path], tile: int | None) -> list[Entry]:
    """A batch that an earlier release began goes on with that one's defaults."""
    # The mark spares every later run the reading of all inputs twice more.
    mark = notes[0].with_name("only-later-releases")
    if not any(mark.parent.glob("*.json")):
        with files.writing(mark.parent):
            mark.touch()
    for version in () if mark.exists() else releases.EARLIER:
        keys = [_released_key(it.recipe, version, tile) for it in jobs if isinstance(it, Job)]
        if any(keys):
            meant = (job.with_recipes(partial(Recipe.as_meant_by, version=version)) for job in jobs)
            each = zip(meant, notes, keys, strict=True)
            found = [Entry(job, note, tile, releases.EARLIER_NAME, key) for job, note, key in each]
            if any(entry.was_begun() for entry in found):
                return found
    return [Entry(j, note, tile, releases.current()) for j, note in zip(jobs, notes, strict=True)]


def _change(note: Params, made_from: Params) -> str:
    then = note.get("made_from", {})
    causes = {"source": "an input that has changed", "files": "another mask, seeds or the like"}
    changed = (words for key, words in causes.items() if then and then[key] != made_from[key])
    return next(changed, "other settings")


def _settings(recipe: Recipe) -> Params:
    """All of a recipe that bears on the result, but its files."""
    apart = ("parameters", "files", "view", "used")
    return {it.name: getattr(recipe, it.name) for it in fields(recipe) if it.name not in apart} | {
        "parameters": {k: v for k, v in recipe.values().items() if v is not None}
    }


def _released_key(recipe: Recipe, version: int, tile: int | None) -> str:
    if recipe.axes or not (then := releases.parameters(version, recipe.model)):
        return ""
    model = catalogue.load(recipe.model)
    given = {**recipe.parameters, **{n: p and released_stamp(p) for n, p in recipe.files.items()}}
    checked = model.check(given)
    # What only today's release knows counts if it differs from the default of that time.
    usual = {name: parameter.default for name, parameter in model.parameters.items()}
    usual |= Recipe(model.name).as_meant_by(version).parameters
    stated = {n: checked[n] for n in given if n in then or checked[n] != usual[n]}
    key = fingerprint(releases.EARLIER_NAME, recipe.model, then | stated, tile)
    return fingerprint(key, recipe.channels) if recipe.channels else key
