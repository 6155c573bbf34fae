"""Running a job in memory or in tiles, whichever it needs."""

from collections.abc import Callable
from dataclasses import replace

from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.tiles import TiledRun, bytes_in_memory
from napari_variational.batch.workers import Cluster, Workers, usable_bytes
from napari_variational.jobs.frames import Frames
from napari_variational.jobs.job import Job
from napari_variational.jobs.segmented import Summary, write_table


def open_frames(job: Job) -> Frames:
    """As `Job.frames`, but a run that was cut short may replace what it wrote itself."""
    resumes = ProgressFolder.was_publishing(job.output)
    return replace(job, overwrite=job.overwrite or resumes).frames()


def run(
    job: Job,
    frames: Frames,
    tile: int | None,
    workers: Workers,
    on_progress: Callable[[float], None],
) -> list[Summary]:
    paths = job.output_paths()
    wanted = tile is not None or isinstance(workers, Cluster) or ProgressFolder.exists(job.output)
    if not wanted and bytes_in_memory(frames, list(paths)) <= usable_bytes():
        return job.run(on_progress, frames)
    if job.surfaces:
        raise ValueError("surfaces cannot be made in tiles. Leave them out, or work on a crop.")
    with TiledRun(frames, paths, workers, tile, job.overwrite, on_progress).publishing() as results:
        if job.table is not None:
            write_table(job.table, [row for result in results for row in result.table])
        job.save_recipe(results)
    return results
