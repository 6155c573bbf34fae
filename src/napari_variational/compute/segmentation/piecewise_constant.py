"""What the piecewise-constant models share: their start, their weight, their loop, their result."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import About, Arguments
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Result, warm_state
from napari_variational.compute.noise import noise_level
from napari_variational.compute.numerics import subvoxel
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import Warm, rough_tv
from napari_variational.compute.segmentation import clustering
from napari_variational.compute.segmentation.level_set_openings import Openings, enclosed_by
from napari_variational.compute.segmentation.partition import Descent, Partition, usual_weight

Phases = Annotated[int, About("How many intensity classes to tell apart.", low=2, high=16)]
Method = Annotated[
    Literal["convex", "level_set"],
    About(
        "convex finds all objects and needs no start. level_set moves the outline that you start "
        "it from, so it can pick out a single object, with its holes."
    ),
]
Stabilize = Annotated[
    Literal["auto", "on", "off"],
    About(
        "Whether to even out photon or Rician noise first. That moves a blurred boundary to its "
        "dark side, so auto does it only for more than two phases under strong photon noise.",
        advanced=True,
    ),
]


class Fitted:
    """The constants that were fitted on images, beside those of `usual_weight`."""

    few_photons = 0.03  # a level of photon noise, as a share of the range
    texture = 0.6  # the share of the scatter within a phase that counts as noise


@dataclass(frozen=True, kw_only=True)
class PhaseCalibration(Calibration):
    weight: float
    stabilize: str = "off"
    means: tuple[tuple[float, ...], ...] = ()  # (phase, channel); if given, they are held fixed

    def with_means(self, means: Array) -> Self:
        """What a sample that has found these passes on."""
        return replace(self, means=tuple(map(tuple, means.tolist())))


class WarmPhases(NamedTuple):
    """What a finished segmentation keeps for a warm start."""

    phases: int
    start: Array
    weight: float
    states: list[Warm]
    outlined: Array | None = None


def footprint(layout: Layout, functions: int, values: Arguments) -> float:
    each = 13 + 4 * layout.ndim if values["method"] == "convex" else 18
    if values["method"] != "convex" and values["init"] is not None:
        each += 13 + 4 * layout.ndim + 24  # the search for holes
    return 24 + layout.channels * (20 + 4 * layout.ndim) * (layout.channels > 1) + functions * each


def reach(sample: Any) -> float:
    """Some radii of the smallest ball that the weight lets live."""
    params, means = sample.params, sample.means.reshape(len(sample.means), -1)
    if params.get("method") == "level_set":
        raise ValueError(
            "a moving outline can cross the whole volume, so level_set cannot be tiled. "
            "Use the convex method, or crop the volume to the object."
        )
    steps = np.square(np.diff(means, axis=0)).sum(axis=1)
    force = steps[steps > 0].min(initial=np.inf) * min(params["spacing"] or (1,))
    return float(6 + 4 * params["weight"] / force)


def segment(
    problem: Problem,
    coding: type[Partition],
    *,
    phases: int,
    method: str,
    stabilize: str,
    strength: float,
    weight: float | None,
    sigma: float | None,
    init: Array | Result | None,
    seeds: Array | None,
    tol: float,
) -> States:
    if stabilize == "auto":
        stabilize = "on" if phases > 2 and problem.photon_noise > Fitted.few_photons else "off"
    problem = problem.stabilised() if stabilize == "on" else problem
    f, grid, convex = problem.tamed, problem.grid, method == "convex"
    weight_unit = problem.scale**2 * problem.unit
    check_seeds(seeds, phases)
    earlier = labels_of(init, problem) if isinstance(init, Result) else None
    history = warm_state(init)
    if not (isinstance(history, WarmPhases) and history.phases == phases):
        history = None
    drawn = earlier if isinstance(init, Result) else init

    calibration = problem.given(PhaseCalibration) or (
        yield from _calibrate(problem, phases, stabilize, strength * weight_unit, weight, sigma)
    )
    weight, fixed = calibration.weight, np.array(calibration.means) if calibration.means else None
    if fixed is not None:
        start = drawn = clustering.nearest(f, fixed)
    elif history is not None:
        start = history.start
    elif drawn is not None:
        start = phases_from(drawn, f, grid, phases, zero_is_region=earlier is None)
    outlined = None  # where a curve evolution may open holes
    if not convex and drawn is not None:
        outlined = enclosed_by(drawn) if history is None else history.outlined
    if drawn is None or outlined is not None:
        clusters = yield from _clusters(problem, phases)
        start = clusters if drawn is None else start

    phase = start
    if history is not None and earlier is not None:
        # What a larger weight has erased would not come back, so a slider would not be reversible.
        same = np.isclose(weight / weight_unit, history.weight, rtol=1e-6)
        if same or (not convex and weight / weight_unit > history.weight):
            phase = np.where(earlier > 0, earlier - 1, start)
    partition = coding(f, grid, phase.copy(), phases, fixed)
    descent = Descent(partition, weight / weight_unit, convex=convex, seeds=seeds)
    if history is not None:
        descent.resume(history.states)
    openings = None if outlined is None else Openings(descent, clusters, outlined)
    del init, history, earlier, drawn

    while True:
        energy, moved = yield from (openings.iterate(tol) if openings else descent.iterate())
        if openings and not openings.exhausted and moved <= tol:
            moved = math.inf
        yield State(
            energy * problem.scale**2,
            moved if moved > tol else max(moved, descent.unsettled() / 15),
            lambda: _fields(problem, descent, keep_order=seeds is not None),
            calibration.with_means(partition.means),
            lambda: WarmPhases(phases, start, descent.weight, descent.release(), outlined),
        )


def _calibrate(
    problem: Problem,
    phases: int,
    stabilize: str,
    factor: float,
    weight: float | None,
    sigma: float | None,
) -> Generator[None, None, PhaseCalibration]:
    """The weight comes from the image alone, so that the start cannot change the energy."""
    if weight is None:
        f, grid, level = problem.tamed, problem.grid, problem.noise(sigma)
        rough = Partition(f, grid, (yield from _clusters(problem, phases)), phases)
        scatter = max(level, Fitted.texture * (rough.misfit / (grid.volume * len(f))) ** 0.5)
        weight, sigma = factor * usual_weight(scatter, rough.contrast, grid), level * problem.scale
    return PhaseCalibration(weight=weight, sigma=sigma, stabilize=stabilize)


def _clusters(problem: Problem, phases: int) -> Generator[None, None, Array]:
    return problem.once(("clusters", phases), _smooth_clusters(problem.tamed, problem.grid, phases))


def _smooth_clusters(f: Array, grid: Grid, phases: int) -> Generator[None, None, Array]:
    """k-means classes of the image, denoised first so that the classes are not the noise's."""
    sigma = noise_level.rough_estimate(*grid.unrolled(f))
    if sigma > 0.01:
        f = yield from rough_tv(
            f, grid, 3 * sigma * (len(f) / grid.norm_squared) ** 0.5, iterations=3
        )
    return clustering.cluster(f, grid, phases)


