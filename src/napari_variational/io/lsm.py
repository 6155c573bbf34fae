"""What Zeiss's LSM, a kind of TIFF, says of its voxels, time points, channels and objective."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from napari_variational.io import ome_xml, time_stamps
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture


def described(picture: Picture, file: tifffile.TiffFile) -> Picture:
    tags = file.lsm_metadata or {}
    steps = {a: (1e6 * tags.get(f"VoxelSize{a}", 0), "um") for a in "XYZ"}
    steps["T"] = (tags.get("TimeIntervall", 0) * (picture.size("T") > 1), "s")
    # The interval that is set may be the pause between scans, so the stamps come first.
    untimed = replace(picture, geometry=_placed(tags, steps | {"T": (0, "s")}, picture))
    picture = time_stamps.timed(untimed, tags.get("TimeStamps", ())[: picture.size("T")])
    if time_stamps.are_needed(picture):
        picture = replace(picture, geometry=_placed(tags, steps, picture))
    return replace(picture, channels=_channels(tags), microscope=_microscope(tags))


def _placed(tags: dict[str, Any], steps: dict[str, tuple[float, str]], like: Picture) -> Geometry:
    """Tiles lie relative to their position. With both, only the first one's place is kept."""
    tiles, positions = (
        np.reshape(tags.get(name, ()), (-1, 3)) for name in ("TilePositions", "Positions")
    )
    first = np.array([tags.get(f"Origin{a}", 0) for a in "XYZ"])
    places = first + sum(each for each in (positions[:1], tiles[:1], np.zeros((1, 3))) if len(each))
    for moving in (tiles, positions):
        if len(moving) == like.size("P") > 1 and like.size("A") == 1:
            places = places[0] + moving - moving[0]
    found = [
        Geometry.measured(steps, {a: (1e6 * at, "um") for a, at in zip("XYZ", place, strict=True)})
        for place in places.tolist()
    ]
    return replace(found[0], stages=tuple(each.origin for each in found if found[1:]))


def _channels(tags: dict[str, Any]) -> tuple[Channel, ...]:
    listed = tags.get("ChannelColors", {})
    colours = [bytes(rgba[:3]).hex().upper() for rgba in listed.get("Colors", ())]
    names = listed.get("ColorNames", ())
    bands = np.reshape(tags.get("ChannelWavelength", ()), (-1, 2))  # in metres
    middles = [round(1e9 * sum(band) / 2, 3) or None for band in bands.tolist()]
    return tuple(
        Channel(
            names[at] if len(names) == len(colours) else "",
            colour,
            middles[at] if len(middles) == len(colours) else None,
        )
        for at, colour in enumerate(colours)
    )


def _microscope(tags: dict[str, Any]) -> Microscope:
    """From a name such as "Plan-Apochromat 63x/1.40 Oil DIC"."""
    name = str(tags.get("ScanInformation", {}).get("Objective", "")).lower()
    if not (found := re.search(r"\dx\s*/\s*(\d[.,]\d+)\s*([a-z]*)", name)):
        return Microscope()
    aperture = float(found[1].replace(",", "."))
    medium = {"w": "water", "glyc": "glycerol"}.get(found[2], found[2])
    return Microscope(aperture, ome_xml.IMMERSIONS.get("water" if name[:2] == "w " else medium))
