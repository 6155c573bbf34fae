"""The container of a CZI file: a directory of blocks of pixels, an XML text and attachments.

Zeiss's own library gives neither the attachments nor the index at which an axis starts.
"""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO
from xml.etree import ElementTree

import imagecodecs
import numpy as np

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io.failures import CutOffError
from napari_variational.io.request import RefusedError

_SEGMENT = 32  # bytes before the content of each: its kind and its size
_HEADER = struct.Struct("<52xqq4xq")  # where the directory, the XML and the attachments' list are
_ENTRY = struct.Struct("<2siqii6xi")  # schema, pixel type, place, part, compression, axes
_AXIS = struct.Struct("<4sii4xi")  # letter, start, size, stored size
_SIZES = struct.Struct("<iiq")  # of a block's XML, attachment and pixels
_ATTACHMENT = struct.Struct("<12xq28x80s")  # place and name
# By the format's number: the type, and the samples, which are blue, green, red and perhaps alpha.
_PIXELS = {0: ("u1", 1), 1: ("<u2", 1), 2: ("<f4", 1), 12: ("<i4", 1), 13: ("<f8", 1)}
_PIXELS |= {3: ("u1", 3), 4: ("<u2", 3), 8: ("<f4", 3), 9: ("u1", 4)}
_PLAIN, _LZW, _ZSTD, _ZSTD_WITH_HEADER, _CAMERA_RAW = 0, 2, 5, 6, 100
_IMAGE_CODECS = {1: "jpeg_decode", 3: "jpeg_decode", 4: "jpegxr_decode"}


@dataclass(frozen=True)
class Block:
    place: int  # in the file
    dtype: np.dtype
    samples: int
    compression: int
    spans: dict[str, range]  # by axis, the one that runs fastest first
    stored: dict[str, int]  # fewer than the span in a pyramid's coarser levels

    def span(self, letter: str) -> range:
        return self.spans.get(letter, range(1))

    @property
    def shrinking(self) -> float:
        return max(len(self.spans[a]) / self.stored[a] for a in "XY")


