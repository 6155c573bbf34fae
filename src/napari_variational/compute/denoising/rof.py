"""Total variation denoising."""

import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Literal

from napari_variational.compute.core import merging
from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import (
    About,
    Geometry,
    MaxIter,
    Sigma,
    Strength,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Restoration, WarmStart, warm_state
from napari_variational.compute.denoising import tv_rules, tv_weight
from napari_variational.compute.numerics.primal_dual import WARM_STEP, TotalVariation

Fidelity = Annotated[
    Literal["l2", "l1"],
    About("l2 suits Gaussian noise. l1 keeps contrast and removes specks and impulse noise."),
]
Rule = Annotated[
    Literal["calibrated", "discrepancy"],
    About(
        "How the l2 weight follows from the noise. calibrated aims at the least error; "
        "discrepancy removes exactly as much as the noise level, which is smoother.",
        advanced=True,
    ),
]
AutomaticTol = Annotated[
    float | None,
    About(
        "Stop when the remaining error is this small; 0 runs all the iterations. If not given, it "
        "is 0.025 for light smoothing of measured noise, and otherwise 0.0015.",
        low=0,
        label="Tolerance",
        advanced=True,
    ),
]


class Fitted:
    """The constants that were fitted on images."""

    fine_tol = 1.5e-3
    rough_tol = 0.025  # a closer solve brings the result no closer to the noise-free image
    flattens = 1.12  # weight / σ from which wide regions become flat, which takes a close solve
    flattens_real = 1.6  # times that: a specimen under real noise is never flat
    l1_weight = 2.0  # enough to remove clumps of a few voxels, whatever their contrast


@dataclass(frozen=True, kw_only=True)
class RofCalibration(Calibration):
    weight: float
    tol: float
    power: float | None = None  # across time; see `merging.weight_power`


@model(
    title="ROF denoising",
    result=Restoration,
    footprint=lambda layout, _: 3 + layout.channels * (18 + 4 * layout.ndim),
    reach=tv_rules.reach,
    merges_frames=True,
)
def rof(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    fidelity: Fidelity = "l2",
    rule: Rule = "calibrated",
    geometry: Geometry = "cartesian",
    weight: Weight = None,
    sigma: Sigma = None,
    init: WarmStart = None,
    max_iter: MaxIter = 1000,
    tol: AutomaticTol = None,
) -> States:
    """Remove noise and keep edges, by minimising the total variation.

    Notes
    -----
    The result minimises ``½ Σ (u − f)² + weight · Σ |∇u|`` with isotropic forward differences, so
    `weight` is that of scikit-image's ``denoise_tv_chambolle``. With ``fidelity="l1"`` the first
    term is ``Σ |u − f|``.

    With l2, the duality gap proves that a converged result is within a root mean square distance of
    ``tol · min(range, 12 · weight)`` of the minimiser. With l1, it proves that the energy is within
    a fraction `tol` of its minimum.

    References
    ----------
    .. [1] F. Li, C. Shen, C. Shen and G. Zhang, "Variational denoising of partly textured images",
           2009, equations (1) and (2), after Rudin, Osher and Fatemi, 1992.
    """
    problem, l1 = problem.in_geometry(geometry), fidelity == "l1"
    if not l1:  # whose result, like a median, does not depend on the scale of intensities
        problem = problem.stabilised()
    energy_unit = problem.scale if l1 else problem.scale**2
    weight_unit = problem.unit * energy_unit / problem.scale
    start, solver = problem.start_in(init), TotalVariation(problem.f, problem.grid, 0.0, l1=l1)
    calibration = problem.given(RofCalibration) or (
        yield from _calibrate(problem, solver, l1, rule, strength * weight_unit, weight, sigma, tol)
    )
    if problem.around is not None:
        del solver
        frames = yield from merging.merged(problem, sigma)
        if calibration.power is None:
            search = partial(tv_rules.least_risk_for, problem)
            power = yield from merging.weight_power(problem, frames, sigma, search)
            calibration = replace(calibration, power=power)
        local = frames.local_weight(calibration.power)
        solver = TotalVariation(frames.f, problem.grid, 0.0, local_weight=local)
    solver.weight = calibration.weight / weight_unit
    solver.start_from_result(start, warm_state(init))
    is_rough = calibration.tol >= Fitted.rough_tol and not l1
    fewest = 2 if is_rough and start is None else 1  # the first leaves some of the noise
    del start, init
    if is_rough:
        solver.hurry()

    for count in itertools.count(1):
        misfit, variation, gap = solver.iterate()
        energy = misfit + solver.weight * variation
        error = gap / max(energy, 1e-6 * problem.grid.volume) if l1 else solver.relative_error(gap)
        yield State(
            energy * energy_unit,
            error if count >= fewest else math.inf,
            lambda: {"image": problem.image(solver.u)},
            calibration,
            solver.release,
            lockstep=is_rough,
        )


def _calibrate(
    problem: Problem,
    solver: TotalVariation,
    l1: bool,
    rule: str,
    factor: float,
    weight: float | None,
    sigma: float | None,
    tol: float | None,
) -> Generator[None, None, RofCalibration]:
    """`factor` is the strength, in the weight's units."""
    usual_tol = Fitted.fine_tol
    if weight is None:
        noise = problem.deviation(sigma)
        is_measured, sigma = sigma is None, noise * problem.scale
        if l1:
            automatic = Fitted.l1_weight * math.sqrt(len(problem.f) / problem.grid.norm_squared)
        elif rule == "discrepancy":
            automatic = yield from tv_weight.discrepancy(solver, noise)
            solver.step = WARM_STEP
        else:
            noise *= problem.white_factor
            automatic = yield from tv_rules.least_risk(problem, noise, quick=True)
            in_levels = factor * automatic / (problem.unit * problem.scale)
            if is_measured and problem.is_noisy and in_levels <= _flattening(problem) * noise:
                usual_tol = Fitted.rough_tol
        weight = factor * automatic
    return RofCalibration(weight=weight, sigma=sigma, tol=usual_tol if tol is None else tol)


def _flattening(problem: Problem) -> float:
    is_white = problem.plain is None and not any(problem.correlation)
    return Fitted.flattens * (1 if is_white else Fitted.flattens_real) * math.sqrt(len(problem.f))
