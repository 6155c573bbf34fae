"""Units of length and time, however a file spells them."""

import re
import unicodedata

METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
SECONDS = {"h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6}
# As OME-Zarr and napari write them.
NAMES = {"m": "meter", "cm": "centimeter", "mm": "millimeter", "um": "micrometer"}
NAMES |= {"nm": "nanometer", "s": "second", "ms": "millisecond", "us": "microsecond"}
NAMES |= {"min": "minute", "h": "hour"}

_SHORT = {name: unit for unit, name in NAMES.items()}
_SHORT |= {"micron": "um", "sec": "s", "msec": "ms", "usec": "us", "hr": "h"}
# What is not among ours, as a multiple of one that is.
_MULTIPLES = {
    name: multiple
    for names, multiple in {
        ("å", "a", "angstrom", "ångström"): ("nm", 0.1),
        ("pm", "picometer"): ("nm", 1e-3),
        ("dm", "decimeter"): ("cm", 10.0),
        ("km", "kilometer"): ("m", 1e3),
        ("in", "inch", "inches"): ("mm", 25.4),
        ("ns", "nanosecond"): ("us", 1e-3),
        ("ps", "picosecond"): ("us", 1e-6),
        ("d", "day"): ("h", 24.0),
    }.items()
    for name in names
}


def length(name: object) -> tuple[str, float]:
    """One of `METRES`, and the factor that takes values to it. "" for anything else."""
    unit, factor = _parsed(name)
    return (unit, factor) if unit in METRES else ("", 1.0)


def time(name: object) -> tuple[str, float]:
    """As `length`, with one of `SECONDS`."""
    unit, factor = _parsed(name)
    return (unit, factor) if unit in SECONDS else ("", 1.0)


def converted(value: float, name: object, unit: str) -> float:
    """A length in `unit`. It is left as it is if either unit is unknown."""
    own, factor = length(name)
    return value * factor * (METRES[own] / METRES[unit] if own and unit and own != unit else 1)


def _parsed(name: object) -> tuple[str, float]:
    # ImageJ escapes what is not ASCII.
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(name))
    text = unicodedata.normalize("NFKC", text).strip().lower().replace("μ", "u")
    text = text.replace("metre", "meter")
    if len(text) > 3 and text not in _MULTIPLES:
        text = text.removesuffix("s")
    return _MULTIPLES.get(text) or (_SHORT.get(text, text), 1.0)
