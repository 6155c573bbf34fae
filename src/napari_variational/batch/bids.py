"""Studies in the layout of the Brain Imaging Data Structure."""

import re
from pathlib import Path

from napari_variational.io import mri_contrast

_LABEL = "[A-Za-z0-9+]+"
_NOT_MAGNITUDE = re.compile(r"_part-(phase|real|imag)_")
# Where the scans lie, by the start of a folder's name.
_PLACES = {"sub-": ("anat", "ses-*/anat"), "ses-": ("anat",)}


def entities(path: Path) -> dict[str, str]:
    """Such as "sub-01", as participants.tsv has it. A spreadsheet would turn "01" into 1."""
    found = re.match(rf"(sub-{_LABEL})(?:_(ses-{_LABEL}))?[_.]", path.name)
    return {"subject": found[1], "session": found[2] or ""} if found else {}


def is_anatomical(path: Path) -> bool:
    """Whether it is a T1, T2 or FLAIR scan. `anat` also holds masks, maps and phase images."""
    is_scan = mri_contrast.of_name(path) and not _NOT_MAGNITUDE.search(path.name)
    return bool(is_scan) and path.absolute().parent.name == "anat"


def is_root(folder: Path) -> bool:
    """A data set without its description counts if its scans are named by the standard."""
    if (folder / "dataset_description.json").is_file() and any(folder.glob("sub-*/")):
        return True
    return any(map(_has_scans, folder.glob("sub-*/")))


def is_within(folder: Path) -> bool:
    """Whether it is a subject's folder, a session's, or the anatomical one in either."""
    return _has_scans(folder.resolve())


def _has_scans(folder: Path) -> bool:
    places = (".",) if folder.name == "anat" else _PLACES.get(folder.name[:4], ())
    return any(is_anatomical(it) for place in places for it in folder.glob(f"{place}/sub-*.nii*"))
