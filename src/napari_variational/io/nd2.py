"""Nikon's ND2."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import planes
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture, own_letters
from napari_variational.io.request import Request, library

if TYPE_CHECKING:
    from nd2 import ND2File


def read(path: Path, request: Request) -> Picture:
    """Stage positions are stacked, unless one is asked for."""
    with library("nd2", "ND2").ND2File(path) as file:
        sizes = dict(file.sizes)
        loops = [letter for letter in sizes if letter not in "CYXS"]
        counts = tuple(sizes[letter] for letter in loops)
        plane = tuple(size for letter, size in sizes.items() if letter not in loops)
        data = planes.array(path, counts, partial(_fetch, path.absolute(), counts, plane))
        picture = Picture(data, own_letters("".join(sizes)))
        if not file.is_legacy:
            starts = [0] if "P" not in loops else _first_frames(counts, loops.index("P"))
            picture = _described(picture, file, starts)
    if request.series is not None and "P" in picture.axes:
        return picture.taken("P", request.pick([""] * picture.size("P")))
    return picture


def _fetch(
    path: Path, counts: planes.Index, plane: planes.Index, indices: Sequence[planes.Index]
) -> Iterator[Array]:
    with library("nd2", "ND2").ND2File(path) as file:
        for index in indices:
            number = int(np.ravel_multi_index(index, counts)) if counts else 0
            yield np.array(file.read_frame(number)).reshape(plane)


def _first_frames(counts: planes.Index, axis: int) -> list[int]:
    return [at * int(np.prod(counts[axis + 1 :])) for at in range(counts[axis])]


def _described(picture: Picture, file: "ND2File", starts: list[int]) -> Picture:
    listed = file.metadata.channels
    if not listed:
        return picture
    volume, optics = listed[0].volume, listed[0].microscope
    sizes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    steps = {letter: (size, "um") for letter, size, is_known in sizes if is_known}
    if picture.size("T") > 1:
        steps["T"] = (_interval(file, picture), "ms")
    places = (file.frame_metadata(at).channels[0].position.stagePositionUm for at in starts)
    stages = [
        Geometry.measured(steps, {a: (at, "um") for a, at in zip("XYZ", place, strict=True)})
        for place in places
    ]
    channels = tuple(
        Channel(
            each.name,
            f"{each.color.r:02X}{each.color.g:02X}{each.color.b:02X}",
            each.emissionLambdaNm,
        )
        for each in (entry.channel for entry in listed)
    )
    return replace(
        picture,
        geometry=replace(stages[0], stages=tuple(each.origin for each in stages if stages[1:])),
        channels=channels if len(channels) == picture.size("C") else (),
        microscope=Microscope(
            optics.objectiveNumericalAperture,
            optics.immersionRefractiveIndex,
            _kind(" ".join(optics.modalityFlags).lower()),
        ),
    )


def _interval(file: "ND2File", picture: Picture) -> float:
    """In ms: the period that was set, or else the mean of those that were recorded."""
    for loop in file.experiment:
        if loop.type == "TimeLoop" and loop.parameters.periodMs > 0:
            return float(loop.parameters.periodMs)
    frames = [at for at, index in enumerate(file.loop_indices) if sum(index.values()) == index["T"]]
    first, last = (file.frame_metadata(frames[end]).channels[0].time for end in (0, -1))
    return float(last.relativeTimeMs - first.relativeTimeMs) / (picture.size("T") - 1)


def _kind(flags: str) -> str | None:
    if "multiphoton" in flags:
        return "two_photon"
    if "confocal" in flags:
        return "confocal"
    return "widefield" if "fluorescence" in flags and "camera" in flags else None
