"""What would pass for a blob and is none: hot pixels, uneven light, and grainy noise."""

import numpy as np

from napari_variational.compute.numerics.jit import Array

_SPIKE = 6.0  # standard deviations of the noise
_AT_FACE = 0.5
_STEEP = 1.7  # heights for each radius. A Gaussian's flank falls by 1.3, a disc's edge by over 2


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


def has_edge(image: Array, cell: Array, centres: Array, radii: Array, heights: Array) -> Array:
    """Whether `image`, whose voxels measure `cell`, falls steeply on most rays from each blob."""
    from scipy import ndimage

    plane = np.sort(np.argsort(np.multiply(image.shape, cell), kind="stable")[-2:])
    turns, along = np.linspace(0, 2 * np.pi, 16, endpoint=False), np.arange(0.6, 2, 0.1)
    rays = np.zeros((len(turns), len(along), image.ndim))
    rays[..., plane] = np.column_stack([np.sin(turns), np.cos(turns)])[:, None] * along[:, None]
    points = (centres[:, None, None] + radii[:, None, None, None] * rays) / cell
    values = ndimage.map_coordinates(image, np.moveaxis(points, -1, 0), order=1, mode="nearest")
    falls = -np.diff(values) / (0.1 * heights[:, None, None])
    # At about the same distance on all, which the edges of smaller objects on it are not.
    falls = ndimage.maximum_filter1d(falls, 5)
    return np.asarray(np.median(falls, axis=1).max(axis=-1) > _STEEP)


def trust(size: Array, centres: Array, radii: Array) -> Array:
    """The share of each blob's height that counts as evidence, in an image that measures `size`.

    Smoothing repeats the voxels of a face, which lifts their noise and bends a ramp into a ridge.
    """
    at_face = np.minimum(centres, size - centres) < radii[:, None]
    return np.asarray(_AT_FACE ** (at_face & (size > 4 * radii[:, None])).sum(axis=1))


def is_crowd(finest: Array, usual: list[float], reach: Array) -> bool:
    """Whether a pattern in which nothing stands out is made of objects all the same.

    `finest` is the image at the first scale, `usual` the Laplacian's usual size at each scale, and
    `reach` each scale's width in voxels. Noise of any grain is Gaussian however it is filtered. A
    crowd has sharp edges, which make heavy tails, or two levels, which make light ones.
    """
    from scipy import ndimage

    peak = int(np.argmax(usual))
    if peak < 2 or not usual[0]:
        return False
    inner = tuple(slice(4, -4) if side > 16 else slice(None) for side in finest.shape)
    edges = ndimage.laplace(finest)[inner]
    levels = finest - ndimage.uniform_filter(finest, 1 + 2 * np.rint(3 * reach[peak]).astype(int))
    # The coarser the grain, the fewer independent values there are to tell by.
    chance = 25 * usual[peak] / usual[0] / np.sqrt(edges.size)
    return bool(_kurtosis(edges) > 0.3 + chance or _kurtosis(levels) < -0.5 - chance)


def is_soft_crowd(grey: Array, usual: list[float], tallest: float) -> bool:
    """Whether a pattern without sharp edges is the specimen's: it lies under much finer noise.

    `usual` is as for `is_crowd`, and `tallest` is the greatest height of a round blob.
    """
    peak = int(np.argmax(usual))
    # Uneven light is strongest at the coarsest scales, and stripes hold no taller blobs.
    has_size = peak < len(usual) - 3 and usual[peak] > max(2 * usual[0], 1.4 * min(usual[peak:]))
    if not (has_size and tallest > 1.5 * usual[peak]):
        return False
    for axis in np.argsort(grey.shape, kind="stable")[-2:]:
        grey = np.diff(grey, 2, axis)
    white_sigma = np.median(np.abs(grey)) / 0.6745 / 6  # the two differences amplify it 6 times
    return bool(white_sigma > 0.3 * usual[peak])


def _kurtosis(values: Array) -> float:
    """The excess over a Gaussian's, of values whose mean is zero."""
    squares = np.square(values, dtype=float)
    return float(np.mean(squares**2) / np.mean(squares) ** 2 - 3) if squares.any() else 0.0
