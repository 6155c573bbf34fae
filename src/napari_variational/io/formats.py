"""Which module reads or writes which kind of file. Each is imported when it is first needed.

A module has `read(path, request)`, perhaps `write(path, picture, name)`, and `caveat(picture)` if
there is geometry that its format cannot hold.
"""

import importlib
from pathlib import Path
from types import ModuleType

from napari_variational.io import dicom, failures, ome_zarr, slices
from napari_variational.io.request import RefusedError

# Longer extensions come before those that they end in.
WRITTEN = {
    **dict.fromkeys((".nii.gz", ".nii"), "nifti"),
    **dict.fromkeys((".mgz", ".mgh"), "mgh"),
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".tif", ".tiff"), "tiff"),
    ".png": "photo",
    **dict.fromkeys((".ome.zarr", ".zarr"), "ome_zarr"),
    **dict.fromkeys((".seg.nrrd", ".nrrd"), "nrrd"),
    **dict.fromkeys((".mha", ".mhd"), "meta_image"),
}
READ = WRITTEN | {
    **dict.fromkeys((".jpg", ".jpeg", ".bmp"), "photo"),
    **dict.fromkeys((".companion.ome", ".lsm", ".stk"), "tiff"),
    ".nhdr": "nrrd",
    **dict.fromkeys((".mrc", ".mrcs", ".map", ".ccp4", ".st", ".mrc.gz", ".map.gz"), "mrc"),
    **dict.fromkeys((".hdr", ".hdr.gz", ".mnc", ".mnc.gz", ".par", ".head"), "scans"),
    **dict.fromkeys(dicom.EXTENSIONS, "dicom"),
    ".nd2": "nd2",
    ".czi": "czi",
    ".lif": "lif",
    **dict.fromkeys((".dv", ".r3d"), "deltavision"),
    ".ims": "imaris",
    ".npy": "npy",
}
# The data files of pairs. They open too, but a search for images would find each pair twice.
_SECOND_HALVES = (".img", ".img.gz", ".rec", ".brik", ".brik.gz")
_MAY_HOLD_SEVERAL = ("tiff", "ome_zarr", "dicom", "czi", "lif", "imaris")
_NEAREST_WRITTEN = {"dicom": ".nii.gz", "scans": ".nii.gz", "nrrd": ".nrrd"}
_NEAREST_WRITTEN |= dict.fromkeys(
    ("nd2", "czi", "lif", "tiff", "deltavision", "imaris"), ".ome.tif"
)


def extension_of(path: Path) -> str:
    """In lower case; "" for an unknown one."""
    return next((extension for extension in READ if path.name.lower().endswith(extension)), "")


def reader_of(path: Path) -> ModuleType:
    name = READ.get(extension_of(path))
    if ome_zarr.is_store(path):
        return ome_zarr
    if not path.exists():
        raise RefusedError(f"no such file.{failures.of_long_path(path)}")
    if name == "ome_zarr":
        raise RefusedError("is not a Zarr folder, or not a complete one.")
    if path.is_dir():
        if not dicom.is_folder(path) and slices.files_in(path):
            return slices
        if dicom.is_folder(path) or dicom.is_folder(path, "**/*"):
            return dicom
        raise RefusedError("is a folder with no slices and no DICOM files.")
    if name is None and dicom.is_file(path):
        return dicom
    if name is None and path.name.lower().endswith(_SECOND_HALVES):
        has_header = any(path.with_suffix(other).exists() for other in (".par", ".PAR"))
        name = "mrc" if path.suffix.lower() == ".rec" and not has_header else "scans"
    if name is None:
        raise RefusedError(f"unknown kind of file. Use one of {', '.join(READ)}.")
    return _module(name)


def may_hold_several(path: Path) -> bool:
    return _kind(path) in _MAY_HOLD_SEVERAL


def nearest_written(path: Path) -> str:
    """The extension for results from a file of a kind that is only read."""
    try:
        return _NEAREST_WRITTEN.get(_kind(path), ".tif")
    except (RefusedError, OSError):  # reading it will say what is wrong with it
        return ".tif"


def writer_of(path: Path) -> ModuleType:
    return _module(WRITTEN[extension_of(path)])


def _kind(path: Path) -> str:
    return reader_of(path).__name__.rpartition(".")[2]


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")
