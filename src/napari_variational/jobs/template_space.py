"""A brain's files that relate to the template: an atlas in; regions, transform and maps out."""

import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from napari_variational.compute.brain import template
from napari_variational.compute.brain.template_space import Atlas
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.results import exports_of
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import files
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Picture

_ENDINGS = {"transform": ".txt", "template_fractions": ".nii.gz", "regions": ".csv"}


def atlas_of(picture: Picture) -> Atlas:
    if picture.data.size != np.prod([picture.size(letter) for letter in "XYZ"]):
        raise ValueError(f"atlas has the axes {picture.axes}. It must be one volume of labels.")
    labels = np.asarray(picture.arranged("XYZ"))
    if not picture.geometry.oriented:
        raise ValueError(
            "atlas does not state its place in MNI space. Give a NIfTI file that does."
        )
    return Atlas.checked(Atlas(labels, picture.geometry.in_unit("mm").affine))


def paths(
    output: Path, model: Model, also: Sequence[str], given: Collection[str]
) -> dict[str, Path]:
    """Of the files that a job is asked for, by `also` or by an atlas among the `given`."""
    names = [name for name in also if name in exports_of(model.result_type)]
    stem = files.split_name(output)[0]
    return {
        name: output.with_name(f"{stem}_{name}{_ENDINGS[name]}")
        for name in names + ["regions"] * ("atlas" in given)
    }


def write_transform(path: Path, from_indices: Array, picture: Picture) -> None:
    """From the scan's world, in its unit, to MNI coordinates."""
    order = ["XYZ".index(letter) for letter in picture.space]
    matrix = from_indices @ np.linalg.inv(picture.geometry.affine[:, [*order, 3]])
    with files.replacing(path) as file:
        np.savetxt(file, np.round(matrix, 9) + 0.0, "%.9g")


def write_fractions(path: Path, fractions: Array, names: Sequence[str]) -> None:
    geometry = Geometry(unit="mm").with_affine(template.AFFINE, oriented=True)
    files.write(path, Picture(fractions, "CXYZ", geometry, channels=tuple(map(Channel, names))))


def leave_out(path: Path) -> None:
    """An earlier run's file must not pass for this one's."""
    with files.writing(path):
        path.unlink(missing_ok=True)
    warnings.warn(f"{path.name} was not written: the template does not fit.", stacklevel=2)
