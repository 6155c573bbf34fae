"""Renaming on Windows, which refuses while a spreadsheet or a virus scanner has the file open."""

import itertools
import shutil
import time
from collections.abc import Callable, Mapping
from pathlib import Path

_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.0)  # in seconds; a scanner lets go within these


class InUseError(ValueError):
    def __init__(self, message: str, kept: Mapping[Path, Path] | None = None) -> None:
        super().__init__(message)
        self.kept = dict(kept or {})  # where the results are, by the names that they should have


def retried(rename: Callable[[Path], object], to: Path) -> None:
    for pause in _PAUSES:
        try:
            rename(to)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    rename(to)


def in_use(path: Path) -> str:
    return f"{path}: cannot be replaced; it is open in another program, or protected."


def set_aside(complete: Path, stem: str, extension: str) -> InUseError:
    """Give a result that cannot have its name a free one beside it. The error says which."""
    path = complete.with_name(stem + extension)
    endings = (f"-new{count if count > 1 else ''}{extension}" for count in itertools.count(1))
    kept = next(it for ending in endings if not (it := path.with_name(stem + ending)).exists())
    try:
        complete.rename(kept)
    except PermissionError:  # it is the new file that is held, and that can still be read
        (shutil.copytree if complete.is_dir() else shutil.copyfile)(complete, kept)
    return InUseError(f"{in_use(path)} The result is kept as {kept.name}.", {path: kept})


class Refusals:
    """A context for each of several writes, so that a file in use does not cost the others."""

    def __init__(self) -> None:
        self.kept: dict[Path, Path] = {}
        self._messages: list[str] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> bool:
        if isinstance(error, InUseError):
            self.kept |= error.kept
            self._messages.append(str(error))
        return isinstance(error, InUseError)

    def report(self) -> None:
        if self._messages:
            raise InUseError(" ".join(self._messages), self.kept)
