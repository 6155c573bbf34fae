"""Finding, parting and counting objects."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np

from napari_variational.compute.core.calibration import Calibration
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
from napari_variational.compute.counting.blobs import Survey, survey
from napari_variational.compute.counting.false_blobs import without_spikes
from napari_variational.compute.counting.local_levels import (
    EDGE,
    STAIN_EDGE,
    LocalLevels,
    first_fields,
    usual_weight,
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
ObjectSeeds = Annotated[
    Array | None,
    About(
        "Marks that each number makes one object of: two numbers in an object split it, and one "
        "number in two objects merges them. 0 leaves a voxel free, and -1 erases it.",
        low=-1,
        array="labels",
    ),
]

_SIGNS = {"auto": None, "bright": 1, "dark": -1}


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


@dataclass(frozen=True, kw_only=True)
class ObjectCalibration(Calibration):
    weight: float
    sigma: float
    diameter: float
    polarity: str
    mix: tuple[float, ...]  # see `_channel_mix`
    is_padded: bool  # see `_within_padding`
    survey: Survey


def _reach(sample: Objects) -> float:
    """An object on the seam, and the box in which its background is sought."""
    found = notes_of(sample).calibration.survey
    return window(found) + 1.5 * found.diameter


@model(
    title="Count objects",
    result=Objects,
    footprint=lambda layout, values: 120 + 8 * layout.channels,
    reach=_reach,
)
def objects(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    polarity: Polarity = "auto",
    diameter: Diameter = None,
    split: Split = True,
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
    The foreground is that of `chan_vese` with two means that vary across the image: a smooth
    background, and the level of the nearest object. It is then cut at necks and at seams.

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
    calibration = problem.given(ObjectCalibration) or (
        yield from _calibrate(problem, strength, polarity, diameter, weight, sigma)
    )
    mix, found = np.array(calibration.mix, np.float32), calibration.survey
    noise, within = _noise_in(mix, calibration.sigma / problem.scale), inside
    if calibration.is_padded and (lit := _lit(problem)).any():
        within = lit.reshape(shape)
    grey, calm = yield from _greys(problem, mix, within, noise)
    grey = np.minimum(found.sign * grey, found.sign * calm)  # a seam may be one voxel wide
    del calm
    energy_unit = (max(found.height, noise) * problem.scale) ** 2
    price = min(calibration.weight / (energy_unit * problem.unit), 1e6)
    edge = STAIN_EDGE if found.sign < 0 and len(mix) > 1 else EDGE
    key = "first fields", found, noise, None if within is None else np.count_nonzero(within)
    first = yield from problem.once(key, first_fields(grey, steps, found))
    levels = LocalLevels(grey, grid, found, first, noise, price, edge)
    splitter = Splitter(grey, steps, found, noise, within)
    if not found.height:
        problem.remark("Nothing stands out. For a dense crowd, set the polarity and the diameter.")
    elif polarity == "auto":
        problem.remark(f"The objects are {calibration.polarity}.")

    is_final = False

    def finish() -> None:
        nonlocal is_final
        is_final = True

    def fields() -> Fields:
        if is_final or seeds is not None:
            labels = splitter.labels(levels.foreground, levels.relative, seeds, split=split)
        else:
            labels = splitter.draft(levels.foreground)
        return _fields(problem, _numbered(labels, problem, seeds), levels.level_set)

    while True:
        energy, moved = yield from levels.iterate()
        yield State(energy * energy_unit, moved, fields, calibration, finish)


def _calibrate(
    problem: Problem,
    strength: float,
    polarity: str,
    diameter: float | None,
    weight: float | None,
    sigma: float | None,
) -> Generator[None, None, ObjectCalibration]:
    grid, shape = problem.grid, problem.grid.shape[-problem.grid.ndim :]
    mix, level = np.array(_channel_mix(problem), np.float32), problem.noise(sigma)
    noise, frame = _noise_in(mix, level), _within_padding(problem)
    for region in [grid.inside] if frame is None else [frame, grid.inside]:
        within = None if region is None else region.reshape(shape)
        _, calm = yield from _greys(problem, mix, within, noise)
        found = yield from _surveyed(problem, calm, within, noise, _SIGNS[polarity], diameter)
        if found.height:  # or else what seemed to be padded may be one large object
            break
    if weight is None:
        unit = (max(found.height, noise) * problem.scale) ** 2 * problem.unit
        weight = strength * usual_weight(found, noise, grid) * unit
    return ObjectCalibration(
        weight=weight,
        sigma=level * problem.scale,
        diameter=found.diameter * problem.unit,
        polarity="bright" if found.sign > 0 else "dark",
        mix=tuple(mix.tolist()),
        is_padded=region is not grid.inside,
        survey=found,
    )


def _noise_in(mix: Array, level: float) -> float:
    return float(np.float32(max(level * float(np.linalg.norm(mix)), 1e-4)))


def _greys(
    problem: Problem, mix: Array, within: Array | None, noise: float
) -> Generator[None, None, tuple[Array, Array]]:
    """The image as one channel, with and without its spikes."""

    def work() -> Generator[None, None, tuple[Array, Array]]:
        yield
        ndim = problem.grid.ndim
        grey = _grey(problem, mix, within).reshape(problem.grid.shape[-ndim:])
        return grey, without_spikes(grey, problem.grid.steps[-ndim:], noise)

    return problem.once(("grey", noise, None if within is None else int(within.sum())), work())


def _lit(problem: Problem) -> Array:
    return np.asarray((problem.f > 0).any(axis=0))


def _channel_mix(problem: Problem) -> list[float]:
    """Each channel counts by its spread, and against the main one if it is that one's negative."""
    if len(problem.f) == 1:
        return [1.0]
    values = np.clip(problem.f.reshape(len(problem.f), -1)[:, problem.grid.sample(1 << 14)], 0, 1)
    values = values - values.mean(axis=1, keepdims=True, dtype=float)
    spread = values.std(axis=1) + 1e-9
    main = spread.argmax()
    agreement = (values * values[main]).mean(axis=1) / (spread * spread[main])
    return [float(share) for share in np.where(agreement < -0.7, -spread, spread) / spread.sum()]


