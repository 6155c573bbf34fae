"""`variational run` and `variational batch` as Python functions."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from napari_variational.batch import locks
from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.study import Study
from napari_variational.batch.tiles import TiledRun
from napari_variational.batch.workers import Workers, connect
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.core.parameters import Params, Value
from napari_variational.compute.core.results import Result
from napari_variational.io import files
from napari_variational.io.axes import renamed
from napari_variational.io.recipe import Recipe
from napari_variational.jobs import companions, sources
from napari_variational.jobs.frames import Frames
from napari_variational.jobs.job import Job
from napari_variational.jobs.segmented import Row, Summary

if TYPE_CHECKING:
    from distributed import Client

PathLike = str | os.PathLike[str]


def run(
    model: Callable[..., Result] | str,
    image: Voxels,
    output: PathLike,
    *,
    recipe: PathLike | None = None,
    series: int | str | None = None,
    axes: str | None = None,
    tile: int | None = None,
    scheduler: "str | Client | None" = None,
    also: Sequence[str] = (),
    overwrite: bool = False,
    **arguments: Value,
) -> Path:
    """Apply a model to an image of any size, and write the result with its recipe.

    The same call finishes a run that was cut short.

    Parameters
    ----------
    model : model or str
        Such as ``compute.rof`` or ``"rof"``.
    image : path or array_like
        A file, or a NumPy, Dask or Zarr array. Axes before the last three are a series.
    output : path
        A name that ends in ``.zarr``. Other formats work if the result fits in memory.
    recipe : path, optional
        A recipe to replay. `arguments` override it.
    series : int or str, optional
        Which of a file's several images, by its number from 1 or by its name.
    axes : str, optional
        A letter for each of the image's axes, such as ``"TYX"``, in place of what is assumed.
    tile : int, optional
        The side of a tile, without its overlap. By default, tiles are used only if needed.
    scheduler : str or distributed.Client, optional
        A scheduler of dask.distributed. By default, local threads do the work.
    also : sequence of str
        The result's other arrays to write, each as `output` with its name added.
    overwrite : bool
        Whether to replace outputs that exist, and the tiles of a different unfinished run.
    **arguments
        The model's. An array, such as `mask`, may be given as a path.

    Returns
    -------
    output : Path
    """
    chosen = _recipe(model, recipe, arguments, also, axes)
    solver = catalogue.load(chosen.model)
    values = solver.check({**chosen.parameters, **chosen.files})
    if isinstance(image, str | os.PathLike):
        source = Path(image)
        picture = Job(chosen, source, Path(output), series=series).read()
    else:
        source, picture = None, renamed(companions.of_array("image", image), chosen.axes)
        picture = picture.with_channels(values["channel_axis"])
    picture = sources.with_only(picture, chosen.channels)
    for name, value in values.items():
        on_grid = solver.parameters[name].about.array not in (None, "kernel")
        if on_grid and value is not None and name not in chosen.files:
            values[name] = companions.of_array(name, value, picture)
    values |= companions.read(chosen.files)
    inputs = [source, None if recipe is None else Path(recipe), *chosen.files.values()]
    with connect(scheduler) as workers:
        frames = Frames(picture, solver, values)
        options: Params = {"tile": tile, "also": also, "overwrite": overwrite, "like": chosen}
        write_results(frames, Path(output), workers, chosen.files, inputs, **options)
    return Path(output)


def run_many(
    model: Callable[..., Result] | str,
    inputs: Iterable[PathLike] | PathLike,
    folder: PathLike,
    *,
    recipe: PathLike | None = None,
    format: str | None = None,
    axes: str | None = None,
    tile: int | None = None,
    scheduler: "str | Client | None" = None,
    also: Sequence[str] = (),
    overwrite: bool = False,
    **arguments: Value,
) -> list[Row]:
    """Apply a model to many files, and write the results and ``summary.csv`` into `folder`.

    A bad file raises nothing: its row says "failed". The same call does only what is missing.

    Parameters
    ----------
    inputs : paths
        Files, or folders to search for images.
    format : str, optional
        The outputs' extension, such as ``"zarr"``. By default, that of each input.
    model, recipe, axes, tile, scheduler, also, overwrite, **arguments
        As for `run`, but an array such as `mask` must be a path.

    Returns
    -------
    rows : list of dict
        The summary, with a row for each file.
    """
    chosen = _recipe(model, recipe, arguments, also, axes)
    for name, value in chosen.parameters.items():
        holds = catalogue.load(chosen.model).parameters[name].about.array
        if callable(value) or (holds not in (None, "kernel") and value is not None):
            raise ValueError(f"{name} cannot be put in a recipe. Pass a file, or use `run`.")
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    options: Params = {"tile": tile, "also": also, "overwrite": overwrite}
    options["recipe_source"] = None if recipe is None else Path(recipe)
    study = Study(chosen, map(Path, paths), Path(folder), extension=format, **options)
    with connect(scheduler) as workers:
        return study.run(workers)


def write_results(
    frames: Frames,
    output: Path,
    workers: Workers,
    named_files: Mapping[str, Path | None],
    inputs: Sequence[Path | None] = (),
    *,
    tile: int | None = None,
    also: Sequence[str] = (),
    overwrite: bool = False,
    like: Recipe | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> list[Summary]:
    """A job for frames that are open already, in tiles if it needs them.

    The recipe that is written says how the input was read as `like` does.
    """
    may_replace = overwrite or ProgressFolder.was_publishing(output)
    job = Job.for_frames(frames, output, named_files, also, overwrite=may_replace)
    if like is not None:
        own = replace(like, parameters=job.recipe.parameters, files=job.recipe.files)
        job = replace(job, recipe=own)
    job.check_outputs(frames, inputs)
    tiled = TiledRun(frames, job.output_paths(), workers, tile, overwrite, on_progress)
    with locks.on_output(output):
        files.check_targets(job.targets(), [], overwrite=may_replace)  # or a run has just ended
        with tiled.publishing() as results:
            job.save_recipe(results)
    return results


def _recipe(
    model: Callable[..., Result] | str,
    path: PathLike | None,
    arguments: Params,
    also: Sequence[str],
    axes: str | None,
) -> Recipe:
    solver = catalogue.load(catalogue.name_of(getattr(model, "__name__", model)))
    if isinstance(also, str) or not set(also) <= set(solver.outputs):
        raise ValueError(f"also must be a list from {list(solver.outputs)}, but is {also!r}.")
    for key, value in arguments.items():
        holds = key in solver.parameters and solver.parameters[key].about.array
        is_name = isinstance(value, str) and (holds != "kernel" or files.is_image_name(Path(value)))
        if holds and (is_name or isinstance(value, os.PathLike)):
            arguments[key] = Path(value)
    recipe = Recipe.of(solver.name, None if path is None else Path(path), arguments)
    solver.check({**recipe.parameters, **recipe.files})
    return replace(recipe, axes=axes or recipe.axes)
