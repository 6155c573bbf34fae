"""`variational run` and `variational batch` as Python functions."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from napari_variational.batch import locks, name_patterns
from napari_variational.batch.chain_run import ChainRun
from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.study import Study
from napari_variational.batch.tiles import TiledRun
from napari_variational.batch.workers import Workers, connect
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.core.parameters import Params, Value
from napari_variational.compute.core.results import Result, exports_of
from napari_variational.io import files
from napari_variational.io.axes import renamed
from napari_variational.io.chain import Chain, Step
from napari_variational.io.picture import Picture
from napari_variational.io.recipe import Recipe
from napari_variational.jobs import companions, sources
from napari_variational.jobs.chain_job import ChainJob
from napari_variational.jobs.frames import Frames
from napari_variational.jobs.job import Job
from napari_variational.jobs.segmented import Row, Summary

if TYPE_CHECKING:
    from distributed import Client

PathLike = str | os.PathLike[str]


def run(
    model: Callable[..., Result] | PathLike,
    image: Voxels,
    output: PathLike,
    *,
    recipe: PathLike | None = None,
    series: int | str | None = None,
    axes: str | None = None,
    tile: int | None = None,
    scheduler: "str | Client | None" = None,
    also: Sequence[str] = (),
    keep_steps: bool = False,
    calibration: PathLike | None = None,
    overwrite: bool = False,
    **arguments: Value,
) -> Path:
    """Apply a model to an image of any size, and write the result with its recipe.

    The same call finishes a run that was cut short.

    Parameters
    ----------
    model : model, str or path
        Such as ``compute.rof`` or ``"rof"``, or a recipe's file, which may hold several steps.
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
    keep_steps : bool
        Whether to write the result of each of a recipe's steps, with the step's name added.
    calibration : path, optional
        The recipe beside an earlier result, whose automatic values are to be used again.
    overwrite : bool
        Whether to replace outputs that exist, and the tiles of a different unfinished run.
    **arguments
        The model's. An array, such as `mask`, may be given as a path.

    Returns
    -------
    output : Path
    """
    chain, replayed = _chain(model, recipe, arguments, also)
    chain = chain.with_input(axes).calibrated_by(_path(calibration))
    if is_file := isinstance(image, str | os.PathLike):
        chain = chain.with_recipes(partial(name_patterns.for_one, (Path(image), series)))
    if (chosen := chain.only) is None:
        job = ChainJob(chain, Path(image if is_file else "image.tif"), Path(output), tuple(also))
        job = replace(job, overwrite=overwrite, recipe_source=replayed, series=series)
        array = None if is_file else _picture(image, chain.steps[0].recipe)
        opened = ChainRun(replace(job, keep_steps=keep_steps), array)
        with connect(scheduler) as workers:
            opened.run(tile, workers, lambda _: None)
        return Path(output)
    solver = catalogue.load(chosen.model)
    values = solver.check({**chosen.parameters, **chosen.files})
    if isinstance(image, str | os.PathLike):
        source = Path(image)
        picture = Job(chosen, source, Path(output), series=series).read()
    else:
        source, picture = None, _picture(image, chosen)
    picture = sources.with_only(picture, chosen.channels)
    for name, value in values.items():
        on_grid = solver.parameters[name].about.array not in (None, "kernel", "template")
        if on_grid and value is not None and name not in chosen.files:
            values[name] = companions.of_array(name, value, picture)
    values |= companions.read(chosen.files)
    inputs = [source, replayed, *chosen.files.values()]
    with connect(scheduler) as workers:
        frames = Frames(picture, solver, values)
        options: Params = {"tile": tile, "also": also, "overwrite": overwrite, "like": chosen}
        write_results(frames, Path(output), workers, chosen.files, inputs, **options)
    return Path(output)


def run_many(
    model: Callable[..., Result] | PathLike,
    inputs: Iterable[PathLike] | PathLike,
    folder: PathLike,
    *,
    recipe: PathLike | None = None,
    format: str | None = None,
    include: Iterable[str] | str = (),
    axes: str | None = None,
    tile: int | None = None,
    scheduler: "str | Client | None" = None,
    also: Sequence[str] = (),
    keep_steps: bool = False,
    calibration: PathLike | None = None,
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
    include : str or list of str, optional
        Take only files whose name or folder matches one of these, such as ``"*_T1w*"``.
    model, recipe, axes, tile, scheduler, also, keep_steps, calibration, overwrite, **arguments
        As for `run`, but an array such as `mask` must be a path, or a pattern for each
        file's own, such as ``"masks/{name}.tif"``.

    Returns
    -------
    rows : list of dict
        The summary, with a row for each file.
    """
    chain, replayed = _chain(model, recipe, arguments, also)
    chosen = chain.with_input(axes).calibrated_by(_path(calibration))
    for name, value in chain.steps[0].recipe.parameters.items():
        holds = catalogue.load(chain.steps[0].recipe.model).parameters[name].about.array
        if callable(value) or (holds not in (None, "kernel") and value is not None):
            raise ValueError(f"{name} cannot be put in a recipe. Pass a file, or use `run`.")
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    options: Params = {"tile": tile, "also": also, "overwrite": overwrite}
    options |= {"recipe_source": replayed, "keep_steps": keep_steps}
    options["include"] = [include] if isinstance(include, str) else list(include)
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


def _path(name: PathLike | None) -> Path | None:
    return None if name is None else Path(name)


def _picture(array: Voxels, recipe: Recipe) -> Picture:
    picture = renamed(companions.of_array("image", array), recipe.axes)
    return picture.with_channels(recipe.values()["channel_axis"])


def _chain(
    model: Callable[..., Result] | PathLike,
    recipe: PathLike | None,
    arguments: Params,
    also: Sequence[str],
) -> tuple[Chain, Path | None]:
    """With the arguments on top, and the recipe's file."""
    chain, name = None, getattr(model, "__name__", model)
    if isinstance(name, os.PathLike) or str(name).lower().endswith(".toml"):
        if recipe is not None:
            raise ValueError("model is a recipe already. Leave recipe out.")
        chain = Chain.load(recipe := Path(str(name)))
        name = chain.steps[chain.main].recipe.model
    solver = catalogue.load(catalogue.name_of(name))
    offered = [*solver.outputs, *exports_of(solver.result_type)]
    if isinstance(also, str) or not set(also) <= set(offered):
        raise ValueError(f"also must be a list from {offered}, but is {also!r}.")
    if chain is not None and chain.only is None:
        if others := [k for k, it in arguments.items() if not isinstance(it, str | os.PathLike)]:
            raise ValueError(
                f"{others[0]} is no file. Parameters of several steps are changed in the recipe."
            )
        return chain.with_files({key: Path(it) for key, it in arguments.items()}), _path(recipe)
    for key, value in arguments.items():
        holds = key in solver.parameters and solver.parameters[key].about.array
        is_name = isinstance(value, str) and (holds != "kernel" or files.is_image_name(Path(value)))
        if holds and (is_name or isinstance(value, os.PathLike)):
            arguments[key] = Path(value)
    chosen = Recipe.of(solver.name, _path(recipe), arguments)
    solver.check({**chosen.parameters, **chosen.files})
    return Chain((Step(chosen),)), _path(recipe)
