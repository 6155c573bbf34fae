"""A small picture of a segmentation: its contours on the image, or on slices in three planes."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from napari_variational.compute.numerics.jit import Array

COLOURS = ("#2ec4ff", "#ff9f1c", "#7dff6b", "#ff6bd6")  # of labels from 1, in turn
OUTLINE = "#ff4040"  # of a brain
_GREYS = 40  # few enough to pack well
_WHITE = 205  # dimmed, so that the contours stand out
_SIDES = (680, 205)  # pixels along the longest axis: of a plane, and of a volume's slices
_MARGIN = 0.1  # of the labels' extent: enough to show the scalp around a brain
# For each axis, how far along the labels its slices lie. A brain's very middle shows only CSF.
_SLICES = ((0.12, 0.3, 0.48, 0.66, 0.84), (0.28, 0.5, 0.75), (0.25, 0.46, 0.75))


def planes(
    image: Array,
    labels: Array,
    spacing: Sequence[float],
    orientation: str | None,
    *,
    is_brain: bool = False,
) -> str:
    """A PNG in base 64. With an `orientation`: axial, coronal, sagittal; right on the left.

    Of a brain it shows the outline and the white matter alone, since more would hide the scan.
    """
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
    scale = _SIDES[bool(cuts[1:])] / max(np.delete(sizes, [] if cuts[1:] else cuts))
    pixels = np.maximum(np.rint(sizes * scale), 1).astype(int)
    views, rows = [], []
    for axis in cuts:
        low, high = extents[axis]
        for middle in dict.fromkeys(int(low + share * (high - low)) for share in _SLICES[axis]):
            at = tuple(middle if each == axis else part for each, part in enumerate(box))
            values = np.nan_to_num(image[at], posinf=0, neginf=0)
            views.append((values, labels[at], np.delete(pixels, axis)))
            rows.append(axis != cuts[0])
    shown = np.concatenate([(v[k > 0] if k.any() else v).ravel() for v, k, _ in views])
    darkest = min(float(np.percentile(values, 1)) for values, _, _ in views)
    span = 1.15 * (float(np.percentile(shown, 99)) - darkest) or 1.0
    drawn = [_drawn((v - darkest) / span, k, size, is_brain=is_brain) for v, k, size in views]
    return _encoded(
        [part for part in (drawn[: rows.count(False)], drawn[rows.count(False) :]) if part]
    )


def _extents(labels: Array) -> list[tuple[int, int]]:
    found = (np.flatnonzero(labels.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return [
        (int(at[0]), int(at[-1]) + 1) if len(at) else (0, size)
        for at, size in zip(found, labels.shape, strict=True)
    ]


def _drawn(values: Array, labels: Array, size: Array, *, is_brain: bool) -> Array:
    """Indices into the palette. A boundary takes the colour of its higher label."""

    def resized(plane: Array, how: Image.Resampling = Image.Resampling.BILINEAR) -> Array:
        return np.asarray(Image.fromarray(plane).resize((int(size[1]), int(size[0])), how))

    out = np.rint(np.clip(resized(values.astype(np.float32)), 0, 1) * (_GREYS - 1)).astype(np.uint8)
    if (count := int(labels.max())) <= len(COLOURS):  # few enough to follow between the voxels
        fine = np.argmax([resized((labels == k).astype(np.float32)) for k in range(count + 1)], 0)
    else:
        fine = resized(labels.astype(np.int32), Image.Resampling.NEAREST)
    wide = np.pad(fine, 1, "edge")
    around = [wide[:-2, 1:-1], wide[2:, 1:-1], wide[1:-1, :-2], wide[1:-1, 2:]]
    lowest = np.min(around, axis=0)
    is_drawn = (fine > lowest) & ((fine == 3) | (not is_brain))
    out = np.where(is_drawn, _GREYS + (fine - 1) % len(COLOURS), out).astype(np.uint8)
    if is_brain:
        highest = np.max(around, axis=0)
        out[np.where(fine > 0, lowest == 0, highest > 0)] = _GREYS + len(COLOURS)
    return out


def _encoded(rows: list[list[Array]]) -> str:
    def centred(parts: list[Array], axis: int) -> Array:
        """Joined along this axis, with a gap."""
        most, padded = max(part.shape[1 - axis] for part in parts), []
        for part in parts:
            spare = most - part.shape[1 - axis]
            padded.append(np.pad(part, [(2, 2), (spare // 2, (spare + 1) // 2)][:: 1 - 2 * axis]))
        return np.concatenate(padded, axis)

    picture, file = Image.fromarray(centred([centred(row, 1) for row in rows], 0)), io.BytesIO()
    greys = np.linspace(0, _WHITE, _GREYS).astype(np.uint8).repeat(3).tobytes()
    picture.putpalette(greys + bytes.fromhex("".join([*COLOURS, OUTLINE]).replace("#", "")))
    picture.save(file, "PNG")
    return base64.b64encode(file.getvalue()).decode()
