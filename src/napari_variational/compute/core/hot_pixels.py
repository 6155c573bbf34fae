"""The argument `hot_pixels`, which every restoring model takes."""

from typing import Annotated, Literal

import numpy as np

from napari_variational.compute.core.parameters import About, Arguments
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.noise import outliers
from napari_variational.compute.noise.outliers import Outliers
from napari_variational.compute.numerics.jit import Array

HotPixels = Annotated[
    Literal["keep", "remove"],
    About(
        "remove first fills single voxels that stand far above or below their neighbours. A spot "
        "as wide as the PSF stays.",
        advanced=True,
    ),
]

_GLARING = 2.5  # the margin for a notice, which highlights and vessels do not reach
_MANY = 5  # fewer get a remark, and no warning


def handled(problem: Problem, values: Arguments) -> Problem:
    """The problem without its hot pixels, or with a notice of them."""
    if values["hot_pixels"] == "remove":
        return removed(problem)
    is_robust = values.get("fidelity", "l2") != "l2" or values.get("noise") == "impulse"
    if is_robust or problem.shared.calibration or values.get("geometry") == "polar":
        return problem
    if glaring := _find(problem, _GLARING):
        count = len((_find(problem) or glaring).at)
        where = " in a sample" * (problem.grid.focus is not None)
        say = problem.caution if len(glaring.at) >= _MANY else problem.remark
        say(
            f"Found {_in_words(count)}{where}, which this model takes for detail. "
            "Set hot_pixels to remove, to fill them from their neighbours."
        )
    return problem


def removed(problem: Problem) -> Problem:
    count, memo = 0, problem.memo.copy()
    for _ in range(2):
        if not (found := _find(problem)):
            break
        count, scale, problem = count + len(found.at), problem.scale, _filled(problem, found)
        if problem.scale > scale / 2:  # else a bright pair stretched the range, and hid faint ones
            break
    problem.memo.update(memo if count else {})
    problem.remark(f"Removed {_in_words(count)}.")
    return problem


def _find(problem: Problem, margin: float = 1.0) -> Outliers | None:
    measuring = problem if problem.measures_noise else problem.with_any_noise()

    def level(channel: Array, values: Array) -> Array:
        laws = [(each.sigma, each.gain, each.offset) for each in measuring.channel_noise]
        sigma, gain, offset = np.array(laws)[channel].T
        least = np.maximum(np.where(gain, gain, sigma), problem.floor)  # such as one photon
        return np.sqrt(np.maximum(gain * (values - offset), least**2))

    return outliers.find(problem.f, problem.grid, level, margin)


def _filled(problem: Problem, found: Outliers) -> Problem:
    source = np.array(problem.source, order="C")
    fills = found.fills.astype(np.float64) * problem.scale + problem.offset
    at = np.unravel_index(found.at, problem.f.shape)
    problem.layout.inward(source)[at] = fills if source.dtype.kind == "f" else np.rint(fills)
    return problem.of_other(source, problem.grid.inside)


def _in_words(count: int) -> str:
    return f"{count:,} hot pixel{'s' * (count != 1)}"
