"""MRC and CCP4 maps, tomograms and image stacks, by the MRC2014 standard and IMOD's additions."""

import gzip
import math
from pathlib import Path

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from napari_variational.compute.core import memory
from napari_variational.compute.core.layout import Voxels
from napari_variational.io import deltavision, failures, lazy, limits, raw
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture, native
from napari_variational.io.request import RefusedError, Request

_HEADER = 1024  # bytes
_COLOUR, _HALF_BYTES, _COMPLEX = 16, 101, (3, 4)
_TYPES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2", _COLOUR: "u1", _HALF_BYTES: "u1"}
_IMOD_STAMP, _IMOD_SIGNED = 1146047817, 1
_STACKS = (".mrcs", ".st")  # particles, or a tilt series
_VOLUME_STACKS = range(401, 631)  # among the space groups


def read(path: Path, request: Request) -> Picture:
    is_packed = path.suffix.lower() == ".gz"
    with gzip.open(path) if is_packed else path.open("rb") as file:
        start = file.read(_HEADER)
    if len(start) < _HEADER:
        raise failures.CutOffError(f"its header has {len(start)} bytes of {_HEADER}")
    if deltavision.is_header(start) and not is_packed:
        return deltavision.read(path, request)
    order = _byte_order(start)
    header = np.frombuffer(start, HEADER_DTYPE.newbyteorder(order))[0]
    data = _values(path, header, order, is_packed)
    data, guess = _signed_as_meant(data, header, np.frombuffer(start, f"{order}i4", 2, 152))
    stored = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    letters = "".join("XYZ"[n - 1] for n in stored) if sorted(stored) == [1, 2, 3] else "XYZ"
    count = data.ndim - (header["mode"] == _COLOUR)
    is_stack = path.suffix.lower() in _STACKS and count == 3
    axes = "PYX" if is_stack else ("T" + letters[::-1])[-count:]
    picture = Picture(data, axes + "S" * (data.ndim - count), _geometry(header, letters))
    if header["ispg"] == 0 and count == 3 and not is_stack and path.suffix.lower() != ".rec":
        picture = picture.assumed("It does not say whether its axes are those of a volume")
    is_square = np.allclose(header["cellb"].item(), 90) or not any(header["cellb"].item())
    return picture.cautioned(
        guess, "" if is_square else "Its cell's angles are not 90°, and were taken as such."
    )


def _byte_order(start: bytes) -> str:
    """Much software leaves the mark for it out. In the wrong order, small numbers are huge."""
    if len(largest := {max(np.frombuffer(start, f"{it}u4", 4)): it for it in "><"}) == 1:
        return ">" if start[212] == 0x11 else "<"
    return largest[min(largest)]


def _values(path: Path, header: np.void, order: str, is_packed: bool) -> Voxels:
    mode, columns, rows, count, depth = (int(header[a]) for a in ("mode", "nx", "ny", "nz", "mz"))
    if mode in _COMPLEX:
        raise RefusedError("holds complex numbers, as of a Fourier transform.")
    if mode not in _TYPES:
        raise RefusedError(f"is no MRC file, or one of the unknown mode {mode}.")
    outer = [] if count == 1 and header["ispg"] == 0 else [count]
    if header["ispg"] in _VOLUME_STACKS and depth > 0 and count % depth == 0:
        outer = [count // depth, depth]
    width = -(-columns // 2) if mode == _HALF_BYTES else columns
    shape = [*outer, rows, width, *[3] * (mode == _COLOUR)]
    dtype, offset = np.dtype(order + _TYPES[mode]), _HEADER + int(header["nsymbt"])
    if is_packed:
        limits.check(shape)
        memory.require(2 * (size := math.prod(shape) * dtype.itemsize), "reading it")
        with gzip.open(path) as file:
            file.seek(offset)
            if len(unpacked := bytearray(file.read(size))) < size:
                raise failures.CutOffError(f"its values have {len(unpacked):,} bytes of {size:,}")
        data = native(np.frombuffer(unpacked, dtype).reshape(shape))
    else:
        data = raw.array(path, offset, shape, dtype)
    if mode != _HALF_BYTES:
        return data
    memory.require(5 * data.size, "reading it")
    pairs = np.asarray(data)
    return np.stack([pairs & 15, pairs >> 4], -1).reshape(*outer, rows, -1)[..., :columns]


def _signed_as_meant(data: Voxels, header: np.void, imod: np.ndarray) -> tuple[Voxels, str]:
    """Bytes are signed by the standard, and unsigned in most older files. With a notice."""
    if data.dtype.kind != "i":
        return data, ""
    unsigned, notice = np.dtype(f"u{data.dtype.itemsize}"), ""
    low, high = float(header["dmin"]), float(header["dmax"])
    if data.dtype == np.int8 and imod[0] == _IMOD_STAMP:
        is_unsigned = not imod[1] & _IMOD_SIGNED
    elif low < high or data.dtype != np.int8 or header["nversion"] in (20140, 20141):
        is_unsigned = low >= 0 and np.iinfo(data.dtype).max < high <= np.iinfo(unsigned).max
    else:  # read the wrong way, values jump by 256
        plane = np.asarray(data[tuple(size // 2 for size in data.shape[:-2])])
        jumps = [np.abs(np.diff(it.astype(int))).sum() for it in (plane, plane.astype(unsigned))]
        is_unsigned = jumps[1] <= jumps[0]
        taken = "0 to 255" if is_unsigned else "−128 to 127"
        notice = f"It does not say whether its bytes are signed; they were read as {taken}."
    return (lazy.cast(data, unsigned) if is_unsigned else data), notice


def _geometry(header: np.void, letters: str) -> Geometry:
    first = dict(zip(letters, (int(header[f"n{a}start"]) for a in "xyz"), strict=True))
    counts = {a: int(header[f"m{a.lower()}"]) for a in "XYZ"}
    cell = dict(zip("XYZ", header["cella"].item(), strict=True))
    steps = {a: float(np.float32(cell[a] / counts[a])) if counts[a] else 0.0 for a in "XYZ"}
    origin = dict(zip("XYZ", header["origin"].item(), strict=True))
    if not any(origin.values()):
        origin = {letter: first[letter] * steps[letter] for letter in "XYZ"}
    return Geometry.measured(*({a: (at[a], "Å") for a in "XYZ"} for at in (steps, origin)))
