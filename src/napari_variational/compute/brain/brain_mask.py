"""The brain within a scan of the whole head."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, get_args

import numpy as np

from napari_variational.compute.brain import surface
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.overview import above_background
from napari_variational.compute.brain.parameters import Orientation
from napari_variational.compute.brain.registration import Registration, register, registration_bytes
from napari_variational.compute.brain.surface import Evidence, Surface
from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model, untileable
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import MaxIter, Seeds, Strength, Tol
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Output, Result, WarmStart, warm_state
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import Warm

MaskSeeds = Annotated[
    Array | None,
    replace(
        get_args(Seeds)[1],
        help="Corrections that the mask must keep: 1 outside the brain, 2 within it, 0 for free.",
    ),
]


@dataclass(frozen=True, kw_only=True, eq=False)
class BrainMask(Result):
    mask: Annotated[
        Array, Output("labels", "The brain, with its ventricles and sulci.", names=("Brain",))
    ]
    level_sets: Annotated[
        tuple[Array, ...], Output("levels", "One function, positive in the brain.", shown=False)
    ]


@dataclass(frozen=True, kw_only=True)
class MaskCalibration(Calibration):
    template_fit: float | None


class WarmSurface(NamedTuple):
    """What a finished result keeps for a warm start."""

    solver: Warm
    source: Evidence


@model(
    title="Brain mask",
    result=BrainMask,
    footprint=lambda layout, values: 50 + registration_bytes(layout),
    reach=untileable(
        "brain_mask fits a template to the whole head, so it cannot be tiled. "
        "Run it without tiles, or downsample the scan."
    ),
)
def brain_mask(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    seeds: MaskSeeds = None,
    orientation: Orientation = None,
    init: WarmStart = None,
    max_iter: MaxIter = 100,
    tol: Tol = surface.TOLERANCE,
) -> States:
    """Find the brain in a T1, T2 or FLAIR scan of the head. Not for diagnosis.

    Notes
    -----
    The ICBM152 template [1]_ is fitted to the scan, by an affine map and then a smooth warp. The
    mask minimises ``weight · area − Σ force``, where the force is positive within the template's
    brain and on the intensities of tissue. That mask is the positive part of ROF's solution for
    the force [2]_, so the minimum is global. `energy` is ROF's.

    References
    ----------
    .. [1] V. Fonov and others, NeuroImage 54, 2011.
    .. [2] A. Chambolle, "Total variation minimization and a class of binary MRF models", 2005.
    """
    if seeds is not None and seeds.max() > 2:
        raise ValueError(
            f"seeds holds the label {seeds.max()}. Use 1 outside the brain, 2 within it, and 0 "
            "for free voxels."
        )
    placed, evidence = yield from problem.once(("head", orientation), _study(problem, orientation))
    if placed is None:
        problem.remark(surface.NO_TEMPLATE)
    else:
        for doubt in placed.doubts(orientation) if placed.fits else [surface.POOR_FIT]:
            problem.caution(doubt)
    calibration = MaskCalibration(template_fit=None if placed is None else placed.likeness)
    cut = Surface(evidence, strength * Fitted.tension, seeds)
    history = warm_state(init)
    if isinstance(history, WarmSurface) and history.source is evidence:
        cut.solver.resume(history.solver)
    del init, history
    yield None

    while True:
        energy, error = cut.iterate()
        yield State(
            energy,
            error,
            lambda: _fields(problem, cut.function(cut.solver.u)),
            calibration,
            release=lambda: WarmSurface(cut.solver.release(), evidence),
        )


def _study(
    problem: Problem, orientation: str | None
) -> Generator[None, None, tuple[Registration | None, Evidence]]:
    grid, values = problem.grid, above_background(np.clip(problem.f, 0, 1).mean(axis=0))
    placed = yield from register(values, grid, problem.unit, orientation, seen=grid.inside)
    return placed, Evidence.of(values, grid, placed, grid.inside)


def _fields(problem: Problem, phi: Array) -> Fields:
    if problem.grid.inside is not None:
        np.minimum(phi, -0.1, out=phi, where=~problem.grid.inside)
    phi = problem.spatial(phi)
    return {"mask": phi > 0, "level_sets": (phi,)}
