"""What a format has no field for, as a line of JSON that a writer puts among its comments.

Other programs may carry a comment along while they crop or move the image. So a note counts only
while it agrees with the file's own fields.
"""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, replace

from napari_variational.io import units
from napari_variational.io.geometry import Geometry, is_usable
from napari_variational.io.picture import SPACE, Channel, Microscope, Picture

KEY = "napari-variational"


def of(picture: Picture) -> str:
    """In ASCII."""
    content = {
        "sizes": _sizes(picture),
        "geometry": asdict(picture.geometry),
        "labels": picture.is_labels,
        "channels": [asdict(channel) for channel in picture.channels],
        "microscope": asdict(picture.microscope),
    }
    text = json.dumps({KEY: content}, separators=(",", ":"), default=float)
    for sign in "&<>=":  # these occur only within names, and mean something to some formats
        text = text.replace(sign, f"\\u{ord(sign):04x}")
    return text


def restored(picture: Picture, text: str | bytes, agrees: Callable[[Geometry], bool]) -> Picture:
    """`agrees` says whether the file's fields are those that a geometry is written as."""
    try:
        content = json.loads(text)[KEY]
        sizes, own = content["sizes"], _sizes(picture)
        is_labels = content["labels"] is True and picture.data.dtype.kind in "biu"
        picture = replace(picture, is_labels=picture.is_labels or is_labels)
        was, now = ([a for a in each if a not in SPACE] for each in (sizes, own))
        axes = picture.axes
        if len(was) == len(now) == 1 and was[0] in "TCPAB":  # a format with one further axis
            axes = axes.replace(was[0], "\0").replace(now[0], was[0]).replace("\0", now[0])
        named = replace(picture, axes=axes)
        if _sizes(named) != sizes or not agrees(geometry := _geometry(content["geometry"])):
            return picture
        channels = tuple(
            Channel(str(each["name"]), str(each["colour"]), _number(each["wavelength"]))
            for each in content["channels"]
        )
        optics = content["microscope"]
        return replace(
            named,
            geometry=geometry if len(geometry.stages) == named.size("P") else _single(geometry),
            channels=channels if len(channels) == named.size("C") else (),
            microscope=Microscope(
                _number(optics["aperture"]), _number(optics["immersion"]), optics["kind"]
            ),
        )
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return picture  # somebody else's comment


def _single(geometry: Geometry) -> Geometry:
    return replace(geometry, stages=())


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)


def _sizes(picture: Picture) -> dict[str, int]:
    return {a: int(picture.size(a)) for a in picture.axes if picture.size(a) > 1}


def _geometry(fields: dict) -> Geometry:
    spacing, origin, *stages = (
        {letter: float(value) for letter, value in point.items()}
        for point in (fields["spacing"], fields["origin"], *fields["stages"])
    )
    direction = fields["direction"] and tuple(tuple(map(float, row)) for row in fields["direction"])
    unit, time_unit = units.length(fields["unit"])[0], units.time(fields["time_unit"])[0]
    oriented = fields["oriented"] is True
    geometry = Geometry(spacing, unit, time_unit, origin, direction, oriented, tuple(stages))
    if not (all(0 < step < math.inf for step in spacing.values()) and is_usable(geometry.affine)):
        raise ValueError("no geometry")
    return geometry
