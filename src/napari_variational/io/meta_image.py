"""ITK's MetaImage. It is written as one file, whichever of its two extensions is asked for."""

import math
import re
from pathlib import Path

import numpy as np

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import note
from napari_variational.io.geometry import LPS, Geometry
from napari_variational.io.picture import WHOLE_AND_REAL, Picture, narrowest
from napari_variational.io.request import Request, library

_TYPES = {"u1": "UCHAR", "i1": "CHAR", "u2": "USHORT", "i2": "SHORT", "u4": "UINT", "i4": "INT"}
_TYPES |= {"u8": "ULONG_LONG", "i8": "LONG_LONG", "f4": "FLOAT", "f8": "DOUBLE"}


def read(path: Path, request: Request) -> Picture:
    itk = library("SimpleITK", "MetaImage")
    # ITK fills in what the header leaves out, and does not tell which it was.
    with path.open("rb") as file:
        text, last, _ = file.read(1 << 20).partition(b"ElementDataFile")
    if not last:
        raise ValueError("it has no MetaImage header")
    fields = dict(re.findall(r"(?m)^\s*([\w-]+)\s*=(.*)$", text.decode("latin-1")))
    reader = itk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    components, ndim = reader.GetNumberOfComponents(), reader.GetDimension()
    memory.require(16 * components * math.prod(reader.GetSize()), "reading it")
    data = itk.GetArrayFromImage(reader.Execute())
    count, matrix = min(ndim, 3), np.eye(4)
    edges = np.reshape(reader.GetDirection(), (ndim, ndim)) * reader.GetSpacing()
    matrix[:count, :count], matrix[:count, 3] = edges[:count, :count], reader.GetOrigin()[:count]
    oriented = ndim > 2 and not {"TransformMatrix", "Orientation", "Rotation"}.isdisjoint(fields)
    geometry = Geometry()
    if oriented or not {"ElementSpacing", "ElementSize", "Offset", "Origin", "Position"}.isdisjoint(
        fields
    ):
        interval = {"T": reader.GetSpacing()[3]} if ndim > 3 else {}
        geometry = Geometry(interval, "mm").with_affine(
            LPS @ matrix if oriented else matrix, oriented=oriented
        )
    is_colour = components in (3, 4) and data.dtype == np.uint8
    axes = "PTZYX"[-ndim:] + ("S" if is_colour else "C") * (components > 1)

    def agrees(noted: Geometry) -> bool:
        rows = np.ix_(range(count), [*range(count), 3])
        return bool(
            np.allclose(_matrix(noted)[rows], matrix[rows], rtol=1e-5, atol=1e-9 * abs(edges).max())
        )

    return note.restored(Picture(data, axes, geometry), fields.get(note.KEY, ""), agrees)


def write(path: Path, picture: Picture, name: str) -> None:
    geometry = picture.geometry
    series = [letter for letter in picture.series if picture.size(letter) > 1][:1]
    space = (
        "ZYX" if "Z" in picture.axes or series or geometry.oriented or not geometry.signs else "YX"
    )
    axes = "".join(series) + space
    data = narrowest(picture.arranged(axes + (picture.channel or "C")), WHOLE_AND_REAL)
    count, matrix, edges = len(space), _matrix(geometry), np.eye(len(axes))
    edges[:count, :count] = matrix[:count, :count]
    edges[count:, count:] *= picture.step("T")
    steps = np.linalg.norm(edges, axis=0)
    fields = {
        "ObjectType": "Image",
        "NDims": len(axes),
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "TransformMatrix": (edges / steps).T.ravel()
        if geometry.oriented or geometry.direction
        else None,
        "Offset": np.append(matrix[:count, 3], [0] * len(series)),
        "ElementSpacing": steps,
        "DimSize": data.shape[-2::-1],
        "ElementNumberOfChannels": data.shape[-1],
        note.KEY: note.of(picture),
        "ElementType": f"MET_{_TYPES[data.dtype.str[1:]]}",
        "ElementDataFile": "LOCAL",
    }
    with path.open("wb") as file:
        for key, value in fields.items():
            if value is not None:
                file.write(f"{key} = {' '.join(map(str, np.ravel(value).tolist()))}\n".encode())
        file.write(np.ascontiguousarray(data, data.dtype.newbyteorder("<")).data)


def caveat(picture: Picture) -> str:
    if picture.geometry.oriented or "Z" not in picture.axes:
        return ""
    return "MetaImage cannot leave the sides open, so other programs will show made-up ones."


def _matrix(geometry: Geometry) -> Array:
    """ITK's lengths are in mm."""
    matrix = geometry.in_unit("mm").affine
    return (LPS @ matrix if geometry.oriented else matrix) + 0.0
