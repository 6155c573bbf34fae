"""How far the data term relies on the guide, where that does better than the links can.

Links flatten faint texture, and cannot remove blotches of noise. But between flat regions they
leave less noise and sharper edges than the guide does.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from napari_variational.compute.inverse.observation import Observation
from napari_variational.compute.numerics.filters import blurred
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_TEXTURED, _FLAT = 0.28, 0.38  # curvature over slope, in a voxel of the finest axis
_WIDTH, _WINDOW = 1.5, 16
_MOVED = 0.8  # the share of the way from the image to the guide
LIGHTER = 0.1  # the factor for the automatic weight that suits this


def blended(data: Observation, guide: Array, strength: float, flat: Array) -> Observation:
    """Below a `strength` of 1 the image moves less. `flat` regions stay as they are."""
    way = np.float32(_MOVED * min(strength, 1)) * (guide - data.f)
    trust = data.trust / (1 + np.float32(1 / LIGHTER - 1) * flat)
    return replace(data, f=data.f + (1 - flat) * way, trust=trust)


def flatness(guide: Array, grid: Grid, sigma: float) -> Generator[None, None, Array]:
    """From 0 where most of a neighbourhood has structure, to 1 where most of it is flat.

    In a flat region the guide holds only what is left of the noise, which bends more for its slope
    than anything that has passed through optics. A geometric mean lets edges count for little.
    """
    slopes, bends = np.zeros((2, *guide.shape), np.float32)
    smooth = blurred(guide, grid, _WIDTH)
    for axis, step in enumerate(grid.steps, 1):
        if guide.shape[axis] > 1:
            slopes += np.square(np.gradient(guide, step, axis=axis))
            ends = smooth.take([0], axis), smooth.take([-1], axis)
            bends += np.diff(smooth, 2, axis, *ends) / np.float32(step**2)
            yield
    faintest = np.float32((1e-3 * sigma) ** 2)
    squares = (np.square(bends).sum(axis=0) + faintest) / (slopes.sum(axis=0) + faintest)
    ratio = np.exp(blurred(np.log(squares)[None], grid, _WINDOW / (grid.ndim - 1)) / 2)
    return np.asarray(np.clip((ratio - _TEXTURED) / (_FLAT - _TEXTURED), 0, 1))
