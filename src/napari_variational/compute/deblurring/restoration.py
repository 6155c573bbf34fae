"""What the deblurring models share: their start, their automatic weight and their loop."""

import math
import zlib
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import About
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Result, notes_of, warm_state
from napari_variational.compute.deblurring import impulses
from napari_variational.compute.inverse.admm import Deconvolution, Warm
from napari_variational.compute.inverse.data_terms import L1, Poisson
from napari_variational.compute.inverse.hessian import Hessian
from napari_variational.compute.inverse.photons import photons_of
from napari_variational.compute.inverse.regulariser import Gradient, Regulariser
from napari_variational.compute.numerics.edge_field import EdgeField
from napari_variational.compute.numerics.jit import Array

_SWEEPS = 4  # in one iteration
PILOT_SWEEPS = 12
_RETRIES = 2  # of the pilot, with a higher noise level


class Rule(NamedTuple):
    """A regulariser, and its fitted constants."""

    part: Regulariser
    weight: float  # over that of total variation; for a square, at an edge contrast of 1
    # The share of the smoothing that an edge keeps, and the edge's width. With none kept, total
    # variation turns the soft edges of a photograph into steps, and a square lets a lone voxel,
    # ringed by edges, take any value.
    floor: float = 1.0
    width: float = 1.0
    is_rounded: bool = False  # see `Pilot.rounding`


class Fitted:
    """The constants that were fitted to the least error, over images, blurs and noise levels."""

    rules: ClassVar = {
        "ms_tv": Rule(Gradient(), 1.65, floor=0.4, width=2.0, is_rounded=True),
        "ms_h1": Rule(Gradient(quadratic=True), 2.9, floor=0.015),
        "tv": Rule(Gradient(), 1.0),
        "hessian": Rule(Hessian(), 0.5),
    }
    # Each of these two is a factor, and the powers of the noise level and of the slope.
    weight, rounding = (0.0032, 1.45, -0.8), (0.05, 0.5, 1.5)
    in_volume = 1.4  # times the weight
    photon_share = 0.8  # of the weight: Poisson's term smooths the bright parts more by itself
    explained = 1.1  # noise levels: the most that the pilot leaves unexplained under the right PSF
    knee = 1.5  # noise levels: where the impulse model's data term turns from a parabola to a line
    edge_contrast = 0.3  # of the range


