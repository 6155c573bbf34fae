"""Running a recipe of several steps, each in memory or in tiles as it would be alone."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_variational.batch import locks, route
from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.route import Outcome, Progress
from napari_variational.batch.tiles import bytes_in_memory, output_bytes
from napari_variational.batch.workers import Workers
from napari_variational.compute.core import memory
from napari_variational.io import files, lazy, renaming
from napari_variational.io.axes import renamed
from napari_variational.io.chain import INPUT, Chain, Link, in_step
from napari_variational.io.picture import Picture, default_axes
from napari_variational.jobs import companions, measuring
from napari_variational.jobs.chain_job import AnyJob, ChainJob
from napari_variational.jobs.frames import Frames
from napari_variational.jobs.job import Job
from napari_variational.jobs.segmented import Summary

Given = Mapping[tuple[int, str], Picture]  # by a step's number and the argument's name

_ON_GRID = ("image", "signed", "labels", "map", "field", "levels")


def opened_run(job: AnyJob) -> "route.JobRun | ChainRun":
    return route.JobRun(job) if isinstance(job, Job) else ChainRun(job)


class ChainRun:
    """A job whose input is open, and whose steps have all passed the checks that need no solve.

    A step in memory hands its arrays on. One in tiles writes a Zarr into the output's progress
    folder, and keeps its own progress until the last step is through, so that none is repeated.
    """

    def __init__(
        self,
        job: ChainJob,
        image: Picture | None = None,
        given: Given | None = None,
        inputs: Iterable[Path | None] = (),
    ) -> None:
        """`image` stands for the source, and `given` for what single steps would read.

        `inputs` are the files that those come from.
        """
        self._job, self._steps, self._given = job, job.chain.steps, dict(given or {})
        self._folder, self._is_open = ProgressFolder(job.output, "steps"), False
        reads = image is None and (0, "image") not in self._given
        pictures = [*self._given.values(), *filter(None, [image])]
        stores = [getattr(picture.data, "path", None) for picture in pictures]
        self._inputs = [*[job.source] * reads, *inputs, *stores]
        self._check_targets()
        image = job.job_of(0).read() if reads else image
        self._made: dict[Link, Picture] = {} if image is None else {INPUT: image}
        self._planned: dict[int, Frames] = {}  # on stand-ins for what is not solved yet
        standing_in = dict(self._made)
        for at in range(len(self._steps)):
            with self._within(at):
                self._plan(at, standing_in)

    def bytes_in_memory(self) -> float:
        named = [(frames, self._names(at)) for at, frames in self._planned.items()]
        handed_on = sum(output_bytes(frames, name) for frames, names in named for name in names)
        return max(bytes_in_memory(*each) for each in named) + handed_on

    def in_memory(self, on_progress: Progress) -> Outcome:
        return self._run(None, None, on_progress)

    def run(self, tile: int | None, workers: Workers, on_progress: Progress) -> Outcome:
        for at, frames in self._planned.items():
            if route.needs_tiles(job := self._working(at), frames, tile, workers):
                with self._within(at):
                    route.tiled(job, frames, tile, workers, on_progress).check()
                for name, path in self._job.arrays(at).items():
                    if not files.is_zarr_name(path):
                        size = 2 * output_bytes(frames, name)
                        memory.require(size, f"{path}, which is not Zarr,")
        with locks.on_output(self._job.output):
            self._check_targets()  # another run may have ended meanwhile
            if ProgressFolder.exists(self._job.output):
                self._open_folder()
            try:
                return self._run(tile, workers, on_progress)
            except Exception:
                if self._is_open and not self._folder.has_tiles:
                    self._folder.remove()
                raise

    # Checking

    def _within(self, at: int) -> AbstractContextManager[None]:
        return in_step(at, self._steps[at].recipe.model) if self._steps[1:] else nullcontext()

    def _check_targets(self) -> None:
        """A run that was cut short may replace what it wrote itself."""
        job = self._job
        may_replace = job.overwrite or ProgressFolder.was_publishing(job.output)
        replace(job, overwrite=may_replace).check_targets(self._inputs)

    def _plan(self, at: int, made: dict[Link, Picture]) -> None:
        step, job = self._steps[at], self._job.job_of(at)
        unread = {
            name: it for name, it in step.recipe.files.items() if (at, name) not in self._given
        }
        self._given |= {(at, name): it for name, it in companions.read(unread).items()}
        picture, others = self._pictures(at, made)
        if len(spacing := step.recipe.values()["spacing"] or [1]) not in (1, len(picture.space)):
            raise ValueError(
                f"spacing has {len(spacing)} numbers, but the image has the axes {picture.space}."
            )
        if step.measures:
            return
        self._doubt_mask(at)
        frames, written = job.frames_of(picture, others), self._job.arrays(at)
        job.check_surfaces(frames)
        if written:
            job.check_formats(picture)
            cautions = job.warn(frames)
        else:
            for text in (cautions := frames.cautions):
                warnings.warn(text, stacklevel=2)
        frames.picture, self._planned[at] = frames.picture.cautioned(*cautions), frames
        made |= {Link(at, name): _stand_in(frames, name) for name in self._names(at)}

    def _doubt_mask(self, at: int) -> None:
        link = self._steps[at].links.get("mask", INPUT)
        giver = self._steps[link.step]
        takes_all = link != INPUT and not link.phase and "phases" in giver.recipe.values()
        if takes_all and "mask" not in (*giver.links, *giver.recipe.files):
            name = self._job.chain.name_of(link.step)
            warnings.warn(
                f"step {at + 1}: the labels of {name} count from 1, so as a mask they leave "
                f'nothing out. For its second phase alone, write: mask = "{name}.2"',
                stacklevel=2,
            )

    def _pictures(
        self, at: int, made: Mapping[Link, Picture]
    ) -> tuple[Picture, dict[str, Picture]]:
        """A step's image, and its other arrays."""
        step, recipe = self._steps[at], self._steps[at].recipe
        given = {name: picture for (own, name), picture in self._given.items() if own == at}
        linked = {name: _taken(made, it) for name, it in step.links.items() if name not in given}
        others = {
            name: replace(it, caution="") if at else it for name, it in linked.items()
        } | given
        picture = others.pop("image")
        if "image" in given:
            return picture, others
        if step.links["image"] != INPUT or recipe.axes != self._steps[0].recipe.axes:
            picture = renamed(picture, recipe.axes)
        picture = picture.with_channels(recipe.parameters.get("channel_axis"))
        return self._job.job_of(at).part_of(picture), others

    def _names(self, at: int) -> list[str]:
        """Of the outputs of a step that are needed, with its main one last."""
        main = self._steps[at].main_output
        taken = (it.output for step in self._steps for it in step.links.values() if it.step == at)
        return [*sorted({*taken, *self._job.arrays(at)} - {main}), main]

    def _working(self, at: int) -> Job:
        """A step's job as it writes into the progress folder."""
        output, also = self._folder.path / f"{at + 1}.zarr", tuple(self._names(at)[:-1])
        return replace(self._job.job_of(at), output=output, also=also)

    # Solving

    def _run(self, tile: int | None, workers: Workers | None, on_progress: Progress) -> Outcome:
        chain, refusals = self._job.chain, renaming.Refusals()
        progress = _Shares(on_progress, len(self._steps))
        outcomes: dict[int, Outcome] = {}
        tables: dict[int, measuring.Measured] = {}
        with ExitStack() as unfinished:
            for at, step in enumerate(self._steps):
                with self._within(at):
                    picture, others = self._pictures(at, self._made)
                    if step.measures:
                        tables[at] = measuring.measure(
                            others["labels"],
                            picture,
                            others.get("within"),
                            step.recipe.values()["spacing"],
                            progress.of(at),
                        )
                        continue
                    job = self._working(at)
                    frames = job.frames_of(picture, others)
                    if workers is not None and route.needs_tiles(job, frames, tile, workers):
                        self._prepare_tiles(job)
                        tiled = route.tiled(job, frames, tile, workers, progress.of(at))
                        results = unfinished.enter_context(tiled.publishing())
                        outputs = {
                            n: _stored(frames, n, it) for n, it in job.output_paths().items()
                        }
                    else:
                        outputs, results = job.solve(frames, progress.of(at), refusals)
                outcomes[at] = self._noted(at, frames, results)
                self._hand_on(at, outputs)
                del frames, outputs, picture, others
            self._write(outcomes, tables, refusals)
        if self._is_open:
            self._folder.remove()
        refusals.report()
        main, measured = outcomes.pop(chain.main), [*tables.values()][-1:]
        for text in (cautions := [text for table in tables.values() for text in table.cautions]):
            warnings.warn(text, stacklevel=2)
        main.frames.picture = main.frames.picture.cautioned(*cautions)
        objects = measured[0].objects if measured else None
        return replace(main, earlier=tuple(outcomes.values()), measured=objects)

    def _noted(self, at: int, frames: Frames, results: list[Summary]) -> Outcome:
        """Only the last model's frames are kept, since frames hold their arrays."""
        if at != self._job.chain.main:
            return Outcome(self._planned[at], results, is_in_memory=False)
        frames.picture = replace(frames.picture, caution=self._planned[at].picture.caution)
        return Outcome(frames, results, is_in_memory=not self._is_open)

    def _hand_on(self, at: int, outputs: Mapping[str, Picture]) -> None:
        """And let go of what is neither taken later nor written."""
        needed = {link.whole for step in self._steps[at + 1 :] for link in step.links.values()}
        needed |= {Link(step, name) for step in self._planned for name in self._job.arrays(step)}
        made = self._made | {Link(at, name): picture for name, picture in outputs.items()}
        self._made = {link: picture for link, picture in made.items() if link in needed}

    def _open_folder(self) -> None:
        self._folder.open(overwrite=self._job.overwrite)
        self._folder.write("plan", True)  # each step has its own, and its own key
        self._is_open = True

    def _prepare_tiles(self, job: Job) -> None:
        if not self._is_open:
            self._open_folder()
        is_whole = all(path.exists() for path in job.output_paths().values())
        if ProgressFolder.was_publishing(self._job.output) and not is_whole:
            ProgressFolder(job.output, "").remove()  # its result had been moved to its name

    # Writing

    def _write(
        self,
        outcomes: Mapping[int, Outcome],
        tables: Mapping[int, measuring.Measured],
        refusals: renaming.Refusals,
    ) -> None:
        job, main = self._job, self._job.chain.main
        if self._is_open:
            self._folder.write("complete", True)
        for at in reversed(self._planned):
            self._write_arrays(at, refusals)
        with refusals:
            job.job_of(main).write_table(outcomes[main].frames, outcomes[main].results)
        for at, path in job.tables().items():
            with refusals:
                tables[at].write(path)
        steps = list(self._steps)
        for at, outcome in outcomes.items():
            recorded = job.job_of(at).recorded(outcome.results)
            steps[at] = replace(steps[at], recipe=replace(recorded, files=steps[at].recipe.files))
        with refusals:  # beside the result that it describes, wherever that had to go
            output = refusals.kept.get(job.output, job.output)
            replace(job, output=output).save_recipe(Chain(tuple(steps)))

    def _write_arrays(self, at: int, refusals: renaming.Refusals) -> None:
        stores, outputs = self._working(at).output_paths(), {}
        for name, path in self._job.arrays(at).items():
            picture = self._made[Link(at, name)]
            if files.is_zarr_name(path) and not isinstance(picture.data, np.ndarray):
                with files.writing(path), self._folder.keeping(path):
                    files.move(stores[name], path)
            else:
                outputs[name] = picture
        with refusals:
            self._job.job_of(at).write_arrays(outputs)


