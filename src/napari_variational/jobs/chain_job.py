"""One file in, and the results of a recipe of several steps out."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Value
from napari_variational.io import files
from napari_variational.io.chain import Chain, Step
from napari_variational.io.recipe import Recipe
from napari_variational.jobs import segmented, sources
from napari_variational.jobs.job import Job, is_same_file, recipe_beside
from napari_variational.jobs.measuring import parents_path


@dataclass(frozen=True)
class ChainJob:
    """As a `Job` is for its last model. If a step measures, `output` may also name its table."""

    chain: Chain
    source: Path
    output: Path
    also: tuple[str, ...] = ()
    overwrite: bool = False
    recipe_source: Path | None = None
    table: Path | None = None  # of the last step that measures, or else of the last model
    surfaces: tuple[Path, ...] = ()
    series: sources.Choice | None = None
    keep_steps: bool = False  # write each step's main result, with the step's name added

    @property
    def model(self) -> Model:
        return catalogue.load(self.chain.steps[self.chain.main].recipe.model)

    @property
    def recipes(self) -> list[Recipe]:
        return [step.recipe for step in self.chain.steps]

    def with_recipes(self, change: Callable[[Recipe], Recipe]) -> "ChainJob":
        return replace(self, chain=self.chain.with_recipes(change))

    @property
    def recipe_path(self) -> Path:
        return recipe_beside(self.output)

    def job_of(self, at: int) -> Job:
        """The job that a step is alone. What it takes from other steps counts as given."""
        step = self.chain.steps[at]
        arrays = dict(step.recipe.files) | dict.fromkeys(step.links.keys() - {"image"})
        job = Job(replace(step.recipe, files=arrays), self.source, self.output, (), self.overwrite)
        job = replace(job, series=self.series)
        if at == self.chain.main:
            table = None if self.tables() else self.table
            job = replace(job, also=self.also, table=table, surfaces=self.surfaces)
        if at == self.chain.main and not self._is_table:
            return job
        stem, extension = files.split_name(self.output)
        extension = files.output_extension(self.source) if self._is_table else extension
        name = f"{stem}_{self.chain.name_of(at)}{extension}"
        return replace(job, output=self.output.with_name(name))

    def arrays(self, at: int) -> dict[str, Path]:
        """Those of a step's outputs that are written."""
        if (step := self.chain.steps[at]).measures:
            return {}
        paths = self.job_of(at).output_paths()
        if not self.keep_steps and (at != self.chain.main or self._is_table):
            del paths[step.main_output]
        return paths

    def tables(self) -> dict[int, Path]:
        """Of the steps that measure. The last has the output's name."""
        stem, numbers = files.split_name(self.output)[0], self._measuring
        paths = {
            at: self.output.with_name(f"{stem}_{self.chain.name_of(at)}.csv") for at in numbers
        }
        own = self.output if self._is_table else self.table or self.output.with_name(f"{stem}.csv")
        return paths | dict.fromkeys(numbers[-1:], own)

    def targets(self) -> list[Path]:
        """The output comes first, and the recipe last."""
        steps, tables = self.chain.steps, self.tables()
        paths = [path for at in range(len(steps)) for path in self.arrays(at).values()]
        paths += self.job_of(self.chain.main).export_paths().values()
        paths += tables.values() or filter(None, [self.table])
        paths += [parents_path(path) for at, path in tables.items() if _has_parents(steps[at])]
        return [*sorted(paths, key=lambda path: path != self.output), self.recipe_path]

    def check_targets(self, inputs: Iterable[Path | None]) -> None:
        if self._is_table and self.table is not None:
            raise ValueError(f"{self.output}: is the table already. Leave --table out.")
        if not self._is_table:
            files.check_writable(self.output)
        if self.table is not None:
            segmented.check_table_path(self.table)
        targets = self.targets()[: -1 if self._replays_in_place() else None]
        name, count = Counter(str(path).casefold() for path in targets).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{name}: two results would have this name. Rename one of the steps.")
        named = (path for recipe in self.recipes for path in recipe.files.values())
        files.check_targets(
            targets, [*inputs, self.recipe_source, *named], overwrite=self.overwrite
        )

    def save_recipe(self, recorded: Chain) -> None:
        if not self._replays_in_place():
            recorded.save(self.recipe_path)

    @property
    def _measuring(self) -> list[int]:
        return [at for at, step in enumerate(self.chain.steps) if step.measures]

    @property
    def _is_table(self) -> bool:
        return self.output.suffix.lower() == ".csv" and bool(self._measuring)

    def _replays_in_place(self) -> bool:
        given = self.recipe_source
        is_there = given is not None and is_same_file(given, self.recipe_path)
        return is_there and Chain.load(self.recipe_path) == self.chain


AnyJob = Job | ChainJob


def job_for(recipe: Recipe | Chain, *fields: Value, keep_steps: bool = False) -> AnyJob:
    if isinstance(recipe, Recipe):
        return Job(recipe, *fields)
    if (only := recipe.only) is not None:
        return Job(only, *fields)
    return replace(ChainJob(recipe, *fields), keep_steps=keep_steps)


def _has_parents(step: Step) -> bool:
    return "within" in step.links or "within" in step.recipe.files
