"""What `brain_tissue` returns. The large arrays are made when they are first read."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from napari_variational.compute.brain.brain_box import Box, BrainProblem
from napari_variational.compute.brain.fractions import Fractions
from napari_variational.compute.brain.template_space import Atlas, TemplateSpace
from napari_variational.compute.brain.tissues import Bias, Tissues
from napari_variational.compute.core.deferred import deferring
from napari_variational.compute.core.results import (
    Export,
    Fields,
    Output,
    Segmentation,
)
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.partition import Partition

_NAMES = ("CSF", "Grey matter", "White matter")


@deferring(
    "level_sets",
    "image",
    "bias",
    "corrected",
    "fractions",
    "side_volumes",
    "region_volumes",
    "template_fractions",
)
@dataclass(frozen=True, kw_only=True, eq=False)
class BrainTissues(Segmentation):
    labels: Annotated[
        Array,
        Output(
            "labels",
            "1 CSF, 2 grey matter, 3 white matter; 0 outside the brain.",
            names=_NAMES,
        ),
    ]
    level_sets: Annotated[
        tuple[Array, ...],
        Output("levels", "Positive within the pial surface, and in white matter.", shown=False),
    ]
    image: Annotated[Array, Output("image", "Each tissue filled with its mean.", shown=False)]
    bias: Annotated[Array, Output("field", "The scanner's shading, around 1.", shown=False)]
    corrected: Annotated[Array, Output("image", "The image divided by the bias.", shown=False)]
    fractions: Annotated[
        Array,
        Output(
            "levels",
            "The shares of CSF, grey and white matter in each voxel, along a new first axis.",
            shown=False,
            names=_NAMES,
        ),
    ]
    volumes: Array
    fraction_volumes: Array
    # These are None where the template does not fit.
    intracranial_volume: float | None = None
    side_volumes: Array | None = None  # (left and right, tissue); needs the orientation
    region_volumes: dict[int, Array] | None = None  # needs an atlas
    transform: Annotated[
        Array | None, Export("The affine map to MNI coordinates, as a 4 × 4 matrix.")
    ] = None
    template_fractions: Annotated[
        Array | None, Export("The fractions on the 1 mm template's grid, after that map.")
    ] = None


class Units(NamedTuple):
    scale: float
    offset: float
    zero: float
    dtype: type

    @classmethod
    def of(cls, problem: BrainProblem) -> "Units":
        # The bias multiplies the signal above true zero, which standardised images have lost.
        return cls(
            problem.scale, problem.offset, min(problem.offset, problem.background), problem.dtype
        )

    @property
    def lift(self) -> np.float32:
        """What turns the problem's `f` into the signal above true zero."""
        return np.float32((self.offset - self.zero) / self.scale)


def fields(
    problem: BrainProblem, phi: Array, found: Tissues, shares: Fractions, units: Units
) -> Fields:
    box, (first, second) = problem.box, found.levels.astype(np.float32)
    tissue = (phi > first).view(np.uint8) + (phi > second)
    signal = problem.tamed[0] + units.lift
    signal /= found.bias.field(phi.shape)
    partition = Partition(signal[None], problem.grid, tissue, 3)
    means = np.where(partition.members > 0, partition.means[:, 0], np.abs(found.pure))
    means = means * units.scale + units.zero
    del signal, partition.f
    return {
        "labels": box.spread(tissue + np.uint8(1)),
        "level_sets": partial(_level_sets, box, phi, (first, second), found.contrast),
        "image": partial(_filled, box, means.astype(units.dtype), tissue),
        "bias": partial(_bias, box, found.bias, phi.shape),
        "corrected": partial(_corrected, box, problem.f[0], found.bias, units),
        "fractions": partial(_fractions, box, shares),
        "means": means,
        "volumes": partition.members * box.voxel_volume / 1000,
        "fraction_volumes": shares.voxels * box.voxel_volume / 1000,
    }


def template_fields(
    space: TemplateSpace, box: Box, atlas: Atlas | None, *, knows_sides: bool
) -> Fields:
    ml = box.voxel_volume / 1000
    return {
        "intracranial_volume": max(space.placed.intracranial_voxels, space.shares.voxels.sum())
        * ml,
        "side_volumes": partial(_sides, space, ml) if knows_sides else None,
        "region_volumes": None if atlas is None else partial(_regions, space, atlas, ml),
        "transform": space.transform(),
        "template_fractions": space.fractions,
    }


def _regions(space: TemplateSpace, atlas: Atlas, ml: float) -> dict[int, Array]:
    return {number: voxels * ml for number, voxels in space.regions(atlas).items()}


def _sides(space: TemplateSpace, ml: float) -> Array:
    return space.sides() * ml


def _level_sets(
    box: Box, phi: Array, levels: tuple[np.float32, np.float32], contrast: float
) -> tuple[Array, ...]:
    return tuple(box.spread(phi - level, -contrast) for level in levels)


def _fractions(box: Box, shares: Fractions) -> Array:
    return np.stack([box.spread(shares.of_tissue(tissue)) for tissue in range(3)])


def _filled(box: Box, means: Array, tissue: Array) -> Array:
    return box.image(means[tissue])


def _bias(box: Box, bias: Bias, shape: tuple[int, ...]) -> Array:
    return box.spread(bias.field(shape), 1)


def _corrected(box: Box, f: Array, bias: Bias, units: Units) -> Array:
    above_zero = f.astype(units.dtype) * units.scale + (units.offset - units.zero)
    return box.image(above_zero / bias.field(f.shape) + units.zero)
