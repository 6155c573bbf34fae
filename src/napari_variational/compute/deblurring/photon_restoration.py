"""Deblurring under photon noise: the counts, their background, the weight and the loop."""

import math
import zlib
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Result, notes_of, warm_state
from napari_variational.compute.deblurring import restoration
from napari_variational.compute.deblurring.background import surroundings
from napari_variational.compute.deblurring.photon_rule import (
    Brightness,
    Fitted,
    doubt_by,
    doubt_of,
    filling,
    momentum_for,
    passed,
)
from napari_variational.compute.inverse.photons import Photons, photons_of
from napari_variational.compute.inverse.regulariser import Gradient, QuadraticBound
from napari_variational.compute.inverse.richardson_lucy import PhotonDeconvolution, Point
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf.optics import FARTHEST
from napari_variational.compute.psf.psf_checks import has_cone

_STEPS = 8  # in one iteration
_FAINTEST = 1e-3  # photons
_RECORDED = 0.02, 1.5  # the least and the most


@dataclass(frozen=True, kw_only=True)
class PhotonCalibration(Calibration):
    weight: float
    sigma: float
    edge_contrast: float
    background: float | None  # of a single channel
    scene: str = "fluorescence"
    outside: str = "solved"
    recorded: float = 1.0  # the share of the scene's light that the result is given
    filled: float = 0.0
    doubt: float = 1.0  # of the PSF: the factor of the weight and of `tol`
    psf_extent: float  # in steps of the finest axis
    lights: tuple[Brightness, ...]
    pilot_weight: float
    pilot_steps: int


class WarmRoots(NamedTuple):
    """What a finished restoration keeps for a warm start."""

    pilot: Point
    weight: float
    regularizer: str
    point: Point


def footprint(layout: Layout, canvas_ratio: float, regions: int = 0) -> float:
    return canvas_ratio * (16 + 12 * regions) + 66 + 48 * layout.channels


def reach(sample: Result) -> float:
    """Light that cannot be negative passes an error on less far than a linear filter does."""
    return 24 + min(notes_of(sample).calibration.psf_extent, FARTHEST)


class Setup(NamedTuple):
    """A solver, and what leads from its photons back to the image."""

    solver: PhotonDeconvolution
    pilot: Point  # which nobody may change
    lights: Sequence[Brightness]
    photons: Photons
    levels: Array  # of the background
    recorded: float
    momentum: float
    doubt: float
    bound: QuadraticBound | None = None  # of a regulariser in place of the solver's own

    def fit_bound(self) -> Generator[None, None, float]:
        """Returns the regulariser's value, with its weight."""
        if self.bound is not None:
            return self.bound.update(self.solver.roots())
        return self.solver.weight * (yield from self.solver.bound())

    def image(self) -> Array:
        """A new array on the scale of `f`."""
        u = self.solver.light()
        u *= self.photons.gain * np.float32(self.recorded)
        u += self.levels
        return u

    def advance(self, steps: int = _STEPS) -> Generator[None, None, tuple[float, float]]:
        """One iteration, for a solver with its bound fitted. Returns the energy and the error."""
        solver, rows = self.solver, slice(None, None, 3)
        typical = float(np.mean([light.typical for light in self.lights]))
        before = solver.light(rows)
        for _ in range(steps):
            solver.step(self.momentum)
            yield None
        roughness = yield from self.fit_bound()
        change = _change(before, solver.light(rows), solver.seen_by[:, rows] > 0) / steps
        error = change * typical**0.25 / 30 if steps == _STEPS or not change else math.inf
        misfit = solver.misfit()
        doubt = self.doubt if self.doubt > 1 else doubt_by(misfit.excess)
        return misfit.total + roughness, error / doubt


