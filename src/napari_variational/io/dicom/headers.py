"""What a DICOM file's header says of each of its frames."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.valuerep import TM

from napari_variational.io import mri_contrast
from napari_variational.io.request import RefusedError

Numbers = tuple[float, ...]

_MOST_FRAMES = 10**6
_MOVIES = ("US", "IVUS", "XA", "RF", "ES", "XC", "RTIMAGE")  # their frames follow in time
# Each file of these is an exposure of its own.
_EXPOSURES = (*_MOVIES, "CR", "DX", "MG", "IO", "PX", "OP", "GM", "SM")
_TIMED = ("FrameTime", "FrameTimeVector", "TimeSliceVector", "TimeSlotVector", "PhaseVector")
_VIEWS = ("AngularViewVector", "DetectorVector", "EnergyWindowVector", "PageNumberVector")
_CENTIMETRES = 3  # among the units of an ultrasound region
_GROUPS = (
    "PixelMeasuresSequence",
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "MREchoSequence",
    "MRImageFrameTypeSequence",
    "SegmentIdentificationSequence",
)


@dataclass(frozen=True)
class Form:
    """What the frames of one image share."""

    modality: str
    shape: tuple[int, int]  # rows and columns
    photometric: str
    bits: int
    part: str  # tells echoes, segments and files that stand alone apart
    letter: str  # of the axis along which frames lie that have no places; "" if that is unknown


@dataclass(frozen=True)
class Frame:
    path: Path
    index: int
    form: Form
    pixel: Numbers  # between rows and between columns, in mm; empty if unknown
    orientation: Numbers  # of a row and of a column
    position: Numbers  # of the first pixel. With no orientation, only its depth is known
    thickness: float
    scaling: tuple[float, float]
    seconds: float | None
    order: Numbers  # among the frames of one place


@dataclass(frozen=True)
class Header:
    series: str
    name: str  # the series' number and title
    kind: str  # in words, such as "RT Plan"
    frames: tuple[Frame, ...]
    is_exposure: bool
    is_mosaic: bool
    has_siemens_header: bool
    has_philips_scale: bool
    contrast: str


def opened(path: Path, **options: bool) -> Dataset:
    """Also a file that lacks the preamble, and so does not state its encoding."""
    tags = pydicom.dcmread(path, force=True, **options)
    if not tags.file_meta.get("TransferSyntaxUID"):
        is_implicit, is_little = tags.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        tags.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if is_implicit else explicit
    return tags


def header(path: Path) -> Header:
    """Kept, as a batch reads a folder once for each of its series."""
    state = path.stat()
    return _header(path, (state.st_size, state.st_mtime_ns, state.st_ctime_ns))


@lru_cache(1 << 15)
def _header(path: Path, _state: tuple[int, ...]) -> Header:
    tags = opened(path, stop_before_pixels=True)
    kind = tags.get("SOPClassUID") or tags.file_meta.get("MediaStorageSOPClassUID") or ""
    title = f"{_first(tags, 'SeriesNumber', 0):.0f}_{tags.get('SeriesDescription') or ''}"
    frames = _frames(path, tags) if tags.get("Rows") and tags.get("Columns") else ()
    is_philips = "philips" in str(tags.get("Manufacturer")).lower()
    return Header(
        str(tags.get("SeriesInstanceUID") or ""),
        re.sub(r'[\s<>:"/\\|?*;^`$%_]+', "_", title).strip("_"),  # as dcm2niix spells it
        getattr(kind, "name", "").removesuffix(" Storage"),
        frames,
        is_exposure=tags.get("Modality") in _EXPOSURES and not any(f.position for f in frames),
        is_mosaic="MOSAIC" in (tags.get("ImageType") or ()),
        has_siemens_header=any((0x0029, block << 8 | 0x10) in tags for block in range(16, 20)),
        has_philips_scale=is_philips and tags.get("Modality") == "MR",
        contrast=_contrast(tags) if tags.get("Modality") == "MR" else "",
    )


def _contrast(tags: Dataset) -> str:
    stated = {name: tags.get(name) for name in ("SeriesDescription", "ProtocolName")}
    times = ("RepetitionTime", "EchoTime", "InversionTime")
    stated |= {name: _first(tags, name, 0) / 1000 for name in times}
    return mri_contrast.of_dicom(stated | {"ScanningSequence": tags.get("ScanningSequence")})


def numbers(tags: Any, name: str, count: int | None = None) -> Numbers:
    """Empty where they are absent, blank, malformed, or not `count` many."""
    with suppress(ValueError, TypeError):
        value = tags.get(name)
        listed = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
        found = tuple(map(float, listed))
        if all(map(math.isfinite, found)) and count in (None, len(found)):
            return found
    return ()


def _first(tags: Any, name: str, default: float) -> float:
    return next(iter(numbers(tags, name)), default)


class _Lookup:
    """A frame's own attributes come first, then those that all frames share, then the file's."""

    def __init__(self, tags: Dataset, groups: Sequence[Dataset]) -> None:
        self._places = [
            group[name][0] for group in groups for name in _GROUPS if group.get(name)
        ] + [tags, *(tags.get("DetectorInformationSequence") or ())[:1]]

    def get(self, name: str) -> Any:
        values = (place.get(name) for place in self._places)
        return next((value for value in values if value is not None), None)


def _frames(path: Path, tags: Dataset) -> tuple[Frame, ...]:
    count = max(int(_first(tags, "NumberOfFrames", 1)), 1)
    if count > _MOST_FRAMES:
        raise RefusedError(f"declares {count:,} frames, and the limit is {_MOST_FRAMES:,}.")
    own = list(tags.get("PerFrameFunctionalGroupsSequence") or ())
    shared = list(tags.get("SharedFunctionalGroupsSequence") or ())
    if len(own) >= count:
        found = [_frame(path, at, _Lookup(tags, [own[at], *shared])) for at in range(count)]
        if count == 1 or found[0].position:
            return tuple(found)
    first = _frame(path, 0, _Lookup(tags, shared))
    return (first,) if count == 1 else _spread(first, tags, count)


def _frame(path: Path, index: int, tags: _Lookup) -> Frame:
    modality = str(tags.get("Modality") or "")
    parts = ("EchoNumbers", "EffectiveEchoTime", "ComplexImageComponent", "ReferencedSegmentNumber")
    is_tile = tags.get("TotalPixelMatrixColumns") is not None
    form = Form(
        modality,
        (int(tags.get("Rows")), int(tags.get("Columns"))),
        str(tags.get("PhotometricInterpretation") or "").strip(),
        int(_first(tags, "BitsAllocated", 16)),
        str([str(tags.get(name)) for name in ("ImageType", *parts)]),
        "P" if modality in _EXPOSURES or is_tile else "",
    )
    orientation = numbers(tags, "ImageOrientationPatient", 6)
    position = numbers(tags, "ImagePositionPatient", 3)
    if not (position and orientation and np.cross(orientation[:3], orientation[3:]).any()):
        orientation = ()
        position = tuple(at for depth in numbers(tags, "SliceLocation", 1) for at in (0, 0, depth))
    slope = _first(tags, "RescaleSlope", _first(tags, "DoseGridScaling", 1))
    seconds = _seconds(tags)
    return Frame(
        path,
        index,
        form,
        _pixel(tags),
        orientation,
        position,
        abs(_first(tags, "SpacingBetweenSlices", 0)) or abs(_first(tags, "SliceThickness", 0)),
        (slope or 1, _first(tags, "RescaleIntercept", 0)),
        seconds,
        (_first(tags, "TemporalPositionIndex", 0), _first(tags, "InstanceNumber", 0), index),
    )


def _pixel(tags: _Lookup) -> Numbers:
    for name in ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"):
        if min(sizes := numbers(tags, name, 2), default=0) > 0:
            return sizes
    regions = {
        tuple(10 * abs(_first(region, f"PhysicalDelta{a}", 0)) for a in "YX")
        for region in tags.get("SequenceOfUltrasoundRegions") or ()
        if all(region.get(f"PhysicalUnits{a}Direction") == _CENTIMETRES for a in "YX")
    }
    return regions.pop() if len(regions) == 1 else ()


def _seconds(tags: _Lookup) -> float | None:
    for name in ("FrameReferenceTime", "TriggerTime"):
        if stated := numbers(tags, name, 1):
            return stated[0] / 1000
    with suppress(ValueError, AttributeError):
        clock = TM(tags.get("AcquisitionTime"))
        return float(3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6)
    return None


def _spread(first: Frame, tags: Dataset, count: int) -> tuple[Frame, ...]:
    """The frames of a file that describes them all at once."""
    pointers = tags.get("FrameIncrementPointer") or ()
    pointers = pointers if isinstance(pointers, Sequence) else [pointers]
    names = {pydicom.datadict.keyword_for_tag(pointer) for pointer in pointers}
    is_timed = bool(names.intersection(_TIMED)) or (
        first.form.modality in _MOVIES and not names.intersection(_VIEWS)
    )
    letter = "T" if is_timed else "P" if names.intersection(_VIEWS) else first.form.letter
    form = replace(first.form, part=str(first.path), letter=letter)
    depths = [] if letter and "SliceVector" not in names else _depths(first, tags, count)
    normal = np.cross(*np.reshape(first.orientation or (1, 0, 0, 0, 1, 0), (2, 3)))
    start = np.array(first.position if first.orientation else (0, 0, 0))
    places = [tuple((start + depth * normal).tolist()) for depth in depths]
    times = _times(tags, count) if is_timed else []
    still = first.position if letter else ()
    return tuple(
        replace(
            first,
            index=at,
            form=form,
            orientation=first.orientation if places or still else (),
            position=places[at] if places else still,
            seconds=times[at] if times else None,
            order=(at,),
        )
        for at in range(count)
    )


def _depths(first: Frame, tags: Dataset, count: int) -> list[float]:
    """Along the normal, from the first frame. A negative distance runs against it."""
    for name in ("GridFrameOffsetVector", "SliceLocationVector"):
        if len(set(offsets := numbers(tags, name, count))) > 1:
            return [offset - offsets[0] for offset in offsets]
    step = _first(tags, "SpacingBetweenSlices", 0) or first.thickness
    slices = numbers(tags, "SliceVector", count) or range(count)
    return [(at - slices[0]) * step for at in slices] if step else []


def _times(tags: Dataset, count: int) -> list[float]:
    if steps := numbers(tags, "FrameTimeVector", count):
        return list(np.cumsum(steps) / 1000)
    rate = _first(tags, "CineRate", 0)
    step = _first(tags, "FrameTime", 0) or (rate and 1000 / rate)
    return [at * step / 1000 for at in range(count)] if step else []
