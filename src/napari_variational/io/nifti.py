"""NIfTI, with its scanner coordinates."""

import gzip
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from numpy.lib import recfunctions

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import note
from napari_variational.io.geometry import Geometry, is_usable
from napari_variational.io.picture import Microscope, Picture, narrowest, native
from napari_variational.io.request import Request

AXES = "XYZTCAB"
_UNITS = {1: "m", 2: "mm", 3: "um"}
_TIME_UNITS = {8: "s", 16: "ms", 24: "us"}
_NEAREST = {"nm": "um", "cm": "mm"}  # for units that NIfTI has no code for
_IN_SECONDS = {"min": 60, "h": 3600}
_COMMENT = 6  # the code of an extension
_FREE_TEXT = ("descrip", "aux_file", "db_name", "intent_name")  # where converters put names
_DTYPES = (np.uint8, np.int16, np.uint16, np.int32, np.int8, np.uint32, np.float32, np.float64)


@contextmanager
def unzipped(path: Path) -> Iterator[IO[bytes] | gzip.GzipFile]:
    """By its content, whatever its name says."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as stream:
        yield stream
        while zipped and stream.read(1 << 20):  # the checksum is at the very end
            pass


@contextmanager
def created(path: Path, *, zipped: bool) -> Iterator[IO[bytes] | gzip.GzipFile]:
    with path.open("wb") as file:
        if zipped:
            with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as stream:
                yield stream
        else:
            yield file


def read(path: Path, request: Request) -> Picture:
    with unzipped(path) as stream:
        kind = _header_class(stream.read(4))
        stream.seek(0)
        header = kind.from_fileobj(stream)
        return from_header(header, ArrayProxy(stream, header, mmap=False))


def from_header(header: nib.Nifti1Header, proxy: ArrayProxy) -> Picture:
    scaling = (float(proxy.slope), float(proxy.inter))
    memory.require(
        math.prod(map(int, proxy.shape)) * max(2 * proxy.dtype.itemsize, 4), "reading it"
    )
    data = np.array(proxy.get_unscaled())
    while data.ndim > 3 and data.shape[-1] == 1:
        data = data[..., 0]
    axes = AXES[: data.ndim]
    if data.dtype.names:
        data, axes = recfunctions.structured_to_unstructured(data), axes + "S"
    elif scaling != (1, 0):
        data = _scaled(data, scaling)
    caution = _repair(header)
    stated = _geometry(header)
    picture = Picture(
        native(data),
        axes,
        stated if "T" in axes else _timeless(stated),
        is_labels=header.get_intent()[0] == "label" and data.dtype.kind in "iu",
        header=header,
        scaling=scaling,
        caution=caution,
    )

    def agrees(noted: Geometry) -> bool:
        written = nib.Nifti2Header()
        _place(written, noted)
        return _geometry(written).lies_as(stated)

    for extension in header.extensions:
        if extension.get_code() == _COMMENT:
            picture = note.restored(picture, extension.get_content(), agrees)
    return picture


def write(path: Path, picture: Picture, name: str) -> None:
    with created(path, zipped=name.endswith(".gz")) as stream:
        _as_nifti(picture).to_stream(stream)


def caveat(picture: Picture) -> str:
    if picture.geometry.is_placed and not picture.geometry.oriented:
        return "NIfTI holds no position without sides, so other programs will show made-up ones."
    return ""


def _header_class(start: bytes) -> type[nib.Nifti1Header]:
    for order in ("little", "big"):
        size = int.from_bytes(start, order)
        if size in (348, 540):
            return nib.Nifti1Header if size == 348 else nib.Nifti2Header
    raise ValueError("it has no NIfTI header")


def _repair(header: nib.Nifti1Header) -> str:
    """Mend what other readers put up with, and say what is in doubt."""
    parts = [f"quatern_{name}" for name in "bcd"]
    length = math.hypot(*(float(header[part]) for part in parts))
    if not math.isfinite(length):
        header["qform_code"] = 0
    elif length > 1:  # by rounding; the standard's own library scales it back
        for part in parts:
            header[part] = header[part] / length
    code = int(header["xyzt_units"])
    header["xyzt_units"] = (code & 7) * (code & 7 in _UNITS) + (code & 56) * (code & 56 <= 48)
    doubts = []
    for form in ("qform", "sform"):
        if header[f"{form}_code"] and not is_usable(getattr(header, f"get_{form}")()):
            header[f"{form}_code"] = 0
            doubts.append(f"Its {form} describes no volume, and was not used.")
    both = header["qform_code"] and header["sform_code"]
    if both and np.linalg.det(header.get_qform()) * np.linalg.det(header.get_sform()) < 0:
        doubts.append("Its qform and sform disagree on left and right; the sform was used.")
    return " ".join(doubts)


def _geometry(header: nib.Nifti1Header) -> Geometry:
    sizes = np.abs(header["pixdim"][1:5]).tolist()
    code = int(header["xyzt_units"])
    geometry = Geometry(
        {a: size for a, size in zip("XYZT", sizes, strict=True) if 0 < size < math.inf},
        _UNITS.get(code & 7, "mm"),  # what every neuroimaging tool assumes where none is given
        _TIME_UNITS.get(code & 56, ""),
    )
    if header["sform_code"] or header["qform_code"]:
        return geometry.with_affine(header.get_best_affine(), oriented=True)
    return geometry


def _timeless(geometry: Geometry) -> Geometry:
    spacing, origin = (
        {a: at[a] for a in at if a != "T"} for at in (geometry.spacing, geometry.origin)
    )
    return replace(geometry, spacing=spacing, origin=origin)


def _place(header: nib.Nifti1Header, geometry: Geometry) -> None:
    """A source's two forms and their codes are kept, and moved along with a crop."""
    geometry = geometry.in_unit(_NEAREST.get(geometry.unit, geometry.unit))
    before, matrix = _geometry(header), geometry.affine
    if before.oriented and geometry.oriented:
        if not geometry.lies_as(before):
            voxel_map = np.linalg.solve(before.affine, matrix)
            (qform, qcode), (sform, scode) = header.get_qform(True), header.get_sform(True)
            header.set_qform(qform @ voxel_map if qcode else None, qcode)
            header.set_sform(sform @ voxel_map if scode else None, scode)
    else:
        edges = matrix[:3, :3] / np.linalg.norm(matrix[:3, :3], axis=0)
        is_sheared = not np.allclose(edges.T @ edges, np.eye(3), atol=1e-4)  # a qform cannot be
        header.set_qform(matrix, "scanner" if geometry.is_placed and not is_sheared else 0)
        header.set_sform(matrix, "scanner" if geometry.oriented or is_sheared else 0)
    if not header["qform_code"]:  # else they are a part of it
        header["pixdim"][1:4] = [geometry.step(letter) for letter in "XYZ"]
    code = int(header["xyzt_units"])
    length, time = code & 7, code & 56
    if geometry.unit != before.unit or not before.oriented:
        length = next((key for key, unit in _UNITS.items() if unit == geometry.unit), 0)
    if "T" in geometry.spacing:
        header["pixdim"][4] = geometry.step("T") * _IN_SECONDS.get(geometry.time_unit, 1)
        wanted = "s" if geometry.time_unit in _IN_SECONDS else geometry.time_unit
        time = next((key for key, unit in _TIME_UNITS.items() if unit == wanted), time)
    header["xyzt_units"] = length + time


