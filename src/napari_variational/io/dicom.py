"""DICOM series, mosaics and enhanced multi-frame files, put together by dcm2niix.

Only the voxels and their geometry are kept, so nothing about the patient goes further.
"""

import itertools
import re
import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

from napari_variational.io.picture import Picture
from napari_variational.io.request import RefusedError, Request, library, natural_order

EXTENSIONS = (".dcm", ".ima")
_LOOKED_AT = 200  # entries of a folder, to tell whether it holds DICOM
_CORRECTED = re.compile(r"_(Tilt|Eq|Tilt_Eq)_1$")
_UNEVEN = ("Interslice distance varies", "Missing images", "not divisible")  # in dcm2niix's words


def is_file(path: Path) -> bool:
    """Scanners often give their files no extension."""
    if not path.is_file() or path.name.startswith("."):
        return False
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM" or path.suffix.lower() in EXTENSIONS


def is_folder(path: Path, pattern: str = "*") -> bool:
    return path.is_dir() and any(map(is_file, itertools.islice(path.glob(pattern), _LOOKED_AT)))


def read(path: Path, request: Request) -> Picture:
    """A folder, or the whole series that a file belongs to."""
    from napari_variational.io import nifti

    program = library("dcm2niix", "DICOM").bin
    path = path.absolute()
    with tempfile.TemporaryDirectory() as scratch:
        folder = path.parent if path.name.upper() == "DICOMDIR" else path
        if folder.is_file():
            request.members, folder = _series_of(path), Path(scratch, "series")
            folder.mkdir()
            for number, file in enumerate(request.members):
                shutil.copyfile(file, folder / f"{number}.dcm")
        is_tree = (folder / "DICOMDIR").is_file() or not is_folder(folder)
        # No user's defaults, no sidecar, no compression; named by the series' number and title.
        flags = ["-g", "i", "-b", "n", "-z", "n", "-f", "%s_%d", "-d", "5" if is_tree else "0"]
        done = subprocess.run(
            [program, *flags, "-o", scratch, folder], capture_output=True, check=False
        )
        found = _volumes(Path(scratch))
        if not found:
            raise RefusedError("holds no DICOM image that can be read; it may be cut off.")
        chosen = list(found.values())[request.pick(list(found))]
        picture = replace(nifti.read(chosen, request), header=None, scaling=(1.0, 0.0))
    said = (done.stdout + done.stderr).decode(errors="replace")
    if chosen.stem.endswith("_Eq_1"):
        picture = picture.cautioned(
            "Slices are missing or unevenly spaced, so even ones were interpolated. "
            "Its position across the slices may be off by the gaps."
        )
    elif any(sign in said for sign in _UNEVEN):
        picture = picture.cautioned("Slices are missing from a series, or unevenly spaced.")
    if _CORRECTED.search(chosen.stem) and "_Tilt_" in chosen.stem:
        picture = picture.cautioned("It was resampled to undo the gantry's tilt.")
    if done.returncode:
        picture = picture.cautioned("Some of its DICOM files could not be read.")
    return picture


def _volumes(folder: Path) -> dict[str, Path]:
    """By name. Of a tilted or uneven series, only the most corrected copy has a true affine."""
    found: dict[str, Path] = {}
    for path in sorted(folder.glob("*.nii"), key=natural_order):
        name = _CORRECTED.sub("", path.stem).strip("_")
        found[name] = max(found.get(name, path), path, key=lambda each: len(each.name))
    return found


def _series_of(path: Path) -> list[Path]:
    """`path`, and the files beside it that are of its series."""
    pydicom = library("pydicom", "DICOM")

    def identifier(file: Path) -> str | None:
        tags = pydicom.dcmread(file, specific_tags=["SeriesInstanceUID"], force=True)
        return tags.get("SeriesInstanceUID")

    if not (wanted := identifier(path)):
        return [path]
    beside = filter(is_file, sorted(path.parent.iterdir()))
    return [file for file in beside if identifier(file) == wanted] or [path]