class PhotonRestorer:
    """One image of light under its kernels."""

    def __init__(
        self,
        problem: Problem,
        kernels: Sequence[Array],
        regions: Array | None = None,
        *,
        regularizer: str = "ms_tv",
        sigma: float | None = None,
        outside: str = "auto",
    ) -> None:
        self._outside = outside
        self._solver: PhotonDeconvolution | None = None
        self._problem, self._kernels, self._regularizer = problem, kernels, regularizer
        self._rule, self._photons = Fitted.rules[problem.grid.ndim], photons_of(problem, sigma)
        self._f, usable = restoration.observed(problem, restoration.extent_of(kernels))
        usable = np.asarray(usable.all(axis=0))
        self._seen_by = usable.view(np.uint8) if regions is None else usable * regions
        blur = [(kernel.shape, zlib.crc32(kernel.tobytes())) for kernel in kernels]
        self._key = (sigma, *blur, zlib.crc32(self._seen_by.tobytes()))
        part = restoration.Fitted.rules[regularizer].part
        self._other = (
            None if isinstance(part, Gradient) else replace(part, rounding=Fitted.other_rounding)
        )

    def states(
        self,
        strength: float,
        weight: float | None,
        contrast: float | None,
        background: float | None,
        init: Result | None,
    ) -> States:
        calibration = self._problem.given(PhotonCalibration) or (
            yield from self.calibrate(strength, weight, contrast, background)
        )
        states = self.solve(calibration, init)
        del init
        yield from states

    def calibrate(
        self,
        strength: float = 1.0,
        weight: float | None = None,
        edge_contrast: float | None = None,
        background: float | None = None,
    ) -> Generator[None, None, PhotonCalibration]:
        problem, kernels, rule = self._problem, self._kernels, self._rule
        key = ("surroundings", self._outside, *self._key)
        outside, levels = self._outside, [0.0] * len(problem.f)
        if background is None or outside == "auto":
            work = surroundings(self._f, self._seen_by > 0, kernels[-1], outside)
            outside, levels = yield from problem.once(key, work)
        lights = _lights(problem, self._f, self._photons, levels, background)
        share, level = max(map(passed, kernels)), lights[0].background * problem.scale
        automatic = rule.weight_for(lights, self._regularizer, share)
        automatic *= 1 if self._other is None else Fitted.other_weight
        contrast = restoration.Fitted.edge_contrast * math.sqrt(len(lights)) * problem.scale
        found = PhotonCalibration(
            weight=0.0,
            sigma=self._photons.sigma * problem.scale,
            edge_contrast=edge_contrast or contrast,
            background=level + problem.offset if len(lights) == 1 else None,
            outside=outside,
            psf_extent=restoration.span_of(problem, kernels),
            lights=lights,
            pilot_weight=rule.pilot_share * rule.weight_for(lights, "ms_tv", share),
            pilot_steps=rule.pilot_steps(min(float(kernel.max()) for kernel in kernels)),
        )
        is_hazy = has_cone(kernels[-1])
        # A mirror image fits as well only if the PSF leaves no error.
        if problem.grid.ndim == 3 and outside == "solved":
            solver = (yield from self._piloted(found)).solver
            filled = filling(lights, solver.light()[:, self._seen_by > 0], is_hazy=is_hazy)
            found = replace(found, filled=filled, doubt=doubt_of(lights, filled * is_hazy))
            automatic *= found.doubt
        if is_hazy:
            found = replace(found, recorded=_recorded((yield from self._piloted(found)).solver))
        return replace(found, weight=strength * automatic if weight is None else weight)

    def _piloted(self, calibration: PhotonCalibration) -> Generator[None, None, Setup]:
        """The solver, standing at its pilot."""
        problem, photons, lights = self._problem, self._photons, calibration.lights
        levels = np.array([light.background for light in lights], np.float32).reshape(-1, 1, 1, 1)
        # A background cannot be darker than no light, which the noise tells only roughly.
        photons = photons._replace(offset=np.minimum(photons.offset, levels))
        if (solver := self._solver) is None:
            floors = ((levels - photons.offset) / photons.gain).ravel().tolist()
            counts, penalty = (
                photons.counts(self._f),
                self._rule.penalty_for(self._regularizer, lights),
            )
            del self._f
            mirrored = calibration.outside == "mirrored"
            solver = self._solver = PhotonDeconvolution(
                counts, floors, self._seen_by, problem.grid, self._kernels, penalty, mirrored
            )
        solver.knees = [self._rule.knee_for(light) for light in lights]
        solver.weight = calibration.pilot_weight
        key = ("photon pilot", lights, calibration.outside, *self._key)
        solver.point = yield from problem.once(key, _pilot(solver, lights, calibration.pilot_steps))
        pace = momentum_for(calibration.filled), calibration.doubt
        return Setup(solver, solver.point, lights, photons, levels, calibration.recorded, *pace)

    def prepare(self, calibration: PhotonCalibration) -> Generator[None, None, Setup]:
        """The solver with its weight, and its pilot."""
        setup = yield from self._piloted(calibration)
        problem, solver = self._problem, setup.solver
        if self._other is None:
            solver.weight = calibration.weight
            return setup
        bound = QuadraticBound(self._other, problem.grid.gains, calibration.weight)
        solver.weight, solver.further = 0.0, bound
        return setup._replace(bound=bound)

    def solve(self, calibration: PhotonCalibration, init: Result | None = None) -> States:
        problem, weight, regularizer = self._problem, calibration.weight, self._regularizer
        setup = yield from self.prepare(calibration)
        solver, point, warm = setup.solver, setup.pilot, warm_state(init)
        if isinstance(warm, WarmRoots) and warm.pilot is setup.pilot:
            is_near = warm.weight / 4 < weight < warm.weight * 4
            point = warm.point if is_near and warm.regularizer == regularizer else point
        solver.point = point.copy()
        del init, warm, point

        def fields() -> Fields:
            u = setup.image()
            edges = restoration.edge_map(problem, u, calibration.edge_contrast / problem.scale)
            return {"image": problem.image(u), "edges": problem.spatial(edges)}

        def release() -> WarmRoots:
            return WarmRoots(setup.pilot, weight, regularizer, solver.point)

        keeps_total = has_cone(self._kernels[-1]) and not problem.shared.calibration
        yield from setup.fit_bound()
        for steps in chain([2], repeat(_STEPS)):  # the first frame comes early, for a live slider
            energy, error = yield from setup.advance(steps)
            if keeps_total:
                setup = setup._replace(recorded=_recorded(solver))
                calibration = replace(calibration, recorded=setup.recorded)
            yield State(energy, error, fields, calibration, release)


