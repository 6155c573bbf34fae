"""Zarr: plain arrays and OME-Zarr 0.1 to 0.5 are read lazily, and OME-Zarr 0.4 is written."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import lazy, nifti
from napari_variational.io.picture import METRES, SPACE, Picture, default_axes

Box = tuple[slice, ...]

_OWN = "napari-variational"  # the attribute for what OME-Zarr has no place for
_UNITS = {"m": "meter", "cm": "centimeter", "mm": "millimeter", "um": "micrometer"}
_UNITS |= {"nm": "nanometer", "s": "second", "ms": "millisecond", "us": "microsecond"}
_UNITS |= {"min": "minute", "h": "hour"}
_TYPES = {"T": "time", "C": "channel", "S": "channel"} | dict.fromkeys(SPACE, "space")
_COARSEST = (
    1 << 24
)  # voxels; napari's 3D view shows the last level, so it is no smaller than need be


class NotOneImageError(ValueError):
    """A group without an image, or with several, as a plate has."""


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def read(path: Path) -> Picture:
    import zarr

    path = path.absolute()  # a cluster's workers have other working directories
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None)
        names = names or node.attrs.get("_ARRAY_DIMENSIONS") or [""] * node.ndim
        return Picture(lazy.view(node, path), _letters([{"name": name} for name in names]))
    attributes = node.attrs.asdict()
    attributes |= attributes.get("ome", {})
    if "multiscales" in attributes:
        return _pyramid(node, attributes, path)
    inner = sorted(child for child in path.iterdir() if child.name != "OME" and is_store(child))
    if len(inner) != 1:
        choice = f"; name one of them, such as {inner[0]}" if inner else ""
        raise NotOneImageError(f"holds {len(inner)} images{choice}.")
    return read(inner[0])


def write(folder: Path, picture: Picture) -> None:
    store = Store.create(folder, picture, default_chunks(picture))
    data = picture.arranged(store.axes)
    for level in range(store.levels):
        for box in store.blocks(level):
            if level:
                store.reduce(level, box)
            else:
                store.put(box, np.asarray(data[box]))
    store.finish()


def default_chunks(picture: Picture) -> dict[str, int]:
    is_volume = all(picture.size(letter) > 1 for letter in SPACE)
    return dict.fromkeys(SPACE, 64 if is_volume else 512)


class Store:
    """An OME-Zarr that is being written. Boxes that share no chunk may be written at once.

    Until `finish`, it is no image to any reader.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._draft = json.loads((folder / "draft.json").read_text(encoding="utf-8"))
        self.axes: str = self._draft[_OWN]["axes"]
        self.levels = len(self._draft["multiscales"][0]["datasets"])

    @classmethod
    def create(cls, folder: Path, like: Picture, chunks: Mapping[str, int]) -> "Store":
        """Empty, for a picture with the shape, dtype and geometry of `like`."""
        import numcodecs
        import zarr

        axes = "".join(letter for letter in "TABPCSZYX" if letter in like.axes + "YX")
        factors = _factors(like, axes)
        for level, factor in enumerate(factors):
            shape = [-(-like.size(letter) // by) for letter, by in zip(axes, factor, strict=True)]
            sides = [min(chunks.get(a, 4 if a == "S" else 1), like.size(a)) for a in axes]
            zarr.create_array(
                folder / str(level),
                shape=shape,
                dtype=like.data.dtype.newbyteorder("="),
                chunks=tuple(map(min, sides, shape)),
                fill_value=0,
                compressors=numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE),
                chunk_key_encoding={"name": "v2", "separator": "/"},
                zarr_format=2,
            )
        draft = json.dumps(_attributes(like, axes, factors), indent=1)
        (folder / "draft.json").write_text(draft, encoding="utf-8")
        return cls(folder)

    @staticmethod
    def is_unfinished(folder: Path) -> bool:
        return (folder / "draft.json").is_file()

    def array(self, level: int) -> Any:
        import zarr

        return zarr.open_array(self.folder / str(level), mode="r+", zarr_format=2)

    def put(self, box: Box, values: Array, level: int = 0) -> None:
        self.array(level)[box] = values

    def blocks(self, level: int) -> Iterator[Box]:
        """Whole chunks, a million voxels or two at a time."""
        array = self.array(level)
        sides = list(array.chunks)
        for axis in reversed(range(len(sides))):
            if self.axes[axis] in SPACE:
                sides[axis] *= max((1 << 21) // math.prod(sides), 1)
                sides[axis] = min(sides[axis], array.shape[axis])
        return boxes(array.shape, sides)

    def reduce(self, level: int, box: Box) -> None:
        """Fill a box from the level before: with means, or for labels with every second voxel."""
        finer, shape = self.array(level - 1), self.array(level).shape
        steps = [1 + (old > new) for old, new in zip(finer.shape, shape, strict=True)]
        source = (slice(s.start * by, s.stop * by) for s, by in zip(box, steps, strict=True))
        values = finer[tuple(source)]
        if "image-label" in self._draft or values.dtype.kind == "b":
            values = values[tuple(slice(None, None, step) for step in steps)]
        else:
            for axis in np.flatnonzero(np.equal(steps, 2)):
                values = _halved(values, int(axis))
            values = values if finer.dtype.kind == "f" else np.rint(values)
        self.put(box, values.astype(finer.dtype, copy=False), level)

    def finish(self) -> None:
        for stray in list(self.folder.rglob("*.partial")):  # chunks whose writer was killed
            stray.unlink(missing_ok=True)
        (self.folder / ".zgroup").write_text('{"zarr_format": 2}', encoding="utf-8")
        (self.folder / "draft.json").replace(self.folder / ".zattrs")


def boxes(shape: Sequence[int], sides: Sequence[int]) -> Iterator[Box]:
    along = (
        [slice(at, min(at + side, size)) for at in range(0, size, side)]
        for size, side in zip(shape, sides, strict=True)
    )
    return itertools.product(*along)


def _halved(values: Array, axis: int) -> Array:
    along = np.moveaxis(values, axis, 0)
    means = along[::2].astype(np.promote_types(values.dtype, np.float32), order="K")
    with np.errstate(invalid="ignore"):  # infinities of both signs
        means[: len(along) // 2] *= 0.5
        means[: len(along) // 2] += 0.5 * along[1::2]
    return np.moveaxis(means, 0, axis)


def _factors(picture: Picture, axes: str) -> list[list[int]]:
    """For each level, its voxels in those of the first. A coarse axis waits for the others."""
    by = dict.fromkeys(axes, 1)
    levels = [list(by.values())]
    while True:
        sizes = {a: -(-picture.size(a) // by[a]) for a in SPACE if picture.size(a) > by.get(a, 1)}
        small = math.prod(sizes.values()) <= _COARSEST and max(sizes.values(), default=0) <= 1024
        if not sizes or (small and len(levels) > 1):
            return levels
        steps = {letter: picture.step(letter) * by[letter] for letter in sizes}
        by |= {a: 2 * by[a] for a, step in steps.items() if step < 1.5 * min(steps.values())}
        levels.append(list(by.values()))


def _attributes(picture: Picture, axes: str, factors: list[list[int]]) -> dict[str, Any]:
    units = dict.fromkeys(SPACE, picture.unit) | {"T": picture.time_unit}
    described = []
    for letter in axes:
        name = "c" if letter == "S" and "C" not in axes else letter.lower()
        entry = {
            "name": name,
            "type": _TYPES.get(letter),
            "unit": _UNITS.get(units.get(letter, "")),
        }
        described.append({key: value for key, value in entry.items() if value})
    steps = np.array([picture.step(letter) for letter in axes], float)
    origin = np.array([picture.origin.get(letter, 0.0) for letter in axes])
    datasets = []
    for level, factor in enumerate(np.array(factors)):
        centre = origin + (0 if picture.is_labels else steps * (factor - 1) / 2)
        transforms = [
            {"type": "scale", "scale": (steps * factor).tolist()},
            {"type": "translation", "translation": centre.tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    scanner = {} if picture.header is None else {"affine": nifti.affine(picture).tolist()}
    return {
        "multiscales": [{"version": "0.4", "axes": described, "datasets": datasets}],
        **({"image-label": {"version": "0.4"}} if picture.is_labels else {}),
        _OWN: {"axes": axes, **scanner},
    }


def _letters(axes: Sequence[Mapping[str, Any]]) -> str:
    """By name, or else by type. Axes that say nothing are space, then time."""
    by_name = {letter.lower(): letter for letter in "TCZYX"} | {"time": "T", "channel": "C"}
    named = [
        by_name.get(str(axis.get("name")).lower()) or by_name.get(axis.get("type", ""), "")
        for axis in axes
    ]
    named = [letter if named.index(letter) == at else "" for at, letter in enumerate(named)]
    default_axes(len(named))  # refuses too many
    spare = [letter for letter in default_axes(7) if letter not in named]
    return "".join(letter or spare.pop() for letter in reversed(named))[::-1]


def _pyramid(group: Any, attributes: Mapping[str, Any], path: Path) -> Picture:
    pyramid, own = attributes["multiscales"][0], attributes.get(_OWN, {})
    first, *coarser = (lazy.view(group[entry["path"]], path) for entry in pyramid["datasets"])
    listed = pyramid.get("axes") or ("tczyx" if first.ndim == 5 else [""] * first.ndim)
    described = [{"name": axis} if isinstance(axis, str) else axis for axis in listed]
    axes = own["axes"] if len(own.get("axes", "")) == first.ndim else _letters(described)
    steps, origin = np.ones(first.ndim), np.zeros(first.ndim)
    for holder in (pyramid["datasets"][0], pyramid):
        for transform in holder.get("coordinateTransformations") or ():
            scale = transform.get("scale", 1)
            steps, origin = steps * scale, origin * scale + transform.get("translation", 0)
    short = {name: unit for unit, name in _UNITS.items()}
    units = {
        a: short.get(axis.get("unit", ""), "") for a, axis in zip(axes, described, strict=True)
    }
    unit = units.get("X", "")
    for axis, letter in enumerate(axes):
        if unit in METRES and units[letter] in METRES:
            ratio = METRES[units[letter]] / METRES[unit]
            steps[axis], origin[axis] = steps[axis] * ratio, origin[axis] * ratio
    measured = [(axis, letter) for axis, letter in enumerate(axes) if letter in SPACE + "T"]
    picture = Picture(
        first,
        axes,
        {letter: float(steps[axis]) for axis, letter in measured if 0 < steps[axis] < math.inf},
        unit,
        units.get("T", ""),
        is_labels="image-label" in attributes and first.dtype.kind in "biu",
        is_ome=True,
        origin={letter: float(origin[axis]) for axis, letter in measured},
        coarser=tuple(coarser),
    )
    return _in_scanner(picture, np.array(own["affine"])) if "affine" in own else picture


def _in_scanner(picture: Picture, affine: Array) -> Picture:
    header = nib.Nifti1Header()
    header.set_sform(affine, "aligned")
    header.set_xyzt_units({"m": "meter", "um": "micron"}.get(picture.unit, "mm"))
    return replace(picture, header=header)
