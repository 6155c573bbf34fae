"""The images among DICOM files, and the choice of one."""

import itertools
import string
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from napari_variational.io import failures
from napari_variational.io.dicom import conversion, headers, pixels, stacks
from napari_variational.io.dicom.headers import Header
from napari_variational.io.picture import Picture
from napari_variational.io.request import RefusedError, Request, natural_order

Source = conversion.Converted | stacks.Stack


class _Series:
    def __init__(self, members: Sequence[Header], scratch: Path) -> None:
        self.members, self._scratch = tuple(members), scratch

    @cached_property
    def images(self) -> list[tuple[str, Source]]:
        if conversion.suits(self.members) and (
            converted := conversion.convert(self.members, self._scratch)
        ):
            return list(converted.items())
        found = stacks.of(frame for each in self.members for frame in each.frames)
        return [(self.members[0].name, stack) for stack in found]

    @property
    def names(self) -> list[str]:
        if not (known := _names_of(self.members)):
            known += [name for name, _ in self.images]
        return known


@lru_cache(256)
def _names_of(members: tuple[Header, ...]) -> list[str]:
    """Filled once, so that a batch does not convert all of a folder's series for each."""
    return []


def beside(path: Path, others: Sequence[Path]) -> list[Path]:
    """`path`, and the files among `others` that are of its series. A radiograph stands alone."""
    own, found = headers.header(path), []
    if own.series and own.frames and not own.is_exposure:
        for other in others:
            with suppress(Exception):  # pydicom raises almost anything on a damaged file
                found += [other] * (headers.header(other).series == own.series)
    return found or [path]


def read(paths: Sequence[Path], request: Request) -> Picture:
    request.members = list(paths)
    all_series, unread = _by_series(paths)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        images = _named(all_series, Path(scratch))
        plain = [name for name in images if not conversion.OVERLAY.search(name)]
        is_open = request.series is None and not request.only_names
        names = plain if is_open and len(plain) == 1 else list(images)
        series, number = images[names[request.pick(names)]]
        picture = _picture(series.members, series.images[number][1], request.as_labels)
    if len(contrasts := {each.contrast for each in series.members}) == 1:  # echoes may differ
        picture = replace(picture, contrast=contrasts.pop())
    if unread:
        more = f" and {len(unread) - 1} more" * (len(unread) > 1)
        picture = picture.cautioned(f"The header of {unread[0].name}{more} could not be read.")
    return picture


def _by_series(paths: Sequence[Path]) -> tuple[list[list[Header]], list[Path]]:
    """Those that hold images, and the files that could not be read."""
    found: dict[str, list[Header]] = {}
    errors: dict[Path, Exception] = {}
    kinds = set()
    for path in paths:
        try:
            failures.require_size(path, 8)  # one element
            header = headers.header(path)
        except Exception as error:  # pydicom raises almost anything on a damaged file
            errors[path] = error
            continue
        kinds.add(header.kind)
        if header.frames:
            found.setdefault(header.series, []).append(header)
    if found:
        return list(found.values()), list(errors)
    if errors:
        raise next(iter(errors.values()))
    if any("Image" in kind for kind in kinds):
        raise RefusedError(
            "has a part of an image's header and no pixels: it is stripped or cut off."
        )
    if named := ", ".join(sorted(filter(None, kinds))):
        raise RefusedError(f"holds no image, but DICOM of another kind: {named}.")
    raise RefusedError("holds no DICOM image.")


def _named(all_series: Sequence[Sequence[Header]], scratch: Path) -> dict[str, tuple[_Series, int]]:
    images: dict[str, tuple[_Series, int]] = {}
    for at, members in enumerate(all_series):
        series = _Series(members, scratch / str(at))
        for number, name in enumerate(series.names):
            free = next(name + end for end in _endings() if name + end not in images)
            images[free] = (series, number)
    return dict(sorted(images.items(), key=lambda item: natural_order(Path(f"{item[0]}.nii"))))


def _endings() -> Iterator[str]:
    """As dcm2niix tells images of one name apart."""
    return itertools.chain(["", *string.ascii_lowercase], map("_{}".format, itertools.count(1)))


def _picture(series: Sequence[Header], source: Source, as_labels: bool) -> Picture:
    """A plane has its first row at the top, as in a viewer; a volume at the bottom, as in NIfTI."""
    first = series[0]
    if isinstance(source, conversion.Converted):
        picture = conversion.picture(source, series)
        picture = picture.cautioned(pixels.caution(first.frames[0].form, as_labels))
        if picture.size("Z") > 1:
            return picture
        if picture.data.dtype == np.int16 and picture.data.min() >= 0:  # so that PNG can hold it
            picture = replace(picture, data=picture.data.astype(np.uint16))
        return stacks.rows_reversed(picture)
    picture = source.picture(as_labels)
    if first.is_mosaic:
        raise conversion.packed_mosaic()
    is_volume = picture.geometry.oriented and picture.size("Z") > 1
    return stacks.rows_reversed(picture) if is_volume else picture
