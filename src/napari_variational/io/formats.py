"""Which module reads or writes which kind of file. Each is imported when it is first needed.

A module has `read(path, request)`, perhaps `write(path, picture, name)`, and `caveat(picture)` if
there is geometry that its format cannot hold.
"""

import importlib
from pathlib import Path
from types import ModuleType

from napari_variational.io import ome_zarr
from napari_variational.io.request import RefusedError

# Longer extensions come before those that they end in.
WRITTEN = {
    **dict.fromkeys((".nii.gz", ".nii"), "nifti"),
    **dict.fromkeys((".mgz", ".mgh"), "mgh"),
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".tif", ".tiff"), "tiff"),
    ".png": "photo",
    **dict.fromkeys((".ome.zarr", ".zarr"), "ome_zarr"),
}
READ = WRITTEN | {
    **dict.fromkeys((".jpg", ".jpeg"), "photo"),
    ".companion.ome": "tiff",
}


def extension_of(path: Path) -> str:
    """In lower case; "" for an unknown one."""
    return next((extension for extension in READ if path.name.lower().endswith(extension)), "")


def reader_of(path: Path) -> ModuleType:
    name = READ.get(extension_of(path))
    if ome_zarr.is_store(path):
        return ome_zarr
    if not path.exists():
        raise RefusedError("no such file.")
    if name == "ome_zarr":
        raise RefusedError("is not a Zarr folder, or not a complete one.")
    if not path.is_file():
        raise RefusedError("is a folder.")
    if name is None:
        raise RefusedError(f"unknown kind of file. Use one of {', '.join(READ)}.")
    return _module(name)


def writer_of(path: Path) -> ModuleType:
    return _module(WRITTEN[extension_of(path)])


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")
