"""One frame's segmentation on its picture: the table and the surfaces, for panel and command."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.compute.brain.brain_mask import BrainMask
from napari_variational.compute.brain.template_space import TemplateSpace
from napari_variational.compute.brain.tissue_result import BrainTissues
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Arguments, Params, Value
from napari_variational.compute.core.results import Notes, Result, Segmentation, notes_of
from napari_variational.compute.counting.objects import Objects
from napari_variational.compute.measure import measures, surfaces
from napari_variational.compute.measure.object_table import object_rows
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded.result import Structures
from napari_variational.io import files, meshes
from napari_variational.jobs import template_space
from napari_variational.jobs.frames import Frames, Index
from napari_variational.jobs.object_places import Placement

Row = Params

STOPPED_EARLY = "stopped before converging; raise --max-iter."
_ML = {"m": 1e6, "cm": 1.0, "mm": 1e-3}  # in a cube of this side


@dataclass(frozen=True, kw_only=True, eq=False)
class Summary(Result):
    """A frame's result without its arrays."""

    table: list[Row] = field(default_factory=list)  # a row for each phase, or for each object
    volumes: Array | None = None  # the table's sizes
    count: int | None = None  # of objects, for a model that counts them
    caution: str = ""
    surfaces: tuple[Path, ...] = ()  # the files written
    regions: list[Row] = field(default_factory=list)  # a row for each region of an atlas
    space: TemplateSpace | None = None  # of a single brain that the template fits

    @property
    def stopped_early(self) -> bool:
        return not self.converged and self.params["tol"] != 0


def column_name(phase: str) -> str:
    return phase.lower().replace(" ", "_")


def counts_objects(model: Model) -> bool:
    """Whether its labels number objects, and not phases."""
    return issubclass(model.result_type, Objects)


def phase_names(model: Model, arguments: Arguments, highest: int = 0) -> tuple[str, ...]:
    """Of labels 1 to n. Where the seeds give the numbers, n is the `highest`, or theirs."""
    if names := next(iter(model.outputs.values())).names:
        return tuple(names)
    if "phases" not in model.parameters:
        seeds = arguments.get("seeds")
        highest = highest or (2 if seeds is None else int(np.max(np.asarray(seeds.data))))
        return tuple(f"Label {label}" for label in range(1, highest + 1))
    count = arguments.get("phases") or model.parameters["phases"].default
    return tuple(f"Phase {label}" for label in range(1, count + 1))


