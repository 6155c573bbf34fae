"""What a reader is asked for, and how one of a file's several images is chosen."""

import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

_LISTED = 12


class RefusedError(ValueError):
    """A file that is not damaged, but cannot be read as it was asked for."""


class SeveralImagesError(RefusedError):
    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = tuple(names)


@dataclass
class Request:
    series: int | str | None = None  # a number from 1, or a name
    as_labels: bool = False  # the stored numbers are wanted, not the colours that they stand for
    tagged_colours: bool = False  # TIFF planes that are tagged as colours are never slices
    only_names: bool = False  # `pick` then stops the reader, however few images there are
    was_asked: bool = False
    members: list[Path] = field(default_factory=list)  # the files that the reader found to belong

    def pick(self, names: Sequence[str]) -> int:
        """The index of the chosen image. Only a file's sole image needs no choosing."""
        self.was_asked = True
        if not names:
            raise RefusedError("holds no image.")
        if self.series is not None:
            return chosen("series", self.series, names)
        if len(names) > 1 or self.only_names:
            message = f"holds {len(names)} images; name one with --series: {listed(names)}."
            raise SeveralImagesError(message, names)
        return 0


def chosen(what: str, choice: int | str, names: Sequence[str]) -> int:
    """By number from 1, or else by name in any letter case."""
    text = str(choice).strip()
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    found = [at for at, name in enumerate(names) if text and name.casefold() == text.casefold()]
    if len(found) != 1:
        problem = f"has {len(found)} of that name" if found else "has none such"
        raise RefusedError(f"{what} is {text!r}, but it {problem}. Choose from {listed(names)}.")
    return found[0]


def listed(names: Sequence[str]) -> str:
    entries = [" ".join(f"{at} {name and f'“{name}”'}".split()) for at, name in enumerate(names, 1)]
    if len(entries) > _LISTED:
        entries[_LISTED - 1 : -1] = ["…"]
    return ", ".join(entries)


def natural_order(path: Path) -> list[str | int]:
    """A key that sorts "z2" before "z10"."""
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def library(name: str, kind: str) -> ModuleType:
    """A module of the extra `formats`."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise RefusedError(
            f"{kind} files need {name.partition('.')[0]}. "
            'Install it: pip install "napari-variational[formats]"'
        ) from error
