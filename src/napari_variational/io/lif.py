"""Leica's LIF, which holds a whole project of images.

liffile finds them. Their values are read by the strides that the file states, since liffile's
arrays cover neither channels of different types nor, when mapped, colours.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.io import lazy, limits, planes, raw, time_stamps
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture, own_letters
from napari_variational.io.request import RefusedError, Request, library

_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "gray": "FFFFFF"}
_COLOURS |= {"cyan": "00FFFF", "magenta": "FF00FF", "yellow": "FFFF00"}
_LETTERS = {"1": "X", "2": "Y", "3": "Z", "4": "T", "10": "P"}  # by DimID; others are a series
_SAMPLES = {"1": "red", "2": "green", "3": "blue"}  # by ChannelTag
_DESCRIBED = "Data/Image/ImageDescription"


@dataclass(frozen=True)
class _Axis:
    letter: str
    count: int
    stride: int
    first: float  # these two in `unit`
    step: float
    unit: str


def read(path: Path, request: Request) -> Picture:
    with library("liffile", "LIF").LifFile(path) as file:
        usable = [image for image in file.images if not image.is_flim]
        if not usable and len(file.images):
            raise RefusedError("holds only raw lifetime data, which is not read.")
        image = usable[request.pick([image.path for image in usable])]
        element, block, stamps = image.xml_element, image.memory_block, None
        with suppress(ValueError, KeyError, OverflowError):  # the image does not depend on them
            stamps = image.timestamps
    stated = _axes(element)
    groups = _by_channel(element, stated)
    axes = _within(stated, [each for group in groups for each in group], block.size)
    data, named = _values(path, block.offset, axes, groups)
    picture = Picture(data, own_letters(named), microscope=_microscope(element))
    picture = replace(picture, geometry=_geometry(element, axes))
    if "S" not in named:
        picture = replace(picture, channels=tuple(_channel(each) for (each,) in groups))
    if stamps is not None and axes == stated and "T" in named:
        picture = time_stamps.timed(picture, _of_time_points(stamps, axes))
    if axes != stated:
        picture = picture.cautioned(
            f"It was stopped early, and holds {axes[0].count} of {stated[0].count} along "
            f"{picture.axes[named.index(axes[0].letter)]}."
        )
    return picture.with_slice_distance()


def _axes(element: Element) -> list[_Axis]:
    """The slowest first, without those of length 1."""
    found = []
    for entry in element.iterfind(f"{_DESCRIBED}/Dimensions/DimensionDescription"):
        if (count := int(entry.attrib["NumberOfElements"])) != 1:
            first, length = (float(entry.get(name) or 0) for name in ("Origin", "Length"))
            letter, stride = _LETTERS.get(entry.attrib["DimID"], "R"), int(entry.attrib["BytesInc"])
            step, unit = length / (count - 1), entry.get("Unit", "")
            found.append(_Axis(letter, count, stride, first, step, unit))
    limits.check([axis.count for axis in found])
    return sorted(found, key=lambda axis: -axis.stride)


def _offset(channel: Element) -> int:
    return int(channel.attrib["BytesInc"])


def _dtype(channel: Element) -> np.dtype:
    size = next(size for size in (1, 2, 4, 8) if int(channel.attrib["Resolution"]) <= 8 * size)
    return np.dtype(f"<{'f' if channel.get('DataType') == '1' else 'u'}{size}")


def _by_channel(element: Element, axes: list[_Axis]) -> list[list[Element]]:
    """One entry for a grey channel. A camera's colours share a pixel, and are put red first."""
    listed = sorted(element.iterfind(f"{_DESCRIBED}/Channels/ChannelDescription"), key=_offset)
    if not (listed and axes):
        raise RefusedError("holds no voxels.")
    triples = [listed[at : at + 3] for at in range(0, len(listed), 3)]
    if any(len(it) < 3 or _offset(it[2]) - _offset(it[0]) >= axes[-1].stride for it in triples):
        return [[each] for each in listed]

    def rank(sample: Element) -> int:
        name = _SAMPLES.get(sample.get("ChannelTag", ""), sample.get("LUTName", "").lower())
        return {"red": 0, "blue": 2}.get(name, 1)

    return [sorted(triple, key=rank) for triple in triples]


