"""Edges that end."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model, untileable
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import (
    About,
    MaxIter,
    Sigma,
    Smoothness,
    Strength,
    Tol,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Output, Result, warm_state
from napari_variational.compute.edges import curve_start
from napari_variational.compute.edges.curve_flow import CurveFlow
from napari_variational.compute.numerics import subvoxel
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.membrane import Lowest, smoothed

Stroke = Annotated[
    Array | Result | None,
    About(
        "A stroke along part of the curve, which then moves, grows and shrinks; or an earlier "
        "result, or one with an edge map. Without it, all curves are sought.",
        array="labels",
        label="Start from",
    ),
]

# After each iteration, whether the curve is still on its way; None where it may be stopped.
Motion = Iterator[bool | None]

# A stroke feels an edge only as far as u is smoothed, so at first that is this much farther, for at
# least so many iterations.
_WIDENINGS = ((3.0, 6), (2.0, 2), (1.0, 2))
_ARRIVED, _MOST_WAITING = 0.15, 20  # voxels an iteration; iterations
_FIRST_REACH, _REACH_SHARE = 2, 0.15  # of an end in an iteration: voxels, and share of its way


class Fitted:
    """The constants that were fitted on images: the faintest jump that a curve follows."""

    noise_levels = 2.5
    share_of_jump = 0.24  # of the image's typical one
    beside_stroke = 1.5  # times the jump beside a stroke, at most


@dataclass(frozen=True, kw_only=True, eq=False)
class OpenCurve(Result):
    curve: Annotated[Array, Output("labels", "The curve, or in 3D the surface, one voxel thick.")]
    level_sets: Annotated[
        tuple[Array, ...],
        Output("levels", "φ and ψ. The curve is the zero set of φ where ψ > 0.", shown=False),
    ]
    image: Annotated[
        Array, Output("image", "The image, smoothed everywhere but across the curve.", shown=False)
    ]


class _Found(NamedTuple):
    voxels: Array
    phi: Array
    psi: Array
    u: Array
    length: float


class _WarmCurve(NamedTuple):
    settings: tuple[float, float]
    stroke: Array | None
    phi: Array
    psi: Array


@model(
    title="Open curves",
    result=OpenCurve,
    footprint=lambda layout, _: 150 + 40 * layout.channels,
    reach=untileable(
        "a curve can grow across the whole volume, so open_curve cannot be tiled. "
        "Crop the volume to the crack, or use ambrosio_tortorelli."
    ),
)
def open_curve(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    init: Stroke = None,
    smoothness: Smoothness = 3.0,
    weight: Weight = None,
    sigma: Sigma = None,
    max_iter: MaxIter = 200,
    tol: Tol = 3e-2,
) -> States:
    """Find jumps in intensity that end, as open curves or, in 3D, open surfaces.

    Notes
    -----
    The curve is K = {φ = 0, ψ > 0}. With the image u it minimises
    ``Σ (u − f)² + smoothness² · Σ |∇u|² + weight · length of K``, where the gradient is not taken
    across K. So the curve follows jumps higher than about ``√(2 · weight / smoothness)``. It does
    not trace thin dark lines, as most cracks in photographs are: use ``skimage.filters.sato``.

    It has converged when three iterations have gained less than a fraction `tol` of what the curve
    costs.

    References
    ----------
    .. [1] L. Bar et al., "Mumford and Shah model and its applications to image segmentation and
           image restoration", 2011, section 25.4.2.3.
    """
    f, grid, stiffness = problem.tamed, problem.grid, smoothness**2
    weight_unit, noise = problem.scale**2 * problem.unit, problem.noise(sigma)
    stroke = _stroke(problem, init)
    wide = yield from problem.once("wide", smoothed(f, grid, curve_start.WIDE))
    whole = wide
    if stiffness != curve_start.WIDE:
        whole = yield from problem.once(("smoothed", stiffness), smoothed(f, grid, stiffness))
    detail = yield from problem.once(("detail", noise), curve_start.detail(f, wide, grid, noise))
    if stroke is None:
        phi = yield from problem.once(("zero set", noise), curve_start.from_image(detail))
        beside = None
    else:
        phi, beside = curve_start.from_stroke(stroke, whole)
    if weight is None:
        # A stroke along a faint edge must not be priced by strong edges elsewhere.
        jump = min(detail.jump(), Fitted.beside_stroke * detail.jump(beside))
        faintest = max(Fitted.noise_levels * noise * math.sqrt(len(f)), Fitted.share_of_jump * jump)
        weight = strength * faintest**2 * smoothness / 2 * weight_unit
    calibration = Calibration(weight=weight, sigma=noise * problem.scale)
    price, settings = min(weight / weight_unit, 1e12), (smoothness, weight)
    psi = None
    # After a change of settings the solve starts as it did before, so that a slider is reversible.
    history = warm_state(init)
    if (
        isinstance(init, OpenCurve)
        and isinstance(history, _WarmCurve)
        and history.settings == settings
        and history.phi.size == grid.size
    ):
        phi, psi = history.phi.reshape(grid.shape), history.psi
    flow = CurveFlow(f, grid, whole, phi, stiffness, price)
    if beside is None:
        motion = _settling(flow)
    elif psi is None:
        motion = _from_stroke(flow, beside, detail)
    else:
        flow.psi = psi
        motion = _growing(flow)
    del init, phi, psi, history
    lowest: Lowest[_Found] = Lowest(patience=3)

    for is_under_way in motion:
        if is_under_way is None:
            yield None
            continue
        if lowest.is_beaten_by((yield from flow.fit(0.1))):
            voxels = flow.zero_set.crossings.ends[0, flow.on_curve]
            lowest.state = _Found(
                voxels, flow.zero_set.phi.copy(), flow.psi, flow.open.u.copy(), flow.length
            )
        progress = lowest.progress(price * lowest.state.length)
        yield State(
            lowest.energy * problem.scale**2,
            math.inf if is_under_way else progress,
            lambda: _fields(problem, lowest.state),
            calibration,
            lambda: _WarmCurve(settings, stroke, lowest.state.phi, lowest.state.psi),
        )


def _settling(flow: CurveFlow) -> Motion:
    """All curves at once, from a φ that already runs along the image's edges."""
    yield from flow.fit_sides(0.2)
    while True:
        yield from flow.step_phi()
        yield flow.step_psi()


