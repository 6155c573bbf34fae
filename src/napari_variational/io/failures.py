"""Why a file could not be read. It is blamed only for what it can be shown to lack."""

import os
import re
import struct
import zlib
from pathlib import Path

from napari_variational.io import lazy

_IS_WINDOWS, _LONGEST_PATH = os.name == "nt", 260
_HDF5 = rb"\x89HDF"
# How each kind of file starts, and its extensions.
_KINDS = {
    "TIFF": (rb"II[*+]\0|MM\0[*+]", (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk")),
    "PNG": (rb"\x89PNG", (".png",)),
    "JPEG": (rb"\xff\xd8\xff", (".jpg", ".jpeg")),
    "BMP": (rb"BM", (".bmp",)),
    "CZI": (rb"ZISRAWFILE", (".czi",)),
    "LIF": (rb"p\0\0\0", (".lif",)),
    "ND2": (rb"\xda\xce\xbe\n|\0\0\0\x0cjP", (".nd2",)),
    "NRRD": (rb"NRRD", (".nrrd", ".nhdr")),
    "NumPy": (rb"\x93NUMPY", (".npy",)),
    "HDF5": (_HDF5, (".ims",)),
    "DICOM": (rb"(?s).{128}DICM", ()),
    "ZIP": (rb"PK\x03\x04", ()),
    "HTML": (rb"(?i)\s*<(!doctype )?html", ()),
    "Git LFS pointer": (rb"version https://git-lfs", ()),
}
# In the words of gzip, nibabel, NumPy, tifffile, Pillow, HDF5, pynrrd and pydicom.
_ENDS_EARLY = re.compile(
    r"(?i)truncated|expected \d+ bytes|greater than file size|failed to read \d+ bytes"
    r"|invalid page offset|less than expected|end of file|not fully written"
)
_CUT_OFF = "is cut off: it ends before its data does"


class CutOffError(EOFError):
    """The file is shorter than its own header says."""


def require_size(path: Path, needed: int) -> None:
    if (size := path.stat().st_size) < needed:
        raise CutOffError(f"{path.name} has {size:,} bytes of {needed:,}")


def of_long_path(path: Path, within: int = 0) -> str:
    """A sentence to add, where Windows may have failed for a path's length.

    `within` is the length of names that are added to it.
    """
    if not _IS_WINDOWS or len(str(path.absolute())) + within < _LONGEST_PATH:
        return ""
    return (
        " Windows takes paths of 260 characters or more only if long paths are enabled: "
        "enable them, or use a shorter folder."
    )


def cause(path: Path, error: Exception) -> str:
    """What follows the file's name in a refusal."""
    detail = lazy.one_line(error)
    if isinstance(error, FileNotFoundError) and error.filename:
        missing = Path(error.filename)
        return f"needs the file {missing.name}, which is missing.{of_long_path(missing)}"
    if isinstance(error, MemoryError):
        return "does not fit into the free memory."
    if isinstance(error, OSError) and error.errno and error.filename:
        return f"cannot be read: {error.strerror}."
    if mismatch := _mismatch(path):
        return mismatch
    is_short = isinstance(error, struct.error) and "buffer" in detail
    if isinstance(error, EOFError) or is_short or _ENDS_EARLY.search(detail):
        return f"{_CUT_OFF} ({detail})."
    if isinstance(error, zlib.error) or "CRC" in detail:
        return f"is damaged: its compressed data cannot be unpacked ({detail})."
    return (
        f"cannot be read ({detail}). If other programs open it, the fault lies with "
        "napari-variational: please report it."
    )


def _mismatch(path: Path) -> str:
    """Between a file's name and its first bytes."""
    try:
        with path.open("rb") as file:
            start = file.read(256)
    except OSError:  # a folder
        return ""
    if not start:
        return "is empty."
    named = next((kind for kind, (_, ends) in _KINDS.items() if path.suffix.lower() in ends), "")
    if named and re.match(_KINDS[named][0], start):
        return ""
    found = next((kind for kind, (mark, _) in _KINDS.items() if re.match(mark, start)), "")
    if found and (named or found in ("ZIP", "HTML", "Git LFS pointer")):
        return f"is no {path.suffix} file: its content is that of a {found} file."
    return f"is no {path.suffix} file: it does not start as one does." if named else ""
