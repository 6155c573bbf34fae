"""TIFF: plain, ImageJ, OME, LSM and MetaMorph, also where a data set has several files."""

import logging
import math
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import (
    imagej,
    lazy,
    limits,
    lsm,
    metamorph,
    note,
    ome_xml,
    tiff_look,
    time_stamps,
)
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture, narrowest, native, own_letters
from napari_variational.io.request import RefusedError, Request

_DTYPES = (np.uint8, np.uint16, np.int16, np.int8, np.uint32, np.int32, np.float32, np.float64)
_COMPANION = ".companion.ome"
LAZY_FROM = 1 << 28  # bytes


def read(path: Path, request: Request) -> Picture:
    """Images of one form are stacked: as positions in OME-TIFF, and else as an unnamed axis."""
    with _complaints() as complaints, _opened(path) as file:
        if not file.series:
            raise ValueError("it holds no image")
        root = ElementTree.fromstring(file.ome_metadata) if file.is_ome else None
        images = [] if root is None else ome_xml.images(root)
        if complaints:
            raise ValueError(complaints[0])
        if root is not None:
            request.members = [path.parent / name for name in ome_xml.file_names(root)]
        numbers, notice = _chosen(file, root, request)
        page = file.series[numbers[0]].keyframe
        picture = _values(path.absolute(), file, numbers, request.tagged_colours).cautioned(notice)
        if root is not None and len(images) >= len(file.series):
            picture = _with_ome(picture, root, [images[number] for number in numbers])
        elif file.is_imagej:
            picture = replace(
                picture, geometry=imagej.geometry(file), channels=imagej.channels(file)
            )
            picture = imagej.calibrated(picture, file)
        elif file.is_lsm:
            picture = lsm.described(picture, file)
        elif file.is_stk or file.is_metaseries:
            picture = metamorph.described(picture, file)
        else:
            # napari writes labels with 32 bits or more, and knows them again by that.
            is_labels = page.dtype.kind in "iu" and page.dtype.itemsize >= 4 and not picture.channel
            picture = replace(picture, geometry=_plain_geometry(page), is_labels=is_labels)
        if len(picture.channels) != picture.size("C"):
            picture = replace(picture, channels=())
        picture = _with_note(picture, imagej.noted(file) if root is None else ome_xml.noted(root))
        if not file.is_imagej:  # where a missing distance means 1
            picture = picture.with_slice_distance()
        if not request.as_labels:
            picture = tiff_look.as_shown(picture, page, file)
        picture = tiff_look.upright(picture, page)
    if complaints:
        raise ValueError(complaints[0])
    return picture


def _opened(path: Path) -> tifffile.TiffFile:
    """With the description of the whole data set, which may be in another of its files."""
    if path.name.lower().endswith(_COMPANION):
        described = path.read_text(encoding="utf-8")
        first = ElementTree.fromstring(described).find(".//{*}UUID[@FileName]")
        if first is None:
            raise ValueError("it names no TIFF file")
        return tifffile.TiffFile(_beside(path, first.attrib["FileName"]), omexml=described)
    file = tifffile.TiffFile(path)
    if not file.is_ome or "BinaryOnly" not in file.ome_metadata:
        return file
    with file:
        pointer = ElementTree.fromstring(file.ome_metadata).find("{*}BinaryOnly")
    if pointer is None:
        return tifffile.TiffFile(path)
    master = _beside(path, pointer.attrib["MetadataFile"])
    return (
        _opened(master) if master.name.lower().endswith(_COMPANION) else tifffile.TiffFile(master)
    )


def _beside(path: Path, name: str) -> Path:
    if not (other := path.parent / name).is_file():
        raise RefusedError(f"is a part of a data set whose file {name} is missing. Put it beside.")
    return other


