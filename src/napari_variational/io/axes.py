"""Axes that the user names, in place of those that a file states or a reader assumed."""

from dataclasses import replace

from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import NO_DISTANCE, SPACE, Picture

_KNOWN = set("ABPTCSZYX")


def renamed(picture: Picture, text: str) -> Picture:
    """With a letter for each axis. The colours' axis and those of length 1 may be left out."""
    typed = "".join(text.upper().replace(",", " ").split())
    if not typed:
        return picture
    picture, names = _matched(picture, typed)
    axes = "".join(names.values())
    if axes == picture.axes:
        return replace(picture, doubt="")
    geometry, was_filled = _moved(picture.geometry, names), NO_DISTANCE in picture.caution
    if was_filled:
        sizes = {a: size for a, size in geometry.spacing.items() if a != names.get("Z")}
        geometry = replace(geometry, spacing=sizes)
    named = replace(
        picture,
        axes=axes,
        geometry=geometry,
        channels=picture.channels if names.get("C") == ("C" if "C" in axes else None) else (),
        caution=" ".join(picture.caution.replace(NO_DISTANCE, "").split()),
        doubt="",
    )
    if "S" in axes and named.size("S") not in (3, 4):
        raise ValueError(f"axes is {text!r}, but S is for 3 or 4 colours. Use C for channels.")
    return named.with_slice_distance() if was_filled or "Z" not in picture.axes else named


def _matched(picture: Picture, typed: str) -> tuple[Picture, dict[str, str]]:
    """The new letter for each old one, and the picture without the axes that are left none."""
    own = picture.axes
    long = "".join(letter for letter in own if picture.size(letter) > 1)
    choices = (own, own.replace("S", ""), long, long.replace("S", ""))
    meant = next((each for each in choices if len(each) == len(typed)), "")
    is_valid = len(set(typed)) == len(typed) and set(typed) <= _KNOWN and set(typed) & set(SPACE)
    if not (meant and is_valid) or ("S" in typed and "S" in own and "S" not in meant):
        raise ValueError(
            f"axes is {typed!r}, but must be {len(choices[1])} different letters, for the shape "
            f"{tuple(picture.data.shape)} that was read as {own}: Z, Y, X for space, C for "
            "channels, T or P for a series."
        )
    # A scan is stored with X first, and shown with X last.
    if own.startswith("XY") and typed.replace("S", "").endswith("YX"):
        grey = meant.replace("S", "")
        meant = grey[::-1] + meant[len(grey) :]
    names = dict(zip(meant, typed, strict=True))
    for letter in set(own) & set(typed) - set(meant):
        picture = picture.taken(letter, 0)
    return picture, {letter: names.get(letter, letter) for letter in picture.axes}


def _moved(geometry: Geometry, names: dict[str, str]) -> Geometry:
    """A length stays with its axis while that is space. It never becomes a time."""
    stages = geometry.stages if names.get("P") == "P" else ()
    are_kept = all(names.get(a, a) == a or names[a] not in SPACE for a in SPACE)
    lost = {a for a in SPACE + "T" if names.get(a, a) != a}
    if are_kept:
        lost -= set(SPACE) if geometry.oriented else set()  # a scan's slice still lies in its place
        spacing = {a: size for a, size in geometry.spacing.items() if a not in lost}
        return replace(geometry, spacing=spacing, stages=stages)
    spacing = {
        names[a]: size
        for a, size in geometry.spacing.items()
        if a in names and (a == names[a] or {a, names[a]} <= set(SPACE))
    }
    return Geometry(spacing, geometry.unit, geometry.time_unit)
