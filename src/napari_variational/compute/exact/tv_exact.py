"""Total variation denoising, minimised exactly by minimum cuts."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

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
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Restoration, WarmStart
from napari_variational.compute.denoising import tv_rules
from napari_variational.compute.exact import fidelities, grey_levels
from napari_variational.compute.exact.grey_levels import Levels
from napari_variational.compute.exact.level_cuts import LevelCuts
from napari_variational.compute.exact.neighbourhood import Neighbourhood
from napari_variational.compute.numerics.jit import Array

Fidelity = Annotated[
    Literal["l2", "l1"] | Callable[..., Array],
    About(
        "l2 suits Gaussian noise. l1 keeps contrast and removes objects by their size. From "
        "Python, also any function of (u, f), or of u − f, that is convex in u."
    ),
]
Connectivity = Annotated[
    Literal[1, 2],
    About("1 joins voxels along the axes. 2 adds the diagonals, and keeps round shapes round."),
]
LevelCount = Annotated[
    int | None,
    About(
        "How many evenly spaced grey levels span the image, outliers apart. If not given, an "
        f"integer image keeps its own, and a float image gets {grey_levels.DEFAULT}.",
        low=2,
        high=grey_levels.MOST,
        label="Grey levels",
        advanced=True,
    ),
]
LevelTol = Annotated[
    float,
    About(
        "Stop when every voxel is known to within this many grey levels. Any value below 1 gives "
        "the exact result; 0 runs all the iterations.",
        low=0,
        label="Tolerance",
        advanced=True,
    ),
]


class Fitted:
    """The constants that were fitted on images, by connectivity and dimension."""

    # The best l2 weight as a share of the isotropic one.
    l2_share: ClassVar = {(1, 2): 0.73, (2, 2): 0.92, (1, 3): 0.66, (2, 3): 1.0}
    # The weight that removes clumps of a few voxels.
    l1_weight: ClassVar = {(1, 2): 0.61, (2, 2): 0.77, (1, 3): 0.41, (2, 3): 0.66}


@dataclass(frozen=True, kw_only=True)
class ExactCalibration(Calibration):
    weight: float
    levels: int
    grey_levels: Levels
    slope: float  # see `_slope`


def _footprint(layout: Layout, values: Arguments) -> float:
    pairs = layout.ndim ** values["connectivity"]
    return 2 + layout.channels * (16 * pairs + (46 if pairs > 4 else 40))


@model(title="Exact TV denoising", result=Restoration, footprint=_footprint, reach=tv_rules.reach)
def tv_exact(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    fidelity: Fidelity = "l2",
    connectivity: Connectivity = 1,
    weight: Weight = None,
    sigma: Sigma = None,
    levels: LevelCount = None,
    init: WarmStart = None,
    max_iter: MaxIter = 64,
    tol: LevelTol = 0.5,
) -> States:
    """Remove noise with a global minimiser of the total variation over the grey levels.

    Notes
    -----
    The result minimises ``½ Σ (u − f)² + weight · Σ |u_p − u_q|``, summed over pairs of neighbours,
    among all images on the grey levels. With ``fidelity="l1"`` the first term is ``Σ |u − f|``, and
    with a function it is that function's sum. Of several minimisers, the lowest is returned.
    Channels are solved one by one. With l2 and photon or Rician noise, the minimiser is that of the
    image with its noise evened out, and is brought back to the nearest grey levels.

    An iteration is one minimum cut, which halves the range of levels left to each voxel. `init`
    changes only what the steps before the last show.

    References
    ----------
    .. [1] J. Darbon and M. Sigelle, "Exact optimization of discrete constrained total variation
           minimization problems", 2004.
    """
    grid, channels = problem.grid, len(problem.f)
    calibration = problem.given(ExactCalibration)
    scale = own = calibration.grey_levels if calibration else Levels.of(problem, levels)
    if fidelity == "l2":
        problem = problem.stabilised()
    if problem.plain is None:
        f = scale.positions(problem, problem.source)
    else:
        scale = Levels(problem.offset, problem.scale, max(own.intervals, grey_levels.DEFAULT - 1))
        f = problem.tamed.ravel() * np.float64(scale.intervals)
    sample = f.reshape(channels, -1)[:, grid.sample(4096)].ravel()
    data_term = _data_term(fidelity, scale, f, sample)

    if calibration is None:
        slope = _slope(data_term, sample, problem, sigma)
        if weight is None:
            noise = problem.noise(sigma)
            automatic = yield from _automatic(problem, fidelity == "l2", connectivity, noise, slope)
            weight, sigma = strength * automatic * problem.unit, noise * problem.scale
        calibration = ExactCalibration(
            weight=weight, sigma=sigma, levels=own.intervals + 1, grey_levels=own, slope=slope
        )

    if (guess := problem.start_in(init)) is not None:
        guess = guess.ravel()
        guess *= problem.scale / scale.step
        guess += (problem.offset - scale.origin) / scale.step
        np.clip(guess, data_term.first, data_term.last, out=guess)
    inside = None if grid.inside is None else np.tile(grid.inside.ravel(), channels)
    pairs = Neighbourhood.of(grid, connectivity, channels)
    solver = LevelCuts(f, inside, pairs, data_term, calibration.weight / problem.unit, guess)
    del f, init

    while True:
        if solver.width > 1:
            yield from solver.halve()
            energy = solver.energy()
        yield State(
            energy,
            solver.width - 1,
            lambda: {"image": _image(problem, scale, own, solver.estimate())},
            calibration,
            solver.release,
        )


def _automatic(
    problem: Problem, is_l2: bool, connectivity: int, noise: float, slope: float
) -> Generator[None, None, float]:
    grid = problem.grid
    if is_l2:
        isotropic = yield from problem.once(("by channel", noise), _least_risk(problem, noise))
        return Fitted.l2_share[connectivity, grid.ndim] * isotropic * problem.scale
    coarseness = math.sqrt(4 * grid.ndim / grid.norm_squared)
    return Fitted.l1_weight[connectivity, grid.ndim] * coarseness * slope


def _data_term(fidelity: Any, scale: Levels, f: Array, sample: Array) -> fidelities.Fidelity:
    low, high = f.min(), f.max()
    first, last = math.floor(low), math.ceil(high)
    if callable(fidelity):
        return fidelities.Given(fidelity, scale, first, last, np.r_[low, sample, high])
    return (fidelities.Quadratic if fidelity == "l2" else fidelities.Absolute)(scale, first, last)


def _slope(
    data_term: fidelities.Fidelity, sample: Array, problem: Problem, sigma: float | None
) -> float:
    """How hard the data term pulls on a voxel that the noise has moved: 1 for l1."""
    if not isinstance(data_term, fidelities.Given):
        return 1.0
    noise = problem.noise(sigma) * problem.scale / data_term.levels.step
    moved = sample + np.random.default_rng(0).normal(0.5, noise, len(sample))
    level = np.clip(np.rint(moved), data_term.first + 1, data_term.last)
    pulls = np.abs(data_term.gain(level, sample))
    pulls = pulls[np.isfinite(pulls)]
    return float(pulls.mean()) if pulls.any() else 1.0


def _least_risk(problem: Problem, noise: float) -> Generator[None, None, float]:
    """The isotropic weight, averaged over up to three channels, since these are not coupled."""
    weights = []
    for channel in problem.f[:: -(-len(problem.f) // 3)]:
        weights.append((yield from tv_rules.least_risk_in(problem, channel[None], noise)))
    return sum(weights) / len(weights)


def _image(problem: Problem, scale: Levels, own: Levels, level: Array) -> Array:
    """As `Problem.image`, on the image's `own` levels, none of which is rounded on the way."""
    layout, inside = problem.layout, problem.grid.inside
    if problem.plain is not None:
        restored = problem.image((level / scale.intervals).reshape(problem.f.shape))
        level = np.rint(own.positions(problem, restored))
    out: Array = np.empty(layout.shape, problem.dtype)
    target = layout.inward(out)
    target[...] = own.value(level).reshape(target.shape)
    if inside is not None:
        np.copyto(target, layout.inward(problem.source), where=~inside)
    return out