@dataclass(frozen=True, eq=False)
class Segmented:
    frames: Frames
    index: Index
    labels: Array  # with the axes `frames.space`
    result: Segmentation | None = None  # without it, surfaces follow the voxels

    @property
    def names(self) -> tuple[str, ...]:
        return phase_names(self.frames.model, self.frames.arguments, int(self.labels.max()))

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(np.broadcast_to(self.frames.geometry()["spacing"], self.labels.ndim).tolist())

    @property
    def unit(self) -> str:
        """Of length. A brain that states none is in mm, as its result's volumes assume."""
        is_brain = bool(next(iter(self.frames.model.outputs.values())).names)
        return self.frames.picture.unit or ("mm" if is_brain else "px")

    @property
    def is_polar(self) -> bool:
        """Then samples differ in size, and are only counted."""
        return self.frames.arguments.get("geometry") == "polar"

    @property
    def size_column(self) -> str:
        if self.is_polar:
            return "voxels"
        if self.labels.ndim < 3:
            return f"area_{self.unit}2"
        return "volume_ml" if self.unit in _ML else f"volume_{self.unit}3"

    @property
    def is_volume(self) -> bool:
        return self.labels.ndim == 3 and min(self.labels.shape) > 1

    def channels(self) -> list[Array]:
        """The intensities that the phases were told by."""
        frames, values = self.frames, getattr(self.result, "corrected", None)
        if values is None:
            values = np.asarray(frames.picture.data[frames.key(self.index, frames.picture.axes)])
        axis = frames.geometry()["channel_axis"]
        return [values] if axis is None else list(np.moveaxis(values, axis, 0))

    def table(self) -> list[Row]:
        counts, sums = measures.phase_sums(self.labels, self.channels(), len(self.names))
        voxel = self.frames.voxel_volume * (_ML.get(self.unit, 1) if self.labels.ndim == 3 else 1)
        means = [f"mean_{channel + 1}" for channel in range(sums.shape[1])]
        mixed = self._of_fractions(counts.sum() * voxel)
        return [
            dict(zip(self.frames.series.lower(), self.index, strict=True))
            | {"label": label, "name": name, "voxels": count}
            | ({} if self.is_polar else {self.size_column: count * voxel})
            | {column: sizes[label - 1] for column, sizes in mixed.items()}
            | {
                column: total / count if count else math.nan
                for column, total in zip(means if means[1:] else ["mean"], totals, strict=True)
            }
            for label, (name, count, totals) in enumerate(
                zip(self.names, counts.tolist(), sums.tolist(), strict=True), 1
            )
        ]

    def region_table(self, tissues: Sequence[Row]) -> list[Row]:
        """Each tissue's volume in each region of an atlas. `tissues` is the `table`."""
        if not isinstance(self.result, BrainTissues) or not self.result.region_volumes:
            return []
        factor = sum(row[self.size_column] for row in tissues) / self.result.fraction_volumes.sum()
        columns = [f"{column_name(name)}_{self.size_column}" for name in self.names]
        return [
            dict(zip(self.frames.series.lower(), self.index, strict=True))
            | {"region": number}
            | dict(zip(columns, (factor * sizes).tolist(), strict=True))
            for number, sizes in self.result.region_volumes.items()
        ]

    def _of_fractions(self, total: float) -> dict[str, list[float]]:
        """A brain's columns from its fractions, which fill the labels' `total` size."""
        if not isinstance(result := self.result, BrainTissues):
            return {}
        found = {"fraction": result.fraction_volumes}
        if result.side_volumes is not None:
            found |= dict(zip(("left", "right"), result.side_volumes, strict=True))
        if result.intracranial_volume is not None:
            found["intracranial"] = np.full(3, result.intracranial_volume)
        factor = total / result.fraction_volumes.sum()
        return {f"{name}_{self.size_column}": (factor * it).tolist() for name, it in found.items()}

    def object_table(self) -> list[Row]:
        """For labels that number objects."""
        rows = object_rows(self.labels, self.channels(), (1.0,) * self.labels.ndim)
        return in_world(rows, self.frames, self.index)

    def surface(self, label: int) -> surfaces.Mesh:
        """In the indices of `labels`."""
        level_sets = getattr(self.result, "level_sets", ())
        if not level_sets and issubclass(self.frames.model.result_type, Structures):
            return surfaces.zero_surface((self.labels == label) - np.float32(0.5))  # none nest
        phi = surfaces.phase_function(self.labels, level_sets, label, len(self.names))
        return surfaces.zero_surface(phi)

    def write_surface(self, path: Path, label: int) -> None:
        """In scanner coordinates, or else in the picture's unit along X, Y and Z."""
        picture, space = self.frames.picture, self.frames.space
        order = [space.index(letter) for letter in "XYZ"]
        to_world = picture.geometry.affine
        if not picture.geometry.is_placed:
            to_world = np.diag([*np.take(self.spacing, order), 1.0])
        meshes.write(path, self.surface(label).moved(to_world @ np.eye(4)[[*order, 3]]))


def in_world(rows: Sequence[Row], frames: Frames, index: Index) -> list[Row]:
    """From objects measured in voxels, to the picture's unit and their place in its world."""
    place = Placement(frames.picture, frames.arguments.get("spacing")).at(index)
    finer, table = place.in_micrometres(), []
    for row in rows:
        centre = [at for name, at in row.items() if name.startswith("centroid")]
        table.append(
            dict(zip(frames.series.lower(), index, strict=True))
            | {"label": row["label"], "voxels": row["voxels"]}
            | place.form(row["voxels"], centre)
            | {name: it for name, it in row.items() if name.startswith(("mean", "total", "on_"))}
            | ({} if finer is place else finer.form(row["voxels"], centre))
        )
    return table


