"""A model over a volume of any size: survey, sample, tiles, pyramid, and only then its name."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.batch import object_tiles, sample, tile_tasks
from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.stamps import fingerprint, stamp
from napari_variational.batch.tiling import Box, Tiling
from napari_variational.batch.workers import Task, Threads, Workers, usable_bytes
from napari_variational.compute.core import memory
from napari_variational.compute.core.parameters import Params, Value
from napari_variational.compute.numerics.threads import thread_count
from napari_variational.io import files, lazy, ome_zarr, recipe, releases
from napari_variational.io.ome_zarr import Store
from napari_variational.io.picture import Picture
from napari_variational.jobs import series_values
from napari_variational.jobs.frames import Frames, Index
from napari_variational.jobs.segmented import Summary, counts_objects, sizes_in

TILE_BYTES = 1 << 30  # the same on every machine, so that a command gives one result everywhere
SMALLEST_TILE = 8
_CORES_A_TILE = 8  # kernels gain little from more
_LIGHT_TASKS = 8  # at once

log = logging.getLogger(__name__)


def check_tile(tile: int | None) -> None:
    if tile is not None and not (isinstance(tile, Integral) and int(tile) >= SMALLEST_TILE):
        raise ValueError(f"tile must be a whole number ≥ {SMALLEST_TILE}, but is {tile!r}.")


def bytes_in_memory(frames: Frames, names: Sequence[str]) -> float:
    """What the job would need without tiles."""
    results = sum(output_bytes(frames, name) for name in names) * (len(frames.indices) > 1)
    return frames.footprint() * math.prod(frames.shape) + 2 * results


@dataclass(eq=False)
class TiledRun:
    """Each step leaves a note in the progress folder, and a step that has one is not repeated."""

    frames: Frames
    paths: Mapping[str, Path]  # by the name of the output, with the main one last
    workers: Workers
    tile: int | None = None
    overwrite: bool = False
    on_progress: Callable[[float], None] = lambda _: None

    @contextmanager
    def publishing(self) -> Iterator[list[Summary]]:
        """Do all the work, and give a summary of each frame for the caller to write a recipe from.

        The run counts as unfinished until the caller is through.
        """
        self.check()
        stamps = self._stamps()
        surveys = self._survey()
        self._folder = folder = ProgressFolder([*self.paths.values()][-1], self._key(surveys))
        folder.open(overwrite=self.overwrite)
        if folder.read("plan") is None:
            try:
                folder.write("plan", self._plan(surveys))
            except Exception:
                folder.remove()
                raise
        summaries = self._solve(folder.read("plan"))
        if folder.read("complete") is None:
            self._build_pyramids()
            if self._stamps() != stamps:
                folder.remove()
                raise ValueError("the input changed during the run. Run it again.")
            self._convert()
            folder.write("complete", True)
        for name, path in self.paths.items():
            with files.writing(path), folder.keeping(path):
                self._publish(name, path)
        yield summaries
        folder.remove()
        self.on_progress(1.0)

    def check(self) -> None:
        """Refuse what cannot be tiled, before the volume is read."""
        check_tile(self.tile)
        frames = self.frames
        frames.model.check(frames.arguments)
        for name, path in self.paths.items():
            if not files.is_zarr_name(path):
                memory.require(2 * output_bytes(frames, name), f"{path}, which is not Zarr,")
        self._footprint, voxels = frames.footprint(), math.prod(frames.shape)
        self._budget = min(TILE_BYTES, usable_bytes()) / self._footprint  # in voxels
        if self.tile is not None:
            self._whole = self.tile >= max(frames.shape)
        elif isinstance(self.workers, Threads):
            self._whole = voxels * self._footprint <= usable_bytes()
        else:
            self._whole = voxels <= self._budget
        if not self._whole:
            sides = sample.block_sides(frames, frames.shape)
            middle = {
                letter: slice((size - side) // 2, (size + side) // 2)
                for letter, size, side in zip(frames.space, frames.shape, sides, strict=True)
            }
            try:
                tile_tasks.check_tileable(frames.cut(frames.indices[0], middle))
            except ValueError as error:
                if self.tile is not None:
                    raise
                needed = voxels * self._footprint / 2**30
                raise ValueError(f"in one piece this needs {needed:,.1f} GiB; {error}") from error

    def _inputs(self) -> list[Picture]:
        return [self.frames.picture, *self.frames.companions().values()]

    def _stamps(self) -> list[str | None]:
        paths = (getattr(picture.data, "path", None) for picture in self._inputs())
        return [stamp(path) for path in paths if path is not None]

    def _survey(self) -> list[list[sample.Survey]]:
        frames, places = self.frames, list(sample.portions(self.frames))
        tasks = [
            partial(sample.survey, frames.cut(index, place), place, frames.shape)
            for index in frames.indices
            for place in places
        ]
        found = self._run(tasks, _LIGHT_TASKS, (0, 0.04))
        return [found[at : at + len(places)] for at in range(0, len(found), len(places))]

    def _key(self, surveys: list[list[sample.Survey]]) -> str:
        frames, picture = self.frames, self.frames.picture
        arguments = frames.model.check(frames.arguments) | frames.geometry()
        return fingerprint(
            releases.current(),
            recipe.VERSION,  # which stands for the defaults, and for what automatic values mean
            frames.model.name,
            arguments | dict.fromkeys(frames.companions(), "given"),
            self.tile,
            {name: path.name for name, path in self.paths.items()},
            [(other.axes, other.data.shape, str(other.data.dtype)) for other in self._inputs()],
            asdict(picture.geometry),
            [[entry.checksum for entry in frame] for frame in surveys],
        )

    def _plan(self, surveys: list[list[sample.Survey]]) -> Params:
        frames, names = self.frames, list(self.paths)
        agreed = self._agreed(surveys)
        frames.arguments |= agreed
        if self._whole:
            tasks = [partial(tile_tasks.describe, frames.cut(frames.indices[-1], {}), names)]
        else:
            tasks = [
                partial(tile_tasks.calibrate, *self._sample(index, found), frames.shape, names)
                for index, found in zip(frames.indices, surveys, strict=True)
            ]
        calibrated = self._run(tasks, self._at_once(math.prod(frames.shape)), (0.04, 0.08))
        tiling = self._tiling(max(entry.reach for entry in calibrated))
        chunks = dict(zip(frames.space, tiling.chunks, strict=True))
        for name, like in calibrated[-1].outputs.items():
            kind = frames.model.outputs[name].kind
            if kind == "kernel":
                files.write(self._finished(name), like)
                continue
            shape = [frames.picture.size(letter) for letter in like.axes]
            shape[0] = len(like.data) if kind == "levels" else shape[0]
            blank = np.broadcast_to(np.zeros((), like.data.dtype), shape)
            with files.writing(self.paths[name]):
                Store.create(self._folder.path / name, replace(like, data=blank), chunks)
        shared = (
            [{}] * len(frames.indices) if self._whole else [entry.shared for entry in calibrated]
        )
        return {"tiling": asdict(tiling), "shared": shared, "agreed": agreed}

    def _agreed(self, surveys: list[list[sample.Survey]]) -> Params:
        """As `Frames.agreed`, from samples of the frames."""
        frames = self.frames

        def calibrated(index: Index) -> Params | None:
            parts = self._sample(index, surveys[frames.indices.index(index)])
            task = partial(tile_tasks.calibrate, *parts, frames.shape, [])
            return frames.arguments | self._run([task], 1, (0.04, 0.04))[0].shared

        return series_values.agreed(frames.model, frames.arguments, frames.indices, calibrated)

    def _sample(
        self, index: Index, surveys: list[sample.Survey]
    ) -> tuple[list[Frames], list[Frames]]:
        """The trial blocks and the others. A frame that fits in a tile is its own sample."""
        frames = self.frames
        if math.prod(frames.shape) <= self._budget:
            return [], [frames.cut(index, {})]
        most = math.inf if "labels" in frames.model.outputs else sample.VOXELS  # means need more
        places = sample.choose(surveys, frames, min(most, 0.6 * self._budget))
        # Where values are missing, as under a mask, a run in memory tries other blocks.
        trials = sample.trials(frames) if all(entry.is_complete for entry in surveys) else []
        cut = partial(frames.cut, index)
        return list(map(cut, trials)), list(map(cut, places))

    def _tiling(self, reach: float) -> Tiling:
        frames, shape = self.frames, self.frames.shape
        chunk = ome_zarr.default_chunks(frames.picture)["X"]
        if self._whole:
            return Tiling([[0, size] for size in shape], [0] * len(shape), [chunk] * len(shape))
        steps = np.broadcast_to(frames.geometry()["spacing"], len(shape))
        finest = min(step for step, size in zip(steps, shape, strict=True) if size > 1)
        # Along a coarse axis influence crosses fewer voxels, but a difference still needs some.
        least = max(min(reach, 4), 1, sample.least_overlap(frames, shape))
        overlap = [
            math.ceil(min(max(reach * finest / step, least), size))
            for step, size in zip(steps, shape, strict=True)
        ]
        if self.tile is not None:
            return Tiling.regular(shape, overlap, int(self.tile), chunk)
        # With a long reach, tiles of the usual size would be nearly all overlap.
        worthwhile = math.prod(min(4 * rim, size) for rim, size in zip(overlap, shape, strict=True))
        voxels = max(self._budget, min(worthwhile, usable_bytes() / self._footprint))
        return Tiling.cheapest(shape, overlap, voxels, chunk, frames.chunks)

    def _solve(self, plan: Params) -> list[Summary]:
        frames, tiling, folder = self.frames, Tiling(**plan["tiling"]), self._folder
        frames.arguments |= plan.get("agreed", {})
        tiles, tasks, notes = list(tiling), [], []
        for number, (index, shared) in enumerate(zip(frames.indices, plan["shared"], strict=True)):
            notes.append([f"tile-{number}-{count}" for count in range(len(tiles))])
            for note, (core, padded) in zip(notes[-1], tiles, strict=True):
                if folder.read(note) is None:
                    tasks.append(self._tile_task(index, shared, core, padded, note))
        total = len(tiles) * len(notes)
        if len(tasks) < total:
            log.info(f"{total - len(tasks)} of {total} tiles are done already.")
        elif len(tiles) > 1 and self.tile is None:
            log.info(f"solving in {total} tiles.")
        self._run(tasks, self._at_once(tiling.largest), (0.08, 0.95), total)
        summaries = []
        for index, shared, own in zip(frames.indices, plan["shared"], notes, strict=True):
            reports = [folder.read(note) for note in own]
            if None in reports:
                raise ValueError(f"{folder.path.parent}: tiles are missing. Run it again.")
            summary = tile_tasks.summary(frames, index, shared, reports)
            if counts_objects(frames.model):
                table = summary.table
                if shared:
                    table, tasks = object_tiles.stitch(frames, index, tiling, folder, own)
                    self._run(tasks, _LIGHT_TASKS, (0.95, 0.95))
                summary = replace(summary, table=table, volumes=sizes_in(table), count=len(table))
            summaries.append(summary)
        return summaries

    def _tile_task(self, index: Index, shared: Params, core: Box, padded: Box, note: str) -> Task:
        frames, space = self.frames, self.frames.space
        inner = {
            letter: slice(kept.start - read.start, kept.stop - read.start)
            for letter, kept, read in zip(space, core, padded, strict=True)
        }
        target = frames.place(index) | dict(zip(space, core, strict=True))
        part = frames.cut(index, dict(zip(space, padded, strict=True)))
        names = self._on_grid()
        return partial(tile_tasks.solve, part, shared, inner, target, names, self._folder, note)

    def _build_pyramids(self) -> None:
        folder = self._folder
        names = [name for name in self._on_grid() if files.is_zarr_name(self.paths[name])]
        stores = {name: Store(folder.path / name) for name in names}
        for level in range(1, max((store.levels for store in stores.values()), default=0)):
            tasks = [
                partial(tile_tasks.reduce, folder, name, level, box, note)
                for name, store in stores.items()
                for count, box in enumerate(store.blocks(level))
                if folder.read(note := f"{name}-{level}-{count}") is None
            ]
            self._run(tasks, _LIGHT_TASKS, (1 - 0.05 / level, 1 - 0.05 / (level + 1)))

    def _convert(self) -> None:
        for name in self._on_grid():
            if not files.is_zarr_name(self.paths[name]):
                store = Store(self._folder.path / name)
                is_labels = self.frames.model.outputs[name].kind == "labels"
                data = lazy.view(store.array(0))
                picture = self.frames.picture.derived(data, store.axes, is_labels=is_labels)
                files.write(self._finished(name), picture)

    def _publish(self, name: str, path: Path) -> None:
        finished = self._finished(name)
        if name in self._on_grid() and files.is_zarr_name(path):
            finished = self._folder.path / name
            if Store.is_unfinished(finished):
                Store(finished).finish()
        if finished.exists():
            files.move(finished, path)
        elif not path.exists():
            self._folder.remove()
            raise ValueError("it was moved away before the run had ended. Run it again")

    def _finished(self, name: str) -> Path:
        return self._folder.path / (name + files.split_name(self.paths[name])[1])

    def _on_grid(self) -> list[str]:
        return [name for name in self.paths if self.frames.model.outputs[name].kind != "kernel"]

    def _at_once(self, voxels: int) -> int:
        needed = voxels * self._footprint
        wanted = max(TILE_BYTES // needed, -(-thread_count() // _CORES_A_TILE))
        return max(int(min(wanted, usable_bytes() // needed)), 1)

    def _run(
        self, tasks: Sequence[Task], at_once: int, span: tuple[float, float], total: int = 0
    ) -> list[Any]:
        """`span` is this step's part of the progress bar, and `total` counts earlier tasks too."""
        values: dict[int, Any] = {}

        def on_done(number: int, value: Value) -> None:
            if isinstance(value, Exception):
                raise value
            values[number] = value
            left = (len(tasks) - len(values)) / (total or len(tasks))
            self.on_progress(span[1] - left * (span[1] - span[0]))

        self.workers.run(tasks, on_done, at_once)
        return [values[number] for number in range(len(tasks))]


def output_bytes(frames: Frames, name: str) -> int:
    kind, voxels = frames.model.outputs[name].kind, math.prod(frames.shape) * len(frames.indices)
    colour = 4 * frames.picture.size(frames.channel) if frames.channel else 4
    label = 4 if counts_objects(frames.model) else 1
    return voxels * {"labels": label, "kernel": 0, "image": colour, "signed": colour}.get(kind, 4)