def _within_padding(problem: Problem) -> Array | None:
    """The picture itself, if it lies in a black rim, as after stitching or registration."""
    within, inside = _lit(problem), problem.grid.inside
    rim = ~within if inside is None else ~within & inside
    ends = rim[:, [0, -1]].sum() + rim[..., [0, -1]].sum()
    # A black background comes and goes along a line, and a rim only at its ends.
    is_convex = all(
        np.count_nonzero(np.diff(rim, axis=axis)) <= 2.1 * rim.size / rim.shape[axis]
        for axis in range(3)
    )
    if not (is_convex and rim.mean() < 0.5 and ends > 0.5 * len(rim) * min(rim.shape[1:])):
        return None
    return within if within.any() else None


def _grey(problem: Problem, mix: Array, inside: Array | None) -> Array:
    """One channel, in which what is excluded takes the nearest value, and so makes no edge."""
    from scipy import ndimage

    grey: Array = np.zeros(problem.grid.shape, np.float32)
    for share, channel in zip(mix, problem.f, strict=True):
        grey += share * np.clip(channel, 0, 1)
    if inside is None:
        return grey
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    grey, weights = grey.reshape(inside.shape), inside.astype(np.float32)
    # Of a local mean, since one voxel's noise would be drawn out into a streak.
    total, share = (ndimage.uniform_filter(it, 3)[*nearest] for it in (grey * weights, weights))
    return np.where(inside, grey, total / share)


def _surveyed(
    problem: Problem,
    grey: Array,
    inside: Array | None,
    noise: float,
    sign: int | None,
    diameter: float | None,
) -> Generator[None, None, Survey]:
    steps = problem.grid.steps[-grey.ndim :]
    if diameter is not None:
        extent = max(np.multiply(grey.shape, steps))
        if not 1 <= diameter / problem.unit <= max(4 * extent, 100):
            raise ValueError(
                f"diameter is {diameter:g}, but a voxel measures {problem.unit:g} and the image "
                f"{extent * problem.unit:g}. Give it in the unit of spacing, or leave it out."
            )
        diameter /= problem.unit
    key = "survey", noise, sign, diameter, None if inside is None else np.count_nonzero(inside)
    return (yield from problem.once(key, survey(grey, steps, noise, inside, sign, diameter)))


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


objects.ignores_artefacts = False  # black around an object is its background
