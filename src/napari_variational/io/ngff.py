"""The attributes of an OME-Zarr image: its axes, transforms and channels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import note, units
from napari_variational.io.geometry import Geometry, is_usable
from napari_variational.io.picture import SPACE, Channel, Picture, default_axes

Attributes = Mapping[str, Any]

_SAMPLES = tuple(
    map(Channel, ("red", "green", "blue", "alpha"), ("FF0000", "00FF00", "0000FF", ""))
)
ORDER = "TABPCSZYX"  # of the axes that are written
_TYPES = {"T": "time", "C": "channel", "S": "channel"} | dict.fromkeys(SPACE, "space")


def picture(levels: Sequence[Voxels], pyramid: Attributes, group: Attributes) -> Picture:
    first, own = levels[0], group.get(note.KEY, {})
    described = _described(pyramid, first.ndim)
    axes = own["axes"] if len(own.get("axes", "")) == first.ndim else letters(described)
    matrix, unread = np.eye(first.ndim + 1), list[str]()
    transforms = list(pyramid["datasets"][0].get("coordinateTransformations") or ())
    if "coordinateSystems" not in pyramid:  # from 0.6 on, these lead to other systems
        transforms += pyramid.get("coordinateTransformations") or ()
    for transform in transforms:
        matrix = _matrix(transform, first.ndim, unread) @ matrix
    stated = _geometry(matrix, axes, [axis.get("unit", "") for axis in described])
    result = Picture(
        first,
        axes,
        stated,
        is_labels="image-label" in group and first.dtype.kind in "biu",
        is_ome=True,
        coarser=tuple(levels[1:]),
        caution=f"Its transform “{unread[0]}” was not applied." if unread else "",
    )
    channels = tuple(map(_channel, group.get("omero", {}).get("channels", ())))
    if len(channels) == result.size("C") and "S" not in axes:
        result = replace(result, channels=channels)
    if "note" in own:
        return note.restored(
            result, own["note"], lambda noted: _stated(noted, axes).lies_as(stated)
        )
    if "affine" in own and is_usable(affine := np.array(own["affine"], float)):  # as 0.1.0 wrote
        return replace(result, geometry=stated.with_affine(affine, oriented=True))
    return result


def attributes(like: Picture, axes: str, factors: list[list[int]]) -> Attributes:
    """For a pyramid whose levels are coarser than the first by `factors`."""
    unit_of = dict.fromkeys(SPACE, like.unit) | {"T": like.time_unit}
    described = []
    for letter in axes:
        name = "c" if letter == "S" else letter.lower()
        unit = units.NAMES.get(unit_of.get(letter, ""))
        entry = {"name": name, "type": _TYPES.get(letter), "unit": unit}
        described.append({key: value for key, value in entry.items() if value})
    stated = _stated(like.geometry, axes)
    signs = stated.signs or {}
    steps = np.array([stated.step(letter) * signs.get(letter, 1) for letter in axes], float)
    origin = np.array([stated.origin.get(letter, 0.0) for letter in axes])
    datasets = []
    for level, factor in enumerate(np.array(factors)):
        centre = origin + (0 if like.is_labels else steps * (factor - 1) / 2)
        transforms = [
            {"type": "scale", "scale": (steps * factor).tolist()},
            {"type": "translation", "translation": centre.tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    return {
        "multiscales": [{"version": "0.4", "axes": described, "datasets": datasets}],
        **({"image-label": {"version": "0.4"}} if like.is_labels else {}),
        **({"omero": _omero(like, shown)} if (shown := _shown(like, axes)) else {}),
        note.KEY: {"axes": axes, "note": note.of(like)},
    }


def letters(axes: Sequence[Attributes]) -> str:
    """By name, or else by type. Axes that say nothing are space, then time."""
    by_name = {letter.lower(): letter for letter in "TCZYX"} | {"time": "T", "channel": "C"}
    named = [
        by_name.get(str(axis.get("name")).lower()) or by_name.get(axis.get("type", ""), "")
        for axis in axes
    ]
    named = [letter if named.index(letter) == at else "" for at, letter in enumerate(named)]
    default_axes(len(named))  # refuses too many
    spare = [letter for letter in default_axes(7) if letter not in named]
    return "".join(letter or spare.pop() for letter in reversed(named))[::-1]


def _described(pyramid: Attributes, ndim: int) -> list[Attributes]:
    listed = pyramid.get("axes") or ("tczyx" if ndim == 5 else [""] * ndim)
    if systems := pyramid.get("coordinateSystems"):
        target = pyramid["datasets"][0]["coordinateTransformations"][-1].get("output")
        name = target.get("name") if isinstance(target, dict) else target
        listed = next((each for each in systems if each["name"] == name), systems[0])["axes"]
    return [{"name": axis} if isinstance(axis, str) else axis for axis in listed]


def _matrix(transform: Attributes, ndim: int, unread: list[str]) -> Array:
    matrix, kind = np.eye(ndim + 1), transform.get("type", "")
    if kind == "sequence":
        for step in transform["transformations"]:
            matrix = _matrix(step, ndim, unread) @ matrix
    elif kind == "scale" and kind in transform:
        matrix[:-1, :-1] = np.diag([step or 1 for step in transform[kind]])
    elif kind == "translation" and kind in transform:
        matrix[:-1, -1] = transform[kind]
    elif kind != "identity":
        unread.append(str(kind))
    return matrix


def _geometry(matrix: Array, axes: str, named_units: Sequence[str]) -> Geometry:
    kept = [(axis, letter) for axis, letter in enumerate(axes) if letter in SPACE + "T"]
    return Geometry.measured(
        {letter: (matrix[axis, axis], named_units[axis]) for axis, letter in kept},
        {letter: (matrix[axis, -1], named_units[axis]) for axis, letter in kept},
    )


def _stated(geometry: Geometry, axes: str) -> Geometry:
    """What a scale and a translation can say. A scan gets no negative scale, which few can show."""
    signs = None if geometry.oriented and geometry.direction else geometry.signs
    kept = [letter for letter in axes if letter in SPACE + "T"]
    return Geometry.measured(
        {a: (geometry.step(a) * (signs or {}).get(a, 1), "") for a in kept},
        {a: (geometry.origin.get(a, 0.0), "") for a in kept if signs or a == "T"},
    )


def _channel(entry: Attributes) -> Channel:
    colour = re.fullmatch(r"#?([0-9A-F]{6})", str(entry.get("color", "")).upper())
    return Channel(str(entry.get("label") or ""), colour[1] if colour else "")


def _shown(like: Picture, axes: str) -> tuple[Channel, ...]:
    """One for each entry of the axis that other programs take for the channels."""
    if "S" in axes:
        return _SAMPLES[: like.size("S")]
    return () if set(axes) & set("ABP") else like.channels


def _omero(like: Picture, channels: Sequence[Channel]) -> Attributes:
    """The format wants a colour and a window. That of the source's type suits a restored image."""
    dtype = like.source_dtype or like.data.dtype
    low, high = (
        (int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)) if dtype.kind in "iu" else (0, 1)
    )
    window = {"min": low, "max": high, "start": low, "end": high}
    return {
        "channels": [
            {"label": channel.name, "color": channel.colour or "FFFFFF", "window": window}
            for channel in channels
        ]
    }
