"""NIfTI and MGZ, with their scanner coordinates."""

import gzip
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import nibabel as nib
import numpy as np
from numpy.lib import recfunctions

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io.picture import METRES, Picture, narrowest, native

_AXES = "XYZTCAB"
_UNITS = {"meter": "m", "mm": "mm", "micron": "um"}
_TIME_UNITS = {"sec": "s", "msec": "ms", "usec": "us"}
_CONVERTED = {"nm": ("um", 1e-3), "cm": ("mm", 10.0)}  # units that NIfTI has no code for
_DTYPES = (np.uint8, np.int16, np.uint16, np.int32, np.int8, np.uint32, np.float32, np.float64)


def read(path: Path) -> Picture:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as stream:
        image = _image_class(stream.read(4)).from_stream(stream)
        proxy, header = image.dataobj, image.header
        scaling = (float(proxy.slope), float(proxy.inter))
        stored = header.get_data_dtype()
        memory.require(math.prod(map(int, image.shape)) * max(2 * stored.itemsize, 4), "reading it")
        data = np.array(proxy.get_unscaled())
        while zipped and stream.read(1 << 20):  # the checksum is at the very end
            pass
    while data.ndim > 3 and data.shape[-1] == 1:
        data = data[..., 0]
    axes = _AXES[: data.ndim]
    if data.dtype.names:
        data, axes = recfunctions.structured_to_unstructured(data), axes + "S"
    elif scaling != (1, 0):
        data = _scaled(data, scaling)
    is_nifti = isinstance(header, nib.Nifti1Header)
    length, time = header.get_xyzt_units() if is_nifti else ("mm", "msec")
    sizes = [abs(float(size)) for size in header.get_zooms()]
    return Picture(
        native(data),
        axes,
        {a: size for a, size in zip(axes, sizes, strict=False) if 0 < size < math.inf and a != "S"},
        _UNITS.get(length, "mm"),  # what every neuroimaging tool assumes where none is given
        _TIME_UNITS.get(time, ""),
        is_labels=is_nifti and header.get_intent()[0] == "label" and data.dtype.kind in "iu",
        header=header,
        scaling=scaling,
    )


def write(file: BinaryIO, picture: Picture, name: str) -> None:
    image = _as_mgh(picture) if name.endswith((".mgz", ".mgh")) else _as_nifti(picture)
    if name.endswith((".gz", ".mgz")):
        with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as stream:
            image.to_stream(stream)
    else:
        image.to_stream(file)


def affine(picture: Picture) -> Array:
    """From voxel indices (X, Y, Z) to scanner coordinates: right, anterior, superior."""
    if picture.header is not None:
        return np.asarray(picture.header.get_best_affine(), float)
    return np.diag([*map(picture.step, "XYZ"), 1.0])


def moved(picture: Picture, voxel_map: Array) -> Picture:
    """For a crop: `voxel_map` takes the new voxel indices to those that the header describes."""
    if picture.header is None or np.allclose(voxel_map, np.eye(4), atol=1e-4):
        return picture
    header = _nifti_header(picture)
    (qform, qcode), (sform, scode) = header.get_qform(True), header.get_sform(True)
    if qcode:
        header.set_qform(qform @ voxel_map, qcode)
    if scode or not qcode:
        header.set_sform((sform if scode else affine(picture)) @ voxel_map, scode or "aligned")
    return replace(picture, header=header)


def _image_class(start: bytes) -> Any:
    for order in ("little", "big"):
        size = int.from_bytes(start, order)
        if size in (348, 540):
            return nib.Nifti1Image if size == 348 else nib.Nifti2Image
    if start == b"\0\0\0\1":
        return nib.MGHImage
    raise ValueError("it has no NIfTI or MGZ header")


def _scaled(raw: Array, scaling: tuple[float, float]) -> Array:
    wide = np.promote_types(raw.dtype, np.float32)
    return raw * wide.type(scaling[0]) + wide.type(scaling[1])


def _nifti_header(picture: Picture) -> Any:
    if isinstance(picture.header, nib.Nifti1Header):
        return picture.header.copy()
    unit, factor = _CONVERTED.get(picture.unit, (picture.unit, 1.0))
    header, matrix = nib.Nifti1Header(), np.diag([factor] * 3 + [1]) @ affine(picture)
    header.set_qform(matrix, "aligned" if picture.header is None else "scanner")
    header.set_sform(matrix, int(header["qform_code"]))
    header.set_xyzt_units(
        {short: name for name, short in _UNITS.items()}.get(unit),
        {short: name for name, short in _TIME_UNITS.items()}.get(picture.time_unit),
    )
    return header


def _in_file_order(picture: Picture) -> tuple[Array, str]:
    last = max((_AXES.index(a) for a in picture.axes if a in _AXES), default=1)
    axes = _AXES[: last + 1] + "".join(a for a in picture.axes if a not in _AXES)
    if "S" in axes and picture.data.dtype != np.uint8:  # only bytes have an RGB dtype
        if "C" not in picture.axes:
            picture = replace(picture, axes=picture.axes.replace("S", "C"))
        return picture.arranged("XYZTC"), "XYZTC"
    return picture.arranged(axes), axes


def _as_nifti(picture: Picture) -> Any:
    header = _nifti_header(picture)
    data, axes = _in_file_order(picture)
    if "S" in axes:
        colours = np.dtype([(name, "u1") for name in "RGBA"[: data.shape[-1]]])
        data, scaling = recfunctions.unstructured_to_structured(data, colours), (1.0, 0.0)
    else:
        data, scaling = _as_stored(data, picture)
    shape = header.get_data_shape()
    if shape[: data.ndim] == data.shape and math.prod(shape) == data.size:
        data = data.reshape(shape)  # trailing axes of length 1, as the source had them
    factor = _CONVERTED.get(picture.unit, ("", 1.0))[1]
    too_long = max(data.shape) > np.iinfo(np.int16).max
    kind = nib.Nifti2Image if too_long or isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
    image = kind(data, None, header, dtype=data.dtype)
    for axis, letter in enumerate(axes[: data.ndim]):
        if letter in picture.spacing:
            image.header["pixdim"][axis + 1] = picture.step(letter) * (factor if axis < 3 else 1)
    image.header.set_slope_inter(*scaling)
    if picture.is_labels or picture.source_dtype is not None:
        image.header.set_intent("label" if picture.is_labels else "none")
        image.header["cal_min"] = image.header["cal_max"] = 0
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


def _as_mgh(picture: Picture) -> Any:
    extra = [a for a in picture.axes if a not in "XYZ" and picture.size(a) > 1]
    data = picture.arranged("XYZ" + "".join(extra[:1]))
    data = narrowest(data, (np.uint8, np.int16, np.int32, np.float32))
    in_mm = METRES[picture.unit or "mm"] / METRES["mm"]
    source = picture.header if isinstance(picture.header, nib.MGHImage.header_class) else None
    image = nib.MGHImage(data, np.diag([in_mm] * 3 + [1]) @ affine(picture), source)
    image.set_data_dtype(data.dtype)
    return image
