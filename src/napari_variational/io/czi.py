"""Zeiss's CZI. Each scene is an image, with its tiles put together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import ome_xml, planes
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture, own_letters
from napari_variational.io.request import Request, library

_IMAGE = "Metadata/Information/Image"


def read(path: Path, request: Request) -> Picture:
    with library("pylibCZIrw.czi", "CZI").open_czi(str(path)) as file:
        root, bounds = ElementTree.fromstring(file.raw_metadata), file.total_bounding_box
        numbers = sorted(file.scenes_bounding_rectangle_no_pyramid) or [None]
        boxes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle}
    scenes = {int(each.get("Index", 0)): each for each in root.iterfind(f"{_IMAGE}//Scenes/Scene")}
    names = [scenes[number].get("Name", "") if number in scenes else "" for number in numbers]
    number = numbers[request.pick(names)]
    box = tuple(boxes[number])
    memory.require(6 * box[2] * box[3], "one of its planes")
    loops = {a: range(*ends) for a, ends in bounds.items() if a not in "XYS"}
    letters = sorted((a for a in loops if len(loops[a]) > 1), key="TCZ".find)
    fetch = partial(_fetch, path.absolute(), number, box, loops, letters)
    data = planes.array(path, [len(loops[letter]) for letter in letters], fetch)
    named = "".join(letter if letter in "TCZ" else "R" for letter in letters) + "YXS"
    picture = Picture(
        data, own_letters(named[: data.ndim]), _geometry(root, scenes.get(number or 0))
    )
    listed = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    channels = tuple(map(_channel, listed)) if len(listed) == picture.size("C") else ()
    return replace(picture, channels=channels, microscope=_microscope(root)).with_slice_distance()


def _fetch(
    path: Path,
    scene: int | None,
    box: tuple[int, ...],
    loops: dict[str, range],
    letters: list[str],
    indices: Sequence[planes.Index],
) -> Iterator[Array]:
    with library("pylibCZIrw.czi", "CZI").open_czi(str(path)) as file:
        for index in indices:
            at = dict(zip(letters, index, strict=True))
            plane = {letter: along[at.get(letter, 0)] for letter, along in loops.items()}
            values = file.read(roi=box, plane=plane, scene=scene)
            yield values[..., 0] if values.shape[-1] == 1 else values[..., ::-1]  # from BGR


def _geometry(root: ElementTree.Element, scene: ElementTree.Element | None) -> Geometry:
    steps = {
        letter: (
            1e6 * _number(root, f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value"),
            "um",
        )
        for letter in "XYZ"
    }
    steps["T"] = (_number(root, f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment"), "s")
    stage = None if scene is None else scene.find("Positions/Position")
    tags = {} if stage is None else stage.attrib
    return Geometry.measured(steps, {a: (float(tags[a]), "um") for a in "XYZ" if a in tags})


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
    return float(element.findtext(path) or 0)
