"""A folder with an image file for each slice or time point, in the order in which people count."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import failures, photo, planes, tiff
from napari_variational.io.picture import Picture
from napari_variational.io.request import RefusedError, Request, natural_order

_READERS: dict[str, Callable[[Path, Request], Picture]] = {
    **dict.fromkeys((".tif", ".tiff"), tiff.read),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), photo.read),
}
_RARER_READERS = {".bmp": photo.read, ".stk": tiff.read, ".lsm": tiff.read}
# The word before a number, and the axis that it names.
_WORDS = {
    word: letter
    for letter, words in {
        "T": "t tp tm time timepoint frame",
        "Z": "z slice plane section",
        "C": "c ch chan channel w",
        "P": "pos position xy site field fov tile well series",
    }.items()
    for word in words.split()
}
_LAST_WORD = re.compile(r"([A-Z]?[a-z]+|[A-Z]+)[-_ .=(]*$")


@dataclass(frozen=True)
class _Stack:
    paths: list[Path]  # the last axis runs fastest
    numbers: dict[str, list[int]]  # along each axis, by its letter; "" if the names give none


def files_in(folder: Path) -> list[Path]:
    """Beside the usual kinds of file, the rarer ones are not slices but previews or originals."""
    visible = [path for path in folder.iterdir() if path.name[0] != "."]
    found = (
        [path for path in visible if path.suffix.lower() in readers and path.is_file()]
        for readers in (_READERS, _RARER_READERS)
    )
    return sorted(next(filter(None, found), []), key=natural_order)


def read(folder: Path, request: Request) -> Picture:
    """Files whose names differ in more than one number are several stacks, such as channels."""
    stacks = _stacks(files_in(folder.absolute()), whole=request.series is None)
    names = [it.paths[0].name + " …" * (len(it.paths) > 1) for it in stacks]
    stack = stacks[request.pick(names)]
    paths, first = stack.paths, _read(stack.paths[0], request.as_labels)
    if len(paths) == 1 or "P" in first.axes or ("Z" in first.axes and "T" in first.axes):
        if first.is_ome or len(paths) == 1:  # one file of such a data set gives all of it
            return first
        raise RefusedError(f"{paths[0].name} has the axes {first.axes}, and is no slice.")
    if first.is_ome and _holds_all(paths, request.as_labels):
        return first
    letters = ""
    for named in stack.numbers:
        taken = first.axes + letters + "C" * ("S" in first.axes)
        letters += next(a for a in (*named, *"ZTPAB") if a not in taken)
    fetch = partial(_fetch, stack, request.as_labels, first.data.shape, first.data.dtype)
    picture = replace(
        first,
        data=planes.array(folder, list(map(len, stack.numbers.values())), fetch),
        axes=letters + first.axes,
        channels=() if "C" in letters else first.channels,
        coarser=(),
    ).cautioned(*map(_gaps, stack.numbers.values()))
    if first.doubt or letters != "".join(stack.numbers):
        picture = picture.assumed("Its files' names do not say what its axes are")
    return picture.with_slice_distance()


def _holds_all(paths: list[Path], as_labels: bool) -> bool:
    """Whether the first file is of an OME data set that is spread over all of them."""
    tiff.read(paths[0], request := Request(as_labels=as_labels))
    return set(paths) <= set(request.members)


def _stacks(paths: list[Path], whole: bool) -> list[_Stack]:
    """Grouped by all of the name but one number, or with `whole`, but those of a 3D movie."""
    by_text: dict[tuple[str | int, ...], list[Path]] = {}
    for path in paths:
        by_text.setdefault(tuple(natural_order(path)[::2]), []).append(path)
    stacks = []
    for alike in by_text.values():
        numbers = {path: list(map(int, natural_order(path)[1::2])) for path in alike}
        taken = [sorted(set(column)) for column in zip(*numbers.values(), strict=True)]
        letters = list(map(_letter, re.split(r"[0-9]+", alike[0].name)))
        varying = {letters[at]: each for at, each in enumerate(taken) if each[1:]}
        is_grid = len(alike) == math.prod(map(len, varying.values())) == math.prod(map(len, taken))
        if whole and len(by_text) == 1 and is_grid and {"T", "Z"} <= set(varying) and all(varying):
            return [_Stack(alike, varying)]
        if not varying:
            stacks += [_Stack([path], {}) for path in alike]
            continue
        counter = max(reversed(range(len(taken))), key=lambda at: len(taken[at]))
        groups: dict[tuple[int, ...], list[Path]] = {}
        for path, own in numbers.items():
            groups.setdefault((*own[:counter], *own[counter + 1 :]), []).append(path)
        stacks += [
            _Stack(group, {letters[counter]: [numbers[path][counter] for path in group]})
            for group in groups.values()
        ]
    return stacks


def _letter(text: str) -> str:
    found = _LAST_WORD.search(text)
    return _WORDS.get(found[1].lower(), "") if found else ""


def _gaps(numbers: list[int]) -> str:
    """Numbers may rise by any even step."""
    steps = [after - before for before, after in itertools.pairwise(numbers)]
    if 0 in steps:
        return f"It has two files with the number {numbers[steps.index(0)]}; both were stacked."
    step = min(steps, default=1)
    gaps = [f"{at} and {at + by}" for at, by in zip(numbers, steps, strict=False) if by > step]
    if not gaps:
        return ""
    more = f", and in {len(gaps) - 1} more places" * (len(gaps) > 1)
    return (
        f"Files are missing between the numbers {gaps[0]}{more}. The others were closed up, so "
        "distances and times across a gap are too short."
    )


def _read(path: Path, as_labels: bool) -> Picture:
    try:
        return (_READERS | _RARER_READERS)[path.suffix.lower()](path, Request(as_labels=as_labels))
    except RefusedError as error:
        raise RefusedError(f"{path.name}: {error}") from error
    except Exception as error:  # decoders raise almost anything on a damaged file
        raise RefusedError(f"{path.name}: {failures.cause(path, error)}") from error


def _fetch(
    stack: _Stack,
    as_labels: bool,
    shape: planes.Index,
    dtype: np.dtype,
    indices: Sequence[planes.Index],
) -> Iterator[Array]:
    for index in indices:
        path = stack.paths[np.ravel_multi_index(index, list(map(len, stack.numbers.values())))]
        values = np.asarray(_read(path, as_labels).data)
        if (values.shape, values.dtype) != (shape, dtype):
            raise RefusedError(
                f"{path.name} is {values.dtype} of shape {values.shape}, but "
                f"{stack.paths[0].name} is {dtype} of shape {shape}. "
                "For separate images, use `variational batch`."
            )
        yield values
