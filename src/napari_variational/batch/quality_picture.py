"""A small picture of a segmentation: its contours on three planes of the image."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from napari_variational.compute.numerics.jit import Array

COLOURS = ("#2ec4ff", "#ff9f1c", "#7dff6b", "#ff6bd6")  # of labels from 1, in turn
_GREYS = 48  # few enough to pack well
_WHITE = 190  # dimmed, so that the contours stand out
_SIDE = 340  # pixels along the longest axis
_MARGIN = 0.14  # of the labels' extent: enough to show the scalp around a brain
# Each plane's axis, and how far along the labels it lies. A brain's very middle shows only CSF.
_PLANES = ((0, 0.42), (1, 0.5), (2, 0.44))


def planes(image: Array, labels: Array, spacing: Sequence[float], orientation: str | None) -> str:
    """A PNG in base 64. With an `orientation`: axial, coronal, sagittal; right on the left."""
    steps = np.array([*[1.0] * (3 - labels.ndim), *spacing])
    image, labels = (each.reshape((1,) * (3 - each.ndim) + each.shape) for each in (image, labels))
    if orientation is not None:
        order = [next(n for n, it in enumerate(orientation) if it in p) for p in ("IS", "PA", "RL")]
        flips = tuple(axis for axis, at in enumerate(order) if orientation[at] not in "IPL")
        image, labels = (np.flip(each.transpose(order), flips) for each in (image, labels))
        steps = steps[order]
    extents = _extents(labels)
    margin = _MARGIN * max(
        (high - low) * step for (low, high), step in zip(extents, steps, strict=True)
    )
    box = tuple(
        slice(max(low - round(margin / step), 0), high + round(margin / step))
        for (low, high), step in zip(extents, steps, strict=True)
    )
    sizes = np.multiply(labels[box].shape, steps)
    cuts = [axis for axis in range(3) if labels.shape[axis] == 1][:1] or [0, 1, 2]
    scale = (_SIDE if cuts[1:] else 2 * _SIDE) / max(np.delete(sizes, [] if cuts[1:] else cuts))
    pixels = np.maximum(np.rint(sizes * scale), 1).astype(int)
    views = []
    for axis, share in (_PLANES[axis] for axis in cuts):
        low, high = extents[axis]
        middle = int(low + share * (high - low))
        at = tuple(middle if each == axis else part for each, part in enumerate(box))
        views.append(
            (np.nan_to_num(image[at], posinf=0, neginf=0), labels[at], np.delete(pixels, axis))
        )
    shown = np.concatenate([(v[k > 0] if k.any() else v).ravel() for v, k, _ in views])
    darkest = min(float(np.percentile(values, 1)) for values, _, _ in views)
    span = 1.15 * (float(np.percentile(shown, 99)) - darkest) or 1.0
    return _encoded([_drawn((v - darkest) / span, k, size) for v, k, size in views])


def _extents(labels: Array) -> list[tuple[int, int]]:
    found = (np.flatnonzero(labels.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return [
        (int(at[0]), int(at[-1]) + 1) if len(at) else (0, size)
        for at, size in zip(found, labels.shape, strict=True)
    ]


def _drawn(values: Array, labels: Array, size: Array) -> Array:
    """Indices into the palette. A boundary takes the colour of its higher label."""

    def resized(plane: Array, how: Image.Resampling = Image.Resampling.BILINEAR) -> Array:
        return np.asarray(Image.fromarray(plane).resize((int(size[1]), int(size[0])), how))

    out = np.rint(np.clip(resized(values.astype(np.float32)), 0, 1) * (_GREYS - 1)).astype(np.uint8)
    if (count := int(labels.max())) <= len(COLOURS):  # few enough to follow between the voxels
        fine = np.argmax([resized((labels == k).astype(np.float32)) for k in range(count + 1)], 0)
    else:
        fine = resized(labels.astype(np.int32), Image.Resampling.NEAREST)
    wide = np.pad(fine, 1, "edge")
    lowest = np.min([wide[:-2, 1:-1], wide[2:, 1:-1], wide[1:-1, :-2], wide[1:-1, 2:]], axis=0)
    return np.where(fine > lowest, _GREYS + (fine - 1) % len(COLOURS), out).astype(np.uint8)


def _encoded(views: list[Array]) -> str:
    height = max(map(len, views))
    gaps = (((height - len(view)) // 2, (height - len(view) + 1) // 2) for view in views)
    row = np.hstack([np.pad(view, (gap, (2, 2))) for view, gap in zip(views, gaps, strict=True)])
    picture, file = Image.fromarray(row), io.BytesIO()
    greys = np.linspace(0, _WHITE, _GREYS).astype(np.uint8).repeat(3).tobytes()
    picture.putpalette(greys + bytes.fromhex("".join(COLOURS).replace("#", "")))
    picture.save(file, "PNG")
    return base64.b64encode(file.getvalue()).decode()