def _within(axes: list[_Axis], channels: list[Element], size: int) -> list[_Axis]:
    """An acquisition that was stopped has fewer entries along its slowest axis than were set."""
    end = max(_offset(each) + _dtype(each).itemsize for each in channels)
    end += raw.extent([axis.count for axis in axes], [axis.stride for axis in axes])
    if end <= size:
        return axes
    if len(axes) < 3 or (count := axes[0].count + (size - end) // axes[0].stride) < 1:
        raise RefusedError(f"describes an image of {end:,} bytes, but holds {size:,} for it.")
    return [replace(axes[0], count=count), *axes[1:]]


def _values(
    path: Path, offset: int, axes: list[_Axis], groups: list[list[Element]]
) -> tuple[Voxels, str]:
    """With the channels where the file has them, and colours last."""
    shape, strides = [axis.count for axis in axes], [axis.stride for axis in axes]
    parts = [
        [raw.view(path, offset + _offset(it), shape, _dtype(it), strides) for it in group]
        for group in groups
    ]
    data = lazy.stacked([lazy.stacked(samples) for samples in parts])
    apart = _offset(groups[1][0]) - _offset(groups[0][0]) if groups[1:] else 0
    order = list(range(2, data.ndim))
    order.insert(sum(stride > apart for stride in strides), 0)
    letters = ["C", "S", *(axis.letter for axis in axes)]
    kept = [at for at in (*order, 1) if at > 1 or data.shape[at] > 1]
    data = data.transpose([*order, 1]).reshape([data.shape[at] for at in kept])
    return planes.read_if_small(data), "".join(letters[at] for at in kept)


def _geometry(element: Element, axes: list[_Axis]) -> Geometry:
    steps, corner = {}, {}
    for axis in (each for each in axes if each.letter in "XYZT" and each.step):
        is_time = axis.letter == "T"
        factor, unit = (1e6, "um") if axis.unit == "m" and not is_time else (1, axis.unit)
        steps[axis.letter] = (factor * axis.step, unit)
        corner[axis.letter] = (factor * axis.first, unit)
    tiles = _tiles(element)
    count = next((axis.count for axis in axes if axis.letter == "P"), 1)
    if not 1 < count <= len(tiles):
        return Geometry.measured(steps, corner)
    # A stack's Z axis states where it starts.
    depth = {"Z": corner["Z"]} if "Z" in corner else {}
    placed = [Geometry.measured(steps, corner | tile | depth) for tile in tiles[:count]]
    return replace(placed[0], stages=tuple(each.origin for each in placed))


def _tiles(element: Element) -> list[dict[str, tuple[float, str]]]:
    """The stage's positions along the image's axes, against which it may be swapped or flipped."""
    scan = element.find("Data/Image/Attachment[@Name='TileScanInfo']")
    if scan is None:
        return []
    source = dict(zip("XYZ", "YXZ" if scan.get("SwapXY") == "1" else "XYZ", strict=True))
    factors = {a: -1e6 if scan.get(f"Flip{a}") == "1" else 1e6 for a in "XYZ"}
    return [
        {a: (factors[a] * float(at), "um") for a in "XYZ" if (at := tile.get(f"Pos{source[a]}"))}
        for tile in scan.iterfind("Tile")
    ]


def _of_time_points(stamps: np.ndarray, axes: list[_Axis]) -> np.ndarray:
    """Each plane has a stamp. These are those within the first entry of the slower axes."""
    slower = axes[: [axis.letter for axis in axes].index("T")]
    stamps = stamps[: len(stamps) // int(np.prod([axis.count for axis in slower]))]
    return np.asarray((stamps - stamps[:1]) / np.timedelta64(1, "s"))


def _channel(entry: Element) -> Channel:
    dye = entry.findtext("ChannelProperty[Key='DyeName']/Value") or ""
    return Channel(dye.removeprefix("Leica/"), _COLOURS.get(entry.get("LUTName", "").lower(), ""))


def _microscope(element: Element) -> Microscope:
    settings = element.find("Data/Image/Attachment//*[@NumericalAperture]")
    if settings is None:
        return Microscope()
    kinds = {"ATLConfocalSettingDefinition": "confocal", "ATLCameraSettingDefinition": "widefield"}
    aperture, index = (
        float(settings.get(a) or 0) for a in ("NumericalAperture", "RefractionIndex")
    )
    return Microscope(aperture or None, index or None, kinds.get(settings.tag))
