"""One file in, results and their recipe out."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.core.results import Result, Segmentation
from napari_variational.io import files, renaming
from napari_variational.io.picture import Picture
from napari_variational.io.recipe import Recipe, what_was_used
from napari_variational.jobs import companions, segmented, sources, template_space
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

    @property
    def model(self) -> Model:
        return catalogue.load(self.recipe.model)

    @property
    def recipes(self) -> list[Recipe]:
        """One a step."""
        return [self.recipe]

    def with_recipes(self, change: Callable[[Recipe], Recipe]) -> "Job":
        return replace(self, recipe=change(self.recipe))

    # What it writes

    @property
    def recipe_path(self) -> Path:
        return recipe_beside(self.output)

    def output_paths(self) -> dict[str, Path]:
        stem, extension = files.split_name(self.output)
        names = [name for name in self.also if name in self.model.outputs]
        others = {name: self.output.with_name(f"{stem}_{name}{extension}") for name in names}
        return others | {next(iter(self.model.outputs)): self.output}

    def export_paths(self) -> dict[str, Path]:
        return template_space.paths(self.output, self.model, self.also, self.recipe.files)

    def targets(self) -> list[Path]:
        """All but the surfaces, whose names follow from the input."""
        paths = [*self.output_paths().values(), *self.export_paths().values()]
        return [*paths, *filter(None, [self.table]), self.recipe_path]

    # Before solving

    def frames(self) -> Frames:
        """Check all that can be checked before solving, and read the input."""
        self._arguments()
        for path in self.output_paths().values():
            files.check_writable(path)
        if self.table is not None:
            segmented.check_table_path(self.table)
        self.check_targets()
        picture = self.part_of(self.read())
        self.check_formats(picture)
        frames = self.frames_of(picture, companions.read(self.recipe.files))
        self.check_surfaces(frames)
        frames.picture = frames.picture.cautioned(*self.warn(frames))
        return frames

    def read(self) -> Picture:
        return files.read(
            self.source,
            series=self.series,
            tagged_colours=self.recipe.tagged_colours,
            axes=self.recipe.axes,
            channel_axis=self.recipe.parameters.get("channel_axis"),
        )

    def part_of(self, picture: Picture) -> Picture:
        return sources.with_only(picture, self.recipe.channels)

    def frames_of(self, picture: Picture, others: Mapping[str, Picture]) -> Frames:
        frames = Frames(picture, self.model, self._arguments() | dict(others))
        segmented.check_exports(self.export_paths(), frames)
        return frames

    def check_outputs(self, frames: Frames, inputs: Iterable[Path | None]) -> None:
        """What `frames` checks, for a job that is given its frames."""
        self.check_formats(frames.picture)
        pictures = (frames.picture, *frames.companions().values())
        stores = [getattr(picture.data, "path", None) for picture in pictures]
        files.check_targets(self.targets(), [*inputs, *stores], overwrite=self.overwrite)
        self.warn(frames)

    def check_targets(self) -> None:
        spared = self.recipe_path if self._replays_in_place() else None
        self._check(path for path in self.targets() if path != spared)

    def check_formats(self, picture: Picture) -> None:
        for name, path in self.output_paths().items():
            files.check_writable(path, picture, self.model.outputs[name].kind)

    def check_surfaces(self, frames: Frames) -> None:
        self._check(path for at in frames.indices for _, path in self._surface_paths(frames, at))

    def warn(self, frames: Frames) -> list[str]:
        """Of companions that were resampled, and of what the output cannot hold."""
        caveat = files.caveat(self.output, frames.picture)
        texts = [*frames.cautions, *[f"{self.output.name}: {caveat}"] * bool(caveat)]
        for text in texts:
            warnings.warn(text, stacklevel=2)
        return texts

    # Solving in memory, and writing

    def run(
        self, on_progress: Callable[[float], None], frames: Frames | None = None
    ) -> list[Summary]:
        frames, refusals = frames or self.frames(), renaming.Refusals()
        outputs, summaries = self.solve(frames, on_progress, refusals)
        with refusals:
            self.write_arrays(outputs)
        with refusals:
            self.write_table(frames, summaries)
        with refusals:  # beside the result that it describes, wherever that had to go
            replace(self, output=refusals.kept.get(self.output, self.output)).save_recipe(summaries)
        refusals.report()
        return summaries

    def solve(
        self, frames: Frames, on_progress: Callable[[float], None], refusals: renaming.Refusals
    ) -> tuple[dict[str, Picture], list[Summary]]:
        """Writes only the surfaces, which need each frame's whole result."""
        names, summaries = list(self.output_paths()), []
        for done, index in enumerate(frames.indices):
            run = frames.start(index)
            for _ in run:
                on_progress((done + run.progress) / len(frames.indices))
            result = run.finish()
            outputs = frames.collect(index, result, names)
            surfaces = self._surface_paths(frames, index)
            for label, path in surfaces:
                assert isinstance(result, Segmentation)
                with refusals:
                    Segmented(frames, index, result.labels, result).write_surface(path, label)
            summary = segmented.summary(frames, index, result)
            summaries.append(replace(summary, surfaces=tuple(path for _, path in surfaces)))
            del run, result
        return outputs, summaries

    def write_arrays(self, outputs: Mapping[str, Picture]) -> None:
        """Those of its outputs that are among these."""
        paths = self.output_paths()
        files.write_all({path: outputs[name] for name, path in paths.items() if name in outputs})

    def write_table(self, frames: Frames, summaries: Sequence[Summary]) -> None:
        """And the exports, which are made from the summaries too."""
        if wanted := self.export_paths():
            segmented.write_exports(wanted, frames, summaries)
        if self.table is not None:
            counts = segmented.counts_objects(self.model)
            header = segmented.object_columns(frames) if counts else []
            rows = [row for each in summaries for row in each.table]
            segmented.write_table(self.table, rows, header)

    def save_recipe(self, summaries: Sequence[Result]) -> None:
        if self._replays_in_place():
            return
        if any(map(callable, self.recipe.parameters.values())):
            self.recipe_path.unlink(missing_ok=True)  # TOML holds no function
            return
        self.recorded(summaries).save(self.recipe_path)

    def recorded(self, summaries: Sequence[Result]) -> Recipe:
        """Defaults are written out, so a release with other defaults still replays it alike."""
        chosen = {k: v for k, v in self._arguments().items() if k not in self.recipe.files}
        used = what_was_used(summaries, chosen) | {"series": self.series}
        return replace(self.recipe, parameters=chosen, used=used)

    def _arguments(self) -> Params:
        return self.model.check({**self.recipe.parameters, **self.recipe.files})

    def _surface_paths(self, frames: Frames, index: Index) -> list[tuple[int, Path]]:
        named = (segmented.surface_paths(path, frames, index) for path in self.surfaces)
        return [pair for paths in named for pair in paths.items()]

    def _replays_in_place(self) -> bool:
        """Whether the recipe beside the output is the very one being replayed, unchanged."""
        given = self.recipe_source
        return (
            given is not None
            and is_same_file(given, self.recipe_path)
            and Recipe.load(given) == self.recipe
        )

    def _check(self, targets: Iterable[Path]) -> None:
        inputs = [self.source, self.recipe_source, *self.recipe.files.values()]
        files.check_targets(targets, inputs, overwrite=self.overwrite)


def recipe_beside(output: Path) -> Path:
    return output.with_name(f"{output.name}.toml")


def is_same_file(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)