def check_seeds(seeds: Array | None, phases: int) -> None:
    if seeds is not None and seeds.max() > phases:
        raise ValueError(
            f"seeds holds the label {seeds.max()}, but there are {phases} phases. "
            f"Use 1 for the darkest to {phases} for the brightest, and 0 for free voxels."
        )


def labels_of(result: Result, problem: Problem) -> Array:
    if not hasattr(result, "labels"):
        raise ValueError("init is a result without labels. Pass a segmentation, or labels.")
    return problem.layout.on_grid("init", result.labels)


def phases_from(labels: Array, f: Array, grid: Grid, phases: int, *, zero_is_region: bool) -> Array:
    """Start phases, by rising mean, from labels that a user drew.

    Unpainted voxels are a region of their own, unless more than two phases were all painted: then
    they join the nearest. With too few regions, the most varied one is split.
    """
    inside = np.ones(grid.shape, bool) if grid.inside is None else grid.inside
    names = np.unique(labels[inside])
    if phases == 2 and names[0] == 0 and zero_is_region:
        regions = [inside & (labels == 0), inside & (labels > 0)][: len(names)]
    else:
        names = names[1:] if names[0] == 0 and len(names) > phases else names
        if len(names) > phases:
            raise ValueError(
                f"init has {len(names)} labels, but there are {phases} phases. "
                "Paint one label a phase, or raise phases."
            )
        regions = [inside & (labels == name) for name in names]
    if len(regions) == 1 and zero_is_region:
        raise ValueError(
            "init has no outline: it is the same everywhere. Mark a region, or leave it out."
        )
    while len(regions) < phases:
        widest = max(regions, key=lambda region: f[:, region].var(axis=1).sum() * region.sum())
        upper = widest & (clustering.cluster(f, Grid(grid.shape, inside=widest), 2) > 0)
        if not upper.any():
            break
        widest &= ~upper
        regions.append(upper)
    means = np.array([f[:, region].mean(axis=1, dtype=np.float64) for region in regions])
    order = np.argsort(means.sum(axis=1), kind="stable")
    phase = clustering.nearest(f, means[order])
    for region, rank in zip(regions, np.argsort(order), strict=True):
        phase[_thickened(region) if phases == 2 and zero_is_region else region] = rank
    return phase


