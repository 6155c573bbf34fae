"""What the models of total variation denoising share: their usual weight and their reach."""

from collections.abc import Generator

from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Result, notes_of
from napari_variational.compute.denoising import tv_weight
from napari_variational.compute.noise.noise_kind import white_factor
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array


def least_risk(
    problem: Problem, noise: float, *, quick: bool = False
) -> Generator[None, None, float]:
    """ROF's best weight, on the scale of `f`, for the level that `Problem.noise` gives.

    `quick` is for a solve so short that the full search would take longer.
    """
    work = least_risk_in(problem, problem.f, noise, quick=quick)
    return problem.once(("least risk", noise, quick), work)


def least_risk_in(
    problem: Problem, f: Array, noise: float, *, quick: bool = False
) -> Generator[None, None, float]:
    """As `least_risk`, for all channels of the problem or for one."""
    correlation, plain = problem.correlation, problem.plain
    stabiliser = plain.stabiliser if plain and len(f) == len(problem.f) else None
    quick |= plain is not None or any(correlation)  # real noise is calibrated on that search
    sigma = noise / white_factor(correlation)
    return tv_weight.least_risk(f, problem.grid, sigma, correlation, stabiliser, quick=quick)


def least_risk_for(
    problem: Problem, f: Array, grid: Grid, sigma: float
) -> Generator[None, None, float]:
    """For another image or mask, whose noise is the problem's but for its level."""
    stabiliser = problem.plain.stabiliser if problem.plain else None
    return tv_weight.least_risk(f, grid, sigma, problem.correlation, stabiliser, quick=True)


def weight_in_steps(sample: Result) -> float:
    """A result's weight, with lengths in steps of the finest axis."""
    return float(sample.params["weight"] / min(sample.params["spacing"] or (1,)))


def l2_reach(sample: Result) -> float:
    """A cut shifts a flat region that is d voxels deep by weight / d at most."""
    return float(100 * weight_in_steps(sample) / notes_of(sample).statistics.range[1])


def reach(sample: Result) -> float:
    """Of a model with a choice of fidelity. Any but l2 removes objects up to a size."""
    if sample.params["fidelity"] == "l2":
        return 8 + l2_reach(sample)
    slope = getattr(notes_of(sample).calibration, "slope", 1)
    return float(12 + 12 * weight_in_steps(sample) / slope)
