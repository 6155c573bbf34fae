"""The second images of a run, such as a mask or seeds, and how they meet the first."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_variational.compute.core.layout import Voxels, array_like
from napari_variational.compute.core.parameters import Parameter
from napari_variational.compute.core.results import Result
from napari_variational.io import files, lazy
from napari_variational.io.axes import renamed
from napari_variational.io.picture import SPACE, Picture, default_axes
from napari_variational.jobs.placing import on_grid

_LARGEST_PSF = 1 << 29  # room for a whole field of beads


def read(paths: Mapping[str, Path | None]) -> dict[str, Picture]:
    """The files that a recipe names."""
    pictures = {}
    for name, path in paths.items():
        if path is None:
            raise ValueError(
                f"the recipe was made with a napari layer as {name}. Save that layer, and "
                f"pass it with --{name.replace('_', '-')}, or in Python as {name}."
            )
        pictures[name] = replace(files.read(path, as_labels=True), caution="")  # that was said
        if name == "psf" and pictures[name].data.size > _LARGEST_PSF:
            raise ValueError(
                f"{path}: has the shape {pictures[name].data.shape}, and the limit for a psf is "
                "2^29 voxels. Crop it."
            )
    return pictures


def of_array(name: str, array: Voxels, image: Picture | None = None) -> Picture:
    """An image, or an array on the grid of `image`."""
    if isinstance(array, Result):
        raise ValueError(f"{name} is an earlier result, which has no use in tiles. Leave it out.")
    data = lazy.view(array_like(name, array))
    if np.ma.is_masked(data):
        raise ValueError(f"{name} is a masked array. Pass its data, and its mask as mask.")
    if not data.ndim or not data.size:
        raise ValueError(f"{name} is empty: its shape is {data.shape}.")
    if image is None:
        return Picture(data, default_axes(data.ndim))
    grey = "".join(letter for letter in image.axes if letter not in "CS")
    fitting = (axes for axes in (image.space, grey) if len(axes) == data.ndim)
    own = Picture(data, next(fitting, default_axes(data.ndim)))
    fits = all(own.size(letter) == image.size(letter) for letter in SPACE)
    return replace(own, geometry=image.geometry) if fits else own


def fitted(parameter: Parameter, other: Picture, picture: Picture) -> Picture:
    """A mask or the like, for all frames or for each, in the order of the picture's axes."""
    if "S" in other.axes:  # a mask saved as a colour image
        grey = other.axes.replace("S", "")
        colours = np.asarray(other.arranged(grey + "S")[..., :3])
        other = replace(other, data=colours.max(-1), axes=grey)
    other = on_grid(
        parameter.name, _named_as(other, picture), picture, labels=parameter.about.array != "values"
    )
    axes = "".join(
        a for a in picture.axes if a in SPACE or (a in picture.series and other.size(a) > 1)
    )
    wanted = tuple(map(picture.size, axes))
    if tuple(map(other.size, axes)) != wanted or other.data.size != math.prod(wanted):
        raise ValueError(
            f"{parameter.name} has shape {other.data.shape} (axes {other.axes}), but the image has "
            f"{picture.data.shape} (axes {picture.axes}). "
            "They must share a grid, or both files must say where they lie."
        )
    return replace(other, data=other.arranged(axes), axes=axes)


def _named_as(other: Picture, picture: Picture) -> Picture:
    """A plain stack that has a movie's shape is a movie too, whatever its reader assumed."""
    grey = "".join(a for a in picture.axes if a not in "CS" and picture.size(a) > 1)
    is_plain = other.axes == default_axes(other.data.ndim) and set(other.axes) != set(grey)
    fits = other.data.shape == tuple(map(picture.size, grey)) and grey.endswith("YX")
    return renamed(other, grey) if is_plain and fits else other
