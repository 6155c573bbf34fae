"""Telling a whole head from a stripped brain in a slice, or where the template does not fit."""

from itertools import product

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_STEPS = 160
_DEPTH = 0.35  # of the head's radius: scalp, bone and some brain


def has_skull(values: Array, grid: Grid) -> bool:
    """Whether a dark shell, the bone, lies under a bright one, the scalp, on several sides.

    Each side is judged by the median of a wide bundle of rays, which single sulci do not darken.
    """
    axes = range(3 - grid.ndim, 3)
    if min(grid.shape[axis] for axis in axes) < (16 if grid.ndim == 3 else 64):
        return False
    typical = np.percentile(values.ravel()[grid.sample(4096)], 80)
    middle = (np.array(grid.shape) - 1) / 2
    fan = np.array(list(product([1.0], *[np.linspace(-0.6, 0.6, 9)] * 2)))
    sides = 0
    for axis, way in product(axes, (-1, 1)):
        ends = way * np.roll(fan, axis, axis=1) * middle
        radii = np.linspace(1, 0, _STEPS)
        rays = _along(values, grid, middle, ends, radii[:, None])
        outermost = radii[np.argmax(rays > 0.25 * typical, axis=0)]
        depths = 1 - np.linspace(0, _DEPTH, 40)[:, None]
        profile = np.median(_along(values, grid, middle, ends, depths * outermost), axis=1)
        scalp, brain = np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1]
        walls = np.minimum(scalp, brain)
        sides += bool(((profile < 0.55 * walls) & (walls > 0.4 * typical)).any())
    return sides >= (2 if grid.ndim == 3 else 3)


def _along(values: Array, grid: Grid, middle: Array, ends: Array, shares: Array) -> Array:
    at = tuple(np.rint(middle[axis] + shares * ends[:, axis]).astype(int) for axis in range(3))
    return values[at] if grid.inside is None else values[at] * grid.inside[at]
