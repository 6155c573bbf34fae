"""The files that reading an image takes, found from headers alone."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from napari_variational.io import files, formats
from napari_variational.io.request import Request

# What file managers, and copies between systems, leave in any folder.
_CLUTTER = re.compile(
    r"\.DS_Store|\._.*|(eh)?thumbs\.db|desktop\.ini|\.directory|Icon\r|@eaDir|__MACOSX"
    r"|.*[:\uf03a](Zone\.Identifier|encryptable)",
    re.IGNORECASE,
)
# Files of one stem that belong together: Analyze and NIfTI pairs, PAR/REC, AFNI.
_SETS = ("hdr|img|mat", "par|rec", "head|brik")
_HEADER_BYTES = 1 << 20


def is_clutter(name: str) -> bool:
    return bool(_CLUTTER.fullmatch(name))


def members(path: Path) -> list[Path]:
    """`path` and the files that are read with it, or all that a folder holds. Each exists."""
    if path.name.upper() == "DICOMDIR":
        path = path.parent
    if path.is_dir():
        return sorted(_below(path))
    others: set[Path] = set()
    with suppress(OSError, ValueError, TypeError):  # reading it will say what is wrong with it
        for find in (_of_its_stem, _named_in_header, _found_by_reader, _ome_description):
            others.update(find(path))
    return [file for file in (path, *sorted(others - {path})) if file.is_file()]


def _below(folder: Path) -> Iterator[Path]:
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:  # links may form a circle
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not is_clutter(name))
        found = (Path(parent, name) for name in names if not is_clutter(name))
        yield from filter(Path.is_file, found)


def _of_its_stem(path: Path) -> list[Path]:
    for extensions in _SETS:
        ending = rf"\.({extensions})(\.gz|\.bz2|\.zst|\.z)?"
        if found := re.fullmatch(f"(.*){ending}", path.name, re.IGNORECASE):
            pattern = re.compile(f"{re.escape(found[1])}(?i:{ending})")
            return [file for file in path.parent.iterdir() if pattern.fullmatch(file.name)]
    return []


def _named_in_header(path: Path) -> list[Path]:
    """NRRD and MetaImage name one data file, a numbered row of them, or a list."""
    if path.suffix.lower() not in (".nhdr", ".nrrd", ".mhd", ".mha"):
        return []
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    found = re.search(rb"(?im)^[ \t]*(?:data ?file[ \t]*:|ElementDataFile[ \t]*=)(.*)$", header)
    if found is None or (name := os.fsdecode(found[1].strip())).upper() == "LOCAL":
        return []
    names = [name]
    if name.split()[:1] == ["LIST"]:
        names = [os.fsdecode(line.strip()) for line in header[found.end() :].splitlines()]
    elif row := re.fullmatch(r"(.*)%\d*d(\S*)(\s+-?\d+)*", name):
        first = path.parent / f"{row[1]}0"
        pattern = re.compile(rf"{re.escape(first.name[:-1])}\s*-?\d+{re.escape(row[2])}")
        return [file for file in first.parent.iterdir() if pattern.fullmatch(file.name)]
    # ITK also finds a data file that has been compressed since.
    return [path.parent / (each + ending) for each in names if each for ending in ("", ".gz")]


def _found_by_reader(path: Path) -> list[Path]:
    request = Request(only_names=True)
    with suppress(Exception), files.quiet():  # it stops once it knows the images' names
        if formats.may_hold_several(path):
            formats.reader_of(path).read(path, request)
    return request.members


def _ome_description(path: Path) -> list[Path]:
    """The file that describes the data set, of which this TIFF holds only pixels."""
    if path.suffix.lower() not in (".tif", ".tiff"):
        return []
    import tifffile

    with suppress(Exception), files.quiet(), tifffile.TiffFile(path) as file:
        if file.is_ome and "BinaryOnly" in file.ome_metadata:
            pointers = ElementTree.fromstring(file.ome_metadata).iterfind("{*}BinaryOnly")
            return [path.parent / pointer.attrib["MetadataFile"] for pointer in pointers]
    return []
