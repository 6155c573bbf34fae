"""Hot and dead pixels, which would pass for objects and for seams."""

import numpy as np

from napari_variational.compute.numerics.jit import Array

_SPIKE = 6.0  # standard deviations of the noise


def without_spikes(grey: Array, steps: tuple[float, ...], sigma: float) -> Array:
    """Without what is one voxel wide and far from its neighbours, bright or dark."""
    axes = [axis for axis, step in enumerate(steps) if step < 1.5 and grey.shape[axis] > 2][-2:]
    for sign in (1, -1):
        values = opened = sign * grey
        for pick, way in ((np.minimum, 1), (np.maximum, -1)):
            for axis in axes:
                opened = pick(opened, np.roll(opened, way, axis))
        at = np.nonzero(values - opened > _SPIKE * sigma)
        # The tip of a small spot stands on a slope, and a spike on level ground.
        ground = opened[at]
        for axis in axes:
            for way in (-2, 2):
                beside = np.clip(at[axis] + way, 0, grey.shape[axis] - 1)
                ground = np.minimum(ground, opened[*at[:axis], beside, *at[axis + 1 :]])
        is_spike = values[at] - opened[at] > 3 * (opened[at] - ground)
        values[at] = np.where(is_spike, opened[at], values[at])
        grey = sign * values
    return grey