def _chosen(
    file: tifffile.TiffFile, root: ElementTree.Element | None, request: Request
) -> tuple[list[int], str]:
    """The numbers of the series to read, and a notice. Thumbnails do not count."""
    steps = [
        ome_xml.geometry(each).spacing for each in ([] if root is None else ome_xml.images(root))
    ]
    forms = {
        number: ([level.shape for level in each.levels], each.axes, each.dtype, steps[number:][:1])
        for number, each in enumerate(file.series)
        if not (number and each.keyframe.is_reduced)
    }
    has_wells = root is not None and len(root.findall("{*}Plate/{*}Well")) > 1
    small = [n for n in forms if root is None and _is_thumbnail(file.series[n], file.series[0])]
    main = [number for number in forms if number not in small]
    if request.series is None and not has_wells and all(forms[n] == forms[0] for n in main):
        request.pick([""])  # together they are one image
        notice = "A smaller image in it was taken for a thumbnail. Pass --series to read that one."
        return main, notice * bool(small)
    names = [file.series[n].name or " × ".join(map(str, file.series[n].shape)) for n in forms]
    return [list(forms)[request.pick(names)]], ""


def _is_thumbnail(series: tifffile.TiffPageSeries, main: tifffile.TiffPageSeries) -> bool:
    """Many programs do not mark theirs as one."""
    own, full = ((each.keyframe.imagelength, each.keyframe.imagewidth) for each in (series, main))
    return len(series) == 1 and 2 * max(own) <= max(full) and min(own) < min(full)


def _values(path: Path, file: tifffile.TiffFile, numbers: list[int], as_tagged: bool) -> Picture:
    parts = [file.series[number] for number in numbers]
    first, is_stack = parts[0], len(parts) > 1
    limits.check([len(parts)] * is_stack + list(first.shape))
    is_small = first.nbytes * len(parts) < LAZY_FROM
    if is_small and not any(_is_spread(part, file) for part in parts):
        arrays = [native(part.asarray()) for part in parts]
        data, coarser = np.stack(arrays) if is_stack else arrays[0], []
    else:
        data, *coarser = (
            lazy.view(_Level(path, file, numbers, index), path)
            for index in range(len(first.levels))
        )
        if is_small:
            data, coarser = np.asarray(data), []
    axes, caution = ("P" if file.is_ome else "Q") * is_stack + first.axes, ""
    if "S" in axes:
        count = data.shape[axes.index("S")]
        is_colour = first.keyframe.photometric in (2, 6) and count in (3, 4)  # RGB or YCbCr
        # tifffile tags any three or four planes as colours, unless it is told otherwise.
        is_guess = axes.endswith("SYX") and file.is_shaped and "axes" not in file.shaped_metadata[0]
        if is_colour and is_guess and not as_tagged and (count == 4 or data.dtype != np.uint8):
            caution = (
                f"Its {count} planes are tagged as colours, and were read as slices. "
                f"If they are channels, pass --channel-axis {axes.index('S')}."
            )
            axes = axes.replace("S", "Q")
        elif not is_colour:
            axes = axes.replace("S", "Q" if "C" in axes else "C")
    picture = Picture(
        data, own_letters(axes), is_ome=file.is_ome, coarser=tuple(coarser), caution=caution
    )
    is_guessed = any(a in "QI" and size > 1 for a, size in zip(axes, data.shape, strict=True))
    return picture.assumed() if is_guessed and not caution else picture


def _is_spread(series: tifffile.TiffPageSeries, file: tifffile.TiffFile) -> bool:
    """tifffile would read such a series' offset from the opened file, and so the wrong pixels."""
    return file.is_ome and any(page is not None and page.parent is not file for page in series)


def _with_ome(
    picture: Picture, root: ElementTree.Element, images: list[ElementTree.Element]
) -> Picture:
    geometry, stages = (
        ome_xml.geometry(images[0]),
        [ome_xml.geometry(each).origin for each in images],
    )
    if any(stage != geometry.origin for stage in stages):
        geometry = replace(geometry, stages=tuple(stages))
    channels, microscope = ome_xml.channels(images[0]), ome_xml.microscope(root, images[0])
    picture = replace(picture, geometry=geometry, channels=channels, microscope=microscope)
    if time_stamps.are_needed(picture):
        return time_stamps.timed(picture, ome_xml.seconds(images[0]))
    return picture


