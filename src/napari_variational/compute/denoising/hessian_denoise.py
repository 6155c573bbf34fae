"""Denoising of smooth specimens."""

import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

from napari_variational.compute.core import merging
from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import About, MaxIter, Sigma, Strength, Weight
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import (
    Restoration,
    Result,
    WarmStart,
    notes_of,
    warm_state,
)
from napari_variational.compute.denoising import hessian_weight
from napari_variational.compute.denoising.hessian_solver import HessianSolver
from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

AutomaticTol = Annotated[
    float | None,
    About(
        "Stop when the remaining error is this small; 0 runs all the iterations. If not given, it "
        "is 0.4 for the automatic weight (0.1 across time), and 0.03 for one that is given.",
        low=0,
        label="Tolerance",
        advanced=True,
    ),
]


class Fitted:
    """The constants that were fitted on images."""

    fine_tol = 0.03
    rough_tol = 0.4  # a closer solve brings the result no closer to the noise-free image
    movie_tol = 0.1  # an average of frames has more fine detail to bring back
    usual_weight = 0.5  # in σ, where there is too little of the image to choose one on


@dataclass(frozen=True, kw_only=True)
class HessianCalibration(Calibration):
    weight: float
    tol: float
    power: float | None = None  # across time; see `merging.weight_power`


def _reach(sample: Result) -> float:
    """A cut bends the result over a length that grows with the root of the weight."""
    weight = sample.params["weight"] / min(sample.params["spacing"] or (1,)) ** 2
    return float(12 + 60 * (weight / notes_of(sample).statistics.range[1]) ** 0.5)


@model(
    title="Hessian denoising",
    result=Restoration,
    footprint=lambda layout, _: 6 + layout.channels * (38 + 3 * layout.ndim * (layout.ndim + 1)),
    reach=_reach,
    merges_frames=True,
)
def hessian_denoise(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    weight: Weight = None,
    sigma: Sigma = None,
    init: WarmStart = None,
    max_iter: MaxIter = 1000,
    tol: AutomaticTol = None,
) -> States:
    """Remove noise from smooth specimens, without turning their slopes into steps.

    Notes
    -----
    The result minimises ``½ Σ (u − f)² + weight · Σ |H u|``, where H is the matrix of second
    differences, and its norm is Frobenius's.

    The duality gap proves that a converged result's distance from the minimiser is at most `tol`
    times its distance from the image. It is usually a tenth of that.

    References
    ----------
    .. [1] S. Lefkimmiatis, A. Bourquard and M. Unser, "Hessian-based norm regularization for image
           restoration with biomedical applications", 2012.
    """
    problem = problem.stabilised()
    unit = problem.scale * problem.unit**2  # of the weight
    calibration = problem.given(HessianCalibration) or (
        yield from _calibrate(problem, strength * unit, weight, sigma, tol)
    )
    frames = yield from merging.merged(problem, sigma)
    if calibration.power is None:
        power = yield from merging.weight_power(problem, frames, sigma, partial(_search, problem))
        calibration = replace(calibration, power=power)
    local = frames.local_weight(calibration.power)
    solver = HessianSolver(frames.f, problem.grid, calibration.weight / unit, local)
    fewest = 1
    if not solver.resume(problem.start_in(init), warm_state(init)):
        yield from solver.start_coarsely()
        fewest = (
            2 if problem.grid.ndim == 2 else 1
        )  # a plane's finest detail takes longer to return
    del init
    for count in itertools.count(1):
        solver.advance()
        measures = solver.measure()
        yield State(
            (measures.misfit + measures.cost) * problem.scale**2,
            solver.relative_error(measures) if count >= fewest else math.inf,
            lambda: {"image": problem.image(solver.u)},
            calibration,
            solver.release,
            lockstep=True,
        )


def _search(
    problem: Problem, f: Array, grid: Grid, level: float
) -> Generator[None, None, float | None]:
    noise = Covariance.of(min(max(level, 1e-9), 1e3), problem.correlation, problem.long_waves)
    stabiliser = problem.plain.stabiliser if problem.plain else None
    found = hessian_weight.least_risk(f, grid, noise, stabiliser)
    yield
    return found


def _calibrate(
    problem: Problem, factor: float, weight: float | None, sigma: float | None, tol: float | None
) -> Generator[None, None, HessianCalibration]:
    """`factor` is the strength, in the weight's units."""
    usual_tol = Fitted.fine_tol
    if weight is None:
        level = problem.deviation(sigma)
        found = yield from _search(problem, problem.f, problem.grid, level)
        weight = factor * (found if found and level else Fitted.usual_weight * level)
        sigma = level * problem.scale
        usual_tol = Fitted.rough_tol if problem.around is None else Fitted.movie_tol
    return HessianCalibration(weight=weight, sigma=sigma, tol=usual_tol if tol is None else tol)
