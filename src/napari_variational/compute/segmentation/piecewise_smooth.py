"""Segmentation into regions that are each smooth, not constant."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np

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
from napari_variational.compute.segmentation import clustering
from napari_variational.compute.segmentation.partition import Partition
from napari_variational.compute.segmentation.piecewise_constant import (
    check_seeds,
    labels_of,
    phases_from,
    segmentation_fields,
)
from napari_variational.compute.segmentation.smooth_partition import (
    Guess,
    SmoothDescent,
    first_guess,
    smooth_phases,
)

Phases = Annotated[
    Literal[2, 4],
    About("How many kinds of region to tell apart. Where three regions meet, 4 are needed."),
]

_SMOOTHNESS = 8.0
_TRIAL = 3  # iterations in which a drawn start may settle before it is judged


@dataclass(frozen=True, kw_only=True, eq=False)
class SmoothSegmentation(Segmentation):
    image: Annotated[Array, Output("image", "The image, smoothed within each phase.", shown=False)]


class _Found(NamedTuple):
    phase: Array
    level_sets: list[Array]
    u: Array
    length: float


class _History(NamedTuple):
    settings: tuple[object, ...]
    drawn: Array | None


@model(
    title="Piecewise-smooth segmentation",
    result=SmoothSegmentation,
    footprint=lambda layout, values: (
        (30 + 36 * layout.channels + values["phases"] * (18 + 4 * layout.channels))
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
    guess = yield from problem.once(
        ("smooth phases", phases, noise), first_guess(f, grid, phases, _SMOOTHNESS**2, noise)
    )
    if weight is None:
        weight = strength * guess.weight * weight_unit
    price, settings = min(weight / weight_unit, 1e12), (phases, smoothness, weight)

    starts, drawn = _starts(problem, init, guess, settings, phases)
    descents = [
        SmoothDescent(smooth_phases(f, grid, start.copy(), phases, smoothness**2), price, seeds)
        for start in starts
    ]
    descent = descents[0] if len(descents) == 1 else (yield from _better(*descents))
    del init, starts, descents
    partition = descent.partition
    lowest: Lowest[_Found] = Lowest(patience=3)

    while True:
        if lowest.is_beaten_by((yield from descent.iterate())):
            u = partition.membrane.u.copy()
            lowest.state = _Found(partition.phase, descent.level_sets(), u, descent.length)
        yield State(
            lowest.energy * problem.scale**2,
            lowest.progress(price * lowest.state.length),
            lambda: _fields(problem, lowest.state, phases, keep_order=seeds is not None),
            {"weight": weight, "sigma": noise * problem.scale},
            lambda: _History(settings, drawn),
        )


def _starts(
    problem: Problem,
    init: Array | Result | None,
    guess: Guess,
    settings: tuple[object, ...],
    phases: int,
) -> tuple[list[Array], Array | None]:
    """The phases to start from, and what the user drew. After a change of settings the solve starts
    as it did before, since what a larger weight has erased would not come back."""
    history, drawn = warm_state(init), None if isinstance(init, Result) else init
    if isinstance(init, Result):
        drawn = labels_of(init, problem)
        if isinstance(history, _History):
            if history.settings == settings:
                return [np.where(drawn > 0, drawn - 1, guess.phase).astype(np.uint8)], history.drawn
            drawn = history.drawn if history.settings[0] == phases else None
    if drawn is None:
        return [guess.phase], None
    is_painted = not isinstance(init, Result) or not drawn.all()
    phase = phases_from(drawn, guess.flat, problem.grid, phases, zero_is_region=is_painted)
    # An outline far from any edge feels no pull, so it is also tried as a sample of the phases.
    widened = Partition(guess.flat, problem.grid, phase, phases)
    for _ in range(4):
        widened.phase = clustering.nearest(guess.flat, widened.means)
        widened.update_means()
    return [phase, widened.phase], drawn


def _better(drawn: SmoothDescent, widened: SmoothDescent) -> Generator[None, None, SmoothDescent]:
    """The user's own start, unless the other is better by more than its boundaries cost."""
    for _ in range(_TRIAL):
        energy = yield from drawn.iterate()
    rival = yield from widened.iterate()
    return drawn if energy < rival + widened.weight * widened.length else widened


def _fields(problem: Problem, found: _Found, phases: int, *, keep_order: bool) -> Fields:
    phase, level_sets = found.phase, [phi.copy() for phi in found.level_sets]
    means = Partition(problem.tamed, problem.grid, phase, phases).means
    fields = segmentation_fields(problem, phase, means, level_sets, keep_order=keep_order)
    return fields | {"image": problem.image(found.u)}