def _from_stroke(flow: CurveFlow, beside: Array, detail: curve_start.Detail) -> Motion:
    """First φ carries the stroke sideways onto an edge; then ψ moves its ends."""
    stiffness, shape = flow.split.stiffness, flow.grid.shape
    flow.hold_psi(beside)
    for widening, least in _WIDENINGS:
        flow.split.stiffness = stiffness * widening**2
        yield from flow.fit_sides(0.1)
        for done in range(1, _MOST_WAITING):
            moved = yield from flow.step_phi()
            flow.hold_psi(beside)
            yield True
            if done >= least and moved < _ARRIVED:
                break
    caught, near = flow.zero_set.phi.reshape(shape), flow.psi.reshape(shape) > 0
    flow.restart((yield from curve_start.carried_on(detail, caught, near)))
    yield from _growing(flow)


def _growing(flow: CurveFlow) -> Motion:
    """The ends start slowly and gather speed, so that a long way takes not too many iterations."""
    yield from flow.fit_sides(0.1)
    way = 0
    while True:
        yield from flow.step_phi()
        reach = max(_FIRST_REACH, int(_REACH_SHARE * way))
        is_under_way = flow.step_psi(reach)
        way += reach * is_under_way
        yield is_under_way


def _stroke(problem: Problem, init: Array | Result | None) -> Array | None:
    """The voxels that the user marked, now or for the earlier result."""
    if isinstance(init, OpenCurve):
        curve = problem.layout.on_grid("init", init.curve)
        if isinstance(history := warm_state(init), _WarmCurve):
            return history.stroke
        return curve if curve.any() else None
    if isinstance(init, Result):
        if not hasattr(init, "edges"):
            raise ValueError(
                "init is a result without a curve or an edge map. Pass one of open_curve or "
                "ambrosio_tortorelli, or a stroke."
            )
        init = problem.layout.on_grid("init", init.edges) > 0.5
    if init is None:
        return None
    stroke = np.ascontiguousarray(init > 0)
    if stroke.all() or not stroke.any():
        raise ValueError(
            "init has no stroke: it is the same everywhere. "
            "Draw along part of the curve, or leave it out."
        )
    return stroke


def _fields(problem: Problem, found: _Found) -> Fields:
    curve = np.zeros(problem.grid.size, bool)
    curve[found.voxels] = True
    phi = subvoxel.refined(found.phi, problem.grid)
    return {
        "curve": problem.spatial(curve),
        "level_sets": (problem.spatial(phi), problem.spatial(found.psi - (found.psi == 0))),
        "image": problem.image(found.u),
    }
