"""Segmentation of a blurred image, together with its restoration."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import (
    Arguments,
    MaxIter,
    Seeds,
    Sigma,
    Strength,
    Tol,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Result, Segmentation, Start
from napari_variational.compute.deblurring import restoration
from napari_variational.compute.deblurring.blurred_partition import BlurredPartition
from napari_variational.compute.deblurring.restoration import Pilot
from napari_variational.compute.inverse.admm import Deconvolution
from napari_variational.compute.inverse.data_terms import Poisson
from napari_variational.compute.inverse.photons import photons_of
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf.psf_argument import Psf, canvas_ratio, kernel_for
from napari_variational.compute.segmentation import clustering, piecewise_constant
from napari_variational.compute.segmentation.partition import Partition
from napari_variational.compute.segmentation.piecewise_constant import PhaseCalibration, Phases

_VOLUME_PILOT = 4  # sweeps


@dataclass(frozen=True, kw_only=True)
class BlurredPhaseCalibration(PhaseCalibration):
    psf_extent: float


def _footprint(layout: Layout, values: Arguments) -> float:
    ratio = canvas_ratio(layout, values)
    return restoration.footprint(layout, ratio) + 4 * ratio * layout.channels + 5 * values["phases"]


@model(
    title="Deblur and segment",
    result=Segmentation,
    footprint=_footprint,
    reach=lambda sample: max(restoration.reach(sample), piecewise_constant.reach(sample)),
)
def deblur_segment(
    problem: Problem,
    *,
    psf: Psf,
    strength: Strength = 1.0,
    phases: Phases = 2,
    init: Start = None,
    seeds: Seeds = None,
    weight: Weight = None,
    sigma: Sigma = None,
    max_iter: MaxIter = 100,
    tol: Tol = 5e-3,
) -> States:
    """Segment a blurred image, and find the true intensity of each class.

    Notes
    -----
    The result is a local minimiser of ``Σ (f − h ∗ u)² + weight · Σⱼ length of {label > j}``, where
    u is each phase filled with its mean. The result also has ``means``, which the blur does not
    bias. Labels given as `init` tell where to take the first means from.

    It has converged when the boundaries move less than `tol` voxels in an iteration, on average.

    References
    ----------
    .. [1] L. Bar and others, "Mumford and Shah model and its applications to image segmentation
           and image restoration", 2011, equations (25.52) and (25.53).
    """
    piecewise_constant.check_seeds(seeds, phases)
    kernel = kernel_for(problem, psf)
    return _states(problem, kernel, strength, phases, init, seeds, weight, sigma)


def _states(
    problem: Problem,
    kernel: Array,
    strength: float,
    phases: int,
    init: Array | Result | None,
    seeds: Array | None,
    weight: float | None,
    sigma: float | None,
) -> States:
    solver, grid = restoration.solver_for(problem, [kernel]), problem.grid
    if problem.photon_noise:
        solver.data_term = Poisson(photons_of(problem, sigma))
    sweeps = _VOLUME_PILOT if grid.ndim == 3 else restoration.PILOT_SWEEPS
    pilot = yield from restoration.pilot_of(problem, solver, "gaussian", sigma, sweeps)
    solver.start_from(pilot.u)  # as after a cached pilot, so that a slider is exactly reversible

    weight_unit, calibration = (
        problem.scale**2 * problem.unit,
        problem.given(BlurredPhaseCalibration),
    )
    fixed = calibration is not None
    if calibration is not None:
        means = np.array(calibration.means)
    else:
        guess = _first_guess(problem, solver, pilot, phases, seeds)
        key = ("first means", phases, sigma, kernel.shape, kernel.tobytes())
        means, automatic = yield from (problem.once(key, guess) if seeds is None else guess)
        calibration = BlurredPhaseCalibration(
            weight=strength * automatic * weight_unit if weight is None else weight,
            sigma=pilot.noise * problem.scale,
            psf_extent=restoration.span_of(problem, [kernel]),
        )
        if not (init is None or isinstance(init, Result)):
            drawn = piecewise_constant.phases_from(init, pilot.u, grid, phases, zero_is_region=True)
            means = Partition(pilot.u, grid, drawn, phases).means
    partition = BlurredPartition(solver, means, fixed=fixed, seeds=seeds)
    del init

    def fields() -> Fields:
        phase = np.ascontiguousarray(solver.canvas.window(partition.phase))
        level_sets = partition.level_sets()
        return piecewise_constant.segmentation_fields(
            problem, phase, partition.means, level_sets, keep_order=True
        )

    while True:
        energy, moved = yield from partition.iterate(calibration.weight / weight_unit)
        yield State(
            energy * problem.scale**2, moved, fields, calibration.with_means(partition.means)
        )


def _first_guess(
    problem: Problem, solver: Deconvolution, pilot: Pilot, phases: int, seeds: Array | None
) -> Generator[None, None, tuple[Array, float]]:
    """The means to start from, and the automatic weight."""
    clusters = clustering.cluster(pilot.u, problem.grid, phases)
    means = Partition(pilot.u, problem.grid, clusters, phases).means
    rough = BlurredPartition(solver, means, fixed=False, seeds=seeds)
    yield from rough.fit_means()
    return rough.means, _automatic_weight(pilot.noise, rough)


def _automatic_weight(sigma: float, rough: BlurredPartition) -> float:
    """That of an image without blur, for the contrast that the blur leaves a lone voxel."""
    values = np.count_nonzero(rough.solver.seen_by)
    scatter = max(sigma, piecewise_constant.Fitted.texture * (rough.misfit / values) ** 0.5)
    contrast = rough.gain * max(rough.contrast, scatter)
    return max(6.5 * scatter * contrast, 0.6 * contrast**2) / rough.grid.norm_squared**0.5
