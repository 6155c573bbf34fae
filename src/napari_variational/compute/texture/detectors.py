"""What the texture models share: the way from a `Problem` to its map, and to what was removed."""

import numpy as np

from napari_variational.compute.core.problem import Problem
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.texture import texture_detection
from napari_variational.compute.texture.texture_detection import Work

REACH = 32  # voxels, of a detector
_QUIETEST = 1e-4  # of the range; fourth powers of an image in smaller units would overflow


def calibrated_odds(problem: Problem, noise: float, features: int) -> Work:
    def work() -> Work:
        f = without_outliers(problem) / np.float32(max(noise, _QUIETEST))
        return (yield from texture_detection.calibrated_odds(f, problem.grid, features))

    return problem.once(("texture odds", noise, features), work())


def printed_odds(problem: Problem, noise: float, features: int) -> Work:
    def work() -> Work:
        f, grid = 255 * without_outliers(problem), problem.grid
        return (yield from texture_detection.printed_odds(f, grid, features, 255 * noise))

    return problem.once(("printed texture odds", noise, features), work())


def by_local_variance(problem: Problem, noise: float) -> Work:
    def work() -> Work:
        f = without_outliers(problem) / np.float32(max(noise, _QUIETEST))
        return (yield from texture_detection.by_local_variance(f, problem.grid))

    return problem.once(("texture by local variance", noise), work())


def without_outliers(problem: Problem) -> Array:
    """`f` with each hot pixel replaced by the mean of its neighbours."""
    f, grid = problem.f, problem.grid
    if problem.tamed is f:
        return f
    flat = problem.tamed.reshape(len(f), -1).copy()
    far = np.flatnonzero((flat != f.reshape(flat.shape)).any(axis=0))
    total, count = np.zeros((len(f), len(far)), np.float32), np.zeros(len(far), np.float32)
    for axis, stride in enumerate(grid.strides):
        # An index that wraps around meets a voxel on the border, which has no link.
        for link, neighbour in ((far, far + stride), (far - stride, far - stride)):
            linked = (grid.links.take(link, mode="wrap") >> axis) & 1
            total += linked * flat.take(neighbour, axis=1, mode="wrap")
            count += linked
    flat[:, far] = total / np.maximum(count, 1)
    return flat.reshape(f.shape)


def map_output(problem: Problem, texture: Array) -> Array:
    """A new array, which is 0 on excluded voxels."""
    inside = problem.grid.inside
    return problem.spatial(texture.copy() if inside is None else texture * inside)


def remainder(problem: Problem, image: Array) -> Array:
    """The input minus `image`, and 0 on excluded voxels."""
    out = np.zeros_like(image)
    inward, inside = problem.layout.inward, problem.grid.inside
    where = True if inside is None else inside
    np.subtract(inward(problem.source), inward(image), inward(out), where=where, dtype=out.dtype)
    return out
