"""One file in, results and their recipe out."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.core.results import Result, Segmentation
from napari_variational.io import files
from napari_variational.io.picture import Picture
from napari_variational.io.recipe import Recipe, what_was_used
from napari_variational.jobs import companions, segmented, sources
from napari_variational.jobs.frames import Frames, Index
from napari_variational.jobs.segmented import Segmented, Summary


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    source: Path  # the output again, for an array or a layer
    output: Path
    also: tuple[str, ...] = ()  # the other arrays to write
    overwrite: bool = False
    recipe_source: Path | None = None
    table: Path | None = None  # of a segmentation
    surfaces: tuple[Path, ...] = ()  # each stands for a file a phase
    series: sources.Choice | None = None  # which of the source's images

    @property
    def recipe_path(self) -> Path:
        return self.output.with_name(f"{self.output.name}.toml")

    def output_paths(self) -> dict[str, Path]:
        stem, extension = files.split_name(self.output)
        main = next(iter(catalogue.load(self.recipe.model).outputs))
        others = {name: self.output.with_name(f"{stem}_{name}{extension}") for name in self.also}
        return others | {main: self.output}

    def frames(self) -> Frames:
        """Check all that can be checked before solving, and read the input."""
        model, paths = catalogue.load(self.recipe.model), self.output_paths()
        arguments = self._arguments()
        for path in paths.values():
            files.check_writable(path)
        targets = [*paths.values(), *[self.recipe_path] * (not self._replays_in_place())]
        if self.table is not None:
            segmented.check_table_path(self.table)
            targets.append(self.table)
        self._check_targets(targets)
        picture = files.read(
            self.source, series=self.series, tagged_colours=self.recipe.tagged_colours
        )
        picture = picture.with_channels(arguments["channel_axis"])
        picture = sources.with_only(picture, self.recipe.channels)
        self._check_formats(picture)
        frames = Frames(picture, model, arguments | companions.read(self.recipe.files))
        self._check_targets(
            path for index in frames.indices for _, path in self._surface_paths(frames, index)
        )
        frames.picture = picture.cautioned(*self._warn(frames))
        return frames

    @classmethod
    def for_frames(
        cls,
        frames: Frames,
        output: Path,
        named: Mapping[str, Path | None],
        also: Sequence[str],
        *,
        overwrite: bool,
    ) -> "Job":
        """Of frames that need not come from files. Arrays enter the recipe as napari layers do."""
        arrays = dict.fromkeys(frames.companions()) | dict(named)
        given = frames.model.check(frames.arguments)
        parameters = {name: value for name, value in given.items() if name not in arrays}
        recipe = Recipe(frames.model.name, parameters, arrays)
        return cls(recipe, output, output, tuple(also), overwrite)

    def check_outputs(self, frames: Frames, inputs: Iterable[Path | None]) -> None:
        """What `frames` checks, for a job that is given its frames."""
        self._check_formats(frames.picture)
        pictures = (frames.picture, *frames.companions().values())
        stores = [getattr(picture.data, "path", None) for picture in pictures]
        targets = [*self.output_paths().values(), self.recipe_path]
        files.check_targets(targets, [*inputs, *stores], overwrite=self.overwrite)
        self._warn(frames)

    def run(
        self, on_progress: Callable[[float], None], frames: Frames | None = None
    ) -> list[Summary]:
        frames, paths, summaries = frames or self.frames(), self.output_paths(), []
        for done, index in enumerate(frames.indices):
            run = frames.start(index)
            for _ in run:
                on_progress((done + run.progress) / len(frames.indices))
            result = run.finish()
            outputs = frames.collect(index, result, paths)
            surfaces = self._surface_paths(frames, index)
            for label, path in surfaces:
                assert isinstance(result, Segmentation)
                Segmented(frames, index, result.labels, result).write_surface(path, label)
            summary = segmented.summary(frames, index, result)
            summaries.append(replace(summary, surfaces=tuple(path for _, path in surfaces)))
            del run, result
        files.write_all({path: outputs[name] for name, path in paths.items()})
        if self.table is not None:
            segmented.write_table(self.table, [row for each in summaries for row in each.table])
        self.save_recipe(summaries)
        return summaries

    def save_recipe(self, summaries: Sequence[Result]) -> None:
        if self._replays_in_place():
            return
        if any(map(callable, self.recipe.parameters.values())):
            self.recipe_path.unlink(missing_ok=True)  # TOML holds no function
            return
        # Defaults are written out, so a release with other defaults still replays it alike.
        chosen = {k: v for k, v in self._arguments().items() if k not in self.recipe.files}
        used = what_was_used(summaries, chosen)
        used["series"] = self.series
        replace(self.recipe, parameters=chosen, used=used).save(self.recipe_path)

    def _warn(self, frames: Frames) -> list[str]:
        """Of companions that were resampled, and of what the output cannot hold."""
        caveat = files.caveat(self.output, frames.picture)
        texts = [*frames.cautions, *[f"{self.output.name}: {caveat}"] * bool(caveat)]
        for text in texts:
            warnings.warn(text, stacklevel=2)
        return texts

    def _check_formats(self, picture: Picture) -> None:
        outputs = catalogue.load(self.recipe.model).outputs
        for name, path in self.output_paths().items():
            files.check_writable(path, picture, outputs[name].kind)

    def _arguments(self) -> Params:
        model = catalogue.load(self.recipe.model)
        return model.check({**self.recipe.parameters, **self.recipe.files})

    def _surface_paths(self, frames: Frames, index: Index) -> list[tuple[int, Path]]:
        named = (segmented.surface_paths(path, frames, index) for path in self.surfaces)
        return [pair for paths in named for pair in paths.items()]

    def _replays_in_place(self) -> bool:
        """Whether the recipe beside the output is the very one being replayed, unchanged."""
        given = self.recipe_source
        return (
            given is not None
            and _same(given, self.recipe_path)
            and Recipe.load(given) == self.recipe
        )

    def _check_targets(self, targets: Iterable[Path]) -> None:
        inputs = [self.source, self.recipe_source, *self.recipe.files.values()]
        files.check_targets(targets, inputs, overwrite=self.overwrite)


def _same(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)
