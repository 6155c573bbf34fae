"""Finding, parting and counting objects."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np

from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import (
    About,
    MaxIter,
    Params,
    Sigma,
    Strength,
    Tol,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Output, Result, WarmStart, notes_of
from napari_variational.compute.counting import verdict
from napari_variational.compute.counting.calibration import Asked, ObjectCalibration, calibrate
from napari_variational.compute.counting.local_levels import (
    LocalLevels,
    first_fields,
    window,
)
from napari_variational.compute.counting.splitting import Splitter
from napari_variational.compute.measure.object_table import object_numbers, object_rows
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.subvoxel import refined

Polarity = Annotated[
    Literal["auto", "bright", "dark"],
    About("Whether the objects are brighter or darker than their background."),
]
Diameter = Annotated[
    float | None,
    About(
        "The width of a typical object, in the unit of the voxel size. It is measured if not "
        "given. Raise it if objects fall apart, and lower it if small ones are missed.",
        low=0,
        above_low=True,
    ),
]
Split = Annotated[
    bool,
    About("Part objects that touch, at a neck or a seam.", label="Split touching objects"),
]
Sensitivity = Annotated[
    float,
    About(
        "Raise it to find fainter objects, and lower it if debris or background is counted.",
        low=0,
        above_low=True,
        slider=(0.2, 5),
    ),
]
MinSize = Annotated[
    float | None,
    About(
        "The least area of an object, or its volume in a stack, in the unit of the voxel size. "
        "If not given, it is that of a fifth of the diameter.",
        low=0,
        label="Smallest size",
    ),
]
MaxSize = Annotated[
    float | None,
    About(
        "The greatest area of an object, or its volume in a stack, in the unit of the voxel size.",
        low=0,
        above_low=True,
        label="Largest size",
    ),
]
Stain = Annotated[
    Literal["auto", "none", "haematoxylin", "dab"],
    About(
        "For a slide in colour: the stain to count, which is separated from the other by optical "
        "density. auto means haematoxylin if the image looks like a slide."
    ),
]
Contrast = Annotated[
    float | None,
    About(
        "How far a typical object stands out from its surroundings, in grey levels, or in optical "
        "density for a stain. Give that of a full image to judge an empty one by it. It is "
        "measured if not given, or 0.",
        low=0,
        advanced=True,
    ),
]
ObjectSeeds = Annotated[
    Array | None,
    About(
        "Marks that each number makes one object of: two numbers in an object split it, and one "
        "number in two objects merges them. 0 leaves a voxel free, and -1 erases it.",
        low=-1,
        array="labels",
    ),
]


@dataclass(frozen=True, kw_only=True, eq=False)
class Objects(Result):
    labels: Annotated[
        Array, Output("labels", "Objects 1…count by rising mean intensity; 0 is the background.")
    ]
    level_sets: Annotated[
        tuple[Array, ...],
        Output("levels", "One function, which is positive in the objects.", shown=False),
    ]
    count: int
    table: list[Params] = field(repr=False)


def _reach(sample: Objects) -> float:
    """An object on the seam, and the box in which its background is sought."""
    calibration = notes_of(sample).calibration
    found = calibration.survey
    return window(found, calibration.view.look) + 1.5 * found.diameter


@model(
    title="Count objects",
    result=Objects,
    footprint=lambda layout, values: 130 + 8 * layout.channels,
    reach=_reach,
)
def objects(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    polarity: Polarity = "auto",
    diameter: Diameter = None,
    split: Split = True,
    sensitivity: Sensitivity = 1.0,
    min_size: MinSize = None,
    max_size: MaxSize = None,
    stain: Stain = "auto",
    contrast: Contrast = None,
    seeds: ObjectSeeds = None,
    init: WarmStart = None,
    weight: Weight = None,
    sigma: Sigma = None,
    max_iter: MaxIter = 50,
    tol: Tol = 0.1,
) -> States:
    """Find, part and measure objects such as nuclei, each with a brightness of its own.

    Notes
    -----
    Round regions at all thresholds give the polarity, diameter and contrast. The foreground is
    that of `chan_vese` with two means that vary across the image: a smooth background, and the
    level of the nearest object. It is then cut at necks and at seams.

    The result also has ``count``, and ``table``: a list with a dict for each object. Its keys are
    ``label``, ``voxels``, ``area`` or ``volume``, ``diameter``, ``centroid_y`` and the like,
    ``mean`` and ``total`` (numbered, if there are channels), and ``on_border``. Lengths are in the
    unit of `spacing`.

    It has converged when the outlines move less than `tol` voxels in an iteration, on average.
    Without seeds, only the last of its steps is split and cleared of debris.
    """
    grid, shape = problem.grid, problem.grid.shape[-problem.grid.ndim :]
    steps, inside = grid.steps[-grid.ndim :], None
    if grid.inside is not None:
        inside = grid.inside.reshape(shape)
    if seeds is not None:
        seeds = seeds.reshape(shape) if inside is None else seeds.reshape(shape) * inside
        seeds = seeds if seeds.any() else None
    sizes = _in_voxels(problem, min_size, max_size)
    asked = Asked(strength, sensitivity, polarity, diameter, stain, contrast, weight, sigma)
    calibration = problem.given(ObjectCalibration) or (yield from calibrate(problem, asked))
    view, found, look = calibration.view, calibration.survey, calibration.view.look
    noise, within = view.noise, view.within(problem)
    grey, calm = yield from view.greys(problem)
    grey = np.minimum(found.sign * grey, found.sign * calm)  # a seam may be one voxel wide
    del calm
    if look.blur:
        from scipy import ndimage

        grey = ndimage.gaussian_filter(grey, look.blur * found.diameter / np.array(steps))
    energy_unit = (max(found.height, noise) * problem.scale) ** 2
    price = min(calibration.weight / (energy_unit * problem.unit), 1e6)
    key = "first fields", found, view
    first = yield from problem.once(key, first_fields(grey, steps, found, look))
    levels = LocalLevels(grey, grid, found, first, noise, price, look, sensitivity)
    splitter = Splitter(grey, steps, found, noise, within, sensitivity, sizes)
    verdict.on_calibration(problem, calibration, asked)

    is_final = False

    def finish() -> None:
        nonlocal is_final
        is_final = True

    def fields() -> Fields:
        if is_final or seeds is not None:
            labels = splitter.labels(levels.foreground, levels.relative, seeds, split=split)
        else:
            labels = splitter.draft(levels.foreground)
        labels = _numbered(labels, problem, seeds)
        if is_final and problem.shared.calibration is None:  # a tile may well be empty
            verdict.on_count(problem, calibration, int(labels.max()), grey)
        return _fields(problem, labels, levels.level_set)

    while True:
        energy, moved = yield from levels.iterate()
        yield State(energy * energy_unit, moved, fields, calibration, finish)


def _in_voxels(
    problem: Problem, least: float | None, most: float | None
) -> tuple[float | None, float]:
    if least is not None and most is not None and least > most:
        raise ValueError(f"min_size is {least:g}, above max_size, {most:g}. Lower it.")
    voxel = math.prod(step * problem.unit for step in problem.grid.steps[-problem.grid.ndim :])
    slack = 1 + 1e-6  # so that a size from the table keeps its object
    return least and least / voxel / slack, math.inf if most is None else most / voxel * slack


def _numbered(labels: Array, problem: Problem, seeds: Array | None) -> Array:
    at = np.flatnonzero(labels)
    own, brightness = labels.ravel()[at], problem.tamed.reshape(len(problem.f), -1)[:, at].sum(0)
    sizes = np.bincount(own, minlength=1)
    present = np.flatnonzero(sizes)
    means = np.bincount(own, brightness, 1)[present] / sizes[present]
    numbers, seed_of = np.zeros(len(sizes), np.int32), np.zeros(len(sizes), np.uint64)
    if seeds is not None:
        seed_of[labels[seeds > 0]] = seeds[seeds > 0]
    numbers[present] = object_numbers(means, seed_of[present])
    return numbers[labels]


def _fields(problem: Problem, labels: Array, phi: Array) -> Fields:
    # Where a hole was filled or debris dropped, the sign follows the labels.
    phi = np.maximum(np.abs(phi), np.float32(1e-6))
    np.negative(phi, out=phi, where=labels == 0)
    layout, labels = problem.layout, problem.spatial(labels)
    channels = [problem.spatial(channel) for channel in layout.inward(problem.source)]
    spacing = np.full(labels.ndim, problem.unit)
    spacing[layout.axes] *= problem.grid.steps[3 - len(layout.axes) :]
    table = object_rows(labels, channels, spacing.tolist())
    return {
        "labels": labels,
        "level_sets": (problem.spatial(refined(phi.reshape(problem.grid.shape), problem.grid)),),
        "count": len(table),
        "table": table,
    }


objects.ignores_artefacts = False  # `calibrate` does, and also tells a rim from a black background
objects.shared_values = ("diameter", "polarity", "stain", "contrast")
