"""Deconvolution with a blur that is not known."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import (
    About,
    Arguments,
    MaxIter,
    Sigma,
    Strength,
    Tol,
    Value,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import (
    EdgeRestoration,
    Fields,
    Output,
    WarmStart,
    notes_of,
)
from napari_variational.compute.deblurring import blind, kernel_check, restoration
from napari_variational.compute.deblurring.restoration import BlurCalibration
from napari_variational.compute.inverse.blur import normalised
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf.psf_argument import kernel_for

# The usual largest PSF, and the side of the part of the image that it is estimated on.
_PSF_SIZE, _SAMPLE_SIDE = {2: 31, 3: 15}, {2: 320, 3: 60}
# An estimated kernel is somewhat wrong, which the restoration must treat as more noise.
_CAUTION = {"gaussian": 1.2, "free": 2.0}

Kernel = Annotated[
    Literal["gaussian", "free"],
    About(
        "gaussian finds the width of a round Gaussian blur, and is the more reliable. "
        "free finds a PSF of any shape, such as that of camera shake."
    ),
]
BlurSigma = Annotated[
    float | None,
    About(
        "The width of the gaussian kernel, in the units of the spacing. "
        "It is estimated if not given.",
        low=0,
        label="Blur σ",
    ),
]
UsePsf = Annotated[
    Literal["auto", "yes", "no"],
    About(
        "Whether to deblur with the PSF that was found, or to return the image as it is. auto "
        "declines a free kernel whose check says that it would do harm.",
        label="Use the PSF",
        advanced=True,
    ),
]
PsfSize = Annotated[
    int | None,
    About(
        "The most that the PSF can span along the finest axis. If not given, it is 31 in 2D and "
        "15 in 3D, and at most a quarter of the image.",
        low=3,
        high=255,
        unit="voxels",
        label="PSF size",
        advanced=True,
    ),
]


@dataclass(frozen=True, kw_only=True, eq=False)
class BlindRestoration(EdgeRestoration):
    psf: Annotated[Array, Output("kernel", "The estimated PSF: non-negative, with unit sum.")]
    blur_sigma: float | None  # None for a free kernel


@dataclass(frozen=True, kw_only=True)
class BlindCalibration(Calibration):
    blur_sigma: float | None = None
    psf: tuple[Value, ...] = ()  # a free one, as nested rows
    objection: str = ""  # why it should not be used
    use_psf: str = "auto"
    known: BlurCalibration | None = None  # for deblurring with it


def _footprint(layout: Layout, values: Arguments) -> float:
    span = 1.6 * (values["psf_size"] or _PSF_SIZE[layout.ndim])
    ratio = math.prod(1.1 * (1 + min(span / size, 1)) for size in layout.spatial if size > 1)
    return restoration.footprint(layout, ratio)


def _reach(sample: BlindRestoration) -> float:
    found = notes_of(sample).calibration
    if found.known or found.use_psf == "no":
        return 16 + 3 * (found.known.psf_extent if found.known else 0)
    if sample.iterations > 1:
        raise ValueError("max_iter ends before the PSF that tiles need is found. Raise max_iter.")
    return 3.0 * max(sample.psf.shape)  # a probe of whether tiles are possible at all


@model(title="Blind deblurring", result=BlindRestoration, footprint=_footprint, reach=_reach)
def blind_deblur(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    kernel: Kernel = "gaussian",
    blur_sigma: BlurSigma = None,
    psf_size: PsfSize = None,
    use_psf: UsePsf = "auto",
    weight: Weight = None,
    sigma: Sigma = None,
    init: WarmStart = None,
    max_iter: MaxIter = 300,
    tol: Tol = 2.5e-4,
) -> States:
    """Estimate the blur from the image's own edges, and undo it.

    Notes
    -----
    The first iterations alternate between the image and the kernel, from coarse to fine; their
    ``image`` is a cartoon. The rest restore the image as `deblur` does with the kernel found. The
    result also has ``blur_sigma``, the Gaussian's width in the units of `spacing`.

    The image must have some edges that were sharp. What softness they had counts as blur. A free
    kernel is checked first. If it would do harm, the image is returned as it is, with a warning,
    and ``params["use_psf"]`` is "no".

    References
    ----------
    .. [1] L. Bar and others, "Mumford and Shah model and its applications to image segmentation
           and image restoration", 2011, equation (25.35), and (25.34) after Chan and Wong, 1998.
    """
    is_gaussian = kernel == "gaussian"
    found = problem.given(BlindCalibration)
    if found is None and is_gaussian and blur_sigma is not None:
        found = BlindCalibration(blur_sigma=blur_sigma)
    elif found is None:
        work: Any = _estimate(problem, is_gaussian, psf_size)  # it yields states too
        found = yield from problem.once((kernel, psf_size), work)
    assert found is not None
    advised = "no" if found.objection else "yes"
    found = replace(found, use_psf=advised if use_psf == "auto" else use_psf)
    if found.use_psf == "no":
        if found.objection:
            problem.caution(
                f"The PSF that was found is not used, since {found.objection}. The image is left "
                "as it is. Try the gaussian kernel, another psf_size, or deblur with a known PSF."
            )
        level = problem.noise(sigma) * problem.scale
        yield from _unchanged(problem, replace(found, weight=weight or 0.0, sigma=level))
        return
    on_grid = kernel_for(
        problem, f"gaussian:{found.blur_sigma}" if is_gaussian else np.array(found.psf)
    )
    psf = _with_axes(problem, on_grid) if is_gaussian else np.array(found.psf)
    restorer = restoration.Restorer(problem, [on_grid], sigma=sigma)
    known = found.known or (yield from restorer.calibrate(strength * _CAUTION[kernel], weight))
    found = replace(found, weight=known.weight, sigma=known.sigma, known=known)
    blur, states = (
        partial(_blur_fields, problem, psf, found.blur_sigma),
        restorer.solve(known, init),
    )
    del init
    for state in states:
        if state is not None:
            arrays = partial(lambda own: own() | blur(), state.arrays)
            state = replace(state, arrays=arrays, calibration=found)
        yield state


def _unchanged(problem: Problem, calibration: BlindCalibration) -> States:
    def fields() -> Fields:
        edges = problem.spatial(np.zeros(problem.grid.shape, np.float32))
        own = {"image": np.array(problem.source, problem.dtype), "edges": edges}
        return own | _blur_fields(problem, _with_axes(problem, np.ones((1, 1, 1))), None)

    while True:
        yield State(0.0, 0.0, fields, calibration)


def _estimate(
    problem: Problem, is_gaussian: bool, size: int | None
) -> Generator[State | None, None, BlindCalibration]:
    grid = problem.grid
    most = np.array(grid.shape) / (4 if size is None else 2)
    span = np.minimum((size or _PSF_SIZE[grid.ndim]) / np.array(grid.steps), most)
    shape = (span // 2 * 2 + 1).astype(int)
    f, usable = restoration.observed(problem, shape)
    grey, seen = f.mean(axis=0), np.asarray(usable.all(axis=0))
    box = _busiest(grey, seen, np.maximum(_SAMPLE_SIDE[grid.ndim], 4 * shape))
    grey, seen = grey[box].copy(), seen[box].copy()
    del f, usable
    low, high = np.percentile(grey, [0.2, 99.8]).tolist()
    if shape.max() == 1 or not high - low > 1e-6:  # there is nothing to tell a blur by
        point = tuple(_with_axes(problem, np.ones((1, 1, 1))).tolist())
        return BlindCalibration(blur_sigma=0.0) if is_gaussian else BlindCalibration(psf=point)

    def blur(estimate: blind.Estimate) -> tuple[Array, float | None]:
        kernel = blind.rescaled(estimate.kernel, 1 / estimate.factors, shape.tolist())
        width = None if estimate.width is None else estimate.width * problem.unit
        return _with_axes(problem, kernel), width

    def fields(estimate: blind.Estimate) -> Fields:
        u, edges = problem.f.copy(), np.zeros(grid.shape, np.float32)
        u[:, *box] += blind.resized(estimate.cartoon, grey.shape) * (high - low) + low - grey
        edges[box] = blind.resized(estimate.edges, grey.shape) * seen
        own = {"image": problem.image(u), "edges": problem.spatial(edges)}
        return own | _blur_fields(problem, *blur(estimate))

    sample, noise = (grey - low) / (high - low), problem.noise(None) / (high - low)
    estimates = blind.estimates(
        sample, seen, grid.steps, shape.tolist(), noise=noise, gaussian=is_gaussian
    )
    for estimate in estimates:
        if estimate is None:
            yield None
            continue
        last, energy = estimate, estimate.energy * (problem.scale * (high - low)) ** 2
        yield State(
            energy, math.inf, partial(fields, last), BlindCalibration(blur_sigma=blur(last)[1])
        )
    psf, width = blur(last)
    if is_gaussian:
        return BlindCalibration(blur_sigma=width)
    found = normalised(blind.rescaled(last.kernel, 1 / last.factors, shape.tolist()))
    objection = yield from kernel_check.objection(sample, seen, grid.steps, found, _CAUTION["free"])
    return BlindCalibration(psf=tuple(psf.tolist()), objection=objection)


def _busiest(grey: Array, seen: Array, sides: Array) -> tuple[slice, ...]:
    """The box of this size with the most edges in it."""
    from scipy import ndimage

    sides = np.minimum(sides, grey.shape)
    strides = np.maximum(sides // 32, 1)
    spaced = tuple(slice(None, None, stride) for stride in strides)
    edges = ndimage.morphological_gradient(grey[spaced], 2) * seen[spaced]
    density = ndimage.uniform_filter(np.square(edges), sides // strides, mode="constant")
    centre = strides * np.unravel_index(density.argmax(), density.shape)
    corner = np.clip(centre - sides // 2, 0, grey.shape - sides)
    return tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True))


def _with_axes(problem: Problem, kernel: Array) -> Array:
    """A (z, y, x) kernel with one axis for each spatial axis of the input."""
    layout = problem.layout
    sizes = dict(zip(layout.axes[::-1], kernel.shape[::-1], strict=False))
    return kernel.reshape([sizes.get(axis, 1) for axis in range(len(layout.spatial))])


def _blur_fields(problem: Problem, psf: Array, width: float | None) -> Fields:
    return {"psf": psf.astype(problem.dtype), "blur_sigma": width}
