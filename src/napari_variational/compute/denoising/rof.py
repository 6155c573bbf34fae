"""Total variation denoising."""

import itertools
import math
from typing import Annotated, Literal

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
from napari_variational.compute.denoising import tv_weight, usual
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

_FINE_TOL = 1.5e-3
_ROUGH_TOL = 0.025  # a closer solve brings the result no closer to the noise-free image
_FLATTENS = 1.12  # weight / σ from which wide regions become flat, which does take a close solve


def _is_light(problem: Problem, weight: float, noise: float) -> bool:
    """A specimen under real noise is never flat, so it bears a rough solve at higher weights."""
    is_white = problem.plain is None and not any(problem.correlation)
    limit = _FLATTENS * (1 if is_white else 1.6) * math.sqrt(len(problem.f))
    return problem.is_noisy and weight <= limit * noise


@model(
    title="ROF denoising",
    result=Restoration,
    footprint=lambda layout, _: 3 + layout.channels * (18 + 4 * layout.ndim),
    reach=usual.reach,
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
    f, grid = problem.f, problem.grid
    energy_unit = problem.scale if l1 else problem.scale**2
    weight_unit = problem.unit * energy_unit / problem.scale
    start = problem.start_in(init)
    solver = TotalVariation(f, grid, 0.0, l1=l1)
    usual_tol, is_measured = _FINE_TOL, sigma is None

    if weight is None:
        noise = problem.deviation(sigma)
        sigma = noise * problem.scale
        if l1:
            # Enough to remove clumps of a few voxels, whatever their contrast.
            automatic = 2.0 * math.sqrt(len(f) / grid.norm_squared)
        elif rule == "discrepancy":
            automatic = yield from tv_weight.discrepancy(solver, noise)
            solver.step = WARM_STEP
        else:
            noise *= problem.white_factor
            # A call that names Gaussian noise, or gives its level, gets the weight it always got.
            quick = problem.noise_kind != "gaussian"
            automatic = yield from usual.least_risk(problem, noise, quick=quick)
            if is_measured and _is_light(problem, strength * automatic, noise):
                usual_tol = _ROUGH_TOL
        weight = strength * automatic * weight_unit
    solver.weight = weight / weight_unit

    solver.start_from_result(start, warm_state(init))
    fewest = 2 if start is None else 1  # the first rough iteration leaves some of the noise
    del start, init
    tol = usual_tol if tol is None else tol
    if is_rough := tol >= _ROUGH_TOL and not l1:
        solver.hurry()
    # Tiles that stopped early, and at different counts, would show seams.
    agreed = problem.settled.get("iterations") if problem.is_tile else None

    for count in itertools.count(1):
        misfit, variation, gap = solver.iterate()
        energy = misfit + solver.weight * variation
        error = gap / max(energy, 1e-6 * grid.volume) if l1 else solver.relative_error(gap)
        if agreed is not None:
            error = 0 if count >= agreed else math.inf
        elif is_rough:
            problem.settled["iterations"] = count
            error = error if count >= fewest else math.inf
        yield State(
            energy * energy_unit,
            error,
            lambda: {"image": problem.image(solver.u)},
            {"weight": weight, "sigma": sigma, "tol": tol},
            solver.release,
        )
