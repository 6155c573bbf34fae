"""PNG, JPEG and BMP."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, Image, ImageOps, JpegImagePlugin, PngImagePlugin

from napari_variational.compute.core import memory
from napari_variational.io import note
from napari_variational.io.picture import Picture, narrowest
from napari_variational.io.request import Request

_HEADER = 33  # the bytes of a PNG's signature and first chunk


def read(path: Path, request: Request) -> Picture:
    with _opened(path) as image:
        memory.require(16 * image.width * image.height, "reading it")
        noted = image.info.get(note.KEY, "")
        if image.mode == "P" and request.as_labels:
            data = np.array(image)
        elif image.format == "PNG":
            image.verify()
            data = imagecodecs.png_decode(path.read_bytes())  # Pillow cuts 16-bit colour to 8
        else:
            upright = ImageOps.exif_transpose(image)
            data = np.array(upright.convert("L" if upright.mode in ("1", "L") else "RGB"))
            if image.format == "BMP" and data.ndim == 3 and (data == data[..., :1]).all():
                data = data[..., 0]  # cameras save grey images so
    if data.ndim == 3 and data.shape[2] == 2:  # grey and alpha
        data = data[..., [0, 0, 0, 1]]
    return note.restored(Picture(data, "YXS"[: data.ndim]), noted, lambda _: True)


def _opened(path: Path) -> Image.Image:
    """By its first bytes. `Image.open` would refuse a large scan that fits into memory."""
    with path.open("rb") as file:
        kinds = {b"BM": BmpImagePlugin.BmpImageFile, b"\xff\xd8": JpegImagePlugin.JpegImageFile}
        return kinds.get(file.read(2), PngImagePlugin.PngImageFile)(path)


def write(path: Path, picture: Picture, name: str) -> None:
    data = picture.arranged("YXS" if "S" in picture.axes else "YX")
    if data.dtype.kind == "f":
        check(picture, "image")
        limits = np.iinfo(picture.source_dtype)
        data = np.clip(np.rint(data), 0, limits.max).astype(picture.source_dtype)
    png = imagecodecs.png_encode(np.ascontiguousarray(narrowest(data, (np.uint8, np.uint16))))
    text = f"tEXt{note.KEY}\0{note.of(picture)}".encode()
    chunk = struct.pack(">I", len(text) - 4) + text + struct.pack(">I", zlib.crc32(text))
    path.write_bytes(png[:_HEADER] + chunk + png[_HEADER:])


def caveat(picture: Picture) -> str:
    if picture.unit or picture.geometry.is_placed:
        return "PNG holds the pixel size and position in a comment, which other programs ignore."
    return ""


def check(picture: Picture, kind: str) -> None:
    """Refuse what PNG would lose. A restored image is rounded to its source's 8 or 16 bits."""
    if any(
        picture.size(a) > 1 for a in set(picture.axes) - set("YXSC" if kind == "labels" else "YXS")
    ):
        raise ValueError("PNG holds one 2D image; write TIFF or NIfTI")
    whole = (picture.source_dtype or picture.data.dtype) in (np.uint8, np.uint16)
    if kind != "labels" and not (kind == "image" and whole):
        raise ValueError("PNG holds 8 or 16 bit values only; write TIFF or NIfTI")