def _thickened(region: Array) -> Array:
    """An outline drawn on one slice of a volume is nearly all surface, and would collapse."""
    for axis in range(3):
        along = np.moveaxis(region, axis, 0)
        occupied = np.flatnonzero(along.any(axis=(1, 2)))
        if len(occupied) == 1 and min(region.shape) > 5:
            along[max(occupied[0] - 2, 0) : occupied[0] + 3] = along[occupied[0]].copy()
            break
    return region


def _fields(problem: Problem, descent: Descent, *, keep_order: bool) -> Fields:
    partition = descent.partition
    means, phase = partition.means, partition.phase
    level_sets = descent.boundaries()
    if type(partition) is Partition:
        _nest(level_sets)
    return segmentation_fields(problem, phase, means, level_sets, keep_order=keep_order)


def segmentation_fields(
    problem: Problem, phase: Array, means: Array, level_sets: list[Array], *, keep_order: bool
) -> Fields:
    """The fields of a `Segmentation`, from phases 0…n−1 and normalised means (phase, channel)."""
    order = np.argsort(means.sum(axis=1), kind="stable")
    if not keep_order and (np.diff(order) < 0).any():
        means, phase = means[order], np.argsort(order).astype(np.uint8)[phase]
        if len(means) == 2:
            level_sets = [np.where(level_sets[0] == 0, np.float32(1e-12), -level_sets[0])]
    level_sets = [subvoxel.refined(u, problem.grid) for u in level_sets]
    labels, inside = phase + np.uint8(1), problem.grid.inside
    if inside is not None:
        labels *= inside
        for u in level_sets:
            np.copyto(u, -max(float(u.max()), -float(u.min()), 1e-6), where=~inside)
    image = problem.image(clustering.filled(means, phase))
    in_units = problem.values(means)
    return {
        "labels": problem.spatial(labels),
        "level_sets": tuple(map(problem.spatial, level_sets)),
        "image": image,
        "means": in_units[:, 0] if problem.layout.channel_axis is None else in_units,
    }


def _nest(level_sets: list[Array]) -> None:
    """Sort the functions wherever their signs are out of order, as the labels already are."""
    crossed = np.zeros(level_sets[0].shape, bool)
    for outer, inner in pairwise(level_sets):
        crossed |= (inner > 0) & (outer <= 0)
    if crossed.any():
        values = np.sort([u[crossed] for u in level_sets], axis=0)[::-1]
        for u, row in zip(level_sets, values, strict=True):
            u[crossed] = row
