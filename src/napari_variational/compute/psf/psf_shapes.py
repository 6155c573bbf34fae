"""The point spread functions that can be built from a few numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_variational.compute.numerics.jit import Array

_GAUSSIAN_RADIUS = 4  # in widths, as in `scipy.ndimage.gaussian_filter`
_MOST_VOXELS = 1 << 24
_SUBSAMPLES = 8  # along each axis of a voxel on a pillbox's rim

Lengths = float | Sequence[float]


def gaussian_psf(sigma: Lengths, *, spacing: Lengths | None = None) -> Array:
    """A Gaussian PSF: the blur of `scipy.ndimage.gaussian_filter`.

    Parameters
    ----------
    sigma : float or sequence of float
        The standard deviation along each axis, in the units of `spacing`. One number serves all
        axes: as many as `spacing` has, or else two.
    spacing : float or sequence of float, optional
        The voxel size along each axis.

    Returns
    -------
    psf : ndarray
        With odd sizes and unit sum.
    """
    widths = _in_voxels("sigma", sigma, spacing)
    psf = np.ones(())
    for at, width in zip(_axes(_GAUSSIAN_RADIUS * widths + 0.5), widths, strict=True):
        psf = psf * np.exp(-0.5 * np.square(at / max(width, 1e-3)))
    return psf / psf.sum()


def pillbox_psf(radius: Lengths, *, spacing: Lengths | None = None) -> Array:
    """A uniform disc, the blur of a lens that is out of focus; with three axes, a ball.

    Parameters
    ----------
    radius : float or sequence of float
        In the units of `spacing`. One number serves all axes: as many as `spacing` has, or else
        two. A voxel on the rim counts by the share of it that lies inside.
    spacing : float or sequence of float, optional
        The voxel size along each axis.

    Returns
    -------
    psf : ndarray
        With odd sizes and unit sum.
    """
    radii = _in_voxels("radius", radius, spacing)
    axes = _axes(np.ceil(radii - 0.5))
    shifts = (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5
    # An axis that the pillbox does not leave is flat, so that a thin one is still a disc.
    squares = [
        [np.square((at + shift) / reach) for shift in shifts] if at.size > 1 else [0.0 * at]
        for at, reach in zip(axes, radii, strict=True)
    ]
    psf = np.zeros([at.size for at in axes])
    for index in np.ndindex(*map(len, squares)):
        psf += sum(along[i] for along, i in zip(squares, index, strict=True)) <= 1
    return psf / psf.sum()


def motion_psf(length: float, angle: float = 0.0, *, spacing: Lengths | None = None) -> Array:
    """A 2D PSF of uniform motion along a straight line.

    Parameters
    ----------
    length : float
        Of the path, in the units of `spacing`.
    angle : float, default 0
        In degrees, anticlockwise from the horizontal as the image is shown, with row 0 on top.
    spacing : float or sequence of float, optional
        The size of a pixel along its two axes.

    Returns
    -------
    psf : ndarray
        With odd sizes and unit sum.
    """
    if np.ndim(length) or np.asarray(spacing).size > 2:
        raise ValueError("motion has one length and lies in a plane. Give spacing for two axes.")
    turn = math.radians(_numbers("angle", angle, least=-math.inf)[0])
    path = np.round(_in_voxels("length", length, spacing) * (-math.sin(turn), math.cos(turn)), 9)
    psf = np.zeros([at.size for at in _axes(np.ceil(np.abs(path) / 2 - 0.5))])
    # Each pixel gets the time that the point spends in it.
    crossings = [
        (np.arange(size + 1) - size / 2) / span
        for size, span in zip(psf.shape, path, strict=True)
        if span
    ]
    times = np.unique(np.clip(np.concatenate([[-0.5, 0.5], *crossings]), -0.5, 0.5))
    middles = np.rint(path[:, None] * (times[1:] + times[:-1]) / 2).astype(int)
    at = (np.clip(m + n // 2, 0, n - 1) for m, n in zip(middles, psf.shape, strict=True))
    np.add.at(psf, tuple(at), np.diff(times))
    return psf / psf.sum()


def _numbers(name: str, value: Any, least: float = 0.0) -> Array:
    try:
        numbers = np.atleast_1d(np.asarray(value, np.float64))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not (numbers.ndim == 1 and 1 <= len(numbers) <= 3 and np.isfinite(numbers).all()):
        raise ValueError(f"{name} must be one to three finite numbers, but is {value!r}.")
    if (numbers < least).any():
        raise ValueError(f"{name} must not be negative, but is {value!r}.")
    return numbers


def _in_voxels(name: str, lengths: Lengths, spacing: Lengths | None) -> Array:
    sizes = _numbers("spacing", 1.0 if spacing is None else spacing)
    values = _numbers(name, lengths)
    if not sizes.all():
        raise ValueError(f"spacing must be positive, but is {spacing!r}.")
    if len(sizes) != len(values) and min(len(sizes), len(values)) > 1:
        raise ValueError(
            f"{name} has {len(values)} values, but there are {len(sizes)} axes. "
            "Give one for each, or one for all."
        )
    return values / sizes * np.ones(1 if np.ndim(lengths) or np.asarray(spacing).ndim else 2)


def _axes(radii: Array) -> tuple[Array, ...]:
    """The offsets from the centre along each axis, as an open grid."""
    radii = np.floor(np.maximum(radii, 0))
    if np.log(2 * radii + 1).sum() > math.log(_MOST_VOXELS):
        raise ValueError(
            f"the psf would be {2 * radii.max() + 1:.3g} voxels wide. Its lengths are in the "
            "units of the spacing: give smaller ones."
        )
    return np.ix_(*(np.arange(-radius, radius + 1) for radius in radii))
