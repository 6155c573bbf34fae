"""Reading and writing by file name, with one-line errors and no half-written files."""

import errno
import logging
import os
import secrets
import shutil
import tempfile
import threading
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from napari_variational.compute.core import memory
from napari_variational.io import failures, formats, mri_contrast, npy, ome_zarr, photo, renaming
from napari_variational.io.axes import renamed
from napari_variational.io.picture import Picture
from napari_variational.io.request import RefusedError, Request, SeveralImagesError

_WITHIN_OUTPUT = 100  # characters of the temporary names and chunks that go with an output
_reading = threading.RLock()  # the warning filters belong to the whole process


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the whole extension, such as ".nii.gz", as they are spelt."""
    if extension := formats.extension_of(path):
        return path.name[: -len(extension)], path.name[-len(extension) :]
    return (path.name, "") if path.is_dir() else (path.stem, path.suffix)


def is_image_name(path: Path) -> bool:
    extension = formats.extension_of(path)
    return npy.holds_image(path) if extension == ".npy" else bool(extension)


def is_writable(path: Path) -> bool:
    return formats.extension_of(path) in formats.WRITTEN


def can_read(path: Path) -> bool:
    """By its name and kind alone."""
    try:
        formats.reader_of(path)
    except RefusedError:
        return False
    return True


def is_zarr_name(path: Path) -> bool:
    return path.name.lower().endswith(".zarr")


def read(
    path: Path,
    *,
    series: int | str | None = None,
    as_labels: bool = False,
    tagged_colours: bool = False,
    axes: str = "",
    channel_axis: int | None = None,
) -> Picture:
    """Zarr and large files are only opened: their data is a `lazy.View`.

    `series` picks one of several images, by its number from 1 or by its name. `axes`, such as
    "TYX", and `channel_axis` overrule what the file states or the reader assumes.
    """
    request = Request(series, as_labels, tagged_colours)
    try:
        with quiet():
            picture = formats.reader_of(path).read(path, request)
        if not request.was_asked:
            request.pick([""])
    except SeveralImagesError as error:
        raise SeveralImagesError(f"{path}: {error}", error.names) from None
    except (memory.TooLargeError, PermissionError, RefusedError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', error)}") from error
    except Exception as error:  # decoders raise almost anything on a damaged file
        raise ValueError(f"{path}: {failures.cause(path, error)}") from error
    if picture.data.size == 0:
        raise ValueError(f"{path}: holds no voxels.")
    picture = renamed(picture, axes).with_channels(channel_axis)
    if channel_axis is None and not as_labels:  # a mask takes its axes from the image
        picture = picture.cautioned(picture.doubt)
    picture = replace(picture, doubt="", contrast=picture.contrast or mri_contrast.of_name(path))
    if picture.caution:
        warnings.warn(f"{path}: {picture.caution}", stacklevel=2)
    return picture


def output_extension(source: Path) -> str:
    """The source's own, if that can be written, and else one that holds its geometry."""
    if is_writable(source):
        return split_name(source)[1]
    return formats.nearest_written(source)


def check_writable(path: Path, like: Picture | None = None, kind: str = "image") -> None:
    """Raise now what writing an output of this kind, made from `like`, would raise later."""
    if not is_writable(path):
        writable = ", ".join(formats.WRITTEN)
        raise ValueError(f"{path}: cannot write this kind of file. Use one of {writable}.")
    if like is None or is_zarr_name(path):
        return
    with writing(path):
        if (writer := formats.writer_of(path)) is photo:
            photo.check(like, kind)
        elif kind != "kernel":  # a trial shows whether the format has room for the axes
            axes = like.axes_of(kind)
            shape = [min(like.size(letter), 3) for letter in axes]
            if kind == "levels":
                shape[0] = 2
            small = Picture(np.zeros(shape, np.float32), axes)
            with tempfile.TemporaryDirectory() as folder:
                writer.write(Path(folder, "trial"), small, path.name.lower())


def caveat(path: Path, picture: Picture) -> str:
    """What this kind of file cannot hold of the picture's geometry, in one line."""
    writer = formats.writer_of(path)
    return str(writer.caveat(picture)) if hasattr(writer, "caveat") else ""


def write(path: Path, picture: Picture) -> None:
    write_all({path: picture})


