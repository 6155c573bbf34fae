"""A PSF from an image of beads: find them, leave out clumps, centre the rest and average."""

from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.jit import Array

_LEAST_SIDE = 48  # of a field of beads; a kernel of camera shake is smaller, and has spots too
_LEAST_SPOTS = 3
_MOST_SPOTS = 400
_RADII = (2.5, 10)  # of the PSF, in full widths at half maximum: as much as the gaps allow


class Average(NamedTuple):
    psf: Array
    used: int
    found: int


def averaged(image: Array) -> Average | None:
    """For a (z, y, x) image. None if it is not a field of separate spots."""
    from scipy import ndimage, spatial

    if min(image.shape[1:]) < _LEAST_SIDE:
        return None
    smooth = ndimage.gaussian_filter(image, (0.7, 1, 1), output=np.float32)
    smooth -= np.median(smooth)
    spots = _spots(smooth)
    if len(spots) < _LEAST_SPOTS or np.ptp(spots[:, 1:], axis=0).max() < _LEAST_SIDE / 2:
        return None
    width = float(np.median([_width(smooth, spot) for spot in spots]))
    gaps = spatial.KDTree(spots[:, 1:]).query(spots[:, 1:], 2)[0][:, 1]
    if not image.min() and np.mean(image == 0) > 0.5 and gaps.max() < 4 * width:
        return None  # the bright points of one drawn path
    across = int(np.clip(np.median(gaps) / 2, *np.multiply(_RADII, width)))
    room = np.minimum(spots, np.array(image.shape) - 1 - spots)
    radii = np.array([int(np.median(room[:, 0])), across, across])
    alone = (gaps > across + 1.5 * width) & (room[:, 1:] >= _RADII[0] * width).all(axis=1)
    alone &= 2 * room[:, 0] >= radii[0]
    if not alone.any():
        raise ValueError(
            f"psf shows {len(spots)} beads, but none is clear of its neighbours and the border. "
            "Image a thinner spread, or crop the file to one bead."
        )
    chosen = _single(smooth, spots[alone], width)
    total, count = np.zeros((2, *(2 * radii + 1)))
    for spot in chosen:
        values, known = _centred(image, _centre(smooth, spot, width), radii)
        total += values * known
        count += known
    psf = np.where(count > 0, total / np.maximum(count, 1), np.median(image))
    return Average(psf, len(chosen), len(spots))


def _spots(smooth: Array) -> Array:
    """The (z, y, x) of the peaks, brightest first."""
    from skimage.feature import peak_local_max

    view = smooth.max(axis=0)
    base = np.median(view)
    least = base + max(12 * np.median(np.abs(view - base)), 0.1 * (view.max() - base))
    peaks = peak_local_max(view, 2, least, exclude_border=False, num_peaks=_MOST_SPOTS)
    return np.column_stack([smooth[:, peaks[:, 0], peaks[:, 1]].argmax(axis=0), peaks])


def _around(spot: Array, radius: int) -> tuple[slice, ...]:
    return tuple(slice(max(at - radius, 0), at + radius + 1) for at in spot)


def _width(smooth: Array, spot: Array) -> float:
    """The diameter of a disc as large as the spot at half its height."""
    from scipy import ndimage

    box = _around(spot[1:], 24)
    parts, _ = ndimage.label(smooth[spot[0]][box] >= smooth[tuple(spot)] / 2)
    own = parts[spot[1] - box[0].start, spot[2] - box[1].start]
    return 2 * (np.count_nonzero(parts == own) / np.pi) ** 0.5


def _single(smooth: Array, spots: Array, width: float) -> Array:
    """Those like the typical bead. A clump is brighter or wider, and a hot pixel narrower."""
    light = np.array([smooth[z][_around(at, round(1.5 * width))].sum() for z, *at in spots])
    size = light / smooth[tuple(spots.T)]
    light, size = (values / np.percentile(values, 40, method="lower") for values in (light, size))
    unlike = np.maximum(np.abs(np.log(np.abs(light))) / 0.45, np.abs(size - 1) / 0.2)
    return spots[unlike <= max(1, unlike.min())]


def _centre(smooth: Array, spot: Array, width: float) -> Array:
    """The centroid of the spot's brighter half."""
    from scipy import ndimage

    box = _around(spot, round(1.5 * width))
    core = np.maximum(smooth[box] - smooth[tuple(spot)] / 2, 0)
    return np.add(ndimage.center_of_mass(core), [part.start for part in box])


def _centred(image: Array, centre: Array, radii: Array) -> tuple[Array, Array]:
    """The box about a point, and which of its voxels lie in the image."""
    from scipy import ndimage

    nearest = np.rint(centre).astype(int)
    lines = [np.arange(at - r, at + r + 1) for at, r in zip(nearest, radii, strict=True)]
    inside = [np.clip(line, 0, n - 1) for line, n in zip(lines, image.shape, strict=True)]
    z, y, x = (line == kept for line, kept in zip(lines, inside, strict=True))
    values = ndimage.shift(image[np.ix_(*inside)], nearest - centre, float, mode="nearest")
    return values, z[:, None, None] & y[:, None] & x