def _lights(
    problem: Problem, f: Array, photons: Photons, levels: Sequence[float], given: float | None
) -> tuple[Brightness, ...]:
    lights = []
    laws = np.column_stack([photons.gain.ravel(), photons.offset.ravel()]).tolist()
    for values, level, (gain, offset) in zip(f, levels, laws, strict=True):
        sample = values.ravel()[problem.grid.sample(1 << 16)].astype(float)
        if given is None:
            level -= Fitted.rules[problem.grid.ndim].slack * math.sqrt(
                gain * max(level - offset, 0)
            )
        elif (level := (given - problem.offset) / problem.scale) > 1:
            raise ValueError(
                f"background is {given:g}, which is brighter than the whole image. "
                "Give the level of a dark area, or leave it out to have it measured."
            )
        lights.append(Brightness.of(sample, max(level, -1e3), gain, offset))
    return tuple(lights)


def _recorded(solver: PhotonDeconvolution) -> float:
    """The factor that gives the scene as much light as the image has.

    A cone has no total: the deeper its array, the brighter the scene that explains the same image.
    """
    used = solver.seen_by > 0
    floor = sum(solver.floors) * np.count_nonzero(used)
    above = float(solver.counts.sum(dtype=float)) - floor
    found = float(solver.light().sum(where=used, dtype=float))
    return min(max(above / max(found, _FAINTEST), _RECORDED[0]), _RECORDED[1])


def _pilot(
    solver: PhotonDeconvolution, lights: Sequence[Brightness], steps: int
) -> Generator[None, None, Point]:
    """Steps with a weak, even smoothing or none. The full one would hold an even start back."""
    solver.start_flat([light.mean for light in lights])
    if solver.weight:
        yield from solver.bound()
        solver.start_smooth([light.mean for light in lights])
    for done in range(steps):
        solver.step(done / (done + 1.5))
        yield
    return solver.point


def _change(before: Array, after: Array, seen: Array) -> float:
    """Relative to the light, in the root mean square."""
    before -= after
    moved, size = (float(np.square(each * seen).sum(dtype=float)) for each in (before, after))
    return math.sqrt(moved / (size + max(int(np.count_nonzero(seen)), 1) * _FAINTEST))