def write_all(pictures: Mapping[Path, Picture]) -> None:
    """None takes its name before all are complete."""
    partials = {path: _temporary(path) for path in pictures}
    try:
        for path, picture in pictures.items():
            check_writable(path)
            if not (is_zarr_name(path) or isinstance(picture.data, np.ndarray)):
                size = picture.data.size * picture.data.dtype.itemsize
                memory.require(2 * size, f"Writing {path.name}")
                picture = replace(picture, data=np.asarray(picture.data))
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                formats.writer_of(path).write(partials[path], picture, path.name.lower())
        refusals = renaming.Refusals()
        for path, partial in partials.items():
            with refusals, writing(path):
                move_or_keep(partial, path)
        refusals.report()
    finally:
        for partial in partials.values():
            _remove(partial)


def check_targets(
    targets: Iterable[Path], inputs: Iterable[Path | None], *, overwrite: bool
) -> None:
    """Refuse to write over an input, into one, or over anything else without leave."""
    inputs = list(inputs)
    for target in targets:
        if any(path is not None and _overlap(path, target) for path in inputs):
            raise ValueError(
                f"{target}: is an input, and is never overwritten. Choose another name."
            )
        if target.is_dir() and not _is_replaceable_folder(target):
            raise ValueError(f"{target}: is a folder. Name a file.")
        if target.exists() and not overwrite:
            raise ValueError(f"{target}: exists already. Pass --overwrite to replace it.")


def move(complete: Path, path: Path) -> None:
    """Rename a finished file or Zarr folder to `path`, in place of what is there."""
    if not (complete.is_dir() and path.exists()):
        renaming.retried(complete.replace, path)
        return
    if path.is_dir() and not _is_replaceable_folder(path):
        raise ValueError("it is a folder, but no Zarr")
    old = _temporary(path)
    renaming.retried(path.rename, old)
    try:
        renaming.retried(complete.rename, path)
    except OSError:
        old.rename(path)
        raise
    _remove(old)


def move_or_keep(complete: Path, path: Path) -> None:
    """As `move`, within one folder. If `path` is in use, the result gets another name."""
    try:
        move(complete, path)
    except PermissionError as error:
        raise renaming.set_aside(complete, *split_name(path)) from error


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A temporary file that takes the name `path` once it is complete."""
    partial = _temporary(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
            move_or_keep(partial, path)
        finally:
            _remove(partial)


def remove_strays(path: Path) -> None:
    """What writers of `path` left behind when they were killed."""
    for stray in path.parent.glob(_temporary(path, "*").name):
        _remove(stray)


def _temporary(path: Path, token: str = "") -> Path:
    owner = zlib.crc32(os.fsencode(path.name))  # the name itself may leave no room for more
    return path.with_name(f".{owner:08x}{token or secrets.token_hex(4)}.partial")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        with suppress(PermissionError):  # a virus scanner has it open
            path.unlink(missing_ok=True)


def _is_replaceable_folder(path: Path) -> bool:
    return is_zarr_name(path) and (ome_zarr.is_store(path) or not any(path.iterdir()))


def _overlap(first: Path, second: Path) -> bool:
    """Whether they are one file, or one lies within the other."""
    if first.exists() and second.exists() and first.samefile(second):
        return True
    first, second = Path(os.path.realpath(first)), Path(os.path.realpath(second))
    return first.exists() and (first in second.parents or second in first.parents)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure into one line that names the file."""
    try:
        yield
    except renaming.InUseError:
        raise
    except (OSError, ValueError) as error:
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        # NumPy reports a write that was cut short by its counts alone.
        if getattr(error, "errno", None) == errno.ENOSPC or "requested and" in cause:
            cause = "the disk is full. Free some space, or write elsewhere"
        is_lost = isinstance(error, FileNotFoundError)
        advice = failures.of_long_path(path, _WITHIN_OUTPUT) if is_lost else ""
        raise ValueError(f"{path}: cannot be written: {cause}.{advice}") from error


@contextmanager
def quiet() -> Iterator[None]:
    """Decoders remark on headers that they repair; a failure is reported once, by `read`."""
    logger = logging.getLogger("nibabel.global")
    with _reading, warnings.catch_warnings(action="ignore"):
        was_disabled, logger.disabled = logger.disabled, True
        try:
            yield
        finally:
            logger.disabled = was_disabled
