"""The geometry, channels and optics of an OME-TIFF."""

import math
from xml.etree.ElementTree import Element

from napari_variational.io import note, units
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture

IMMERSIONS = {"oil": 1.515, "water": 1.333, "waterdipping": 1.333, "glycerol": 1.47, "air": 1.0}
KINDS = {"WideField": "widefield", "MultiPhotonMicroscopy": "two_photon"}
KINDS |= dict.fromkeys(("LaserScanningConfocalMicroscopy", "SpinningDiskConfocal"), "confocal")


def images(root: Element) -> list[Element]:
    return root.findall("{*}Image")


def file_names(root: Element) -> set[str]:
    """Of a data set that is spread over files. A single one may have been renamed or copied."""
    names = {each.attrib["FileName"] for each in root.iterfind(".//{*}UUID[@FileName]")}
    return names if len(names) > 1 else set()


def geometry(image: Element) -> Geometry:
    pixels = _attributes(image, "{*}Pixels")
    steps = {
        a: (float(pixels[f"PhysicalSize{a}"]), pixels.get(f"PhysicalSize{a}Unit", "um"))
        for a in "XYZ"
        if f"PhysicalSize{a}" in pixels
    }
    if "TimeIncrement" in pixels:
        steps["T"] = (float(pixels["TimeIncrement"]), pixels.get("TimeIncrementUnit", "s"))
    planes = (plane.attrib for plane in image.iterfind("{*}Pixels/{*}Plane"))
    first = next((each for each in planes if each.get("TheZ", "0") == "0"), {})
    # With no unit a position is in the stage's own "reference frame", which in practice is µm.
    corner = {
        a: (float(first[f"Position{a}"]), first.get(f"Position{a}Unit", "um"))
        for a in "XYZ"
        if f"Position{a}" in first
    }
    corner = {
        a: (at, "um" if unit == "reference frame" else unit) for a, (at, unit) in corner.items()
    }
    return Geometry.measured(steps, corner)


def seconds(image: Element) -> list[float]:
    """When each time point's first plane was taken."""
    found: dict[int, float] = {}
    for tags in (plane.attrib for plane in image.iterfind("{*}Pixels/{*}Plane[@DeltaT]")):
        unit, factor = units.time(tags.get("DeltaTUnit", "s"))
        at, taken = int(tags.get("TheT", 0)), float(tags["DeltaT"]) * factor
        found[at] = min(found.get(at, math.inf), taken * units.SECONDS.get(unit, math.nan))
    return [found[at] for at in sorted(found)]


def channels(image: Element) -> tuple[Channel, ...]:
    found = []
    for tags in (each.attrib for each in image.iterfind("{*}Pixels/{*}Channel")):
        rgba = int(tags.get("Color", -1))  # white is the schema's default
        emission, unit = tags.get("EmissionWavelength"), tags.get("EmissionWavelengthUnit", "nm")
        found.append(
            Channel(
                tags.get("Name") or tags.get("Fluor", ""),
                "" if rgba == -1 else f"{rgba >> 8 & 0xFFFFFF:06X}",
                units.converted(float(emission), unit, "nm") if emission else None,
            )
        )
    return tuple(found) if any(channel != Channel() for channel in found) else ()


def microscope(root: Element, image: Element) -> Microscope:
    settings = _attributes(image, "{*}ObjectiveSettings")
    lenses = [each.attrib for each in root.iterfind("{*}Instrument/{*}Objective")]
    used = [lens for lens in lenses if len(lenses) == 1 or lens.get("ID") == settings.get("ID")]
    lens = used[0] if used else {}
    medium = IMMERSIONS.get(lens.get("Immersion", settings.get("Medium", "")).lower(), 0)
    return Microscope(
        float(lens.get("LensNA", 0)) or None,
        float(settings.get("RefractiveIndex", medium)) or None,
        KINDS.get(_attributes(image, "{*}Pixels/{*}Channel").get("AcquisitionMode", "")),
    )


def noted(root: Element) -> str:
    entry = root.find(f".//{{*}}M[@K='{note.KEY}']")
    return "" if entry is None else entry.text or ""


def metadata(picture: Picture, position: int) -> dict[str, object]:
    """For tifffile to write."""
    own, tags = picture.geometry.at_position(position), dict[str, object]()
    unit = own.unit.replace("um", "µm") or "pixel"
    for letter in (a for a in "XYZ" if a in own.spacing):
        tags |= {f"PhysicalSize{letter}": own.step(letter), f"PhysicalSize{letter}Unit": unit}
    if "T" in own.spacing:
        tags["TimeIncrement"] = own.step("T")
        tags["TimeIncrementUnit"] = own.time_unit.replace("us", "µs") or "s"
    if own.is_placed and own.direction is None:
        tags["Plane"] = [
            _position(own, depth, unit)
            for _ in range(picture.size("T"))
            for depth in range(picture.size("Z"))
            for _ in range(picture.size("C"))
        ]
    if picture.channels:
        tags["Channel"] = [_channel(channel) for channel in picture.channels]
    if position == 0:
        tags["MapAnnotation"] = {"Namespace": note.KEY, note.KEY: note.of(picture)}
    return tags


def _position(own: Geometry, depth: int, unit: str) -> dict[str, object]:
    tags: dict[str, object] = {}
    for letter in (a for a in "XYZ" if a in own.origin):
        at = own.origin[letter] + (letter == "Z") * depth * own.step("Z")
        tags |= {f"Position{letter}": at, f"Position{letter}Unit": unit}
    return tags


def _channel(channel: Channel) -> dict[str, object]:
    # tifffile puts attributes into the XML as they are.
    name = "".join(
        c if c.isascii() and c not in '&<>"' else f"&#{ord(c)};"
        for c in channel.name
        if c.isprintable()
    )
    colour = channel.colour and int.from_bytes(bytes.fromhex(f"{channel.colour}FF"), signed=True)
    tags = {"Name": name, "Color": colour, "EmissionWavelength": channel.wavelength}
    return {key: value for key, value in tags.items() if value}


def _attributes(element: Element, path: str) -> dict[str, str]:
    found = element.find(path)
    return {} if found is None else found.attrib
