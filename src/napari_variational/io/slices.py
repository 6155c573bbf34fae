"""A folder with one image file a slice, in the order in which people count."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import photo, planes, tiff
from napari_variational.io.picture import Picture
from napari_variational.io.request import RefusedError, Request, natural_order

_READERS: dict[str, Callable[[Path, Request], Picture]] = {
    **dict.fromkeys((".tif", ".tiff"), tiff.read),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), photo.read),
}


def files_in(folder: Path) -> list[Path]:
    named = (path for path in folder.iterdir() if path.suffix.lower() in _READERS)
    return sorted((p for p in named if p.is_file() and p.name[0] != "."), key=natural_order)


def read(folder: Path, request: Request) -> Picture:
    """Files whose names differ in more than one number are several stacks, such as channels."""
    stacks = _stacks(files_in(folder.absolute()))
    names = [f"{paths[0].name} …" if paths[1:] else paths[0].name for paths in stacks]
    paths = stacks[request.pick(names)]
    first = _read(paths[0], request.as_labels)
    if len(paths) == 1 or "P" in first.axes or ("Z" in first.axes and "T" in first.axes):
        if first.is_ome or len(paths) == 1:  # one file of such a data set gives all of it
            return first
        raise RefusedError(f"{paths[0].name} has the axes {first.axes}, and is no slice.")
    fetch = partial(_fetch, paths, request.as_labels, first.data.shape, first.data.dtype)
    letter = "T" if "Z" in first.axes else "Z"
    picture = replace(first, data=planes.array(folder, [len(paths)], fetch), coarser=())
    picture = replace(picture, axes=letter + first.axes)
    return picture.with_slice_distance()


def _stacks(paths: list[Path]) -> list[list[Path]]:
    """Grouped by all of the name but the number that takes the most values."""
    by_text: dict[tuple[str | int, ...], list[Path]] = {}
    for path in paths:
        by_text.setdefault(tuple(natural_order(path)[::2]), []).append(path)
    stacks: dict[tuple[str | int, ...], list[Path]] = {}
    for alike in by_text.values():
        keys = list(map(natural_order, alike))
        counter = max(reversed(range(len(keys[0]))), key=lambda at: len({key[at] for key in keys}))
        for path, key in zip(alike, keys, strict=True):
            stacks.setdefault((*key[:counter], *key[counter + 1 :], *key[::2]), []).append(path)
    return list(stacks.values())


def _read(path: Path, as_labels: bool) -> Picture:
    try:
        return _READERS[path.suffix.lower()](path, Request(as_labels=as_labels))
    except Exception as error:  # decoders raise almost anything on a damaged file
        raise ValueError(f"{path.name}: {error}") from error


def _fetch(
    paths: list[Path],
    as_labels: bool,
    shape: planes.Index,
    dtype: np.dtype,
    indices: Sequence[planes.Index],
) -> Iterator[Array]:
    for (at,) in indices:
        values = np.asarray(_read(paths[at], as_labels).data)
        if (values.shape, values.dtype) != (shape, dtype):
            raise RefusedError(
                f"{paths[at].name} is {values.dtype} of shape {values.shape}, but "
                f"{paths[0].name} is {dtype} of shape {shape}. "
                "For separate images, use `variational batch`."
            )
        yield values
