"""A PSF as a file or a layer holds it: on a background, off centre, or with other voxels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf import beads

_LEAST_SIDE = 7  # a smaller kernel has no rim to tell a background by
_SAME_SIZE = 0.02  # of a voxel's
_MOST_VOXELS = 1 << 26

Sizes = Sequence[float] | None


@dataclass(frozen=True, eq=False)
class MeasuredPsf:
    """A PSF that is ready for an image, and a sentence for each change that it needed."""

    values: Array
    changes: tuple[str, ...] = ()

    @classmethod
    def of(cls, psf: Array, spacing: Sizes, new_spacing: Sizes) -> "MeasuredPsf":
        if not _is_usable(psf):
            return cls(psf)
        said = []
        if (average := beads.averaged(_as_stack(psf))) is not None:
            psf = average.psf.reshape(average.psf.shape[-psf.ndim :])
            said.append(f"The PSF is the mean of {average.used} of the {average.found} beads.")
        psf, traits = tidied(psf)
        said += [f"The PSF {trait}, which was corrected." for trait in traits]
        if spacing is None or new_spacing is None:
            return cls(psf, tuple(said))
        ratios = np.divide(new_spacing, spacing)
        differs = (np.abs(ratios - 1) > _SAME_SIZE) & (np.array(psf.shape) > 1)
        if not differs.any():
            return cls(psf, tuple(said))
        own, wanted = (" × ".join(f"{h:.4g}" for h in voxel) for voxel in (spacing, new_spacing))
        spans = psf.shape / np.where(differs, ratios, 1)
        if spans.prod() > _MOST_VOXELS or ratios[differs].min() < 1 / 8 or spans.max() < 2:
            raise ValueError(
                f"psf has voxels of {own}, too far from the image's {wanted} to be resampled. "
                "Correct the voxel size of the one that is wrong."
            )
        for axis in np.flatnonzero(differs).tolist():
            psf = _resampled(psf, axis, ratios[axis])
        said.append(f"The PSF was resampled from voxels of {own} to {wanted}.")
        return cls(psf, tuple(said))


def tidied(psf: Array) -> tuple[Array, list[str]]:
    """A spot in the middle of its array and on no background, and what was otherwise.

    A kernel that is no round spot, such as one of motion, stays where it is.
    """
    if not _is_usable(psf):
        return psf, []
    stack, traits = _as_stack(psf).astype(float), []
    if _is_on_corner(stack):
        stack = np.fft.fftshift(stack)
        traits.append("was centred on the corner of its array")
    level, noise = _background(stack)
    if level:
        stack = _without_background(stack - level, noise)
        traits.append(f"lay on a background of {level:.4g}")
    if (shift := _offset(stack)).any():
        stack = np.pad(stack, [(max(-2 * by, 0), max(2 * by, 0)) for by in shift])
        traits.append(f"was off centre by {tuple(shift[-psf.ndim :].tolist())} voxels")
    return (stack.reshape(stack.shape[-psf.ndim :]) if traits else psf), traits


def _is_usable(psf: Array) -> bool:
    """Whether it is an image at all. `kernel_for` refuses the rest, and says why."""
    is_image = psf.ndim in (2, 3) and psf.size > 0 and psf.dtype.kind in "fiu"
    return bool(is_image and np.isfinite(psf).all() and psf.max() > 0)


def _as_stack(psf: Array) -> Array:
    return psf.reshape(-1, *psf.shape[-2:])


def _peak(stack: Array) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(stack.argmax(), stack.shape)))


def _is_on_corner(stack: Array) -> bool:
    """As an FFT wants it: the spot goes on at the far end of each axis."""
    if min(stack.shape[1:]) < 5 or any(_peak(stack)[1:]):
        return False
    plane = stack[_peak(stack)[0]] - stack.min()
    middle = plane[len(plane) // 2, plane.shape[1] // 2]
    return not _peak(stack)[0] and min(plane[0, -1], plane[-1, 0]) > 4 * middle + 1e-3 * plane[0, 0]


def _background(stack: Array) -> tuple[float, float]:
    """Its level and noise, if the rim of the plane in focus is flat and holds light that counts."""
    plane = stack[_peak(stack)[0]]
    if min(plane.shape) < _LEAST_SIDE:
        return 0.0, 0.0
    rim = np.concatenate([plane[0], plane[1:, -1], plane[-1, -2::-1], plane[-2:0:-1, 0]])
    level = float(np.median(rim))
    noise = float(np.median(np.abs(np.diff(rim)))) * 1.05
    scatter = 1.48 * float(np.median(np.abs(rim - level)))
    is_flat = scatter <= min(1.5 * noise + 0.03 * level, 0.5 * level)
    counts = level * stack.size > 0.05 * stack.sum() and plane.max() > 1.2 * level + 6 * noise
    return (level, noise) if is_flat and counts else (0.0, 0.0)


def _without_background(stack: Array, noise: float) -> Array:
    """Cut at 0, noise would leave a haze. So faint parts are smoothed, and empty ones cleared."""
    from scipy import ndimage

    smooth = ndimage.uniform_filter(stack, 3)
    wide = ndimage.uniform_filter(stack, 5)
    is_lit = wide > 3 * noise / np.sqrt(np.minimum(stack.shape, 5).prod())
    return np.maximum(np.where(smooth > 3 * noise, stack, smooth * is_lit), 0)


def _offset(stack: Array) -> Array:
    """In whole voxels, of a round spot from the centre. Zeros for anything else."""
    from scipy import ndimage

    none, peak = np.zeros(3, int), _peak(stack)
    plane = stack[peak[0]]
    lit = np.argwhere(plane > 0.1 * plane.max())
    if len(lit) < 4:
        return none
    narrow, long = np.linalg.eigvalsh(np.cov(lit.T, bias=True) + np.eye(2) / 12)
    # An ellipse with these moments has this area; a curved or broken path fills less of it.
    if long > 4 * narrow or len(lit) < 0.85 * 4 * np.pi * np.sqrt(narrow * long):
        return none
    centre = np.array(ndimage.center_of_mass(np.maximum(stack - stack.max() / 2, 0)))
    if np.abs(centre[1:] - lit.mean(axis=0)).max() > 0.5 + 0.2 * np.sqrt(narrow):
        return none
    shift = centre - np.array(stack.shape) // 2
    return np.where(np.abs(shift) > 0.75, np.rint(shift), 0).astype(int)


def _resampled(psf: Array, axis: int, ratio: float) -> Array:
    """With voxels that are `ratio` times as long, about the centre, and the light of each kept."""
    from scipy import interpolate

    size = psf.shape[axis]
    edges = np.arange(size + 1) - size // 2 - 0.5
    total = np.insert(np.cumsum(psf, axis, float), 0, 0, axis)
    radius = int(np.ceil(-edges[0] / ratio - 0.5))
    wanted = np.clip((np.arange(-radius, radius + 2) - 0.5) * ratio, edges[0], edges[-1])
    return np.diff(interpolate.PchipInterpolator(edges, total, axis)(wanted), axis=axis)
