"""TIFF, with the axes and voxel size of OME-TIFF and ImageJ."""

import logging
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import lazy
from napari_variational.io.picture import METRES, Picture, narrowest, native

_SPELLINGS = {"µm": "um", "μm": "um", "\\u00b5m": "um", "micron": "um", "microns": "um"}
_DTYPES = (np.uint8, np.uint16, np.int16, np.int8, np.uint32, np.int32, np.float32, np.float64)
Calibration = tuple[dict[str, float], str, str]
LAZY_FROM = 1 << 28  # bytes


def read(path: Path) -> Picture:
    """Images of one form are stacked: as positions in OME-TIFF, and else as an unnamed axis."""
    with _complaints() as complaints, tifffile.TiffFile(path) as file:
        if not file.series:
            raise ValueError("it holds no image")
        alike, unread = _like_the_first(file)
        first, is_stack = file.series[0], len(alike) > 1
        if first.nbytes * len(alike) < LAZY_FROM:
            parts = [native(file.series[number].asarray()) for number in alike]
            data, coarser = np.stack(parts) if is_stack else parts[0], []
        else:
            data, *coarser = (
                lazy.view(_Level(path.absolute(), file, alike, index), path.absolute())
                for index in range(len(first.levels))
            )
        axes = ("P" if file.is_ome else "Q") * is_stack + first.axes
        is_colour = first.keyframe.photometric in (2, 6)  # RGB, or the YCbCr of JPEG
        spacing, unit, time_unit = _calibration(file)
        is_ome = file.is_ome
    if complaints:
        raise ValueError(complaints[0])
    if "S" in axes and not (is_colour and data.shape[axes.index("S")] in (3, 4)):
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    spacing = {letter: size for letter, size in spacing.items() if 0 < size < np.inf}
    caution = f"{unread} of its images differ from the first in size or type, and were not read."
    return Picture(
        data,
        _letters(axes),
        spacing,
        unit,
        time_unit,
        is_ome=is_ome,
        coarser=tuple(coarser),
        caution=caution if unread else "",
    )


def _like_the_first(file: tifffile.TiffFile) -> tuple[list[int], int]:
    """The numbers of those series, and how many others there are that are no thumbnails."""
    sizes = [
        {name: value for name, value in tags.items() if name.startswith("PhysicalSize")}
        for tags in _ome_pixels(file)
    ]
    forms = {
        number: ([level.shape for level in each.levels], each.axes, each.dtype, sizes[number:][:1])
        for number, each in enumerate(file.series)
        if not (number and each.keyframe.is_reduced)
    }
    alike = [number for number, form in forms.items() if form == forms[0]]
    return alike, len(forms) - len(alike)


class _Level:
    """One resolution of a large file. It can be sent to a worker, which opens the file itself."""

    def __init__(self, path: Path, file: tifffile.TiffFile, numbers: list[int], index: int) -> None:
        parts = [file.series[number].levels[index] for number in numbers]
        self._path, self._numbers, self._index = path, numbers, index
        self._offsets, self._part_shape = [part.dataoffset for part in parts], parts[0].shape
        is_stack = len(parts) > 1
        self.shape = (len(parts),) * is_stack + tuple(self._part_shape)
        self.dtype = parts[0].dtype.newbyteorder(file.byteorder)
        self.chunks = None
        if self._offsets[0] is None:
            self.chunks = (1,) * is_stack + tuple(self._pages(0).chunks)
        if _end_of(parts[-1]) > path.stat().st_size:
            raise ValueError("its last image ends after the file does")

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        if len(self._numbers) == 1:
            return self._read(0, key)
        picked = range(len(self._numbers))[key[0]]
        if isinstance(picked, int):
            return self._read(picked, key[1:])
        return np.stack([self._read(part, key[1:]) for part in picked])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_pages"}

    def _read(self, part: int, key: tuple[int | slice, ...]) -> Array:
        if (offset := self._offsets[part]) is None:
            return np.asarray(self._pages(part)[key])
        # Mapped anew each time, or all that was ever read would count as this process's memory.
        return np.array(np.memmap(self._path, self.dtype, "r", offset, self._part_shape)[key])

    @cached_property
    def _pages(self) -> Callable[[int], Any]:
        """Gives a part as a Zarr array."""
        import zarr

        file, numbers, level = tifffile.TiffFile(self._path), self._numbers, self._index
        weakref.finalize(self, file.close)
        stores = [file.series[number].aszarr(level=level) for number in numbers]
        return cache(lambda part: zarr.open(stores[part], mode="r"))


def _end_of(series: tifffile.TiffPageSeries) -> int:
    """In its own file; 0 if it goes on in another."""
    if series.dataoffset is not None:
        return int(series.dataoffset + series.nbytes)
    last = series.pages[-1]
    if last is None or last.parent is not series.parent:
        return 0
    return int(max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True))))