def object_columns(frames: Frames) -> list[str]:
    """The header of a table of objects, which one without rows keeps too."""
    one, count = (
        np.ones((1,) * len(frames.space), np.uint8),
        frames.picture.size(frames.channel or "C"),
    )
    rows = object_rows(one, [one] * (min(count, 3) if frames.channel == "S" else count), one.shape)
    return list(in_world(rows, frames, frames.indices[0])[0])


def sizes_in(table: Sequence[Row]) -> Array:
    """The area or volume in each row, in the picture's own unit."""
    return np.array([next(row[k] for k in row if k.startswith(("area", "vol"))) for row in table])


def summary(frames: Frames, index: Index, result: Result) -> Summary:
    notes = notes_of(result)
    extra: Params = {"caution": notes.caution}
    extra["_notes"] = Notes(shared=notes.shared, cautions=notes.cautions, remarks=notes.remarks)
    if isinstance(result, Objects):
        table = Segmented(frames, index, result.labels).object_table()
        extra |= {"table": table, "volumes": sizes_in(table), "count": result.count}
    if isinstance(result, Segmentation | BrainMask):
        if isinstance(result, BrainMask):
            segmented = Segmented(frames, index, result.mask.view(np.uint8))
        else:
            segmented = Segmented(frames, index, result.labels, result)
        extra["table"] = segmented.table()
        extra["regions"] = segmented.region_table(extra["table"])
        if isinstance(notes.detail, TemplateSpace) and len(frames.indices) == 1:
            extra["space"] = notes.detail
        extra["volumes"] = np.array([row[segmented.size_column] for row in extra["table"]])
    return Summary(
        energy=result.energy,
        iterations=result.iterations,
        converged=result.converged,
        params=result.params,
        **extra,
    )


def surface_paths(
    path: Path, frames: Frames, index: Index, labels: Sequence[int] = ()
) -> dict[int, Path]:
    """A file for each of `labels`, by default all but the first, with its name added."""
    if len(frames.space) < 3 or min(map(frames.picture.size, frames.space)) < 2:
        raise ValueError("surfaces need a volume, and this is a single slice. Leave them out.")
    stem, extension = meshes.split_name(path)
    names = phase_names(frames.model, frames.arguments, max(labels, default=0))
    for letter, at in zip(frames.series.lower(), index, strict=True):
        stem += f"_{letter}{at}" * (len(frames.indices) > 1)
    return {
        label: path.with_name(f"{stem}_{column_name(names[label - 1])}{extension}")
        for label in labels or range(2, len(names) + 1)
    }


def check_exports(wanted: Mapping[str, Path], frames: Frames) -> None:
    if len(frames.indices) > 1 and (names := [name for name in wanted if name != "regions"]):
        raise ValueError(f"{names[0]} is written for one volume, and this is a series of them.")


def write_exports(wanted: Mapping[str, Path], frames: Frames, results: Sequence[Summary]) -> None:
    """The files of `template_space.paths`."""
    regions, space = [row for result in results for row in result.regions], results[0].space
    for name, path in wanted.items():
        if name == "regions" and regions:
            write_table(path, regions)
        elif name == "regions" or space is None:
            template_space.leave_out(path)
        elif name == "transform":
            template_space.write_transform(path, space.transform(), frames.picture)
        else:
            template_space.write_fractions(path, space.fractions(), phase_names(frames.model, {}))


def check_table_path(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise ValueError(f"{path}: the table is written as CSV. End its name with .csv.")


def write_table(path: Path, rows: Sequence[Row], header: Sequence[str] = ()) -> None:
    """`header` names the columns of a table without rows."""
    check_table_path(path)
    text = io.StringIO()
    columns = dict.fromkeys(column for row in rows for column in row)
    writer = csv.DictWriter(text, list(columns or header or ["label"]))
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    with files.replacing(path) as file:
        file.write(text.getvalue().encode("utf-8", "backslashreplace"))


def _cell(value: Value) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.8g}"
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # a spreadsheet would take it for a formula
    return value
