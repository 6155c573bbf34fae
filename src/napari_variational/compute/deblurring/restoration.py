"""What the deblurring models share: their start, their automatic weight and their loop."""

import math
import zlib
from collections.abc import Generator, Sequence
from itertools import chain, repeat
from typing import Annotated, Literal, NamedTuple

import numpy as np

from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import About
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Result, notes_of, warm_state
from napari_variational.compute.deblurring import impulses, separable_deconvolution
from napari_variational.compute.deblurring.deconvolution import NO_KNEE, Deconvolution, Warm
from napari_variational.compute.deblurring.photons import has_photons, photons_of
from napari_variational.compute.deblurring.separable_deconvolution import SeparableDeconvolution
from napari_variational.compute.numerics.edge_field import EdgeField
from napari_variational.compute.numerics.jit import Array

_SWEEPS = 4  # in one iteration
PILOT_SWEEPS = 12
_PHOTON_SHARE = 0.8  # of the weight: Poisson's term smooths the bright parts more by itself
_RETRIES = 2  # of the pilot, with a higher noise level
_EXPLAINED = 1.1  # noise levels: the most that the pilot leaves unexplained under the right PSF
_KNEE = 1.5  # noise levels: where the impulse model's data term turns from a parabola to a line
# The share of the smoothing that an edge keeps, and the edge's width. With none kept, total
# variation turns the soft edges of a photograph into steps, and a square lets a lone voxel, ringed
# by edges, take any value.
_EDGES = {"ms_tv": (0.4, 2.0), "ms_h1": (0.015, 1.0), "tv": (1.0, 1.0)}

Regularizer = Annotated[
    Literal["ms_tv", "ms_h1", "tv"],
    About(
        "ms_tv is total variation that smooths less on edges. ms_h1 suits smooth shading between "
        "edges. tv is plain total variation, and the fastest."
    ),
]
EdgeContrast = Annotated[
    float | None,
    About(
        "The jump in intensity at which the edge map is ½. Lower finds more edges, and makes "
        "them sharper. It follows from the image if not given.",
        low=0,
        above_low=True,
        unit="grey levels",
        advanced=True,
    ),
]


class Pilot(NamedTuple):
    """A quick first restoration, and what it tells of the image. Levels are on the scale of `f`."""

    u: Array
    seen_by: Array
    noise: float
    level: float  # of the noise together with the impulses that were too faint to find
    mean_slope: float
    median_slope: float

    @property
    def weight(self) -> float:
        """For total variation. Fitted to the least error, over images, blurs and noise levels."""
        grey = 0.0032 * (self.level / 0.02) ** 1.45 * (self.mean_slope / 0.03) ** -0.8
        volume = 1.4 if self.u.shape[1] > 1 else 1.0
        return min(grey, 2 * self.level) * math.sqrt(len(self.u)) * volume

    @property
    def rounding(self) -> float:
        """Slopes up to this are taken for shading. A cartoon has none."""
        grey = 0.05 * (self.median_slope / 0.008) ** 1.5 * (self.level / 0.02) ** 0.5
        return min(grey, 0.08) * math.sqrt(len(self.u))

    @property
    def precision(self) -> float:
        """The share of `tol` to stop at: an error shows sooner where nothing masks it."""
        return min(max(self.median_slope / 0.004, 0.08), 1)


class History(NamedTuple):
    """What a finished restoration keeps for a warm start."""

    pilot: Pilot
    warm: Warm


def footprint(layout: Layout, canvas_ratio: float, regions: int = 0) -> float:
    on_canvas = 24 + 4 * regions + layout.channels * (23 + 6 * regions + 4 * layout.ndim)
    return canvas_ratio * on_canvas + 14 + 14 * layout.channels


def reach(sample: Result) -> float:
    """Deconvolution passes an error on by a few lengths of the PSF."""
    return 16 + 3 * notes_of(sample).settled["psf extent"]


def extent_of(problem: Problem, kernels: Sequence[Array]) -> Array:
    """The shape that holds each of the kernels. It is noted for `reach`."""
    extent = np.max([kernel.shape for kernel in kernels], axis=0)
    problem.settle("psf extent", lambda: float(np.max(extent * problem.grid.steps)))
    return np.asarray(extent)


def observed(problem: Problem, extent: Array) -> tuple[Array, Array]:
    """The image with its gaps filled, and the values that count. No blur leaves a hot pixel."""
    usable = (problem.f >= -2) & (problem.f <= 3)
    if problem.grid.inside is not None:
        usable &= problem.grid.inside
    return problem.f if usable.all() else _filled(problem.f, usable, extent + 2), usable


def solver_for(problem: Problem, kernels: Sequence[Array], regions: Array | None) -> Deconvolution:
    """`regions` numbers each voxel's kernel, from 1."""
    grid, (f, usable) = problem.grid, observed(problem, extent_of(problem, kernels))
    seen_by = usable.view(np.uint8)
    kind = SeparableDeconvolution if separable_deconvolution.suits(kernels) else Deconvolution
    return kind(f, seen_by if regions is None else seen_by * regions, grid, kernels)


def pilot_of(
    problem: Problem,
    solver: Deconvolution,
    noise: str,
    sigma: float | None,
    sweeps: int = PILOT_SWEEPS,
) -> Generator[None, None, Pilot]:
    """Also leaves `solver` at the pilot."""
    blur = [(kernel.shape, zlib.crc32(kernel.tobytes())) for kernel in solver.kernels]
    key = ("pilot", noise, sigma, sweeps, *blur, zlib.crc32(solver.seen_by.tobytes()))
    pilot = yield from problem.once(key, _pilot(problem, solver, noise, sigma, sweeps))
    if not solver.has_swept:
        solver.seen_by[...] = pilot.seen_by
        solver.start_from(pilot.u)
    return pilot


