"""FreeSurfer's MGH and MGZ."""

import io
import math
import struct
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np

from napari_variational.compute.core import memory
from napari_variational.io import nifti, note, units
from napari_variational.io.geometry import Geometry, is_usable
from napari_variational.io.picture import Picture, narrowest, native
from napari_variational.io.request import Request

_COMMAND_LINE = 3  # the tag for a line of a file's history
_SIDES_FLAG = slice(28, 30)  # goodRASFlag, which nibabel sets when it makes up a default


def read(path: Path, request: Request) -> Picture:
    with nifti.unzipped(path) as stream:
        start = stream.read(_SIDES_FLAG.stop)
        if not start.startswith(b"\0\0\0\1"):
            raise ValueError("it has no MGZ header")
        image = nib.MGHImage.from_stream(stream)
        header = image.header
        memory.require(math.prod(map(int, image.shape)) * 8, "reading it")
        data = native(np.array(image.dataobj))
        tags = stream.read(1 << 24)
    interval = float(header["tr"])
    stated = Geometry(dict(zip("XYZ", header["delta"].tolist(), strict=True)), "mm")
    if any(start[_SIDES_FLAG]) and is_usable(image.affine):
        stated = stated.with_affine(image.affine, oriented=True)
    else:
        stated = Geometry()
    if data.ndim > 3 and interval > 0:
        stated = replace(stated, spacing={**stated.spacing, "T": interval}, time_unit="ms")
    picture = Picture(data, nifti.AXES[: data.ndim], stated, header=header)
    text = tags[tags.find(b'{"' + note.KEY.encode()) :].partition(b"\0")[0]
    return note.restored(picture, text, lambda noted: _centred_alike(noted, stated, data.shape))


def write(path: Path, picture: Picture, name: str) -> None:
    extra = [a for a in picture.axes if a not in "XYZ" and picture.size(a) > 1]
    data = picture.arranged("XYZ" + "".join(extra[:1]))
    data = narrowest(data, (np.uint8, np.int16, np.int32, np.float32))
    source = picture.header if isinstance(picture.header, nib.MGHImage.header_class) else None
    image = nib.MGHImage(data, picture.geometry.in_unit("mm").affine, source)
    image.set_data_dtype(data.dtype)
    if "T" in extra and picture.time_unit:
        image.header["tr"] = 1000 * picture.step("T") * units.SECONDS[picture.time_unit]
    # nibabel compares affines too coarsely for a microscope's voxels.
    if not np.array_equal(image.header.get_affine(), image.affine):
        _set_affine(image)
    text = note.of(picture).encode() + b"\0"
    with nifti.created(path, zipped=name.endswith(".mgz")) as stream:
        image.to_stream(stream)
        if not name.endswith(".mgz"):
            stream.seek(0, io.SEEK_END)
        stream.write(struct.pack(">iq", _COMMAND_LINE, len(text)) + text)


def caveat(picture: Picture) -> str:
    if picture.geometry.oriented:
        return ""
    return "MGZ cannot leave the sides open, so other programs will show made-up ones."


def _set_affine(image: nib.MGHImage) -> None:
    sizes = np.linalg.norm(image.affine[:3, :3], axis=0)
    image.header["delta"], image.header["Mdc"] = sizes, (image.affine[:3, :3] / sizes).T
    image.header["Pxyz_c"] = (image.affine @ [*np.divide(image.shape[:3], 2), 1])[:3]


def _centred_alike(noted: Geometry, stated: Geometry, shape: tuple[int, ...]) -> bool:
    """The header holds the centre, so the corner is rounded in proportion to the whole extent."""
    close = 1e-5 * np.abs(stated.affine[:3] @ np.diag([*shape[:3], 1])).max()
    return bool(np.allclose(noted.in_unit("mm").affine, stated.affine, rtol=0, atol=close))
