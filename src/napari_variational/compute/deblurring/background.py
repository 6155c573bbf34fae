"""What surrounds a specimen: the even background, and the scene outside the image.

The background is the highest level that leaves no light negative. The darkest place is no measure
of it, since the haze of a wide PSF reaches everywhere. So a coarse copy is deconvolved, with the
level as one more unknown and a small price on all other light. How well that fits also tells what
lies outside.
"""

import math
from collections.abc import Generator
from typing import Annotated, Literal, NamedTuple

import numpy as np

from napari_variational.compute.core.parameters import About
from napari_variational.compute.inverse.blur import blur_for
from napari_variational.compute.inverse.data_terms import deviance
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf.psf_checks import has_cone

_BIN, _LEAST_SIDE, _MOST_VOXELS = 4, 8, 1 << 16
_STEPS = 80
_PRICE = 0.005
_MARGINS = 1, 3, 3  # coarse voxels
_FREEDOM = 1.1  # by this much, margins fit even a mirrored scene better

Outside = Annotated[
    Literal["auto", "solved", "mirrored"],
    About(
        "What lies around a fluorescence image. solved finds it: darkness, or more specimen. "
        "mirrored takes the specimen's mirror image. auto is solved, unless a mirror image "
        "explains a widefield stack as well.",
        advanced=True,
    ),
]


class CoarseFit(NamedTuple):
    background: float
    misfit: float  # to be compared between fits of the same image


def surroundings(
    f: Array, usable: Array, kernel: Array, outside: str
) -> Generator[None, None, tuple[str, list[float]]]:
    """What lies outside, and the background of each channel."""
    is_hazy = has_cone(kernel)  # no other blur reaches beyond a coarse voxel
    tried = [outside] if outside != "auto" else ["solved", "mirrored"][: 1 + is_hazy]
    fits: dict[str, list[CoarseFit]] = {kind: [] for kind in tried}
    for kind in tried:
        for channel in f:
            fit = yield from coarse_fit(channel, usable, kernel, is_hazy and kind == "solved")
            fits[kind].append(fit)

    def misfit(kind: str) -> float:
        return sum(fit.misfit for fit in fits[kind]) * (_FREEDOM if kind == "solved" else 1)

    best = min(tried, key=misfit)
    return best, [fit.background for fit in fits[best]]


def coarse_fit(
    f: Array, usable: Array, kernel: Array, continued: bool
) -> Generator[None, None, CoarseFit]:
    """For one channel (z, y, x), on its own scale. With `continued`, the scene has margins."""
    bins = bins_for(f.shape)
    share = binned(usable, bins)
    seen = share >= share.max() / 2
    if not share.any():
        return CoarseFit(float(f.min()), 0.0)
    coarse = binned(f * usable, bins) / np.maximum(share, np.float32(1e-6))
    darkest, mean = float(np.percentile(coarse[seen], 1)), float(coarse[seen].mean())
    # Both unknowns are kept positive by their updates, so the level needs room to fall.
    room = max(mean - darkest, 1e-6)
    data = np.maximum((coarse - np.float32(darkest)) / np.float32(room) + 1, 0) * seen
    kernel = _coarse(kernel, bins)
    margins = [
        min(size // 2, most) * continued for size, most in zip(kernel.shape, _MARGINS, strict=True)
    ]
    blur = blur_for(kernel, data.shape, margins, continued=continued)
    blurred, (support, cost) = np.empty_like(data), np.empty((2, *blur.scene_shape), np.float32)
    blur.adjoint_into(seen.astype(np.float32), cost)
    cost = (1 + _PRICE) * np.maximum(cost, 0.01)
    root, level = np.ones_like(cost), 1.0
    before = root
    for step in range(_STEPS):
        ahead = np.maximum(root + step / (step + 2) * (root - before), 0.3 * root + 1e-5)
        blur.apply_into(ahead * ahead, blurred)
        np.maximum(blurred, 0, out=blurred)
        if step >= _STEPS // 4:  # until then the light is too even to tell from a level
            level = _refitted(level, data[seen], blurred[seen])
        blur.adjoint_into(data / (blurred + level), support)
        before, root = root, ahead * np.sqrt(np.maximum(support, 0) / cost)
        yield
    misfit = deviance(data[seen], blurred[seen] + np.float32(level)).mean(dtype=float)
    return CoarseFit(darkest + room * (level - 1), float(misfit))


def _refitted(level: float, data: Array, blurred: Array) -> float:
    return min(max(level * float(np.mean(data / (blurred + level))), 1e-3), 1.0)


def bins_for(shape: tuple[int, ...]) -> Array:
    most = np.maximum(np.array(shape) // _LEAST_SIDE, 1)
    side = _BIN
    while math.prod(shape // np.minimum(side, most)) > _MOST_VOXELS:
        side += 1
    return np.minimum(side, most)


def binned(values: Array, bins: Array) -> Array:
    """Means of whole bins."""
    for axis, side in enumerate(bins):
        along = np.moveaxis(values, axis, 0)
        whole = along[: len(along) // side * side]
        total = sum(whole[start::side].astype(np.float32) for start in range(side))
        values = np.moveaxis(np.divide(total, side, dtype=np.float32), 0, axis)
    return np.ascontiguousarray(values)


def _coarse(kernel: Array, bins: Array) -> Array:
    """What a point in the middle of a bin sends to each bin. A filled bin would send more."""
    for axis, side in enumerate(bins):
        at = np.arange(kernel.shape[axis]) - kernel.shape[axis] // 2
        radius = (at[-1] + side // 2) // side
        distance = np.abs(at - side * np.arange(-radius, radius + 1)[:, None])
        shares = np.clip(side / 2 + 0.5 - distance, 0, 1)
        kernel = np.moveaxis(np.tensordot(shares, kernel, (1, axis)), 0, axis)
    return kernel