class _Shares:
    """Each step's share of the progress. A step in tiles reports once more at the very end."""

    def __init__(self, on_progress: Progress, count: int) -> None:
        self._on_progress, self._count, self._done = on_progress, count, 0.0

    def of(self, at: int) -> Progress:
        def report(done: float) -> None:
            self._done = max(self._done, (at + done) / self._count)
            self._on_progress(self._done)

        return report


def _taken(made: Mapping[Link, Picture], link: Link) -> Picture:
    picture = made[link.whole]
    is_stand_in = isinstance(picture.data, np.ndarray) and not any(picture.data.strides)
    if not link.phase or is_stand_in:
        return picture
    chosen = lazy.as_dask(picture.data) == link.phase
    return replace(picture, data=lazy.view(chosen.astype(np.uint8)))


def _stand_in(frames: Frames, name: str) -> Picture:
    """Of the form that an output will have. It takes no memory."""
    picture, kind = frames.picture, frames.model.outputs[name].kind
    if kind in ("image", "signed"):
        return picture
    if kind not in _ON_GRID:
        return Picture(np.ones((1,) * len(frames.space)), default_axes(len(frames.space)))
    axes, one = picture.axes_of(kind), np.uint8(1) if kind == "labels" else np.float32(1)
    data = np.broadcast_to(one, [picture.size(letter) for letter in axes])
    return picture.derived(data, axes, is_labels=kind == "labels")


def _stored(frames: Frames, name: str, path: Path) -> Picture:
    """An output from its Zarr, in the axes and with the header that it would have in memory."""
    with warnings.catch_warnings(action="ignore"):  # what the input's reader has said already
        stored, kind = files.read(path), frames.model.outputs[name].kind
    if kind not in _ON_GRID:
        return replace(stored, data=np.asarray(stored.data))
    axes = frames.picture.axes_of(kind)
    return frames.picture.derived(stored.arranged(axes), axes, is_labels=kind == "labels")
