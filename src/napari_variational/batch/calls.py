"""`variational run` and `variational batch` as Python functions."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.study import Study
from napari_variational.batch.tiles import TiledRun
from napari_variational.batch.workers import Workers, connect
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.layout import array_like
from napari_variational.compute.core.results import Result
from napari_variational.io import files, lazy
from napari_variational.io.picture import SPACE, Picture, default_axes
from napari_variational.io.recipe import Recipe
from napari_variational.jobs.frames import Frames
from napari_variational.jobs.job import Job
from napari_variational.jobs.segmented import Summary

PathLike = str | os.PathLike[str]


def run(
    model: Model[Any] | str,
    image: Any,
    output: PathLike,
    *,
    recipe: PathLike | None = None,
    tile: int | None = None,
    scheduler: Any = None,
    also: Sequence[str] = (),
    overwrite: bool = False,
    **arguments: Any,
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
    chosen = _recipe(model, recipe, arguments, also)
    solver = catalogue.load(chosen.model)
    values = solver._check({**chosen.parameters, **chosen.files})
    if isinstance(image, str | os.PathLike):
        source, picture = Path(image), files.read(Path(image))
    else:
        source, picture = None, _picture("image", image)
    picture = picture.with_channels(values["channel_axis"])
    for name, value in values.items():
        about = solver._parameters[name].about
        if name in chosen.files and value is None:
            raise ValueError(f"the recipe was made with a napari layer as {name}. Pass {name}.")
        if name in chosen.files:
            values[name] = files.read(value, as_labels=True)
        elif about.array not in (None, "kernel") and value is not None:
            values[name] = _picture(name, value, picture.axes)
    inputs = [source, None if recipe is None else Path(recipe), *chosen.files.values()]
    with connect(scheduler) as workers:
        frames = Frames(picture, solver, values)
        options: dict[str, Any] = {"tile": tile, "also": also, "overwrite": overwrite}
        write_results(frames, Path(output), workers, chosen.files, inputs, **options)
    return Path(output)


def run_many(
    model: Model[Any] | str,
    inputs: Iterable[PathLike] | PathLike,
    folder: PathLike,
    *,
    recipe: PathLike | None = None,
    format: str | None = None,
    tile: int | None = None,
    scheduler: Any = None,
    also: Sequence[str] = (),
    overwrite: bool = False,
    **arguments: Any,
) -> list[dict[str, Any]]:
    """Apply a model to many files, and write the results and ``summary.csv`` into `folder`.

    A bad file raises nothing: its row says "failed". The same call does only what is missing.

    Parameters
    ----------
    inputs : paths
        Files, or folders to search for images.
    format : str, optional
        The outputs' extension, such as ``"zarr"``. By default, that of each input.
    model, recipe, tile, scheduler, also, overwrite, **arguments
        As for `run`, but an array such as `mask` must be a path.

    Returns
    -------
    rows : list of dict
        The summary, with a row for each file.
    """
    chosen = _recipe(model, recipe, arguments, also)
    for name, value in chosen.parameters.items():
        holds = catalogue.load(chosen.model)._parameters[name].about.array
        if callable(value) or (holds not in (None, "kernel") and value is not None):
            raise ValueError(f"{name} cannot be put in a recipe. Pass a file, or use `run`.")
    sources = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    options: dict[str, Any] = {"tile": tile, "also": also, "overwrite": overwrite}
    options["recipe_source"] = None if recipe is None else Path(recipe)
    study = Study(chosen, map(Path, sources), Path(folder), extension=format, **options)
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
    on_progress: Callable[[float], None] = lambda _: None,
) -> list[Summary]:
    """For frames that need not come from files. Arrays enter the recipe as napari layers do."""
    model, companions = frames.model, frames.companions()
    recipe_files = dict.fromkeys(companions) | dict(named_files)
    parameters = {k: v for k, v in model._check(frames.arguments).items() if k not in recipe_files}
    job = Job(Recipe(model.__name__, parameters, recipe_files), output, output, tuple(also))
    paths = job.output_paths()
    for name, path in paths.items():
        files.check_writable(path, frames.picture, model._outputs[name].kind)
    stores = [
        getattr(picture.data, "path", None) for picture in (frames.picture, *companions.values())
    ]
    may_replace = overwrite or ProgressFolder.was_publishing(output)
    files.check_targets(
        [*paths.values(), job.recipe_path], [*inputs, *stores], overwrite=may_replace
    )
    with TiledRun(frames, paths, workers, tile, overwrite, on_progress).publishing() as results:
        if any(map(callable, parameters.values())):
            job.recipe_path.unlink(missing_ok=True)  # TOML holds no function
        else:
            job.save_recipe(results)
    return results


def _recipe(
    model: Model[Any] | str, path: PathLike | None, arguments: dict[str, Any], also: Sequence[str]
) -> Recipe:
    solver = catalogue.load(catalogue.name_of(getattr(model, "__name__", model)))
    if isinstance(also, str) or not set(also) <= set(solver._outputs):
        raise ValueError(f"also must be a list from {list(solver._outputs)}, but is {also!r}.")
    for key, value in arguments.items():
        holds = key in solver._parameters and solver._parameters[key].about.array
        is_name = isinstance(value, str) and (holds != "kernel" or files.is_image_name(Path(value)))
        if holds and (is_name or isinstance(value, os.PathLike)):
            arguments[key] = Path(value)
    recipe = Recipe.of(solver.__name__, None if path is None else Path(path), arguments)
    solver._check({**recipe.parameters, **recipe.files})
    return recipe


def _picture(name: str, array: Any, image_axes: str = "") -> Picture:
    """An image, or an array on the grid of an image with these axes."""
    if isinstance(array, Result):
        raise ValueError(f"{name} is an earlier result, which has no use in tiles. Leave it out.")
    data = lazy.view(array_like(name, array))
    if np.ma.is_masked(data):
        raise ValueError(f"{name} is a masked array. Pass its data, and its mask as mask.")
    if not data.ndim or not data.size:
        raise ValueError(f"{name} is empty: its shape is {data.shape}.")
    space = "".join(letter for letter in image_axes if letter in SPACE)
    grey = "".join(letter for letter in image_axes if letter not in "CS")
    fitting = (axes for axes in (space, grey) if len(axes) == data.ndim)
    return Picture(data, next(fitting, default_axes(data.ndim)))
