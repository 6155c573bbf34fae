"""DeltaVision and Priism: an MRC header with wavelengths and time points, and sizes in µm."""

import math
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import failures, raw, time_stamps
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture
from napari_variational.io.request import RefusedError, Request

_HEADER = 1024  # bytes
_BYTE_ORDERS = {b"\xa0\xc0": "<", b"\xc0\xa0": ">"}
_TYPES = {0: "u1", 1: "i2", 2: "f4", 5: "i2", 6: "u2", 7: "i4", 8: "f8"}
# The order of the planes by the header's number, the slowest axis first.
_ORDERS = (
    *("PCTZ", "PTZC", "PTCZ", "TCPZ", "TPCZ", "TPZC", "ZTPC", "ZTCP"),
    *("ZCTP", "TCZP", "TZCP", "TZPC", "ZPTC", "ZPCT", "ZCPT"),
)
_WITH_POSITIONS = 100  # among the types of image
# Among the numbers that each plane has in the extended header.
_TIME, _STAGE, _EMISSION = 1, slice(2, 5), 11


def is_header(start: bytes) -> bool:
    return start[96:98] in _BYTE_ORDERS and start[208:211] != b"MAP"


def read(path: Path, request: Request) -> Picture:
    with path.open("rb") as file:
        start = file.read(_HEADER)
    if start and not is_header(start):
        raise RefusedError("is no DeltaVision file: it does not start as one does.")
    failures.require_size(path, _HEADER)
    order = _BYTE_ORDERS[start[96:98]]

    def at(place: int, form: str) -> tuple:
        return struct.unpack_from(order + form, start, place)

    columns, rows, count, kind = at(0, "4i")
    if kind not in _TYPES:
        raise RefusedError("holds complex numbers, or pixels of an unknown type.")
    (times, sequence), (waves, *wavelengths), (extended,) = (
        at(180, "2H"),
        at(196, "6h"),
        at(92, "I"),
    )
    positions = at(880, "i")[0] if at(160, "h")[0] == _WITH_POSITIONS else 1
    sizes = {"T": max(times, 1), "C": max(waves, 1), "P": max(positions, 1)}
    sizes["Z"], rest = divmod(count, math.prod(sizes.values()))
    if rest or sequence >= len(_ORDERS):
        raise RefusedError(
            f"has {count} planes, which do not make {sizes['T']} time points of {sizes['C']} "
            "channels in a known order. Its acquisition may have been stopped."
        )
    letters = "".join(a for a in _ORDERS[sequence] if sizes[a] > 1)
    counts = [sizes[a] for a in letters]
    data = raw.array(path, _HEADER + extended, [*counts, rows, columns], order + _TYPES[kind])
    steps = {a: (float(f"{size:.7g}"), "um") for a, size in zip("XYZ", at(40, "3f"), strict=True)}
    picture = Picture(
        data, letters + "YX", Geometry.measured(steps), microscope=Microscope(kind="widefield")
    )
    whole, real = at(128, "2H")
    if real > _EMISSION and 4 * (whole + real) * count <= extended:
        table = raw.array(path, _HEADER, [*counts, whole + real], order + "f4")
        of_planes = Picture(np.asarray(table)[..., whole:].astype(float), letters + "X")
        numbers = of_planes.arranged("PTCZX")[:, :, :, 0]
        picture = _with_places_and_times(picture, numbers[:, :, 0], steps)
        wavelengths += [0] * (sizes["C"] - len(wavelengths))
        stated = zip(wavelengths, numbers[0, 0, :, _EMISSION].tolist(), strict=False)
        wavelengths = [listed or own for listed, own in stated]
    channels = tuple(Channel(f"{nm:g}", "", nm) if nm > 0 else Channel() for nm in wavelengths)
    channels = channels[: sizes["C"]] if len(channels) >= sizes["C"] else ()
    return replace(picture, channels=channels).with_slice_distance()


def _with_places_and_times(
    picture: Picture, numbers: Array, steps: dict[str, tuple[float, str]]
) -> Picture:
    """`numbers` are by position and time point."""
    places = [
        Geometry.measured(steps, {a: (at, "um") for a, at in zip("XYZ", place, strict=True)})
        for place in numbers[:, 0, _STAGE].tolist()
    ]
    stages = tuple(each.origin for each in places if places[1:])
    picture = replace(picture, geometry=replace(places[0], stages=stages))
    field = picture.size("X") * picture.step("X")
    if np.ptp(numbers[0, :, _STAGE][:, :2], axis=0).max() > field / 2:  # as older software stores
        doubt = "The stage moves between its time points. If they are positions, name them P"
        return replace(picture, doubt=f"{doubt} with --axes, or under Axes in a panel.")
    return time_stamps.timed(picture, numbers[0, :, _TIME])
