"""Finding a batch's images among files and folders."""

import logging
import os
from collections.abc import Container, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from napari_variational.batch import bids
from napari_variational.io import dicom, files, formats, ome_zarr
from napari_variational.io.request import Request, SeveralImagesError

Image = tuple[Path, int | None]  # a file, and the `series` to read if it holds several

log = logging.getLogger(__name__)


class _File(NamedTuple):
    path: Path
    source: Path  # the input that it was found under
    is_wanted: bool  # and not a BIDS study's other kind of image


class Search:
    """All images but the results. With `for_brains`, a BIDS study gives its anatomical scans."""

    def __init__(self, sources: Iterable[Path], results: Path, *, for_brains: bool) -> None:
        self._results, self._for_brains = results, for_brains
        self._found = [it for source in sources for it in self._below(source, source, False)]

    def depth(self, apart: Container[Path]) -> int:
        """How many folders all files share. It is the same whichever of them are picked."""
        paths = (absolute(it.path) for it in self._found)
        levels = zip(*(path.parent.parts for path in paths if path not in apart), strict=False)
        return len(list(takewhile(lambda names: len(set(names)) == 1, levels)))

    def images(self, include: Sequence[str]) -> list[Image]:
        wanted = [it for it in self._found if it.is_wanted]
        kinds = "T1w, T2w and FLAIR scans"
        others = len(self._found) - len(wanted)
        if not wanted:
            what = f"{kinds} in the BIDS study's anat folders" if others else "images"
            raise ValueError(f"there are no {what} among the inputs.")
        for pattern in include:
            if not any(_matches(pattern, it) for it in wanted):
                raise ValueError(
                    f"include is {pattern!r}, which matches none of the {len(wanted)} "
                    f"{kinds if others else 'images'}, such as {wanted[0].path}. Use * for any "
                    "text, as in '*.tif'."
                )
        if others:
            log.info(f"BIDS: found {len(wanted)} {kinds}, and left out {others} other images.")
        picked = (it for it in wanted if not include or any(_matches(p, it) for p in include))
        return list(_with_series(it.path for it in picked))

    def _below(self, path: Path, source: Path, in_study: bool) -> Iterator[_File]:
        if not path.is_dir() or ome_zarr.is_store(path) or files.is_zarr_name(path):
            yield _File(path, source, not in_study or bids.is_anatomical(path))
            return
        is_root = self._for_brains and not in_study and bids.is_root(path)
        in_study = in_study or is_root or (self._for_brains and bids.is_within(path))
        if is_series := dicom.is_folder(path):
            yield _File(path, source, not in_study)
        is_indexed = is_series and (path / "DICOMDIR").is_file()  # that covers all below it
        for child in [] if is_indexed else sorted(path.iterdir()):
            skipped = child.name.startswith(".") or child.suffix == ".partial"
            skipped |= is_series and formats.extension_of(child) in dicom.EXTENSIONS
            skipped |= is_root and child.is_dir() and not child.name.startswith("sub-")
            inner = child.is_dir() and child.resolve() != self._results.resolve()
            inner = inner and (is_root or not child.is_symlink())  # links may form a circle
            if not skipped and (inner or files.is_image_name(child)):
                yield from self._below(child, source, in_study)


def absolute(path: Path) -> Path:
    """Links keep their own names, as in data sets under git-annex."""
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


def _matches(pattern: str, file: _File) -> bool:
    """The file's name or that of a folder above it. A pattern with a slash is for the path."""
    pattern = pattern.casefold().replace(os.sep, "/").removeprefix("./").strip("/")
    if "/" in pattern:
        paths = (f"/{it.as_posix()}/".casefold() for it in (file.path, file.path.absolute()))
        return any(fnmatchcase(it, f"*/{pattern.replace('**/', '*')}/*") for it in paths)
    names = [*file.path.relative_to(file.source).parts, file.path.name]
    names = [it.casefold() for it in (*names, files.split_name(file.path)[0])]
    return any(name == pattern or fnmatchcase(name, pattern) for name in names)


def _with_series(paths: Iterable[Path]) -> Iterator[Image]:
    """A data set that is spread over files is found once, at the first."""
    covered: set[Path] = set()
    for path in paths:
        if path.absolute() in covered:
            continue
        request, count = Request(only_names=True), 1
        try:
            if formats.may_hold_several(path):
                with files.quiet():
                    formats.reader_of(path).read(path, request)
        except SeveralImagesError as error:
            count = len(error.names)
        except Exception:  # reading it will say what is wrong with it
            request.members.clear()
        covered.update(member.absolute() for member in request.members)
        yield from ((path, number + 1 if count > 1 else None) for number in range(count))