def _plain_geometry(page: tifffile.TiffPage) -> Geometry:
    if page.resolutionunit != tifffile.RESUNIT.CENTIMETER or not min(page.resolution) > 0:
        return Geometry()  # dots per inch describe a print, not the specimen
    across, down = (1 / dots for dots in page.resolution)
    return Geometry.measured({"X": (across, "cm"), "Y": (down, "cm")})


def _with_note(picture: Picture, text: str) -> Picture:
    def agrees(noted: Geometry) -> bool:
        stated = picture.geometry
        steps = (
            math.isclose(stated.step(a), size, rel_tol=1e-3) for a, size in noted.spacing.items()
        )
        return all(steps) and stated.unit in (noted.unit, "")

    return note.restored(picture, text, agrees)


class _Level:
    """One resolution of a large file. It can be sent to a worker, which opens the file itself."""

    def __init__(self, path: Path, file: tifffile.TiffFile, numbers: list[int], index: int) -> None:
        parts = [file.series[number].levels[index] for number in numbers]
        self._path, self._numbers, self._index = path, numbers, index
        self._offsets = [None if _is_spread(part, file) else part.dataoffset for part in parts]
        self._part_shape = parts[0].shape
        is_stack = len(parts) > 1
        self.shape = (len(parts),) * is_stack + tuple(self._part_shape)
        self.dtype = parts[0].dtype.newbyteorder(file.byteorder)
        self.chunks = None
        if None in self._offsets:
            self.chunks = (1,) * is_stack + tuple(self._pages(0).chunks)
        if not _is_spread(parts[-1], file) and _end_of(parts[-1]) > file.filehandle.size:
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

        file, numbers, level = _opened(self._path), self._numbers, self._index
        weakref.finalize(self, file.close)
        stores = [file.series[number].aszarr(level=level) for number in numbers]
        return cache(lambda part: zarr.open(stores[part], mode="r"))


def _end_of(series: tifffile.TiffPageSeries) -> int:
    if series.dataoffset is not None:
        return int(series.dataoffset + series.nbytes)
    last = series.pages[-1]
    if last is None:
        return 0
    return int(max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True))))


def write(path: Path, picture: Picture, name: str) -> None:
    """As an ImageJ hyperstack, or as OME-TIFF if the name, the source or the data call for it."""
    axes = "".join(letter for letter in "TZCYXS" if letter in picture.axes + "YX")
    data = narrowest(picture.arranged("P" + axes), _DTYPES)
    photometric = "rgb" if "S" in axes else "minisblack"
    imagej_dtypes = (np.uint8,) if "S" in axes else (np.uint8, np.uint16, np.float32)
    suits_imagej = data.dtype in imagej_dtypes and data.nbytes <= 2**31 and len(data) == 1
    # ImageJ's pixel size is a ratio of 32-bit numbers.
    suits_imagej &= all(1e-9 < picture.step(letter) < 1e6 for letter in "XY")
    if ".ome." in name or picture.is_ome or not suits_imagej:
        with tifffile.TiffWriter(path, ome=True, bigtiff=data.nbytes > 2**31) as writer:
            for position, values in enumerate(data):
                metadata = {"axes": axes} | ome_xml.metadata(picture, position)
                writer.write(values, metadata=metadata, photometric=photometric)
        return
    with tifffile.TiffWriter(path, imagej=True) as writer:
        writer.write(
            data[0],
            metadata={"axes": axes} | imagej.metadata(picture),
            photometric=photometric,
            resolution=(1 / picture.step("X"), 1 / picture.step("Y")),
        )


def caveat(picture: Picture) -> str:
    if picture.geometry.oriented or picture.geometry.direction:
        return "TIFF holds which way the axes run in a comment, which other programs ignore."
    return ""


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
