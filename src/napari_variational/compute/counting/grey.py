"""The one channel in which objects are sought, and the part of it that is a picture at all."""

import numpy as np

from napari_variational.compute.core.problem import Problem
from napari_variational.compute.counting import stains
from napari_variational.compute.numerics.jit import Array


def channel_mix(problem: Problem) -> tuple[float, ...]:
    """Each channel counts by its spread, and against the main one if it is that one's negative."""
    if len(problem.f) == 1:
        return (1.0,)
    values = np.clip(problem.f.reshape(len(problem.f), -1)[:, problem.grid.sample(1 << 14)], 0, 1)
    values = values - values.mean(axis=1, keepdims=True, dtype=float)
    spread = values.std(axis=1) + 1e-9
    main = spread.argmax()
    agreement = (values * values[main]).mean(axis=1) / (spread * spread[main])
    return tuple((np.where(agreement < -0.7, -spread, spread) / spread.sum()).tolist())


def mixed(problem: Problem, mix: tuple[float, ...], inside: Array | None, *, stain: bool) -> Array:
    """One channel, in which what is excluded mirrors the rest, as filters do at the border.

    Of a `stain` it is the negative density, so that what is stained stays dark.
    """
    from scipy import ndimage

    shape = problem.grid.shape[-problem.grid.ndim :]
    grey: Array = np.zeros(shape, np.float32)
    for share, channel in zip(mix, problem.tamed, strict=True):
        values = -stains.density(problem, channel) if stain else channel
        grey += np.float32(share) * values.reshape(shape)
    if stain:
        np.minimum(grey, 0, out=grey)  # where too much of the other stain was taken off
    if inside is None:
        return grey
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    at = np.nonzero(~inside)
    near = nearest[:, *at]
    far = np.clip(2 * near - at, 0, np.subtract(shape, 1)[:, None])
    grey[at] = grey[*nearest[:, *far]]
    return grey


def lit(problem: Problem) -> Array:
    return np.asarray((problem.f > 0).any(axis=0))


def within_padding(problem: Problem) -> Array | None:
    """The picture itself, if it has a black rim or corner, as after stitching or registration."""
    within, inside = lit(problem), problem.grid.inside
    rim = ~within if inside is None else ~within & inside
    ends = rim[:, [0, -1]].sum() + rim[..., [0, -1]].sum()
    if ends < 8 * len(rim) or not within.any() or not np.ptp(problem.f[:, within], axis=1).any():
        return None
    # A black background comes and goes along a line, and a rim only at its ends.
    changes = [np.count_nonzero(np.diff(rim, axis=axis)) for axis in range(3)]
    is_convex = all(n <= 2.2 * rim.size / side for n, side in zip(changes, rim.shape, strict=True))
    is_solid = sum(changes[1:]) < 1.1 * np.count_nonzero(rim)
    return within if is_convex and is_solid and (rim.mean() < 0.5 or _is_box(within)) else None


def may_be_object(within: Array) -> bool:
    """Whether what seems to be a padded picture could be one large object on black."""
    return not (_is_box(within) or within[:, [0, -1]].any() or within[..., [0, -1]].any())


def _is_box(within: Array) -> bool:
    sides = [within.any(axis=others).sum() for others in ((1, 2), (0, 2), (0, 1))]
    return bool(np.count_nonzero(within) > 0.9 * np.prod(sides))