def write(file: BinaryIO, picture: Picture, name: str) -> None:
    """As an ImageJ hyperstack, or as OME-TIFF if the name, the source or the data call for it."""
    axes = "".join(letter for letter in "TZCYXS" if letter in picture.axes + "YX")
    data = narrowest(picture.arranged("P" + axes), _DTYPES)
    options: dict[str, Any] = {"photometric": "rgb" if "S" in axes else "minisblack"}
    metadata: dict[str, Any] = {"axes": axes}
    imagej_dtypes = (np.uint8,) if "S" in axes else (np.uint8, np.uint16, np.float32)
    suits_imagej = data.dtype in imagej_dtypes and data.nbytes <= 2**31 and len(data) == 1
    if ".ome." in name or picture.is_ome or not suits_imagej:
        kind = {"ome": True, "bigtiff": data.nbytes > 2**31}
        for letter in set("ZYX") & set(picture.spacing):
            metadata[f"PhysicalSize{letter}"] = picture.step(letter)
            metadata[f"PhysicalSize{letter}Unit"] = picture.unit.replace("um", "µm") or "pixel"
        if "T" in picture.spacing:
            metadata["TimeIncrement"] = picture.step("T")
            metadata["TimeIncrementUnit"] = picture.time_unit.replace("us", "µs") or "s"
    else:
        kind = {"imagej": True}
        known = {
            "spacing": picture.spacing.get("Z"),
            "finterval": picture.spacing.get("T"),
            "unit": picture.unit,
            "tunit": picture.time_unit,
        }
        metadata |= {key: value for key, value in known.items() if value}
        options["resolution"] = (1 / picture.step("X"), 1 / picture.step("Y"))
    with tifffile.TiffWriter(file, **kind) as writer:
        for position in data:
            writer.write(position, metadata=metadata, **options)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile only logs that a file is cut off, and returns the pages that it could read."""
    found: list[str] = []
    reader = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread != reader:
            return True
        text = record.getMessage()
        if any(sign in text for sign in ("invalid page offset", "corrupted", "missing", "failed")):
            found.append(text.rpartition("> ")[2])
        return False

    tifffile.logger().addFilter(collect)
    try:
        yield found
    finally:
        tifffile.logger().removeFilter(collect)


def _letters(axes: str) -> str:
    """Unnamed axes are depth, then time. Positions, angles, lifetimes and the like are series."""
    letters = ""
    for named in reversed(axes):
        wishes = named if named in "TZCYXS" else "ZTPAB" if named in "QIO" else "PABT"
        taken = letters + "".join(a for a in axes if a in "TZ" and a != named)
        letters = next(wish for wish in wishes if wish not in taken) + letters
    return letters


def _unit(name: object) -> str:
    text = str(name).strip().lower()
    text = _SPELLINGS.get(text, text)
    return text if text in METRES else ""


def _time_unit(name: object) -> str:
    text = {"sec": "s", "µs": "us", "msec": "ms"}.get(str(name), str(name))
    return text if text in ("s", "ms", "us", "min", "h") else ""


def _ome_pixels(file: tifffile.TiffFile) -> list[dict[str, str]]:
    """The tags of each image."""
    if not file.is_ome:
        return []
    return [
        each.attrib for each in ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
    ]


def _calibration(file: tifffile.TiffFile) -> Calibration:
    if file.is_ome:
        tags: dict[str, Any] = next(iter(_ome_pixels(file)), {})
        sizes = {a: float(tags[f"PhysicalSize{a}"]) for a in "XYZ" if f"PhysicalSize{a}" in tags}
        units = {a: _unit(tags.get(f"PhysicalSize{a}Unit", "um")) for a in sizes}
        interval, time_unit = tags.get("TimeIncrement"), tags.get("TimeIncrementUnit", "s")
    else:
        page, tags = file.pages.first, file.imagej_metadata or {}
        sizes = {a: 1 / dots for a, dots in zip("XY", page.resolution, strict=True) if dots > 0}
        if not file.is_imagej and page.resolutionunit != tifffile.RESUNIT.CENTIMETER:
            return {}, "", ""  # dots per inch describe a print, not the specimen
        if "spacing" in tags:
            sizes["Z"] = abs(float(tags["spacing"]))
        unit = tags.get("unit", "") if file.is_imagej else "cm"
        units = {a: _unit(tags.get(f"{a.lower()}unit", unit)) for a in sizes}
        interval, time_unit = tags.get("finterval"), tags.get("tunit", "s")
    unit = units.get("X", "")
    for letter, own in units.items():
        if unit and own and own != unit:
            sizes[letter] *= METRES[own] / METRES[unit]
    if sizes.keys() == {"X", "Y"} and not file.is_imagej:
        sizes["Z"] = sizes["X"]  # a stack with no slice distance is taken as isotropic
    if interval:
        return sizes | {"T": float(interval)}, unit, _time_unit(time_unit)
    return sizes, unit, ""
