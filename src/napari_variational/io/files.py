"""Reading and writing by file name, with one-line errors and no half-written files."""

import logging
import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from napari_variational.compute.memory import TooLargeError
from napari_variational.io import nifti, photo, tiff
from napari_variational.io.picture import Picture

_FORMATS: dict[str, Any] = {
    **dict.fromkeys((".nii.gz", ".nii", ".mgz", ".mgh"), nifti),
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".tif", ".tiff"), tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), photo),
}
_READ_ONLY = (".jpg", ".jpeg")


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the whole extension, such as ".nii.gz", as they are spelt."""
    for extension in _FORMATS:
        if path.name.lower().endswith(extension):
            return path.name[: -len(extension)], path.name[-len(extension) :]
    return path.stem, path.suffix


def read(path: Path, *, as_labels: bool = False) -> Picture:
    module = _FORMATS.get(split_name(path)[1].lower())
    if not path.is_file():
        raise ValueError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}.")
    if module is None:
        raise ValueError(f"{path}: unknown kind of file. Use one of {', '.join(_FORMATS)}.")
    try:
        with _quiet():
            picture = (
                photo.read(path, as_labels=as_labels) if module is photo else module.read(path)
            )
    except (TooLargeError, PermissionError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', error)}") from error
    except Exception as error:  # decoders raise almost anything on a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"{path}: cannot be read; it may be cut off, or another kind of file ({cause})."
        ) from error
    if picture.data.size == 0:
        raise ValueError(f"{path}: holds no voxels.")
    return picture


def check_writable(path: Path, like: Picture | None = None, kind: str = "image") -> None:
    """Raise now what writing an output of this kind, made from `like`, would raise later."""
    extension = split_name(path)[1].lower()
    if extension not in _FORMATS or extension in _READ_ONLY:
        writable = ", ".join(name for name in _FORMATS if name not in _READ_ONLY)
        raise ValueError(f"{path}: cannot write this kind of file. Use one of {writable}.")
    if like is not None and _FORMATS[extension] is photo:
        with _naming(path):
            photo.check(like, kind)


def write(path: Path, picture: Picture) -> None:
    check_writable(path)
    with replacing(path) as file:
        _FORMATS[split_name(path)[1].lower()].write(file, picture, path.name.lower())


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A temporary file that takes the name `path` once it is complete."""
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    with _naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise ValueError(f"{path}: cannot be written: {cause}.") from error


@contextmanager
def _quiet() -> Iterator[None]:
    """Decoders remark on headers that they repair; a failure is reported once, by `read`."""
    logger = logging.getLogger("nibabel.global")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.disabled = was_disabled
