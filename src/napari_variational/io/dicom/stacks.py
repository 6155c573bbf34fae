"""DICOM frames put together by where they lie, as the standard says."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io.dicom import pixels
from napari_variational.io.dicom.headers import Frame
from napari_variational.io.geometry import LPS, Geometry
from napari_variational.io.picture import Picture
from napari_variational.io.request import RefusedError

UNEVEN = "Slices are missing or unevenly spaced, so even ones were interpolated."
_SAME_PLACE = 1e-3  # mm
_SLACK = 0.05  # of the distance between slices: less is a header's rounding


@dataclass(frozen=True)
class Stack:
    """The frames of one image."""

    frames: Sequence[Frame]

    def picture(self, as_labels: bool = False) -> Picture:
        """With the axes X, Y and Z, then perhaps a series and colours. The first row is the top."""
        first, slices = self.frames[0], self._slices()
        form = first.form
        memory.require(math.prod(form.shape) * len(self.frames) * _bytes(first), "reading it")
        data = _values(slices, as_labels)
        depths = np.array([_depth(each[0]) for each in slices]) if first.position else None
        count, cautions = len(slices), [pixels.caution(form, as_labels)]
        if depths is not None and count > 1:
            is_sparse = form.modality == "SEG"  # it leaves its empty slices out
            step = (first.thickness if is_sparse else 0) or np.median(abs(np.diff(depths)))
            places = abs(depths - depths[0])
            count = max(round(places[-1] / step), 1) + 1
            places *= (count - 1) / places[-1]
            if count != len(slices) or abs(places - np.arange(count)).max() > _SLACK:
                data = _on_even_grid(data, places, count, is_sparse, as_labels)
                cautions.append("" if is_sparse else UNEVEN)
        letter = form.letter or "T"
        picture = Picture(
            data.transpose(3, 2, 0, 1, *range(4, data.ndim)),
            "XYZ" + letter + "S" * (data.ndim - 4),
            _geometry(slices, count, letter),
            is_labels=form.modality == "SEG" and form.bits == 1,
        ).cautioned(*cautions)
        if len(slices[0]) == 1:
            picture = picture.taken(letter, 0)
        if depths is None and count > 1:
            return picture.assumed("It does not say where its frames lie").with_slice_distance()
        return picture

    def _slices(self) -> list[list[Frame]]:
        """Each with its repeats."""
        frames = sorted(self.frames, key=lambda frame: frame.order)
        if not frames[0].position:
            return [frames] if frames[0].form.letter else [[frame] for frame in frames]
        slices: list[list[Frame]] = []
        for frame in sorted(frames, key=_depth):
            if slices and _depth(frame) - _depth(slices[-1][0]) < _SAME_PLACE:
                slices[-1].append(frame)
            else:
                slices.append([frame])
        if len(counts := set(map(len, slices))) > 1:
            raise RefusedError(
                f"has {min(counts)} images of some slices and {max(counts)} of others: "
                "files are missing, or there twice."
            )
        if len({frame.path for frame in frames}) == 1 and frames[0] not in slices[0]:
            slices.reverse()  # as the file has them
        return [sorted(each, key=lambda frame: frame.order) for each in slices]


def of(frames: Iterable[Frame]) -> list[Stack]:
    """The images among the frames of a series."""
    groups: list[list[Frame]] = []
    for frame in frames:
        group = next((each for each in reversed(groups) if _belong(frame, each[0])), None)
        if group is None:
            groups.append(group := [])
        group.append(frame)
    return [Stack(group) for group in groups]


def rows_reversed(picture: Picture) -> Picture:
    """Every voxel stays in its place in the world."""
    flip = np.diag([1.0, -1, 1, 1])
    flip[1, 3] = picture.size("Y") - 1
    geometry = picture.geometry
    if geometry.oriented:
        geometry = geometry.with_affine(geometry.affine @ flip, oriented=True)
    return replace(picture, data=picture.data[:, ::-1], geometry=geometry)


def _belong(frame: Frame, other: Frame) -> bool:
    pairs = ((frame.orientation, other.orientation), (frame.pixel, other.pixel))
    return (
        frame.form == other.form
        and bool(frame.position) == bool(other.position)
        and all(len(a) == len(b) for a, b in pairs)
        and all(abs(a - b) < 1e-3 for pair in pairs for a, b in zip(*pair, strict=True))
    )


def _bytes(frame: Frame) -> int:
    """For a pixel, with the copies that are made of it."""
    return 12 * (1 if frame.form.photometric.startswith("MONOCHROME") else 3)


def _depth(frame: Frame) -> float:
    if not frame.orientation:
        return frame.position[2]
    (a, b, c, d, e, f), (x, y, z) = frame.orientation, frame.position
    return x * (b * f - c * e) + y * (c * d - a * f) + z * (a * e - b * d)


def _values(slices: list[list[Frame]], as_labels: bool) -> Array:
    """Slices, repeats, rows, columns and perhaps colours. Each frame has its own slope."""
    frames = list(itertools.chain(*slices))
    stored = {path: pixels.of_file(path, as_labels) for path in {frame.path for frame in frames}}
    data = np.stack([stored[frame.path][frame.index] for frame in frames])
    if data.ndim == 3 and any(frame.scaling != (1, 0) for frame in frames):
        data = data.astype(np.promote_types(data.dtype, np.float32))
        for plane, frame in zip(data, frames, strict=True):
            plane *= frame.scaling[0]
            plane += frame.scaling[1]
    return data.reshape(len(slices), -1, *data.shape[1:])


def _on_even_grid(data: Array, places: Array, count: int, sparse: bool, labels: bool) -> Array:
    """`places` says where each slice lies among `count` even ones."""
    memory.require(8 * count * data[0].size, "filling its gaps")
    even = np.zeros((count, *data.shape[1:]), data.dtype)
    if sparse:
        even[np.rint(places).astype(int)] = data
        return even
    for plane, at in zip(even, np.interp(range(count), places, range(len(data))), strict=True):
        low, share = divmod(round(at) if labels else float(at), 1)
        mixed = (1.0 - share) * data[int(low)] + share * data[min(int(low) + 1, len(data) - 1)]
        plane[...] = mixed if data.dtype.kind == "f" else np.rint(mixed)
    return even


def _geometry(slices: list[list[Frame]], count: int, letter: str) -> Geometry:
    first, last, repeats = slices[0][0], slices[-1][0], slices[0]
    steps = {a: (size, "mm") for a, size in zip("YX", first.pixel, strict=False)}
    if letter == "T" and first.seconds is not None and (end := repeats[-1].seconds) is not None:
        steps["T"] = (max(end - first.seconds, 0) / max(len(repeats) - 1, 1), "s")
    across = np.subtract(last.position, first.position) / max(count - 1, 1)
    if not first.orientation:
        if first.pixel and across.any():
            steps["Z"] = (abs(across[2]), "mm")
        return Geometry.measured(steps)
    geometry, (row, column) = Geometry.measured(steps), np.reshape(first.orientation, (2, 3))
    matrix = np.eye(4)
    matrix[:3] = np.column_stack(
        [
            row * geometry.step("X"),
            column * geometry.step("Y"),
            across if count > 1 else np.cross(row, column) * (first.thickness or 1),
            first.position,
        ]
    )
    return replace(geometry, unit="mm").with_affine(LPS @ matrix, oriented=True)
