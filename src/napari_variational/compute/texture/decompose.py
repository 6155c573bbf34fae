"""Cartoon and texture."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model, untileable
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import (
    About,
    Arguments,
    MaxIter,
    NoiseKind,
    Strength,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Output, Result, WarmStart, warm_state
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf.psf_argument import OptionalPsf, canvas_ratio, kernel_for
from napari_variational.compute.texture.detectors import remainder, without_outliers
from napari_variational.compute.texture.dual_norm import DualNorm, MaskedBlur, Warm

Potential = Annotated[
    Literal["tv", "nonconvex"],
    About(
        "tv gives a cartoon of flat regions. nonconvex gives smooth regions, and keeps the "
        "full contrast of strong edges."
    ),
]
Tol = Annotated[
    float | None,
    About(
        "Stop when the remaining error is this small; 0 runs all the iterations. If not given it "
        "is 0.02, or 0.06 for tv on a noisy volume without a blur.",
        low=0,
        label="Tolerance",
        advanced=True,
    ),
]


class Fitted:
    """The constants that were fitted on images."""

    # In a noisy volume, iterations between these tolerances bring the cartoon no nearer the truth.
    close, loose = 0.02, 0.06
    noisy = 0.04  # σ over the range
    per_voxel = 0.03  # λ, at which stripes that fill the image are texture below a period of 29
    per_object = 60  # what a disc or ball that fills the image needs, to stay in the cartoon
    with_blur = 8  # times λ: deblurring needs the cartoon to follow the input more closely
    nearly_settled = 0.04  # the error at which the non-convex potential takes over


@dataclass(frozen=True, kw_only=True)
class CartoonCalibration(Calibration):
    weight: float
    tol: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Decomposition(Result):
    cartoon: Annotated[Array, Output("image", "The regions and their outlines.")]
    texture: Annotated[
        Array, Output("signed", "What oscillates, noise too: the input minus the blurred cartoon.")
    ]


def _footprint(layout: Layout, values: Arguments) -> float:
    transforms = 0 if values["psf"] is None else 20 + 24 * canvas_ratio(layout, values)
    return 20 + layout.channels * (32 + 12 * layout.ndim + transforms)


@model(
    title="Cartoon and texture",
    result=Decomposition,
    footprint=_footprint,
    reach=untileable(
        "decompose cannot be tiled, because the texture's norm is a maximum over the whole image. "
        "Crop the image, or tile rof with a high strength for a similar cartoon."
    ),
)
def decompose(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    potential: Potential = "tv",
    psf: OptionalPsf = None,
    noise: NoiseKind = "auto",
    weight: Weight = None,
    init: WarmStart = None,
    max_iter: MaxIter = 500,
    tol: Tol = None,
) -> States:
    """Split an image into a cartoon and its texture.

    Notes
    -----
    The cartoon u minimises ``‖f − K u‖* + weight · Σ φ(|∇u|)``, and the texture is ``f − K u``.
    K is the blur, if any, and `weight` is the paper's 1 / λ. The norm is the dual of the total
    variation: the least ``max |g|`` over the fields whose divergence is the texture. It is small
    for whatever oscillates, however strongly.

    φ(t) is t, or the non-convex ``t² / (1 + α t²)``, for which the result is the local minimum
    that is reached from the convex one. Without a blur, photon and Rician noise are evened out
    first, so that bright regions do not leave their noise in the cartoon.

    References
    ----------
    .. [1] G. Chung, T. M. Le, L. H. Lieu, N. M. Tanushev and L. A. Vese, "Computational methods
           for image restoration, image segmentation, and texture modeling", 2006, section 4.
    """
    del noise  # the problem holds it
    if psf is None:  # a blur does not commute with the transform
        problem = problem.stabilised()
    f, grid, nonconvex = problem.f, problem.grid, potential == "nonconvex"
    blur = None
    if psf is not None:
        blur = MaskedBlur(kernel_for(problem, psf), grid)
    if blur is not None or problem.plain is not None:
        # No blur explains a hot pixel, so it would ring, and the mean that is kept leaves it out.
        f = without_outliers(problem)
    calibration = _calibrate(problem, blur is not None, nonconvex, strength, weight, tol)
    balance = problem.unit**2 / max(calibration.weight, 1e-15 * problem.unit**2)
    solver = DualNorm(f, grid, balance, blur)
    start, warm = problem.start_in(init, "cartoon"), warm_state(init)
    if start is not None and isinstance(warm, Warm) and warm.u.shape == f.shape:
        solver.resume(warm._replace(u=start))
    del start, warm, init

    def arrays() -> dict[str, Array]:
        u, blurred = solver.parts()
        cartoon = problem.image(u)
        explained = cartoon if blur is None else problem.image(blurred)
        return {"cartoon": cartoon, "texture": remainder(problem, explained)}

    while True:
        error = yield from solver.advance()
        if nonconvex and not solver.nonconvex:
            # Started from the input, it would take strong texture for edges and keep it.
            solver.nonconvex, error = error < Fitted.nearly_settled, math.inf
        roughness = solver.roughness(nonconvex=nonconvex)
        energy = (solver.radius + roughness / solver.balance) * problem.scale * problem.unit
        yield State(energy, error, arrays, calibration, solver.release)


def _calibrate(
    problem: Problem,
    is_blurred: bool,
    nonconvex: bool,
    strength: float,
    weight: float | None,
    tol: float | None,
) -> CartoonCalibration:
    count, ndim = problem.grid.count, problem.grid.ndim
    if weight is None:
        balance = Fitted.per_voxel * count + Fitted.per_object * count ** (1 - 2 / ndim)
        weight = strength * problem.unit**2 / balance / (Fitted.with_blur if is_blurred else 1)
    if tol is None:
        is_plain_volume = ndim == 3 and not is_blurred and not nonconvex
        is_noisy = is_plain_volume and problem.deviation(None) > Fitted.noisy
        tol = Fitted.loose if is_noisy else Fitted.close
    return CartoonCalibration(weight=weight, tol=tol)
