"""Stains in transmitted light, whose optical densities add up where their colours do not.

The stains' colours are those of Ruifrok and Johnston, Anal. Quant. Cytol. Histol. 23(4), 2001.
"""

import numpy as np

from napari_variational.compute.core.problem import Problem
from napari_variational.compute.counting.fitted import Fitted
from napari_variational.compute.numerics.jit import Array

# Optical densities in red, green and blue.
COLOURS = {
    "haematoxylin": (0.65, 0.70, 0.29),
    "dab": (0.27, 0.57, 0.78),
}


def density(problem: Problem, values: Array) -> Array:
    """Of values of `problem.f`, whose brightest is taken for clear glass."""
    flare = np.float32(Fitted.flare)
    return np.asarray(-np.log((np.clip(values, 0, 1) + flare) / (1 + flare)))


def _sample(problem: Problem) -> Array:
    values = problem.f[:3].reshape(3, -1)[:, problem.grid.sample(1 << 14)]
    return np.clip(values[:, values.any(axis=0)], 0, 1)  # black is padding


def may_be_slide(problem: Problem) -> bool:
    """Whether the image has colours that darken together, on a background that is not dark."""
    if len(problem.f) not in (3, 4) or (values := _sample(problem)).shape[1] < 16:
        return False
    if not values.std(axis=1).all() or np.median(values.max(axis=0)) < 0.25:
        return False
    is_coloured = np.ptp(values, axis=0).mean() > 0.02
    return bool(is_coloured and np.corrcoef(values).min() > 0.3)


def has_dab(problem: Problem) -> bool:
    """Whether part of the slide is brown: blue is what it absorbs most."""
    red, green, blue = density(problem, _sample(problem))
    return bool(np.sum((blue > green) & (blue > red + 0.3)) > 0.005 * len(red))


def unmixing(problem: Problem, stain: str) -> tuple[float, ...]:
    """What each channel's density counts for, so that the slide's other stain counts for 0."""
    if len(problem.f) not in (3, 4):
        raise ValueError(
            f"stain is {stain!r}, which needs red, green and blue, but the image has "
            f"{len(problem.f)} channel(s). Pass a colour image with its channel_axis, or 'none'."
        )
    if stain == "dab" or has_dab(problem):
        both = np.transpose([COLOURS["haematoxylin"], COLOURS["dab"]])
        blue, brown = np.linalg.pinv(both)
        mix = brown - Fitted.crosstalk * blue if stain == "dab" else blue
    else:
        mix = np.array([1, -_red_of_eosin(problem), 0])
        mix /= mix @ COLOURS["haematoxylin"]
    return (*mix.tolist(), 0.0)[: len(problem.f)]


def _red_of_eosin(problem: Problem) -> float:
    """How much red it absorbs for each unit of green, as the pinkest part of the slide shows."""
    red, green, _ = density(problem, _sample(problem))
    if not (is_stained := green > 2 * Fitted.glass).any():
        return 0.0
    measured = float(np.quantile(red[is_stained] / green[is_stained], Fitted.pink))
    # On a pale slide, what is stained is mostly nuclei, whose own colour must not be taken off.
    tissue = np.median(green[green > Fitted.glass])
    return min(measured, float(np.interp(tissue, Fitted.eosin_range, (0, Fitted.eosin))))
