"""What the models of total variation denoising share: their usual weight and their reach."""

from collections.abc import Generator

from napari_variational.compute.core.noise_kind import WHITE, white_factor
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Result, notes_of
from napari_variational.compute.denoising import tv_weight


def least_risk(
    problem: Problem, noise: float, correlation: tuple[float, ...] = WHITE
) -> Generator[None, None, float]:
    """ROF's best weight, on the scale of `f`."""
    work = tv_weight.least_risk(problem.f, problem.grid, noise * white_factor(correlation))
    return problem.once(("least risk", noise, correlation), work)


def weight_in_steps(sample: Result) -> float:
    """A result's weight, with lengths in steps of the finest axis."""
    return float(sample.params["weight"] / min(sample.params["spacing"] or (1,)))


def l2_reach(sample: Result) -> float:
    """A cut shifts a flat region that is d voxels deep by weight / d at most."""
    return float(100 * weight_in_steps(sample) / notes_of(sample).settled["range"][1])


def reach(sample: Result) -> float:
    """Of a model with a choice of fidelity. Any but l2 removes objects up to a size."""
    if sample.params["fidelity"] == "l2":
        return 8 + l2_reach(sample)
    return float(12 + 12 * weight_in_steps(sample) / notes_of(sample).settled.get("slope", 1))
