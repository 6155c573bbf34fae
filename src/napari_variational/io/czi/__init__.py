"""Zeiss's CZI. Each scene is an image, with its tiles put together."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from napari_variational.io import ome_xml, planes, time_stamps
from napari_variational.io.czi import scenes
from napari_variational.io.czi.segments import Container
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture, own_letters
from napari_variational.io.request import Request

_IMAGE = "Metadata/Information/Image"


def read(path: Path, request: Request) -> Picture:
    path = path.absolute()
    with path.open("rb") as file:
        container = Container(file)
        root, blocks = container.description(), scenes.blocks_by_scene(path)
        entries = {int(it.get("Index", 0)): it for it in root.iterfind(f"{_IMAGE}//Scenes/Scene")}
        names = [entries[number].get("Name", "") if number in entries else "" for number in blocks]
        number = list(blocks)[request.pick(names)]
        scene = scenes.Scene(blocks[number])
        data = planes.array(path, scene.counts, partial(scenes.fetch, path, scene))
        named = "".join(letter if letter in "TCZ" else "R" for letter in scene.letters) + "YXS"
        picture = Picture(
            data,
            own_letters(named[: data.ndim]),
            _geometry(root, entries.get(number)),
            channels=_channels(root, scene.spans.get("C", range(1))),
            microscope=_microscope(root),
        )
        if "T" in scene.letters and time_stamps.are_needed(picture):
            with suppress(ValueError, EOFError):  # the image does not depend on them
                picture = _timed(picture, root, container, scene)
    if lacking := math.prod(scene.counts) - len(scene.by_plane):
        total = math.prod(scene.counts)
        picture = picture.cautioned(f"{lacking} of its {total} planes were not taken, and are 0.")
    return picture.with_slice_distance()


def _timed(
    picture: Picture, root: ElementTree.Element, container: Container, scene: scenes.Scene
) -> Picture:
    """By the list of times in the XML or in an attachment, or else by the planes' own dates."""
    span, listed = scene.spans["T"], root.findtext(f"{_IMAGE}/Dimensions/T/Positions/List/Offsets")
    seconds = list(map(float, (listed or "").split())) or container.time_stamps().tolist()
    if len(seconds) in (len(span), span.stop):
        picture = time_stamps.timed(picture, seconds[-len(span) :])
    if not time_stamps.are_needed(picture):
        return picture
    axis = scene.letters.index("T")
    first = {index[axis]: blocks[0] for index, blocks in sorted(scene.by_plane.items())[::-1]}
    dates = [container.taken_at(block) for _, block in sorted(first.items())]
    return time_stamps.timed(picture, time_stamps.of_dates(dates))


def _geometry(root: ElementTree.Element, scene: ElementTree.Element | None) -> Geometry:
    scaling = "Metadata/Scaling/Items/Distance[@Id='{}']/Value"
    interval = _IMAGE + "/Dimensions/{}/Positions/Interval/Increment"
    steps = {letter: (1e6 * _number(root, scaling.format(letter)), "um") for letter in "XYZ"}
    steps["Z"] = (steps["Z"][0] or _number(root, interval.format("Z")), "um")
    steps["T"] = (_number(root, interval.format("T")), "s")
    stage = None if scene is None else scene.find("Positions/Position")
    tags = {} if stage is None else stage.attrib
    return Geometry.measured(steps, {a: (float(tags[a]), "um") for a in "XYZ" if a in tags})


def _channels(root: ElementTree.Element, span: range) -> tuple[Channel, ...]:
    """A subset may still list the channels that were left out."""
    listed = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel")
    found = list(map(_channel, listed))
    if len(shown) == len(found):  # older files keep the colours there alone
        pairs = zip(found, map(_channel, shown), strict=True)
        found = [replace(own, colour=own.colour or other.colour) for own, other in pairs]
    found = found if len(found) == len(span) else found[span.start : span.stop]
    return tuple(found) if len(found) == len(span) else ()


def _channel(entry: ElementTree.Element) -> Channel:
    colour = (entry.findtext("Color") or "")[-6:].upper()  # of #AARRGGBB
    return Channel(entry.get("Name", ""), colour, _number(entry, "EmissionWavelength") or None)


def _microscope(root: ElementTree.Element) -> Microscope:
    lens = "Metadata/Information/Instrument/Objectives/Objective"
    medium = ome_xml.IMMERSIONS.get((root.findtext(f"{lens}/Immersion") or "").lower())
    mode = root.findtext(f"{_IMAGE}/Dimensions/Channels/Channel/AcquisitionMode") or ""
    return Microscope(
        _number(root, f"{lens}/LensNA") or None,
        _number(root, f"{_IMAGE}/ObjectiveSettings/RefractiveIndex") or medium,
        ome_xml.KINDS.get(mode),
    )


def _number(element: ElementTree.Element, path: str) -> float:
    try:
        return float(element.findtext(path) or 0)
    except ValueError:  # such as a range of wavelengths
        return 0.0
