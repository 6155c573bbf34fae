"""DICOM. dcm2niix puts MR, CT and PET series together, and pydicom checks those and reads the rest.

Only the voxels and their geometry are kept, so nothing about the patient goes further.
"""

import itertools
import re
from pathlib import Path

from napari_variational.io.picture import Picture
from napari_variational.io.request import Request, library

EXTENSIONS = (".dcm", ".ima", ".dicom")
_LOOKED_AT = 200  # entries of a folder, to tell whether it holds DICOM
_DEEPEST = 5  # folders below the given one
_FIRST_TAGS = re.compile(rb"\x08\0[\0\x05\x08]\0")  # of an old file, which has no preamble


def is_file(path: Path) -> bool:
    """Scanners often give their files no extension."""
    if not path.is_file() or path.name.startswith("."):
        return False
    with path.open("rb") as file:
        start = file.read(132)
    is_bare = not path.suffix[1:2].isalpha() and bool(_FIRST_TAGS.match(start))
    return start[128:] == b"DICM" or is_bare or path.suffix.lower() in EXTENSIONS


def is_folder(path: Path, pattern: str = "*") -> bool:
    return path.is_dir() and any(map(is_file, itertools.islice(path.glob(pattern), _LOOKED_AT)))


def read(path: Path, request: Request) -> Picture:
    """A folder, or the whole series that a file belongs to."""
    for name in ("dcm2niix", "pydicom"):
        library(name, "DICOM")
    from napari_variational.io.dicom import series

    path = path.absolute()
    folder = path.parent if path.name.upper() == "DICOMDIR" else path
    if folder.is_file():
        return series.read(series.beside(path, _files_in(path.parent, 0)), request)
    is_tree = (folder / "DICOMDIR").is_file() or not is_folder(folder)
    return series.read(_files_in(folder, _DEEPEST if is_tree else 0), request)


def _files_in(folder: Path, depth: int) -> list[Path]:
    patterns = ("*/" * level + "*" for level in range(depth + 1))
    found = (path for pattern in patterns for path in sorted(folder.glob(pattern)))
    return [path for path in found if path.name.upper() != "DICOMDIR" and is_file(path)]