class Container:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, file.seek(0, 2)
        header = self._read(self._start(0, b"ZISRAWFILE"), _HEADER.size)
        self._directory, self._xml, self._attachments = _HEADER.unpack(header)

    def description(self) -> ElementTree.Element:
        if not self._xml:
            return ElementTree.Element("ImageDocument")
        start = self._start(self._xml, b"ZISRAWMETADATA")
        text = self._read(start + 256, self._count(start)).rstrip(b"\0")
        return ElementTree.fromstring(text.decode("utf-8-sig", "replace") or "<ImageDocument/>")

    def blocks(self) -> Iterator[Block]:
        if not self._directory:
            raise RefusedError("has no directory of its planes: its writing was never finished.")
        start = self._start(self._directory, b"ZISRAWDIRECTORY")
        at = start + 128
        for _ in range(self._count(start)):
            schema, kind, place, part, compression, count = _ENTRY.unpack(self._read(at, 32))
            if schema != b"DV":
                raise RefusedError("is damaged: its directory of planes cannot be followed.")
            if part:
                raise RefusedError("is split over several files. Save it from ZEN as one.")
            if kind not in _PIXELS:
                raise RefusedError("holds complex numbers, or pixels of an unknown type.")
            listed = _AXIS.iter_unpack(self._read(at + _ENTRY.size, count * _AXIS.size))
            axes = {chr(name[0]): sizes for name, *sizes in listed}
            at += _ENTRY.size + count * _AXIS.size
            # A tile's and a scene's number are indices, whatever size is stated with them.
            axes |= {a: [axes[a][0], 1, 1] for a in "MS" if a in axes}
            spans = {a: range(first, first + max(n, 1)) for a, (first, n, _) in axes.items()}
            stored = {a: max(kept, 0) or len(spans[a]) for a, (*_, kept) in axes.items()}
            dtype, samples = _PIXELS[kind]
            yield Block(place, np.dtype(dtype), samples, compression, spans, stored)

    def time_stamps(self) -> Array:
        """In seconds. Empty if there are none."""
        if self._attachments:
            start = self._start(self._attachments, b"ZISRAWATTDIR")
            listed = self._read(start + 256, self._count(start) * _ATTACHMENT.size)
            for place, name in _ATTACHMENT.iter_unpack(listed):
                if name.startswith(b"TimeStamps\0"):
                    at = self._start(place, b"ZISRAWATTACH") + 256 + 4
                    return np.frombuffer(self._read(at + 4, 8 * self._count(at)), "<f8")
        return np.empty(0)

    def taken_at(self, block: Block) -> str:
        """As an ISO date, or empty."""
        at, text_size, _ = self._layout(block)
        found = re.search(rb"<AcquisitionTime>([^<]*)", self._read(at, text_size))
        return found[1].decode("latin-1") if found else ""

    def values(self, block: Block, at: dict[str, int]) -> Array:
        """Rows, columns and samples as stored, with red first. A block may hold several planes."""
        start, text_size, size = self._layout(block)
        letters = [a for a in reversed(block.spans) if a in "XY" or len(block.spans[a]) > 1]
        if letters == ["X", "Y"]:  # a plane is stored row by row, however its axes are listed
            letters.reverse()
        shape = (*(block.stored[a] for a in letters), block.samples)
        memory.require(3 * math.prod(shape) * block.dtype.itemsize, "one of its tiles")
        values = _decoded(self._read(start + text_size, size), block, shape)
        key = (slice(None) if a in "XY" else at[a] - block.spans[a].start for a in letters)
        return values[tuple(key)]

    def _layout(self, block: Block) -> tuple[int, int, int]:
        """Where a block's XML starts, its size, and that of the pixels after it."""
        start = self._start(block.place, b"ZISRAWSUBBLOCK")
        text_size, _, size = _SIZES.unpack(self._read(start, _SIZES.size))
        entry = _ENTRY.size + self._count(start + _SIZES.size + _ENTRY.size - 4) * _AXIS.size
        return start + max(256, _SIZES.size + entry), text_size, size

    def _start(self, place: int, kind: bytes) -> int:
        if self._read(place, len(kind)) != kind:
            error = RefusedError if place else ValueError  # its first bytes tell what else it is
            raise error(f"is damaged: there is no {kind.decode()} segment at byte {place:,}.")
        return place + _SEGMENT

    def _count(self, at: int) -> int:
        return int.from_bytes(self._read(at, 4), "little")

    def _read(self, at: int, size: int) -> bytes:
        if min(at, size) < 0:
            raise RefusedError("is damaged: it declares a negative size.")
        if at + size > self._size:
            raise CutOffError(f"it has {self._size:,} bytes of at least {at + size:,}")
        self._file.seek(at)
        return self._file.read(size)


def _decoded(data: bytes, block: Block, shape: tuple[int, ...]) -> Array:
    size, kind = math.prod(shape) * block.dtype.itemsize, block.compression
    # Some writers state a size that is a row or a column off. Zeiss's library crops or pads.
    if kind in _IMAGE_CODECS:
        image = np.atleast_3d(getattr(imagecodecs, _IMAGE_CODECS[kind])(data))
        if image.size == math.prod(shape):
            return np.asarray(image.reshape(shape)[..., :3])
        image = image[: shape[0], : shape[1], :3]
        return np.pad(image, [(0, shape[0] - len(image)), (0, shape[1] - image.shape[1]), (0, 0)])
    if kind == _LZW:
        data = bytes(imagecodecs.lzw_decode(data, out=size))
    elif kind in (_ZSTD, _ZSTD_WITH_HEADER):
        header = data[: data[0]] if kind == _ZSTD_WITH_HEADER else b""
        data = bytes(imagecodecs.zstd_decode(data[len(header) :], out=size))
        if header[1:2] == b"\1" and header[2] & 1 and block.dtype.itemsize == 2:
            data = np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes()  # low bytes came first
    elif kind != _PLAIN and not (kind >= _CAMERA_RAW and len(data) == size):
        raise RefusedError(
            f"is compressed by method {kind}, which is not read. Save it from ZEN uncompressed."
        )
    if len(data) < size and (not data or len(data) % (size // shape[0])):
        raise RefusedError(f"is damaged: a tile has {len(data):,} bytes of {size:,}.")
    return np.frombuffer(data.ljust(size, b"\0"), block.dtype, math.prod(shape)).reshape(shape)[
        ..., 2::-1
    ]
