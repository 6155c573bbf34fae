"""TIFF, with the axes and voxel size of OME-TIFF and ImageJ."""

import logging
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_variational.compute.operators.jit import Array
from napari_variational.io import lazy
from napari_variational.io.picture import Picture, narrowest, native

_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_SPELLINGS = {"µm": "um", "μm": "um", "\\u00b5m": "um", "micron": "um", "microns": "um"}
_DTYPES = (np.uint8, np.uint16, np.int16, np.int8, np.uint32, np.int32, np.float32, np.float64)
Calibration = tuple[dict[str, float], str, str]
LAZY_FROM = 1 << 28  # bytes


def read(path: Path) -> Picture:
    with _complaints() as complaints, tifffile.TiffFile(path) as file:
        if not file.series:
            raise ValueError("it holds no image")
        series = file.series[0]
        if series.nbytes < LAZY_FROM:
            data, coarser = native(series.asarray()), []
        else:
            data, *coarser = (
                lazy.view(_Level(path.absolute(), index, level), path.absolute())
                for index, level in enumerate(series.levels)
            )
        axes = _letters(series.axes)
        is_colour = series.keyframe.photometric in (2, 6)  # RGB, or the YCbCr of JPEG
        spacing, unit, time_unit = _calibration(file)
        is_ome = file.is_ome
    if complaints:
        raise ValueError(complaints[0])
    if "S" in axes and not (is_colour and data.shape[axes.index("S")] in (3, 4)):
        axes = _letters(axes.replace("S", "Q" if "C" in axes else "C"))
    spacing = {letter: size for letter, size in spacing.items() if 0 < size < np.inf}
    return Picture(data, axes, spacing, unit, time_unit, is_ome=is_ome, coarser=tuple(coarser))


class _Level:
    """One resolution of a large file. It can be sent to a worker, which opens the file itself."""

    def __init__(self, path: Path, index: int, series: Any) -> None:
        self._path, self._index, self._offset = path, index, series.dataoffset
        self.shape = tuple(series.shape)
        self.dtype = series.dtype.newbyteorder(series.parent.byteorder)
        self.chunks = None if self._offset is not None else self._pages.chunks
        last = series.pages[-1] if self._offset is None else None
        if last is not None and last.parent is series.parent:
            end = max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)))
        else:
            end = 0 if self._offset is None else self._offset + series.nbytes
        if end > path.stat().st_size:
            raise ValueError("its last image ends after the file does")

    def __getitem__(self, key: Any) -> Array:
        if self._offset is None:
            return np.asarray(self._pages[key])
        # Mapped anew each time, or all that was ever read would count as this process's memory.
        return np.array(np.memmap(self._path, self.dtype, "r", self._offset, self.shape)[key])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_pages"}

    @cached_property
    def _pages(self) -> Any:
        import zarr

        file = tifffile.TiffFile(self._path)
        weakref.finalize(self, file.close)
        return zarr.open(file.series[0].aszarr(level=self._index), mode="r")


def write(file: BinaryIO, picture: Picture, name: str) -> None:
    """As an ImageJ hyperstack, or as OME-TIFF if the name, the source or the dtype calls for it."""
    axes = "".join(letter for letter in "TZCYXS" if letter in picture.axes + "YX")
    data = narrowest(picture.arranged(axes), _DTYPES)
    options: dict[str, Any] = {"photometric": "rgb" if "S" in axes else "minisblack"}
    metadata: dict[str, Any] = {"axes": axes}
    imagej_dtypes = (np.uint8,) if "S" in axes else (np.uint8, np.uint16, np.float32)
    if ".ome." in name or picture.is_ome or data.dtype not in imagej_dtypes or data.nbytes > 2**31:
        for letter in set("ZYX") & set(picture.spacing):
            metadata[f"PhysicalSize{letter}"] = picture.step(letter)
            metadata[f"PhysicalSize{letter}Unit"] = picture.unit.replace("um", "µm") or "pixel"
        if "T" in picture.spacing:
            metadata["TimeIncrement"] = picture.step("T")
            metadata["TimeIncrementUnit"] = picture.time_unit.replace("us", "µs") or "s"
        options |= {"ome": True, "bigtiff": data.nbytes > 2**31}
    else:
        known = {
            "spacing": picture.spacing.get("Z"),
            "finterval": picture.spacing.get("T"),
            "unit": picture.unit,
            "tunit": picture.time_unit,
        }
        metadata |= {key: value for key, value in known.items() if value}
        options |= {"imagej": True, "resolution": (1 / picture.step("X"), 1 / picture.step("Y"))}
    tifffile.imwrite(file, data, metadata=metadata, **options)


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
    """Axes that the file does not name are depth, then time."""
    spare = [letter for letter in "BAPTZ" if letter not in axes]
    return "".join(a if a in "TZCYXS" else spare.pop() for a in reversed(axes))[::-1]


def _unit(name: object) -> str:
    text = str(name).strip().lower()
    text = _SPELLINGS.get(text, text)
    return text if text in _METRES else ""


def _time_unit(name: object) -> str:
    text = {"sec": "s", "µs": "us", "msec": "ms"}.get(str(name), str(name))
    return text if text in ("s", "ms", "us", "min", "h") else ""


def _calibration(file: Any) -> Calibration:
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        tags = {} if pixels is None else pixels.attrib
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
            sizes[letter] *= _METRES[own] / _METRES[unit]
    if sizes.keys() == {"X", "Y"} and not file.is_imagej:
        sizes["Z"] = sizes["X"]  # a stack with no slice distance is taken as isotropic
    if interval:
        return sizes | {"T": float(interval)}, unit, _time_unit(time_unit)
    return sizes, unit, ""