def _needs_note(picture: Picture, header: nib.Nifti1Header) -> bool:
    own, stated = picture.geometry, _geometry(header)
    return bool(
        picture.channels
        or picture.microscope != Microscope()
        or own.stages
        or own.origin.get("T")
        or (own.unit, own.oriented) != (stated.unit, stated.oriented)
        or own.time_unit in _IN_SECONDS
    )


def _scaled(raw: Array, scaling: tuple[float, float]) -> Array:
    wide = np.promote_types(raw.dtype, np.float32)
    return raw * wide.type(scaling[0]) + wide.type(scaling[1])


def _in_file_order(picture: Picture) -> tuple[Array, str]:
    last = max((AXES.index(a) for a in picture.axes if a in AXES), default=1)
    axes = AXES[: last + 1] + "".join(a for a in picture.axes if a not in AXES)
    if "S" in axes and picture.data.dtype != np.uint8:  # only bytes have an RGB dtype
        if "C" not in picture.axes:
            picture = replace(picture, axes=picture.axes.replace("S", "C"))
        return picture.arranged("XYZTC"), "XYZTC"
    return picture.arranged(axes), axes


def _as_nifti(picture: Picture) -> nib.Nifti1Image:
    is_own = isinstance(picture.header, nib.Nifti1Header)
    header = picture.header.copy() if is_own else nib.Nifti1Header()
    data, axes = _in_file_order(picture)
    if "S" in axes:
        colours = np.dtype([(name, "u1") for name in "RGBA"[: data.shape[-1]]])
        data, scaling = recfunctions.unstructured_to_structured(data, colours), (1.0, 0.0)
    else:
        data, scaling = _as_stored(data, picture)
    shape = header.get_data_shape()
    if shape[: data.ndim] == data.shape and math.prod(shape) == data.size:
        data = data.reshape(shape)  # trailing axes of length 1, as the source had them
    too_long = max(data.shape) > np.iinfo(np.int16).max
    kind = nib.Nifti2Image if too_long or isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
    image = kind(data, None, header, dtype=data.dtype)
    written = image.header
    written["pixdim"][:4] = header["pixdim"][:4]  # nibabel resets those of absent axes
    _place(written, picture.geometry)
    written.set_slope_inter(*scaling)
    if picture.is_labels or picture.source_dtype is not None or written["intent_code"] == 1002:
        written.set_intent("label" if picture.is_labels else "none")
        written["cal_min"] = written["cal_max"] = 0
    for name in set(_FREE_TEXT) & set(written.keys()):
        written[name] = b""
    written.extensions.clear()
    if _needs_note(picture, written):
        written.extensions.append(nib.nifti1.Nifti1Extension(_COMMENT, note.of(picture).encode()))
    return image


def _as_stored(data: Array, picture: Picture) -> tuple[Array, tuple[float, float]]:
    """The source's integers and scaling, if they give these values exactly; else no scaling."""
    slope, intercept = picture.scaling
    if picture.scaling != (1, 0) and data.dtype.kind == "f" and not picture.is_labels:
        with np.errstate(invalid="ignore"):
            raw = np.rint((data - intercept) / slope).astype(picture.header.get_data_dtype())
        if np.array_equal(_scaled(raw, picture.scaling), data):
            return native(raw), picture.scaling
    fits = data.dtype.itemsize < 8 or data.dtype.kind == "f" or np.abs(data).max() < 2**31
    return (narrowest(data, _DTYPES) if fits else native(data)), (1.0, 0.0)
