"""Mumford–Shah smoothing with an edge map."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import (
    About,
    EdgeContrast,
    EdgeWidth,
    MaxIter,
    Sigma,
    Strength,
    Tol,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import EdgeRestoration, Output, WarmStart, warm_state
from napari_variational.compute.denoising import tv_rules
from napari_variational.compute.denoising.tv_weight import noise_scale
from napari_variational.compute.edges.edge_denoising import FlatPieces, SmoothPieces, ridges
from napari_variational.compute.numerics.diffusion import Diffusion
from napari_variational.compute.numerics.edge_field import EDGE_WIDTH, EdgeField
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import rough_tv


class Fitted:
    """The constants that were fitted on images."""

    clean = 0.04  # noise up to this share of the image's standard deviation hardly shows
    plainness = (0.55, 1.3)  # its limits; see `_automatic`
    least_contrast = 0.25  # of that deviation
    h1_weight, h1_contrast = 9, 2.25
    tv_gain, tv_contrast = 0.4, 5


@dataclass(frozen=True, kw_only=True)
class EdgeCalibration(Calibration):
    weight: float
    sigma: float
    edge_contrast: float


Regularizer = Annotated[
    Literal["ms_h1", "ms_tv"],
    About(
        "ms_h1 keeps smooth shading between the edges. ms_tv makes flatter pieces, "
        "and keeps more of a photograph's detail."
    ),
]


@dataclass(frozen=True, kw_only=True, eq=False)
class EdgeDenoising(EdgeRestoration):
    thin_edges: Annotated[
        Array, Output("labels", "The ridges of the edge map above ½, one voxel thick.", shown=False)
    ]


def _reach(sample: EdgeDenoising) -> float:
    params = sample.params
    if params["regularizer"] == "ms_h1":
        spread = 6 * math.sqrt(params["weight"]) / min(params["spacing"] or (1,))
    else:
        spread = tv_rules.l2_reach(sample)
    return float(10 + 4 * params["edge_width"] + spread)


@model(
    title="Mumford–Shah edges",
    result=EdgeDenoising,
    footprint=lambda layout, _: 24 + layout.channels * (22 + 4 * layout.ndim),
    reach=_reach,
)
def ambrosio_tortorelli(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    regularizer: Regularizer = "ms_h1",
    edge_contrast: EdgeContrast = None,
    edge_width: EdgeWidth = EDGE_WIDTH,
    weight: Weight = None,
    sigma: Sigma = None,
    init: WarmStart = None,
    max_iter: MaxIter = 300,
    tol: Tol = 1e-4,
) -> States:
    """Smooth an image between its edges, and map those edges.

    Notes
    -----
    With p = 2 for ``ms_h1`` and p = 1 for ``ms_tv``, the image u and v = 1 − edges minimise
    ``½ Σ (u − f)² + weight / p · Σ (v² |∇u|^p + price · ((1 − v)² + edge_width² |∇v|²))``.
    The price is set so that a straight step of height `edge_contrast` just has edges = ½.
    Channels share one edge map.

    It has converged when an iteration lowers the energy by less than a fraction `tol`.

    References
    ----------
    .. [1] L. Bar et al., "Mumford and Shah model and its applications to image segmentation and
           image restoration", 2011, equations (25.11), (25.47) and (25.48).
    """
    problem = problem.stabilised()
    f, grid, smooth = problem.f, problem.grid, regularizer == "ms_h1"
    method = SmoothPieces if smooth else FlatPieces
    weight_unit = problem.unit * (problem.unit if smooth else problem.scale)
    noise = min(problem.noise(sigma), 1e6)
    calibration = problem.given(EdgeCalibration) or (
        yield from _calibrate(problem, noise, smooth, strength * weight_unit, weight, edge_contrast)
    )
    weight, edge_contrast = calibration.weight, calibration.edge_contrast
    settings = (regularizer, weight, edge_contrast, edge_width)

    bounded = min(weight / weight_unit, 1e12)  # the kernels work in float32
    threshold = method.threshold(min(edge_contrast / problem.scale, 1e12), bounded, edge_width)
    field = EdgeField(grid, threshold, edge_width)
    start = yield from _start(problem, init, settings, field, noise)
    solver = method(f, start, field, bounded)
    del start, init

    def release() -> object:
        solver.release()
        return settings

    def arrays() -> dict[str, Array]:
        edges = field.edges()
        return {
            "image": problem.image(solver.u),
            "edges": problem.spatial(edges),
            "thin_edges": problem.spatial(ridges(edges, grid)),
        }

    before = math.inf
    while True:
        energy = yield from solver.iterate()
        gain = (before - energy) / max(energy, 1e-10 * grid.count)
        yield State(energy * problem.scale**2, max(gain, 0), arrays, calibration, release)
        before = energy


def _calibrate(
    problem: Problem,
    noise: float,
    smooth: bool,
    factor: float,
    weight: float | None,
    contrast: float | None,
) -> Generator[None, None, EdgeCalibration]:
    if weight is None or contrast is None:
        usual_weight, usual_contrast = yield from _automatic(problem, noise, smooth=smooth)
        weight = factor * usual_weight if weight is None else weight
        contrast = contrast or usual_contrast * problem.scale
    return EdgeCalibration(weight=weight, sigma=noise * problem.scale, edge_contrast=contrast)


def _automatic(
    problem: Problem, noise: float, *, smooth: bool
) -> Generator[None, None, tuple[float, float]]:
    """The weight and the edge contrast, on the scale of `f`.

    ROF's best weight over the noise tells how plain the image is: about 0.7 for a photograph, and
    1.2 for a cartoon, which bears more smoothing and has fainter edges worth keeping.
    """
    f, grid = problem.f, problem.grid
    best = yield from tv_rules.least_risk(problem, noise)
    plainness = best / max(noise * noise_scale(len(f), grid), 1e-12)
    plainness = float(np.clip(plainness, *Fitted.plainness))
    values = np.clip(f.reshape(len(f), -1)[:, grid.sample(4096)], 0, 1)
    # In a clean image, not every faint ripple should count as an edge.
    deviation = math.sqrt(values.var(axis=1).sum())
    least = max(Fitted.least_contrast * deviation, 1e-4)
    # Noise in many channels varies less in its norm, so an edge need not exceed it by as much.
    spread = noise * len(f) ** 0.3
    if smooth:
        # With little noise to remove, the map matters most, and texture must not fill it.
        cleanness = min(2 - noise * math.sqrt(len(f)) / max(Fitted.clean * deviation, 1e-12), 1)
        if cleanness > 0:
            least = max(least, cleanness * _above_texture(problem))
        contrast = Fitted.h1_contrast * spread / math.sqrt(plainness)
        return Fitted.h1_weight * plainness**3, max(contrast, least)
    contrast = Fitted.tv_contrast * spread / plainness**2
    return best * (1 + Fitted.tv_gain * plainness**2), max(contrast, least)


def _above_texture(problem: Problem) -> float:
    """A contrast above most of the gentle slopes, and well below the steepest."""
    squares = Diffusion(problem.grid).squared_gradient(problem.tamed)
    slopes = np.sqrt(squares.ravel()[problem.grid.sample(1 << 14)])
    steep = np.percentile(slopes, 99.5) / 2
    gentle = slopes[slopes < steep]
    return float(min(1.8 * np.percentile(gentle, 90), steep)) if gentle.size else 0.0


def _start(
    problem: Problem, init: object, settings: object, field: EdgeField, noise: float
) -> Generator[None, None, Array]:
    """The first u. An edge once lost does not come back, so after a change of settings the solve
    starts afresh: a slider would otherwise not be reversible."""
    given = problem.start_in(init)
    if isinstance(init, EdgeDenoising):
        if warm_state(init) != settings:
            given = None
        else:
            field.start_from(init.edges)
    if given is not None:
        return given
    f, grid = problem.f, problem.grid
    rough = rough_tv(f, grid, 0.9 * noise * noise_scale(len(f), grid))
    return (yield from problem.once(("rough tv", noise), rough))
