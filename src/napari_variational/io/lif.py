"""Leica's LIF, which holds a whole project of images."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import planes
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture, own_letters
from napari_variational.io.request import Request, library

_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "gray": "FFFFFF"}
_COLOURS |= {"cyan": "00FFFF", "magenta": "FF00FF", "yellow": "FFFF00"}


def read(path: Path, request: Request) -> Picture:
    with library("liffile", "LIF").LifFile(path) as file:
        usable = [(at, image) for at, image in enumerate(file.images) if not image.is_flim]
        number, image = usable[request.pick([image.path for _, image in usable])]
        sizes, coordinates, element = dict(image.sizes), dict(image.coords), image.xml_element
    axes = own_letters("".join(name if name in tuple("TZCYXS") else "R" for name in sizes))
    counts = list(sizes.values())[: -2 - axes.endswith("S")]
    data = planes.array(path, counts, partial(_fetch, path.absolute(), number))
    picture = Picture(data, axes, _geometry(coordinates), microscope=_microscope(element))
    tables = (
        each.get("LUTName", "") for each in element.iterfind("Data/Image//ChannelDescription")
    )
    channels = tuple(Channel(colour=_COLOURS.get(name.lower(), "")) for name in tables)
    return replace(picture, channels=channels if len(channels) == picture.size("C") else ())


def _fetch(path: Path, number: int, indices: Sequence[planes.Index]) -> Iterator[Array]:
    with library("liffile", "LIF").LifFile(path) as file:
        values = file.images[number].asarray(out="memmap")
        for index in indices:
            yield np.array(values[index])


def _geometry(coordinates: dict[str, Array]) -> Geometry:
    """From metres and seconds."""
    steps, corner = {}, {}
    for letter in set("XYZT") & set(coordinates):
        along, unit = (
            (coordinates[letter], "s") if letter == "T" else (1e6 * coordinates[letter], "um")
        )
        steps[letter] = (float(along[-1] - along[0]) / (len(along) - 1), unit)
        corner[letter] = (float(along[0]), unit)
    return Geometry.measured(steps, corner)


def _microscope(element: Element) -> Microscope:
    settings = element.find("Data/Image/Attachment//*[@NumericalAperture]")
    if settings is None:
        return Microscope()
    kinds = {"ATLConfocalSettingDefinition": "confocal", "ATLCameraSettingDefinition": "widefield"}
    aperture, index = (
        float(settings.get(a) or 0) for a in ("NumericalAperture", "RefractionIndex")
    )
    return Microscope(aperture or None, index or None, kinds.get(settings.tag))
