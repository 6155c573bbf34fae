"""The contrast that an MRI's file states: "t1", "t2", "flair", or "" where it leaves a doubt."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_SUFFIXES = {"T1w": "t1", "T2w": "t2", "FLAIR": "flair"}
_BIDS_NAME = re.compile(r"sub-[^_.]+(?:_[^_.]+-[^_.]+)*_([^_.-]+)\.")
# Maps and other weightings, whose titles often name T1 or T2 too.
_OTHER = re.compile(r"t2\s*\*|star|swi|map|dwi|diff|bold|dir(?![a-z])|(?<![a-z])pd(?![a-z])")


def of_name(path: Path) -> str:
    """From a BIDS name, such as sub-01_T1w.nii.gz."""
    found = _BIDS_NAME.match(path.name)
    return _SUFFIXES.get(found[1], "") if found else ""


def of_dicom(tags: Mapping[str, Any]) -> str:
    """From the sequence's times, in seconds, and else from its title, which is free text."""
    title = str(tags.get("SeriesDescription") or tags.get("ProtocolName") or "").lower()
    if _OTHER.search(title):
        return ""
    repetition, echo, inversion = (
        _seconds(tags.get(f"{name}Time")) for name in ("Repetition", "Echo", "Inversion")
    )
    sequence = str(tags.get("ScanningSequence") or "")
    if "EP" in sequence:
        return ""
    if echo >= 0.06 and inversion >= 1.5:
        return "flair"
    if "SE" in sequence and "IR" not in sequence and not inversion and echo and repetition:
        if repetition <= 0.9 and echo <= 0.03:
            return "t1"
        if repetition >= 2 and echo >= 0.06 and "flair" not in title:
            return "t2"
    is_t1 = re.search(r"(?<![a-z])[a-z]?t1(?!\d)|mp.?rage|spgr|bravo", title)
    is_t2 = re.search(r"(?<![a-z])[a-z]?t2(?!\d)", title)
    if is_t1:  # a "T1 FLAIR" is a T1
        return "" if is_t2 else "t1"
    if re.search(r"flair|dark.?fluid|da.fl", title):
        return "flair"
    return "t2" if is_t2 and not inversion and "GR" not in sequence else ""


def _seconds(value: Any) -> float:
    try:
        return max(float(value), 0.0)
    except (TypeError, ValueError):
        return 0.0
