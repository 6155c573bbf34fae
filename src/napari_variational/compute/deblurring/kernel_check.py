"""Whether a kernel that was estimated from an image does that image good.

The right kernel gathers soft edges into fewer, steeper ones, and explains the image down to its
noise. A wrong one makes ripples, which pass the image's range on both sides.
"""

from collections.abc import Generator

import numpy as np

from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.deblurring import restoration
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_ITERATIONS = 6
_MOST_UNEXPLAINED = 1.5  # noise levels
_MOST_SPREAD = 0.88  # of the slopes, against the image's
_MOST_RIPPLE = 0.12  # of the whole change


def objection(
    f: Array, seen: Array, steps: tuple[float, ...], kernel: Array, strength: float
) -> Generator[None, None, str]:
    """For (z, y, x) arrays. Empty if there is none."""
    from scipy import ndimage

    problem = Problem.of(f, Layout.of(f.shape, None), steps, seen)
    restorer = restoration.Restorer(problem, [kernel])
    calibration = yield from restorer.calibrate(strength)
    states = restorer.solve(calibration)
    for _ in range(_ITERATIONS):
        while (state := next(states)) is None:
            yield
    assert state is not None
    if calibration.sigma > _MOST_UNEXPLAINED * problem.noise(None) * problem.scale:
        return "it does not explain the image"
    # Near the border the result rests on less, and is no evidence.
    box = tuple(slice(k // 2, n - k // 2) for n, k in zip(f.shape, kernel.shape, strict=True))
    if not seen[box].any():
        return "too little of the image is left to check it on"
    after, before = np.asarray(state.arrays()["image"])[box], f[box]
    grid = Grid(before.shape, problem.grid.steps, seen[box])
    if _spread(after, grid) > _MOST_SPREAD * _spread(ndimage.gaussian_filter(before, 0.5), grid):
        return "it makes the edges no sharper"
    low, high = np.percentile(f[seen], [0.2, 99.8])
    after, before = after[seen[box]], before[seen[box]]
    above, below = (np.linalg.norm(np.maximum(side, 0)) for side in (after - high, low - after))
    ripple = np.sqrt(above * below)  # thin lines rightly pass the range on one side
    return "it makes the image ring" * bool(ripple > _MOST_RIPPLE * np.linalg.norm(after - before))


def _spread(image: Array, grid: Grid) -> float:
    """The mean slope over its root mean square, which is low where few edges carry all."""
    slopes = np.linalg.norm(grid.gradient(image), axis=0)
    return float(slopes.mean() / (np.sqrt(np.mean(slopes**2)) + 1e-12))
