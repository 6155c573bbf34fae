"""Writing a panel's result as the command would: all steps, on the whole image, from the start."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari import Viewer
from napari.layers import Layer

from napari_variational.batch.chain_run import ChainRun
from napari_variational.batch.route import Progress
from napari_variational.batch.workers import Workers
from napari_variational.compute.core.results import notes_of
from napari_variational.io import files
from napari_variational.io.chain import INPUT, Chain, Step
from napari_variational.io.picture import Picture
from napari_variational.io.recipe import parameters_of
from napari_variational.io.renaming import InUseError
from napari_variational.jobs.chain_job import ChainJob
from napari_variational.jobs.segmented import STOPPED_EARLY
from napari_variational.widgets.recipes import inputs
from napari_variational.widgets.recipes.lineage import Lineage
from napari_variational.widgets.sources.region import WHOLE, Region, orientation_of

_KINDS = {
    "TIFF": "*.tif *.tiff",
    "OME-TIFF": "*.ome.tif *.ome.tiff",
    "NIfTI": "*.nii.gz *.nii",
    "OME-Zarr": "*.zarr",
    "NRRD": "*.nrrd",
    "MetaImage": "*.mha *.mhd",
    "MGZ": "*.mgz *.mgh",
}


def suggestion(source: Layer, model: str) -> tuple[Path, str]:
    """A name beside the input, in its format, and a filter for the file dialog."""
    if (path := inputs.file_of(source).path) is None:
        stem = "".join(it if it.isalnum() or it in "-_" else "_" for it in source.name)
        path = Path(stem + (".nii.gz" if orientation_of(source).is_anatomical else ".tif"))
    ending = files.output_extension(path).lower().replace(".png", ".tif")
    kinds = sorted(_KINDS.items(), key=lambda kind: f"*{ending}" not in kind[1].split())
    name = path.with_name(f"{files.split_name(path)[0]}_{model}{ending}")
    return name, ";;".join(f"{title} ({patterns})" for title, patterns in kinds)


class Saving:
    """Made on the GUI thread, and run off it.

    The result in view may come from a warm start or a slice, and its recipe would not give it
    again. A layer that a step reads is written beside the result, so that the recipe replays.
    """

    def __init__(
        self, viewer: Viewer, lineage: Lineage, chain: Chain, path: Path, *, overwrite: bool
    ) -> None:
        image, typed = lineage.input[0], lineage.typed_axes
        if chain.steps[-1].measures and inputs.lacks_channels(viewer, image):
            raise ValueError("To measure all channels, all their layers must be open.")
        self._image = inputs.whole_input(viewer, lineage.input, typed)
        opened = inputs.file_of(image)
        every = tuple(range(1, self._image.size("C") + 1))
        chain = Chain(tuple(_as_the_command_has_it(step, every) for step in chain.steps))
        self._job = ChainJob(chain, opened.path or path, path, (), overwrite, series=opened.series)
        self._others: dict[tuple[int, str], tuple[Callable[[], Picture], Path | None]] = {}
        for at, traced in enumerate(lineage.steps):
            for name in traced.step.recipe.files:
                layer = traced.others[name]
                if parameters_of(traced.step.recipe.model)[name].about.array == "kernel":
                    read = Region.of(layer, viewer.dims, WHOLE).picture
                else:
                    read = inputs.reader_on(viewer, image, typed, layer)
                self._others[at, name] = read, inputs.file_of(layer).path
        self._input_path = opened.path

    def run(self, workers: Workers, on_progress: Progress) -> list[str]:
        """Returns its cautions."""
        job, steps, given, unsaved = self._job, list(self._job.chain.steps), {}, {}
        for (at, name), (read, path) in self._others.items():
            picture = read()
            if isinstance(picture.data, np.ndarray):  # painting may go on meanwhile
                picture = replace(picture, data=picture.data.copy())
            if path is None or not _holds(path, picture):
                unsaved[path := self._beside(at, name)] = picture
            given[at, name], recipe = picture, steps[at].recipe
            recipe = replace(recipe, files={**recipe.files, name: path})
            steps[at] = replace(steps[at], recipe=recipe)
        files.check_targets(unsaved, [self._input_path], overwrite=job.overwrite)
        for path, picture in unsaved.items():
            files.check_writable(path, picture, "labels" if picture.is_labels else "kernel")
        job = replace(job, chain=Chain(tuple(steps)))
        opened = ChainRun(job, self._image, given, [self._input_path])
        try:
            outcome = opened.run(None, workers, on_progress)
        except InUseError:  # the result is kept under another name, and its recipe names these
            files.write_all(unsaved)
            raise
        files.write_all(unsaved)
        each = (*outcome.earlier, outcome)
        results = [result for it in each for result in it.results]
        cautions = [it.frames.picture.caution for it in each]
        cautions += [text for it in results for text in notes_of(it).cautions]
        cautions += [STOPPED_EARLY for it in results if it.stopped_early]
        return list(dict.fromkeys(filter(None, cautions)))

    def _beside(self, at: int, name: str) -> Path:
        job = self._job
        stem, ending = files.split_name(job.output)
        is_shared = sum(name == other for _, other in self._others) > 1
        step = f"_{job.chain.name_of(at)}" * is_shared
        ending = ".tif" if ending.lower() in (".png", ".csv") else ending
        return job.output.with_name(f"{stem}{step}_{name}{ending}")


def _as_the_command_has_it(step: Step, every_channel: tuple[int, ...]) -> Step:
    takes_all = step.links["image"] == INPUT and step.recipe.channels == every_channel
    channels = () if takes_all else step.recipe.channels
    return replace(step, recipe=replace(step.recipe, view={}, channels=channels))


def _holds(path: Path, picture: Picture) -> bool:
    """Whether the file that a layer came from still has its values, on the same grid."""
    with suppress(ValueError):
        stored = files.read(path, as_labels=True)
        return stored.axes == picture.axes and np.array_equal(stored.data, picture.data)
    return False
