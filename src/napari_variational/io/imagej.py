"""The geometry, channels and calibrated values of an ImageJ hyperstack."""

from dataclasses import replace

import numpy as np
import tifffile

from napari_variational.io import lazy, note
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Picture

_STRAIGHT_LINE = 0  # among ImageJ's calibration functions


def geometry(file: tifffile.TiffFile) -> Geometry:
    tags = file.imagej_metadata or {}
    dots = zip("XY", file.pages.first.resolution, strict=True)
    sizes = {letter: 1 / count for letter, count in dots if count > 0}
    if "spacing" in tags:
        sizes["Z"] = abs(float(tags["spacing"]))
    unit = {a: tags.get(f"{a.lower()}unit", tags.get("unit", "")) for a in "XYZ"}
    steps = {letter: (size, unit[letter]) for letter, size in sizes.items()}
    if tags.get("finterval"):
        steps["T"] = (float(tags["finterval"]), tags.get("tunit", "s"))
    corner = {  # ImageJ gives the index at which the world's origin lies
        a: (-float(tags[f"{a.lower()}origin"]) * sizes.get(a, 1), unit[a])
        for a in "XYZ"
        if f"{a.lower()}origin" in tags
    }
    return Geometry.measured(steps, corner)


def channels(file: tifffile.TiffFile) -> tuple[Channel, ...]:
    """Slice labels name the channels if they repeat with them."""
    tags = file.imagej_metadata or {}
    count, labels = int(tags.get("channels", 1)), list(tags.get("Labels", ()))
    names = [label.partition("\n")[0] for label in labels[:count]]
    repeats = labels == labels[:count] * (len(labels) // count)
    if not (repeats and len(set(names)) == count > 1) or names[0].startswith("c:"):
        names = [""] * count
    tables = np.reshape(tags.get("LUTs", ()), (-1, 3, 256)).astype(np.uint8)
    colours = [bytes(table[:, -1]).hex().upper() for table in tables if not table[:, 0].any()]
    found = tuple(map(Channel, names, colours if len(colours) == count else [""] * count))
    return found if any(channel != Channel() for channel in found) else ()


def calibrated(picture: Picture, file: tifffile.TiffFile) -> Picture:
    """ImageJ stores signed 16-bit values as unsigned ones, with a line that leads back."""
    tags = file.imagej_metadata or {}
    if "cf" not in tags or "c0" not in tags:
        return picture
    if tags["cf"] != _STRAIGHT_LINE:
        return picture.cautioned("Its ImageJ calibration is a curve, and was not applied.")
    slope, intercept = float(tags.get("c1", 1)), float(tags["c0"])
    if (slope, intercept) == (1, 0):
        return picture
    is_signed = (slope, intercept) == (1, -32768) and picture.data.dtype == np.uint16
    dtype = np.dtype(np.int16 if is_signed else np.float32)
    return replace(picture, data=lazy.rescaled(picture.data, slope, intercept, dtype))


def noted(file: tifffile.TiffFile) -> str:
    return str((file.imagej_metadata or {}).get(note.KEY, ""))


def metadata(picture: Picture) -> dict[str, object]:
    """For tifffile to write."""
    own = picture.geometry
    tags: dict[str, object] = {
        "spacing": own.spacing.get("Z"),
        "finterval": own.spacing.get("T"),
        "unit": own.unit,
        "tunit": own.time_unit,
        note.KEY: note.of(picture),
    }
    if own.direction is None:
        tags |= {f"{a.lower()}origin": -own.origin.get(a, 0) / own.step(a) for a in "XYZ"}
    if picture.channels and all(channel.name for channel in picture.channels):
        planes = picture.size("T") * picture.size("Z")
        tags["Labels"] = [channel.name for channel in picture.channels] * planes
    if len(picture.channels) > 1 and all(channel.colour for channel in picture.channels):
        ramps = (np.linspace(0, list(bytes.fromhex(c.colour)), 256).T for c in picture.channels)
        tags |= {"LUTs": [ramp.round().astype(np.uint8) for ramp in ramps], "mode": "composite"}
    return {key: value for key, value in tags.items() if value}
