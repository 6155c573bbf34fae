"""Running a job in memory or in tiles, whichever it needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from napari_variational.batch import locks
from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.tiles import TiledRun, bytes_in_memory
from napari_variational.batch.workers import Cluster, Workers, usable_bytes
from napari_variational.jobs.frames import Frames
from napari_variational.jobs.job import Job
from napari_variational.jobs.measuring import Table
from napari_variational.jobs.segmented import Summary

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Outcome:
    frames: Frames
    results: list[Summary]  # one a frame
    is_in_memory: bool  # then `frames` still holds the arrays
    # Of a recipe of several steps, where the above are those of its last model:
    earlier: tuple["Outcome", ...] = ()
    measured: Table | None = None


class JobRun:
    """A job whose input is open, and which has passed every check that needs no solve."""

    def __init__(self, job: Job) -> None:
        # A run that was cut short may replace what it wrote itself.
        resumes = ProgressFolder.was_publishing(job.output)
        self._job, self._checked = job, replace(job, overwrite=job.overwrite or resumes)
        self._frames = self._checked.frames()

    def bytes_in_memory(self) -> float:
        return bytes_in_memory(self._frames, list(self._job.output_paths()))

    def in_memory(self, on_progress: Progress) -> Outcome:
        return Outcome(self._frames, self._job.run(on_progress, self._frames), is_in_memory=True)

    def run(self, tile: int | None, workers: Workers, on_progress: Progress) -> Outcome:
        job, frames = self._job, self._frames
        with locks.on_output(job.output):
            self._checked.check_targets()  # another run may have ended meanwhile
            if not needs_tiles(job, frames, tile, workers):
                return self.in_memory(on_progress)
            with tiled(job, frames, tile, workers, on_progress).publishing() as results:
                job.write_table(frames, results)
                job.save_recipe(results)
        return Outcome(frames, results, is_in_memory=False)


def needs_tiles(job: Job, frames: Frames, tile: int | None, workers: Workers) -> bool:
    wanted = tile is not None or isinstance(workers, Cluster) or ProgressFolder.exists(job.output)
    return wanted or bytes_in_memory(frames, list(job.output_paths())) > usable_bytes()


def tiled(
    job: Job, frames: Frames, tile: int | None, workers: Workers, on_progress: Progress
) -> TiledRun:
    if job.surfaces:
        raise ValueError("surfaces cannot be made in tiles. Leave them out, or work on a crop.")
    return TiledRun(frames, job.output_paths(), workers, tile, job.overwrite, on_progress)