def noise_under(problem: Problem, kernel: Array) -> Generator[None, None, float]:
    """The noise level in the image's units, with what no scene explains under this kernel."""

    def work() -> Generator[None, None, float]:
        pilot = yield from _pilot(problem, solver_for(problem, [kernel], None), "gaussian", None)
        return pilot.noise * problem.scale

    return problem.once(("noise under", kernel.shape, kernel.tobytes()), work())


def _pilot(
    problem: Problem,
    solver: Deconvolution,
    noise: str,
    sigma: float | None,
    sweeps: int = PILOT_SWEEPS,
) -> Generator[None, None, Pilot]:
    if noise == "impulse":
        given = None if sigma is None else sigma / problem.scale
        gaussian, stray = yield from impulses.reject(solver, given)
        level = max(math.hypot(gaussian, problem.settle("stray", lambda: stray)), 1e-4)
        solver.knee = _KNEE * level
    else:
        level = gaussian = problem.noise(sigma)
    root = math.sqrt(len(problem.f))
    for retries in reversed(range(_RETRIES + 1 if sigma is None and noise != "impulse" else 1)):
        solver.weight = root * level**2 / (0.06 + 1.2 * level)
        yield from solver.advance(sweeps)
        values = max(int(np.count_nonzero(solver.seen_by)), 1)
        excess = math.sqrt(2 * solver.misfit / values) / level
        if not retries or excess < 1.05 * _EXPLAINED:
            break
        # No scene explains the image under this PSF. Fitting the rest would only make it ring.
        level = gaussian = level * (excess / _EXPLAINED) ** 1.3
        solver.start_from(solver.f)
    at = np.unravel_index(problem.grid.sample(1 << 15), problem.grid.shape)
    slopes = solver.cost[at] / root
    mean, median = problem.settle(
        "slopes", lambda: [max(float(slopes.mean()), 2e-3), float(np.median(slopes))]
    )
    return Pilot(solver.u.copy(), solver.seen_by.copy(), gaussian, level, mean, median)


def restore(
    problem: Problem,
    kernels: Sequence[Array],
    regions: Array | None = None,
    *,
    regularizer: str,
    noise: str,
    strength: float,
    weight: float | None,
    sigma: float | None,
    edge_contrast: float | None,
    init: Result | None,
) -> States:
    solver, grid = solver_for(problem, kernels, regions), problem.grid
    if noise != "gaussian" and has_photons(problem):
        solver.photons, strength = photons_of(problem, sigma), _PHOTON_SHARE * strength
    pilot = yield from pilot_of(problem, solver, noise, sigma)
    history = warm_state(init)
    quadratic, (floor, width) = regularizer == "ms_h1", _EDGES[regularizer]
    if quadratic:  # flat areas invite no spikes, and their edges would ring
        floor *= pilot.precision
    power, root = 2 if quadratic else 1, math.sqrt(len(problem.f))

    contrast = root * (min(max(8 * pilot.mean_slope, 0.15), 0.5) if quadratic else 0.3)
    automatic = pilot.weight * {"ms_tv": 1.65, "ms_h1": 2.9 / contrast, "tv": 1.0}[regularizer]
    contrast = contrast if edge_contrast is None else edge_contrast / problem.scale
    solver.knee = _KNEE * pilot.level if noise == "impulse" else NO_KNEE
    energy_unit = problem.scale / solver.knee if noise == "impulse" else problem.scale**2
    weight_unit = energy_unit * (problem.unit / problem.scale) ** power
    weight = strength * automatic * weight_unit if weight is None else weight
    params = {
        "weight": weight,
        "sigma": pilot.noise * problem.scale,
        "edge_contrast": contrast * problem.scale,
    }
    solver.weight = weight / weight_unit
    solver.rounding = pilot.rounding if regularizer == "ms_tv" else 0.0
    field = EdgeField(grid, contrast**power, width)

    if quadratic:  # never warm: an edge that has opened stays open, so a slider could not go back
        solver.quadratic = True
        solver.start_from(pilot.u)
    elif isinstance(history, History) and history.pilot is pilot:
        solver.resume(history.warm)
    if floor < 1:
        solver.refresh()
    del init, history

    def fields() -> Fields:
        edges = field
        if floor == 1:  # the image does not depend on them, so they are found only when asked for
            edges = EdgeField(grid, contrast, width)
            edges.update(solver.cost)
        u = solver.u if solver.photons is None else np.maximum(solver.u, solver.photons.offset)
        return {"image": problem.image(u), "edges": problem.spatial(edges.edges())}

    for sweeps in chain([2], repeat(_SWEEPS)):  # the first frame comes early, for a live slider
        if floor < 1:
            field.update(solver.cost, 0.3)
            solver.weigh(floor + (1 - floor) * field.weights())
            yield None
        change = yield from solver.advance(sweeps)
        roughness = solver.roughness() + ((1 - floor) * field.edge_energy() if floor < 1 else 0)
        yield State(
            (solver.misfit + solver.weight * roughness) * energy_unit,
            change / pilot.precision,
            fields,
            params,
            lambda: History(pilot, solver.release()),
        )


def _filled(f: Array, usable: Array, extent: Array) -> Array:
    """With the other values replaced by the mean of the usable ones nearby."""
    from scipy import ndimage

    size, known = (1, *extent), np.where(usable, f, 0)
    mean = known.sum(dtype=np.float64) / max(np.count_nonzero(usable), 1)
    nearby = ndimage.uniform_filter(known, size) + np.float32(1e-3 * mean)
    nearby /= ndimage.uniform_filter(usable.astype(np.float32), size) + np.float32(1e-3)
    return np.where(usable, f, nearby)
