"""Deblurring under photon noise: the counts, their background, the weight and the loop."""

import math
import zlib
from collections.abc import Generator, Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Result, notes_of, warm_state
from napari_variational.compute.deblurring import restoration
from napari_variational.compute.deblurring.background import measured_background
from napari_variational.compute.deblurring.photon_deconvolution import PhotonDeconvolution, Point
from napari_variational.compute.deblurring.photon_rule import RULES, Light, passed
from napari_variational.compute.deblurring.photons import Photons, photons_of
from napari_variational.compute.numerics.edge_field import EdgeField
from napari_variational.compute.numerics.jit import Array

_STEPS = 8  # in one iteration
_EDGE_CONTRAST, _EDGE_WIDTH = 0.3, 1.0
_FAINTEST = 1e-3  # photons


class History(NamedTuple):
    """What a finished restoration keeps for a warm start."""

    pilot: Point
    weight: float
    regularizer: str
    point: Point


def footprint(layout: Layout, canvas_ratio: float, regions: int = 0) -> float:
    return canvas_ratio * (16 + 12 * regions) + 66 + 48 * layout.channels


def reach(sample: Result) -> float:
    """Light that cannot be negative passes an error on less far than a linear filter does."""
    return 24 + notes_of(sample).settled["psf extent"]


class Setup(NamedTuple):
    """A solver with its automatic weight, and what leads from its photons back to the image."""

    solver: PhotonDeconvolution
    pilot: Point  # which nobody may change
    lights: list[Light]
    photons: Photons
    levels: Array  # of the background

    def image(self) -> Array:
        """A new array on the scale of `f`."""
        u = self.solver.light()
        u *= self.photons.gain
        u += self.levels
        return u

    def advance(self, steps: int = _STEPS) -> Generator[None, None, tuple[float, float]]:
        """One iteration, for a solver with its bound fitted. Returns the energy and the error."""
        solver, rows = self.solver, slice(None, None, 3)
        typical = float(np.mean([light.typical for light in self.lights]))
        before = solver.light(rows)
        for _ in range(steps):
            solver.step()
            yield None
        roughness = yield from solver.bound()
        change = _change(before, solver.light(rows), solver.seen_by[:, rows] > 0) / steps
        error = change * typical**0.25 / 30 if steps == _STEPS or not change else math.inf
        return solver.misfit() + solver.weight * roughness, error


def prepare(
    problem: Problem,
    kernels: Sequence[Array],
    regions: Array | None,
    regularizer: str,
    background: float | None,
    sigma: float | None,
) -> Generator[None, None, Setup]:
    grid, photons = problem.grid, photons_of(problem, sigma)
    f, usable = restoration.observed(problem, restoration.extent_of(problem, kernels))
    usable = np.asarray(usable.all(axis=0))
    seen_by = usable.view(np.uint8) if regions is None else usable * regions
    blur = [(kernel.shape, zlib.crc32(kernel.tobytes())) for kernel in kernels]
    key = (sigma, background, *blur, zlib.crc32(seen_by.tobytes()))
    if "light" not in problem.settled:
        work = _lights(problem, f, usable, kernels[-1], photons, background)
        problem.settled["light"] = yield from problem.once(("light", *key), work)
    lights = [Light(*row) for row in problem.settled["light"]]

    levels = np.array([light.background for light in lights], np.float32).reshape(-1, 1, 1, 1)
    # A background cannot be darker than no light, which the noise tells only roughly.
    photons = photons._replace(offset=np.minimum(photons.offset, levels))
    floors = ((levels - photons.offset) / photons.gain).ravel().tolist()
    rule = RULES[grid.ndim]
    penalty = rule.penalty_for(regularizer)
    solver = PhotonDeconvolution(photons.counts(f), floors, seen_by, grid, kernels, penalty)
    del f, usable
    peak = problem.settle("psf peak", lambda: min(float(h.max()) for h in kernels))
    solver.knees = [rule.knee_for(light) for light in lights]
    share = problem.settle("psf passes", lambda: max(map(passed, kernels)))
    solver.weight = rule.pilot_share * rule.weight_for(lights, rule.penalty_for("ms_tv"), share)
    start = _pilot(solver, lights, rule.pilot_steps(peak))
    pilot = yield from problem.once(("photon pilot", *key), start)
    solver.weight = rule.weight_for(lights, penalty, share)
    return Setup(solver, pilot, lights, photons, levels)


def restore(
    problem: Problem,
    kernels: Sequence[Array],
    regions: Array | None = None,
    *,
    regularizer: str,
    background: float | None,
    strength: float,
    weight: float | None,
    sigma: float | None,
    edge_contrast: float | None,
    init: Result | None,
) -> States:
    setup = yield from prepare(problem, kernels, regions, regularizer, background, sigma)
    solver, pilot, lights, photons, _ = setup
    solver.weight = strength * solver.weight if weight is None else weight
    history = warm_state(init)
    solver.point = pilot
    if isinstance(history, History) and history.pilot is pilot:
        is_near = history.weight / 4 < solver.weight < history.weight * 4
        solver.point = history.point if is_near and history.regularizer == regularizer else pilot
    solver.point = solver.point.copy()
    del init, history
    contrast = _EDGE_CONTRAST * math.sqrt(len(lights)) * problem.scale
    contrast = contrast if edge_contrast is None else edge_contrast
    params = {
        "weight": solver.weight,
        "sigma": photons.sigma * problem.scale,
        "edge_contrast": contrast,
    }
    if len(lights) == 1:
        params["background"] = lights[0].background * problem.scale + problem.offset

    def fields() -> Fields:
        u = setup.image()
        edges = _edges(problem, u, contrast / problem.scale)
        return {"image": problem.image(u), "edges": problem.spatial(edges)}

    def release() -> History:
        return History(pilot, solver.weight, regularizer, solver.point)

    yield from solver.bound()
    for steps in chain([2], repeat(_STEPS)):  # the first frame comes early, for a live slider
        energy, error = yield from setup.advance(steps)
        yield State(energy, error, fields, params, release)


def _lights(
    problem: Problem, f: Array, usable: Array, kernel: Array, photons: Photons, given: float | None
) -> Generator[None, None, list[list[float]]]:
    lights = []
    laws = np.column_stack([photons.gain.ravel(), photons.offset.ravel()]).tolist()
    for values, (gain, offset) in zip(f, laws, strict=True):
        sample = values.ravel()[problem.grid.sample(1 << 16)].astype(float)
        if given is None:
            level = yield from measured_background(values, usable, kernel)
            level -= RULES[problem.grid.ndim].slack * math.sqrt(gain * max(level - offset, 0))
        elif (level := (given - problem.offset) / problem.scale) > 1:
            raise ValueError(
                f"background is {given:g}, which is brighter than the whole image. "
                "Give the level of a dark area, or leave it out to have it measured."
            )
        level = max(level, -1e3)
        lights.append(list(Light.of(sample, level, gain, offset)))
    return lights


def _pilot(
    solver: PhotonDeconvolution, lights: Sequence[Light], steps: int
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


def _edges(problem: Problem, u: Array, contrast: float) -> Array:
    squares = np.zeros(problem.grid.shape, np.float32)
    for channel in u:
        for axis, step in enumerate(problem.grid.steps):
            steps = np.diff(channel, axis=axis)
            steps *= np.float32(1 / step)
            np.moveaxis(squares, axis, 0)[:-1] += np.moveaxis(np.square(steps, out=steps), axis, 0)
    field = EdgeField(problem.grid, contrast, _EDGE_WIDTH)
    field.update(np.sqrt(squares, out=squares))
    return field.edges()