Regularizer = Annotated[
    Literal["ms_tv", "ms_h1", "tv", "hessian"],
    About(
        "ms_tv is total variation that smooths less on edges. ms_h1 suits smooth shading between "
        "edges. tv is plain total variation, and the fastest. hessian leaves no terraces in a "
        "smooth specimen."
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
    stray: float  # what those impulses add
    mean_slope: float
    median_slope: float

    @property
    def weight(self) -> float:
        """For total variation."""
        factor, by_level, by_slope = Fitted.weight
        grey = factor * (self.level / 0.02) ** by_level * (self.mean_slope / 0.03) ** by_slope
        volume = Fitted.in_volume if self.u.shape[1] > 1 else 1.0
        return min(grey, 2 * self.level) * math.sqrt(len(self.u)) * volume

    @property
    def rounding(self) -> float:
        """Slopes up to this are taken for shading. A cartoon has none."""
        factor, by_level, by_slope = Fitted.rounding
        grey = factor * (self.median_slope / 0.008) ** by_slope * (self.level / 0.02) ** by_level
        return min(grey, 0.08) * math.sqrt(len(self.u))

    @property
    def precision(self) -> float:
        """The share of `tol` to stop at: an error shows sooner where nothing masks it."""
        return min(max(self.median_slope / 0.004, 0.08), 1)


@dataclass(frozen=True, kw_only=True)
class BlurCalibration(Calibration):
    weight: float
    sigma: float
    edge_contrast: float
    scene: str = "general"
    psf_extent: float  # in steps of the finest axis
    level: float  # like the next three, the pilot's
    stray: float
    rounding: float
    precision: float


class WarmSplits(NamedTuple):
    """What a finished restoration keeps for a warm start."""

    pilot: Pilot
    warm: Warm


def footprint(layout: Layout, canvas_ratio: float, regions: int = 0, order: int = 1) -> float:
    on_canvas = 24 + 4 * regions + layout.channels * (23 + 6 * regions + 4 * layout.ndim)
    on_canvas += (order - 1) * (24 + 24 * layout.channels)
    return canvas_ratio * on_canvas + 14 + 14 * layout.channels


def reach(sample: Result) -> float:
    """Deconvolution passes an error on by a few lengths of the PSF."""
    return 16 + 3 * notes_of(sample).calibration.psf_extent


def extent_of(kernels: Sequence[Array]) -> Array:
    """The shape that holds each of the kernels."""
    return np.asarray(np.max([kernel.shape for kernel in kernels], axis=0))


def span_of(problem: Problem, kernels: Sequence[Array]) -> float:
    """Its longest side, in steps of the finest axis."""
    return float(np.max(extent_of(kernels) * problem.grid.steps))


def observed(problem: Problem, extent: Array) -> tuple[Array, Array]:
    """The image with its gaps filled, and the values that count. No blur leaves a hot pixel."""
    usable = (problem.f >= -2) & (problem.f <= 3)
    if problem.grid.inside is not None:
        usable &= problem.grid.inside
    return problem.f if usable.all() else _filled(problem.f, usable, extent + 2), usable


def solver_for(
    problem: Problem, kernels: Sequence[Array], regions: Array | None = None, order: int = 1
) -> Deconvolution:
    """`regions` numbers each voxel's kernel, from 1."""
    f, usable = observed(problem, extent_of(kernels))
    seen_by = usable.view(np.uint8) if regions is None else usable.view(np.uint8) * regions
    return Deconvolution(f, seen_by, problem.grid, kernels, order)


def pilot_of(
    problem: Problem,
    solver: Deconvolution,
    noise: str,
    sigma: float | None,
    sweeps: int = PILOT_SWEEPS,
    stray: float | None = None,
) -> Generator[None, None, Pilot]:
    """Also leaves `solver` at the pilot."""
    blur = [(kernel.shape, zlib.crc32(kernel.tobytes())) for kernel in solver.kernels]
    key = (
        "pilot",
        noise,
        sigma,
        sweeps,
        solver.canvas.shape,
        *blur,
        zlib.crc32(solver.seen_by.tobytes()),
    )
    pilot = yield from problem.once(key, _pilot(problem, solver, noise, sigma, sweeps, stray))
    if not solver.has_swept:
        solver.seen_by[...] = pilot.seen_by
        solver.start_from(pilot.u)
    return pilot


def noise_under(problem: Problem, kernel: Array) -> Generator[None, None, float]:
    """The noise level in the image's units, with what no scene explains under this kernel."""

    def work() -> Generator[None, None, float]:
        pilot = yield from _pilot(problem, solver_for(problem, [kernel]), "gaussian", None)
        return pilot.noise * problem.scale

    return problem.once(("noise under", kernel.shape, kernel.tobytes()), work())


def _pilot(
    problem: Problem,
    solver: Deconvolution,
    noise: str,
    sigma: float | None,
    sweeps: int = PILOT_SWEEPS,
    stray: float | None = None,
) -> Generator[None, None, Pilot]:
    if noise == "impulse":
        gaussian, found = yield from impulses.reject(solver)
        gaussian = gaussian if sigma is None else sigma / problem.scale
        stray = found if stray is None else stray
        level = max(math.hypot(gaussian, stray), 1e-4)
        solver.data_term = L1(Fitted.knee * level)
    else:
        level = gaussian = problem.noise(sigma)
    root = math.sqrt(len(problem.f))
    for retries in reversed(range(_RETRIES + 1 if sigma is None and noise != "impulse" else 1)):
        solver.weight = root * level**2 / (0.06 + 1.2 * level)
        yield from solver.advance(sweeps)
        values = max(int(np.count_nonzero(solver.seen_by)), 1)
        excess = math.sqrt(2 * solver.misfit / values) / level
        if not retries or excess < 1.05 * Fitted.explained:
            break
        # No scene explains the image under this PSF. Fitting the rest would only make it ring.
        level = gaussian = level * (excess / Fitted.explained) ** 1.3
        solver.start_from(solver.f)
    at = np.unravel_index(problem.grid.sample(1 << 15), problem.grid.shape)
    slopes = solver.cost[at] / root
    mean, median = max(float(slopes.mean()), 2e-3), float(np.median(slopes))
    return Pilot(
        solver.u.copy(), solver.seen_by.copy(), gaussian, level, stray or 0.0, mean, median
    )


class Restorer:
    """One image under its kernels. The solve goes on from the pilot that was calibrated on."""

    def __init__(
        self,
        problem: Problem,
        kernels: Sequence[Array],
        regions: Array | None = None,
        *,
        regularizer: str = "ms_tv",
        noise: str = "gaussian",
        sigma: float | None = None,
    ) -> None:
        self._problem, self._rule = problem, Fitted.rules[regularizer]
        self._noise, self._sigma = noise, sigma
        self._pilot: Pilot | None = None
        self._solver = solver_for(problem, kernels, regions, self._rule.part.order)
        if noise != "gaussian" and problem.photon_noise:
            self._solver.data_term = Poisson(photons_of(problem, sigma))

    def states(
        self, strength: float, weight: float | None, contrast: float | None, init: Result | None
    ) -> States:
        calibration = self._problem.given(BlurCalibration) or (
            yield from self.calibrate(strength, weight, contrast)
        )
        states = self.solve(calibration, init)
        del init
        yield from states

    def calibrate(
        self, strength: float, weight: float | None = None, edge_contrast: float | None = None
    ) -> Generator[None, None, BlurCalibration]:
        problem, solver, rule = self._problem, self._solver, self._rule
        pilot = self._pilot = yield from pilot_of(problem, solver, self._noise, self._sigma)
        automatic, root = pilot.weight * rule.weight, math.sqrt(len(problem.f))
        contrast = root * Fitted.edge_contrast
        if rule.part.quadratic:
            contrast = root * min(max(8 * pilot.mean_slope, 0.15), 0.5)
            automatic /= contrast
        if isinstance(solver.data_term, Poisson):
            automatic *= Fitted.photon_share
        return BlurCalibration(
            weight=strength * automatic * self._units(pilot.level)[1] if weight is None else weight,
            sigma=pilot.noise * problem.scale,
            edge_contrast=edge_contrast or contrast * problem.scale,
            psf_extent=span_of(problem, solver.kernels),
            level=pilot.level,
            stray=pilot.stray,
            rounding=pilot.rounding if rule.is_rounded else 0.0,
            precision=pilot.precision,
        )

    def solve(self, calibration: BlurCalibration, init: Result | None = None) -> States:
        problem, solver, (part, _, floor, width, _) = self._problem, self._solver, self._rule
        stray = calibration.stray if problem.shared.calibration else None  # else the pilot's own
        pilot = self._pilot or (
            yield from pilot_of(problem, solver, self._noise, self._sigma, stray=stray)
        )
        energy_unit, weight_unit = self._units(calibration.level)
        solver.weight = calibration.weight / weight_unit
        solver.regulariser = replace(part, rounding=calibration.rounding)
        if self._noise == "impulse":
            solver.data_term = L1(Fitted.knee * calibration.level)
        if part.quadratic:  # flat areas invite no spikes, and their edges would ring
            floor *= calibration.precision
        contrast = calibration.edge_contrast / problem.scale
        field = EdgeField(problem.grid, contrast ** (2 if part.quadratic else 1), width)

        if part != Gradient():  # the pilot's splits are those of total variation
            solver.start_from(pilot.u)
        # A square is never warm: an edge that has opened stays open, so a slider could not go back.
        warm = None if part.quadratic else warm_state(init)
        if isinstance(warm, WarmSplits) and warm.pilot is pilot:
            solver.resume(warm.warm)
        if floor < 1:
            solver.refresh()
        del init, warm

        def fields() -> Fields:
            u, term = solver.u, solver.data_term
            # Without an edge field the image does not depend on the edges, so they are found now.
            edges = field.edges() if floor < 1 else edge_map(problem, u, contrast)
            u = np.maximum(u, term.photons.offset) if isinstance(term, Poisson) else u
            return {"image": problem.image(u), "edges": problem.spatial(edges)}

        for sweeps in chain([2], repeat(_SWEEPS)):  # the first frame comes early, for a live slider
            if floor < 1:
                field.update(solver.cost, 0.3)
                solver.weigh(floor + (1 - floor) * field.weights())
                yield None
            change = yield from solver.advance(sweeps)
            roughness = solver.roughness() + ((1 - floor) * field.edge_energy() if floor < 1 else 0)
            yield State(
                (solver.misfit + solver.weight * roughness) * energy_unit,
                change / calibration.precision,
                fields,
                calibration,
                lambda: WarmSplits(pilot, solver.release()),
            )

    def _units(self, level: float) -> tuple[float, float]:
        """Of the energy and of the weight."""
        scale, part = self._problem.scale, self._rule.part
        energy = scale / (Fitted.knee * level) if self._noise == "impulse" else scale**2
        return energy, energy * (self._problem.unit**part.order / scale) ** (1 + part.quadratic)


def edge_map(problem: Problem, u: Array, contrast: float) -> Array:
    squares = np.zeros(problem.grid.shape, np.float32)
    for channel in u:
        for axis, step in enumerate(problem.grid.steps):
            steps = np.diff(channel, axis=axis)
            steps *= np.float32(1 / step)
            np.moveaxis(squares, axis, 0)[:-1] += np.moveaxis(np.square(steps, out=steps), axis, 0)
    field = EdgeField(problem.grid, contrast, 1.0)
    field.update(np.sqrt(squares, out=squares))
    return field.edges()


def _filled(f: Array, usable: Array, extent: Array) -> Array:
    """With the other values replaced by the mean of the usable ones nearby."""
    from scipy import ndimage

    size, known = (1, *extent), np.where(usable, f, 0)
    mean = known.sum(dtype=np.float64) / max(np.count_nonzero(usable), 1)
    nearby = ndimage.uniform_filter(known, size) + np.float32(1e-3 * mean)
    nearby /= ndimage.uniform_filter(usable.astype(np.float32), size) + np.float32(1e-3)
    return np.where(usable, f, nearby)
