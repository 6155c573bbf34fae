"""ITK's MetaImage. It is written as one file, whichever of its two extensions is asked for."""

from pathlib import Path

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import meta_image_data, note
from napari_variational.io.geometry import LPS, Geometry, is_usable
from napari_variational.io.picture import WHOLE_AND_REAL, Picture, default_axes, narrowest
from napari_variational.io.request import RefusedError, Request


def read(path: Path, request: Request) -> Picture:
    fields, end = meta_image_data.header(path)
    ndim = int(fields["NDims"])

    def numbers(default: Array, *names: str) -> Array:
        stated = next((fields[name].split() for name in names if name in fields), default.ravel())
        return np.array(stated[: default.size], float).reshape(default.shape)

    sizes = list(map(int, fields["DimSize"].split()[:ndim]))
    data = meta_image_data.values(path, fields, end, sizes)
    components = data.shape[-1]
    data = data if components > 1 else data[..., 0]
    steps = numbers(np.ones(ndim), "ElementSpacing", "ElementSize")
    steps[steps == 0] = 1
    edges = numbers(np.eye(ndim), "TransformMatrix", "Rotation", "Orientation").T * steps
    count, matrix = min(ndim, 3), np.eye(4)
    matrix[:count, :count] = edges[:count, :count]
    matrix[:count, 3] = numbers(np.zeros(ndim), "Origin", "Offset", "Position")[:count]
    if not is_usable(matrix):
        raise RefusedError("has a TransformMatrix that leaves its voxels no volume.")
    oriented = ndim > 2 and not {"TransformMatrix", "Orientation", "Rotation"}.isdisjoint(fields)
    geometry = Geometry()
    if oriented or not {"ElementSpacing", "ElementSize", "Offset", "Origin", "Position"}.isdisjoint(
        fields
    ):
        interval = {"T": abs(float(steps[3]))} if ndim > 3 else {}
        geometry = Geometry(interval, "mm").with_affine(
            LPS @ matrix if oriented else matrix, oriented=oriented
        )
    is_colour = components in (3, 4) and data.dtype == np.uint8
    axes = default_axes(ndim) + ("S" if is_colour else "C") * (components > 1)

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
        "ElementType": f"MET_{meta_image_data.NAMES[data.dtype.str[1:]]}",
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
