"""Labels from any source, measured on a picture: frame by frame, in its unit and place."""

import itertools
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_variational.compute.core.declaration import shared_parameter
from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.measure.measure_labels import Measurer, bounding_boxes
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import files
from napari_variational.io.picture import SPACE, Picture
from napari_variational.jobs import companions, sources
from napari_variational.jobs.object_places import Placement
from napari_variational.jobs.segmented import Row, check_table_path, write_table


class Table(NamedTuple):
    columns: list[str]  # also where there is no row
    rows: list[Row]


@dataclass(frozen=True)
class Measured:
    objects: Table
    parents: Table | None  # a row for each parent, with its `count` of objects
    cautions: tuple[str, ...]

    def write(self, path: Path) -> list[Path]:
        """Returns the files written."""
        tables = {path: self.objects, parents_path(path): self.parents}
        for target, table in tables.items():
            if table is not None:
                write_table(target, table.rows, table.columns)
        return [target for target, table in tables.items() if table is not None]


def parents_path(table: Path) -> Path:
    return table.with_name(f"{table.stem}_parents{table.suffix}")


def measure(
    labels: Picture,
    image: Picture,
    within: Picture | None = None,
    spacing: Sequence[float] | None = None,
    on_progress: Callable[[float], None] = lambda done: None,
) -> Measured:
    """Labels without the image's time points stand for all of them."""
    labels = on_image("labels", labels, image)
    within = None if within is None else on_image("within", within, image)
    place = Placement(image, spacing).in_micrometres()
    in_frame = [letter for letter in image.axes if letter not in image.series]
    axis = in_frame.index(image.channel) if image.channel else None
    indices = list(np.ndindex(*map(image.size, image.series)))
    rows, counts = list[Row](), list[Row]()
    for done, index in enumerate(indices, 1):
        at = dict(zip(image.series, index, strict=True))
        parents = None if within is None else _frame(within, at)
        measurer = Measurer(
            _frame(labels, at),
            _frame(image, at),
            spacing=place.steps,
            channel_axis=axis,
            within=parents,
        )
        own, frame = measurer.rows(), {letter.lower(): it for letter, it in at.items()}
        here = place.at(index)
        rows += [frame | here.measured(row) for row in own]
        if parents is not None:
            children = Counter(row["parent"] for row in own)
            every = sorted(bounding_boxes("within", parents))
            counts += [frame | {"parent": parent, "count": children[parent]} for parent in every]
        on_progress(done / len(indices))
    series = list(image.series.lower())
    columns = [*series, *place.measured(dict.fromkeys(measurer.columns, 0.0))]
    return Measured(
        Table(columns, rows),
        None if within is None else Table([*series, "parent", "count"], counts),
        tuple(each.caution for each in (labels, within) if each is not None and each.caution),
    )


def measure_files(
    labels: Path,
    image: Path,
    table: Path,
    *,
    within: Path | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    series: sources.Choice | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Returns the tables written."""
    check_table_path(table)
    targets = [table, *[parents_path(table)] * (within is not None)]
    files.check_targets(targets, [labels, image, within], overwrite=overwrite)
    picture = files.read(image, series=series, axes=axes or "", channel_axis=channel_axis)
    others = companions.read({"labels": labels} | ({} if within is None else {"within": within}))
    spacing = shared_parameter("spacing").check(spacing)
    measured = measure(others["labels"], picture, others.get("within"), spacing)
    for text in measured.cautions:
        warnings.warn(text, stacklevel=2)
    return measured.write(table)


def _frame(picture: Picture, at: Params) -> Voxels:
    key: Params = {"S": slice(3), **at}
    return picture.data[tuple(key.get(letter, slice(None)) for letter in picture.axes)]


def on_image(name: str, labels: Picture, image: Picture) -> Picture:
    """Flipped and turned as the two files say, but never resampled: that would change the sizes."""
    if "S" in labels.axes:
        raise ValueError(f"{name} is a colour image. Save the labels as numbers, in TIFF or Zarr.")
    grey = image.axes.replace(image.channel, "")
    if not labels.unit and labels.data.shape == tuple(map(image.size, grey)):
        is_unnamed = labels.header is None and not labels.geometry.oriented
        labels = replace(labels, axes=grey) if is_unnamed and grey.endswith("YX") else labels
    if sorted(map(labels.size, SPACE)) != sorted(map(image.size, SPACE)):
        raise ValueError(
            f"{name} has shape {labels.data.shape} (axes {labels.axes}), but the image has "
            f"{image.data.shape} (axes {image.axes}). Measure on the image that was labelled."
        )
    _check_place(name, labels, image)
    parameter = replace(shared_parameter("mask"), name=name)
    return companions.fitted(parameter, replace(labels, caution=""), image)


def _check_place(name: str, labels: Picture, image: Picture) -> None:
    own, target = labels.geometry, image.geometry
    if not (own.is_placed and target.is_placed) or own.oriented != target.oriented:
        return
    if np.array_equal(own.affine, np.eye(4)):  # as scripts save an array
        return
    own = own.in_unit(target.unit) if target.unit else own
    stated = [
        axis
        for axis, letter in enumerate("XYZ")
        if own.oriented
        or (letter in own.origin and letter in target.origin and image.size(letter) > 1)
    ]
    ours, theirs = _span(own.affine, labels)[:, stated], _span(target.affine, image)[:, stated]
    voxel = np.abs(target.affine[stated, :3]).sum(axis=1)
    if (np.abs(ours - theirs) > 0.25 * voxel).any():
        words = [
            ", ".join(
                f"{'xyz'[a]} {low:g} to {high:g}"
                for a, (low, high) in zip(stated, it.T, strict=True)
            )
            for it in (ours, theirs)
        ]
        raise ValueError(
            f"{name} and the image lie in different places: {name} at {words[0]}, and the image at "
            f"{words[1]} {target.unit}. Measure on the image that was labelled."
        )


def _span(affine: Array, picture: Picture) -> Array:
    """The lowest and the highest world coordinates of its voxels."""
    corners = np.array(list(itertools.product(*((0, picture.size(a) - 1) for a in "XYZ"))))
    world = corners @ affine[:3, :3].T + affine[:3, 3]
    return np.array([world.min(axis=0), world.max(axis=0)])
