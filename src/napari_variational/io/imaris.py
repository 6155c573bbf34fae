"""Imaris's `.ims`, from version 5.5: an HDF5 file with an array for each time point and channel."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import lazy, limits, planes, time_stamps
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture
from napari_variational.io.request import RefusedError, Request, library

_SHUFFLE, _LZ4 = 2, 32004  # among HDF5's filters
_KINDS = {"widefield": "widefield", "multiphoton": "two_photon", "twophoton": "two_photon"}
_KINDS |= {"confocal": "confocal", "spinningdisk": "confocal"}


def read(path: Path, request: Request) -> Picture:
    path = path.absolute()
    with path.open("rb") as start:
        if start.read(2) in (b"II", b"MM"):
            raise RefusedError("is in the format of Imaris 3. Save it in a newer one.")
    with _opened(path) as file:
        sets = ["", *_numbered(file, "DataSet{}", 1)] if "DataSet" in file else []
        number = str(
            request.pick([_text(file.get(f"DataSetInfo{it}/Image"), "Name") for it in sets]) or ""
        )
        levels = _levels(path, file, f"DataSet{number}")
        info = f"DataSetInfo{number}"
        image, (times, count, *space) = file.get(f"{info}/Image"), levels[0].shape
        picture = Picture(
            lazy.view(levels[0], path),
            "TCZYX",
            _geometry(image, dict(zip("ZYX", space, strict=True))),
            channels=tuple(_channel(file.get(f"{info}/Channel {at}")) for at in range(count)),
            microscope=_microscope(image, file.get(f"{info}/Channel 0")),
            coarser=tuple(lazy.view(level, path) for level in levels[1:]),
        )
        dates = [_text(file.get(f"{info}/TimeInfo"), f"TimePoint{at + 1}") for at in range(times)]
    picture = time_stamps.timed(picture, time_stamps.of_dates(dates))
    for letter in (a for a in "TCZ" if picture.size(a) == 1):
        picture = picture.taken(letter, 0)
    data = planes.read_if_small(picture.data)
    return picture if data is picture.data else replace(picture, data=data, coarser=())


def _opened(path: Path) -> Any:
    # A lock fails on many network drives, and while Imaris has the file open.
    return library("h5py", "Imaris").File(path, "r", locking=False)


def _numbered(group: Any, pattern: str, first: int = 0) -> list[str]:
    numbers = map(str, itertools.count(first))
    return list(itertools.takewhile(lambda at: pattern.format(at) in group, numbers))


def _levels(path: Path, file: Any, name: str) -> list["_Level"]:
    found = []
    for level in _numbered(file, name + "/ResolutionLevel {}"):
        where = f"{name}/ResolutionLevel {level}"
        times = len(_numbered(file[where], "TimePoint {}/Channel 0/Data"))
        count = len(_numbered(file[where], "TimePoint 0/Channel {}/Data"))
        if not times:
            break
        first = file[f"{where}/TimePoint 0/Channel 0"]
        stored = first["Data"]
        # The arrays are padded to whole chunks.
        stated = [int(_number(first, f"ImageSize{a}")) for a in "ZYX"]
        if level == "0" and not all(stated):
            image = file.get(name.replace("DataSet", "DataSetInfo") + "/Image")
            stated = [int(_number(image, a)) for a in "ZYX"]
        space = [min(size or most, most) for size, most in zip(stated, stored.shape, strict=True)]
        shape, chunks = (times, count, *space), (1, 1, *(stored.chunks or (1, *space[1:])))
        limits.check(shape, chunks)
        types = (file[f"{where}/TimePoint 0/Channel {at}/Data"].dtype for at in range(count))
        found.append(_Level(path, where, shape, np.result_type(*set(types)), chunks))
    if not found:
        raise RefusedError("holds no image, but perhaps only an Imaris scene.")
    return [level for level in found if level.shape[:2] == found[0].shape[:2]]


@dataclass(frozen=True)
class _Level:
    path: Path
    where: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        picks = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        times, channels, *box = (range(it, it + 1) if isinstance(it, int) else it for it in picks)
        out = np.empty([len(each) for each in (times, channels, *box)], self.dtype)
        with _opened(self.path) as file:
            for (t, time), (c, channel) in itertools.product(enumerate(times), enumerate(channels)):
                out[t, c] = _read(
                    file[f"{self.where}/TimePoint {time}/Channel {channel}/Data"], box
                )
        return out.reshape([len(each) for each in picks if isinstance(each, range)])


def _read(stored: Any, box: list[range]) -> Array:
    settings = stored.id.get_create_plist()
    filters = [settings.get_filter(at)[0] for at in range(settings.get_nfilters())]
    if _LZ4 not in filters or not set(filters) <= {_SHUFFLE, _LZ4}:
        return np.asarray(stored[tuple(slice(it.start, it.stop, it.step) for it in box)])
    # h5py comes without LZ4, so each chunk is unpacked here.
    out, sides = np.zeros(list(map(len, box)), stored.dtype), stored.chunks
    pairs = [np.divmod(along, side) for along, side in zip(box, sides, strict=True)]
    for place in itertools.product(*(np.unique(chunk).tolist() for chunk, _ in pairs)):
        corner = tuple(at * side for at, side in zip(place, sides, strict=True))
        if stored.id.get_chunk_info_by_coord(corner).byte_offset is None:
            continue
        skipped, data = stored.id.read_direct_chunk(corner)
        applied = [each for at, each in enumerate(filters) if not skipped >> at & 1]
        data = imagecodecs.lz4h5_decode(data) if _LZ4 in applied else data
        if _SHUFFLE in applied:
            data = np.frombuffer(data, np.uint8).reshape(-1, math.prod(sides)).T.tobytes()
        inside = [chunk == at for (chunk, _), at in zip(pairs, place, strict=True)]
        within = [offsets[mask] for (_, offsets), mask in zip(pairs, inside, strict=True)]
        out[np.ix_(*inside)] = np.frombuffer(data, stored.dtype).reshape(sides)[np.ix_(*within)]
    return out


def _geometry(image: Any, sizes: dict[str, int]) -> Geometry:
    """The extents are the outer faces of the outer voxels."""
    unit, steps, corner = _text(image, "Unit") or "um", {}, {}
    for axis, letter in enumerate("XYZ"):
        low, high = (_number(image, f"Ext{end}{axis}") for end in ("Min", "Max"))
        if step := (high - low) / sizes[letter]:
            steps[letter], corner[letter] = (step, unit), (low + step / 2, unit)
    return Geometry.measured(steps, corner)


def _channel(entry: Any) -> Channel:
    name, colour = _text(entry, "Name"), ""
    with suppress(ValueError):
        shares = map(float, _text(entry, "Color").split())
        colour = bytes(round(255 * share) for share in shares).hex().upper()
    return Channel(
        "" if name == "(name not specified)" else name,
        colour if len(colour) == 6 else "",
        _number(entry, "LSMEmissionWavelength") or None,
    )


def _microscope(image: Any, channel: Any) -> Microscope:
    mode = (_text(image, "MicroscopeMode") or _text(channel, "MicroscopeMode")).lower()
    return Microscope(
        _number(image, "NumericalAperture") or _number(channel, "NumericalAperture") or None,
        _number(channel, "RefractionIndexImmersion") or None,
        next((kind for word, kind in _KINDS.items() if word in mode.replace(" ", "")), None),
    )


def _text(group: Any, name: str) -> str:
    """Imaris stores every attribute as an array of single characters."""
    parts = np.ravel("" if group is None else group.attrs.get(name, "")).tolist()
    data = b"".join(part if isinstance(part, bytes) else str(part).encode() for part in parts)
    try:
        return data.decode().strip()
    except UnicodeDecodeError:
        return data.decode("latin-1").strip()


def _number(group: Any, name: str) -> float:
    """0 if there is none. A unit may follow it."""
    with suppress(ValueError, IndexError):
        return float(_text(group, name).split()[0].replace(",", "."))
    return 0.0
