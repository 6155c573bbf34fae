"""Segmentation into regions that are each smooth, not constant."""

import math
import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model, untileable
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import (
    About,
    MaxIter,
    Seeds,
    Sigma,
    Smoothness,
    Strength,
    Tol,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import (
    Fields,
    Output,
    Result,
    Segmentation,
    Start,
    warm_state,
)
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.membrane import Lowest
from napari_variational.compute.segmentation.partition import Partition
from napari_variational.compute.segmentation.piecewise_constant import (
    check_seeds,
    labels_of,
    phases_from,
    segmentation_fields,
)
from napari_variational.compute.segmentation.smooth_guess import first_guess
from napari_variational.compute.segmentation.smooth_partition import (
    Iterate,
    SmoothDescent,
    smooth_phases,
)
from napari_variational.compute.segmentation.smooth_travel import Travel, must_travel

Phases = Annotated[
    Literal[2, 4],
    About("How many kinds of region to tell apart. Where three regions meet, 4 are needed."),
]

_SMOOTHNESS = 8.0


@dataclass(frozen=True, kw_only=True, eq=False)
class SmoothSegmentation(Segmentation):
    image: Annotated[Array, Output("image", "The image, smoothed within each phase.", shown=False)]


class _WarmSettings(NamedTuple):
    settings: tuple[object, ...]
    drawn: Array | None


@model(
    title="Piecewise-smooth segmentation",
    result=SmoothSegmentation,
    footprint=lambda layout, values: (
        (36 + 48 * layout.channels + values["phases"] * (22 + 8 * layout.channels))
        * (1 if values["init"] is None else 2)
    ),
    reach=untileable(
        "which phase a region belongs to depends on the light across the whole image, so "
        "piecewise_smooth cannot be tiled. Crop or downsample the volume, or use chan_vese."
    ),
)
def piecewise_smooth(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    phases: Phases = 2,
    init: Start = None,
    seeds: Seeds = None,
    smoothness: Smoothness = _SMOOTHNESS,
    weight: Weight = None,
    sigma: Sigma = None,
    max_iter: MaxIter = 200,
    tol: Tol = 1e-2,
) -> States:
    """Split an image under uneven light into two or four phases, each of them smooth.

    Notes
    -----
    The result minimises ``Σ (u − f)² + smoothness² · Σ |∇u|² + weight · boundary length``, where
    the gradient is taken within the phases only. The result also has ``means`` and, with two
    phases, ``foreground``: the brighter one.

    A start that is drawn as `init` moves by curve evolution, until it lies on the boundaries.

    It has converged when three iterations have gained less than a fraction `tol` of what the
    boundaries cost.

    References
    ----------
    .. [1] L. Bar et al., "Mumford and Shah model and its applications to image segmentation and
           image restoration", 2011, section 25.4.2.2.
    """
    f, grid = problem.tamed, problem.grid
    check_seeds(seeds, phases)
    weight_unit, noise = problem.scale**2 * problem.unit, problem.noise(sigma)
    drawn = _drawn(problem, init, phases)
    is_drawn = drawn is not None
    guess = yield from problem.once(
        ("smooth phases", phases, noise, is_drawn),
        first_guess(f, grid, phases, _SMOOTHNESS**2, noise, to_travel=is_drawn),
    )
    if weight is None:
        weight = strength * guess.weight * weight_unit
    calibration = Calibration(weight=weight, sigma=noise * problem.scale)
    price, settings = min(weight / weight_unit, 1e12), (phases, smoothness, weight)

    phase, travel, history = guess.phase, None, warm_state(init)
    # After a change of settings the solve starts as it did before, since what a larger weight has
    # erased would not come back.
    if (
        isinstance(init, Result)
        and isinstance(history, _WarmSettings)
        and history.settings == settings
    ):
        earlier = labels_of(init, problem)
        phase = np.where(earlier > 0, earlier - 1, phase).astype(np.uint8)
    elif drawn is not None:
        is_painted = not isinstance(init, Result) or not drawn.all()
        phase = phases_from(
            drawn, guess.light.taken_from(f), grid, phases, zero_is_region=is_painted
        )
        key: Hashable = ("must travel", phases, noise, zlib.crc32(phase.tobytes()))
        trial = must_travel(f, grid, guess, phase, phases, _SMOOTHNESS**2)
        # Where the user has drawn only some of the phases, the others are no more than a guess.
        is_partial = is_painted and phases > 2 and len(np.unique(drawn)) < phases
        if is_partial or (yield from problem.once(key, trial)):
            travel = Travel(
                smooth_phases(f, grid, phase, phases, smoothness**2), guess, price, seeds
            )
    del init, history
    lowest: Lowest[Iterate] = Lowest(patience=3)

    def state(found: Iterate, *, may_stop: bool) -> State:
        if lowest.is_beaten_by(found.energy):
            lowest.state = found
        return State(
            lowest.energy * problem.scale**2,
            lowest.progress(price * lowest.state.length) if may_stop else math.inf,
            lambda: _fields(problem, lowest.state, phases, keep_order=seeds is not None),
            calibration,
            lambda: _WarmSettings(settings, drawn),
        )

    while travel is not None and not travel.has_arrived:
        found = yield from travel.iterate()
        phase = found.phase
        yield state(found, may_stop=False)
    del travel
    partition = smooth_phases(f, grid, phase.copy(), phases, smoothness**2)
    fitted = None
    if phase is guess.phase and seeds is None:
        key = ("smooth start", phases, noise, smoothness)
        fitted = yield from problem.once(key, partition.fit_afresh())
    descent = SmoothDescent(partition, price, seeds, convex=not is_drawn, paced=True, fitted=fitted)
    while True:
        yield state((yield from descent.iterate()), may_stop=True)


def _drawn(problem: Problem, init: Array | Result | None, phases: int) -> Array | None:
    """The labels that the user gave, now or for the earlier result."""
    if not isinstance(init, Result):
        return init
    labels, history = labels_of(init, problem), warm_state(init)
    if not isinstance(history, _WarmSettings):
        return labels
    return history.drawn if history.settings[0] == phases else None


def _fields(problem: Problem, found: Iterate, phases: int, *, keep_order: bool) -> Fields:
    means = Partition(problem.tamed, problem.grid, found.phase, phases).means
    fields = segmentation_fields(
        problem, found.phase, means, found.level_sets, keep_order=keep_order
    )
    return fields | {"image": problem.image(found.u)}
