"""The values of a MetaImage. ITK's reader is not used: on Windows it opens only some paths."""

import gzip
import math
import os
import re
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import failures, limits
from napari_variational.io.picture import native
from napari_variational.io.request import RefusedError

NAMES = {"u1": "UCHAR", "i1": "CHAR", "u2": "USHORT", "i2": "SHORT", "u4": "UINT", "i4": "INT"}
NAMES |= {"u8": "ULONG_LONG", "i8": "LONG_LONG", "f4": "FLOAT", "f8": "DOUBLE"}
_TYPES = {name: code for code, name in NAMES.items()} | {"LONG": "i4", "ULONG": "u4"}

Fields = Mapping[str, str]


def header(path: Path) -> tuple[Fields, int]:
    """The fields, and where they end."""
    with path.open("rb") as file:
        found = re.match(rb"(?s).*?ElementDataFile\s*[=:][^\n]*\n?", file.read(1 << 20))
    if found is None:
        raise RefusedError("has no MetaImage header, or only a part of one.")
    pairs = re.findall(rb"(?m)^\s*([\w-]+)\s*[=:](.*)$", found[0])
    return {name.decode(): _text(value) for name, value in pairs}, found.end()


def values(path: Path, fields: Fields, end: int, sizes: list[int]) -> Array:
    """With the axes reversed, and the components last."""
    name = fields["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")
    if name not in _TYPES:
        raise RefusedError(f"has elements of the type {name}, which is not read.")
    is_big = _is_true(fields, "BinaryDataByteOrderMSB", _is_true(fields, "ElementByteOrderMSB"))
    dtype = np.dtype("<>"[is_big] + _TYPES[name])
    shape = [*sizes[::-1], int(fields.get("ElementNumberOfChannels", 1))]
    memory.require(3 * math.prod(shape) * dtype.itemsize, "reading it")
    limits.check(shape)
    sources = _sources(path, fields["ElementDataFile"], end, sizes[-1])
    count, rest = divmod(math.prod(shape), max(len(sources), 1))
    if rest or not sources:
        raise RefusedError(f"names {len(sources)} data files, which do not fit its size.")
    start = end if sources == [path] else 0
    parts = [_part(source, start, fields, dtype, count) for source in sources]
    return native(np.concatenate(parts).reshape(shape))


def _sources(path: Path, named: str, end: int, slices: int) -> list[Path]:
    if named.upper() == "LOCAL":
        return [path]
    if named.split()[:1] == ["LIST"]:
        names = [name for line in path.read_bytes()[end:].splitlines() if (name := _text(line))]
    elif row := re.fullmatch(r"(.*%\d*d\S*?)((?:\s+-?\d+){0,3})", named):
        first, last, step = (*map(int, row[2].split()), None, None, None)[:3]
        first = 1 if first is None else first
        step = step or (1 if last is None else max((last - first) // slices, 1))
        names = [row[1] % (first + at * step) for at in range(slices)]
    else:
        names = [named]
    return [path.parent / name for name in names]


def _part(source: Path, start: int, fields: Fields, dtype: np.dtype, count: int) -> Array:
    size, skipped = count * dtype.itemsize, int(fields.get("HeaderSize", 0))
    packed = source.with_name(f"{source.name}.gz")  # ITK finds a file that was compressed since
    is_plain = source.exists() or not packed.exists()
    with source.open("rb") if is_plain else gzip.open(packed) as file:
        file.seek(skipped if skipped > 0 else start)
        data = file.read()
    if not _is_true(fields, "BinaryData", default=True):
        data = np.array(data.split(), float).astype(dtype).tobytes()
    elif _is_true(fields, "CompressedData") and is_plain:
        data = zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(data, size)  # zlib or gzip
    if len(data) < size:
        raise failures.CutOffError(f"{source.name} has {len(data):,} bytes of values, of {size:,}")
    return np.frombuffer(data, dtype, count, len(data) - size if skipped == -1 else 0)


def _is_true(fields: Fields, name: str, default: bool = False) -> bool:
    return fields[name][:1] in ("T", "t", "1") if name in fields else default


def _text(data: bytes) -> str:
    try:
        return data.strip().decode()
    except UnicodeDecodeError:  # as an older program on Windows writes a file's name
        return data.strip().decode("mbcs" if os.name == "nt" else "latin-1")
