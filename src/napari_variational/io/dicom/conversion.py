"""A series of MR, CT or PET slices through dcm2niix, which knows the makers' private fields."""

import itertools
import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from nibabel import orientations

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import nifti
from napari_variational.io.dicom import stacks
from napari_variational.io.dicom.headers import Header
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture
from napari_variational.io.request import RefusedError, Request, library, natural_order

_CORRECTED = re.compile(r"_(Tilt|Eq|Tilt_Eq)_1$")
_UNEVEN = ("Interslice distance varies", "Missing images", "not divisible")  # in dcm2niix's words
# No user's defaults, no sidecar, no compression; named by the series' number and title.
_FLAGS = ("-g", "i", "-b", "n", "-z", "n", "-f", "%s_%d", "-d", "0")
OVERLAY = re.compile(r"_ROI\d+$")


@dataclass(frozen=True)
class Converted:
    path: Path
    cautions: tuple[str, ...]


def suits(series: Sequence[Header]) -> bool:
    frames = [each.frames[0] for each in series]
    return all(
        frame.form.modality in ("MR", "CT", "PT")
        and frame.form.photometric.startswith("MONOCHROME")
        and frame.orientation
        for frame in frames
    )


def convert(series: Sequence[Header], scratch: Path) -> dict[str, Converted]:
    """By name. On Windows dcm2niix opens only short paths in the system's code page.

    So it is started within `scratch`, and finds the files there under numbers.
    """
    program = library("dcm2niix", "DICOM").bin
    for name in ("in", "out"):
        (scratch / name).mkdir(parents=True)
    for number, each in enumerate(series):
        _provide(each.frames[0].path, scratch / "in" / f"{number:06}.dcm")
    done = subprocess.run(
        [program, *_FLAGS, "-o", "out", "in"],
        cwd=scratch,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    shutil.rmtree(scratch / "in", ignore_errors=True)
    said = (done.stdout + done.stderr).decode(errors="replace")
    # Of a tilted or uneven series, only the most corrected copy has a true affine.
    found: dict[str, Path] = {}
    for path in sorted((scratch / "out").glob("*.nii"), key=natural_order):
        name = _CORRECTED.sub("", path.stem).strip("_")
        found[name] = max(found.get(name, path), path, key=lambda each: len(each.name))
    return {
        name: Converted(path, _cautions(path.stem, said, bool(done.returncode)))
        for name, path in found.items()
    }


def _provide(file: Path, name: Path) -> None:
    """On Windows few may make a link, and the C library takes one for an empty file."""
    if os.name == "nt":
        shutil.copyfile(file, name)
    else:
        name.symlink_to(file)


def _cautions(stem: str, said: str, has_failed: bool) -> tuple[str, ...]:
    found = []
    if stem.endswith("_Eq_1"):
        found.append(f"{stacks.UNEVEN} Its position across the slices may be off by the gaps.")
    elif any(sign in said for sign in _UNEVEN):
        found.append("Slices are missing from a series, or unevenly spaced.")
    if _CORRECTED.search(stem) and "_Tilt_" in stem:
        found.append("It was resampled to undo the gantry's tilt.")
    return (*found, *["Some of its DICOM files could not be read."] * has_failed)


def picture(converted: Converted, series: Sequence[Header]) -> Picture:
    read = nifti.read(converted.path, Request())
    read = replace(read, header=None, scaling=(1.0, 0.0)).cautioned(*converted.cautions)
    if OVERLAY.search(converted.path.stem):
        return read
    if series[0].is_mosaic:
        return _unpacked(read, series[0])
    return _checked(read, series, bool(_CORRECTED.search(converted.path.stem)))


def _unpacked(read: Picture, first: Header) -> Picture:
    if (read.size("Y"), read.size("X")) == first.frames[0].form.shape:
        raise packed_mosaic()
    if first.has_siemens_header:
        return read
    # dcm2niix has guessed the tiles' size. If that is half the true one, neighbours differ most.
    volume = np.asarray(read.data, np.float32)
    if read.size("Z") > 2:
        near, far = (np.abs(volume[:, :, gap:] - volume[:, :, :-gap]).mean() for gap in (1, 2))
        if far < 0.9 * near:
            raise packed_mosaic()
    return replace(read, geometry=Geometry(read.spacing, read.unit, read.time_unit)).cautioned(
        "It is a mosaic whose Siemens header was removed, so the number and the order of its "
        "slices were inferred, and its position and sides are unknown."
    )


def packed_mosaic() -> RefusedError:
    return RefusedError(
        "is a Siemens mosaic that cannot be unpacked, as its private header is missing. "
        "Anonymise it again and keep the private fields, or convert it before anonymising."
    )


def _checked(read: Picture, series: Sequence[Header], is_resampled: bool) -> Picture:
    """Where dcm2niix and the standard disagree on values or places, the standard counts."""
    found = stacks.of(frame for each in series for frame in each.frames)
    sized = [s for s in found if len(s.frames) * np.prod(s.frames[0].form.shape) == read.data.size]
    try:
        if is_resampled:
            is_plain = len({frame.scaling for each in series for frame in each.frames}) == 1
            is_trusted = is_plain or len(found) > 1 or series[0].has_philips_scale
            return read if is_trusted else stacks.rows_reversed(found[0].picture())
        own = [stack.picture() for stack in sized]
    except (ValueError, EOFError, RuntimeError):  # pydicom cannot check what it cannot decode
        return read
    fitting = [values for each in own if (values := _on_grid(each, read)) is not None]
    if not fitting:
        return stacks.rows_reversed(own[0]) if len(own) == len(found) == 1 else read
    if series[0].has_philips_scale:  # dcm2niix applies a private, more exact slope
        return read
    # The order of repeats is dcm2niix's to know, so their sums are compared.
    totals = [_summed(each) for each in (read.data, *fitting)]
    close = 1e-6 * np.abs(totals[0]).max()
    if any(np.allclose(totals[0], each, 1e-5, close, equal_nan=True) for each in totals[1:]):
        return read
    if len(fitting) > 1:
        return read.cautioned("Its values differ from those that its DICOM headers give.")
    return replace(read, data=fitting[0])


def _summed(data: Array) -> Array:
    return data if data.ndim == 3 else data.sum(tuple(range(3, data.ndim)), float)


def _on_grid(own: Picture, read: Picture) -> Array | None:
    """The values of `own`, if flips and swaps bring its voxels onto those of `read`."""
    affines = own.geometry.affine, read.geometry.affine
    turn = orientations.ornt_transform(*map(orientations.io_orientation, affines))
    values = orientations.apply_orientation(own.data, turn)
    turned = affines[0] @ orientations.inv_ornt_aff(turn, own.data.shape)
    corners = np.array(list(itertools.product(*((0, n - 1) for n in values.shape[:3]), [1])))
    apart = np.abs(corners @ (turned - affines[1]).T).max()
    is_same = values.shape == read.data.shape and apart < 0.5 * min(map(read.step, "XYZ"))
    return np.asarray(values) if is_same else None
