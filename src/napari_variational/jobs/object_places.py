"""Rows of objects in a picture's unit, with their centroids in its world."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.measure.object_table import ball_diameter
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import units
from napari_variational.io.picture import Picture

_MICROSCOPIC = 100  # µm: a finer pixel is a microscope's
_POWERS = {"perimeter": "", "surface": "2", "axis_major": "", "axis_middle": "", "axis_minor": ""}


@dataclass(frozen=True, eq=False)
class Placement:
    picture: Picture
    spacing: Sequence[float] | None = None  # the user's, which replaces the file's geometry

    @property
    def unit(self) -> str:
        return self.picture.unit or "px"

    @cached_property
    def steps(self) -> tuple[float, ...]:
        space = self.picture.space
        own = tuple(self.spacing or map(self.picture.step, space))
        return Layout(tuple(map(self.picture.size, space)), None).voxel_size(own)

    def at(self, index: Sequence[int]) -> "Placement":
        """For a frame of a series, whose stage position may be its own."""
        if "P" not in self.picture.series:
            return self
        geometry = self.picture.geometry.at_position(index[self.picture.series.index("P")])
        return replace(self, picture=replace(self.picture, geometry=geometry))

    def in_micrometres(self) -> "Placement":
        """For a micrograph whose resolution is stated in cm or the like; else itself."""
        factor = units.converted(1.0, self.unit, "um")
        if factor <= 1 or (self.unit == "mm" and factor * min(self.steps) >= _MICROSCOPIC):
            return self
        picture = replace(self.picture, geometry=self.picture.geometry.in_unit("um"))
        return Placement(picture, self.spacing and [factor * step for step in self.spacing])

    def form(self, voxels: int, centre: Sequence[float]) -> Params:
        """The columns for size and place. `centre` is in voxels."""
        (voxel, ndim), unit = self._voxel, self.unit
        to_world, origin = self._to_world
        places = zip(self.picture.space.lower(), (to_world @ centre + origin).tolist(), strict=True)
        return {
            f"volume_{unit}3" if ndim == 3 else f"area_{unit}2": voxels * voxel,
            f"diameter_{unit}": ball_diameter(voxels * voxel, ndim),
        } | {f"centroid_{letter}_{unit}": at for letter, at in places}

    def measured(self, row: Params) -> Params:
        """From a row of `measure_labels`, made with `steps` as its spacing."""
        centre = np.divide([at for name, at in row.items() if "centroid" in name], self.steps)
        placed = {"label": row["label"], "voxels": row["voxels"]}
        placed |= self.form(row["voxels"], centre.tolist())
        for name, value in row.items():
            if not name.startswith(("area", "volume", "diameter", "centroid")):
                placed[f"{name}_{self.unit}{_POWERS[name]}" if name in _POWERS else name] = value
        return placed

    @cached_property
    def _voxel(self) -> tuple[float, int]:
        """Its size, and how many axes that has. One slice of a stack has areas."""
        picture, space = self.picture, self.picture.space
        flat = [step for step, a in zip(self.steps, space, strict=True) if picture.size(a) == 1]
        flat = flat[: len(space) - 2]
        whole = math.prod(self.steps) if self.spacing else picture.geometry.voxel_volume(space)
        return whole / math.prod(flat), len(space) - len(flat)

    @cached_property
    def _to_world(self) -> tuple[Array, Array]:
        if self.spacing:
            return np.diag(self.steps), np.zeros(len(self.steps))
        order = ["XYZ".index(letter) for letter in self.picture.space]
        affine = self.picture.geometry.affine
        return affine[np.ix_(order, order)], affine[order, 3]
