"""The folder beside an output that holds a tiled run until it is complete."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_variational.batch.stamps import plain
from napari_variational.compute.core.parameters import Value
from napari_variational.io import files, renaming
from napari_variational.io.members import is_clutter

_NOTE = "unfinished.txt"
_TEXT = "An unfinished run of napari-variational. Repeat it to finish, or delete this folder.\n"


class ProgressFolder:
    """`OUTPUT.partial/KEY`, where the key stands for the recipe and the input's values.

    A task that outlives its run can therefore never write into a different one.
    """

    def __init__(self, output: Path, key: str) -> None:
        self._outer = _outer(output)
        self.path = self._outer / key

    @staticmethod
    def exists(output: Path) -> bool:
        return (_outer(output) / _NOTE).is_file()

    @staticmethod
    def was_publishing(output: Path) -> bool:
        """Whether a run ended while it gave its outputs their names."""
        return any(_outer(output).glob("*/notes/complete.json"))

    def open(self, *, overwrite: bool) -> None:
        outer = self._outer
        if outer.exists() and not (outer / _NOTE).is_file() and (outer.is_file() or self._runs()):
            raise ValueError(f"{outer}: is in the way of the unfinished output. Move it.")
        others = [run for run in self._runs() if run != self.path]
        if not overwrite and any(map(_has_tiles, others)):
            raise ValueError(
                f"{outer}: holds tiles of another recipe or input, of another size, or of another "
                "release. Repeat that run to finish it, or pass --overwrite to start afresh."
            )
        for run in others + [self.path] * (self.read("plan") is None):
            _discard(run)
        with files.writing(outer):
            outer.mkdir(parents=True, exist_ok=True)
            (outer / _NOTE).touch()
            (self.path / "notes").mkdir(parents=True, exist_ok=True)
            (outer / _NOTE).write_text(_TEXT, encoding="utf-8")

    @property
    def has_tiles(self) -> bool:
        return _has_tiles(self.path)

    def check_shared(self) -> None:
        if not (self.path / "notes").is_dir():
            raise ValueError(
                f"{self._outer}: is gone, or a worker cannot see it. Workers need the input and "
                "the output under the same paths."
            )

    def read(self, name: str) -> Any:
        return read_note(self.path / "notes" / f"{name}.json")

    def write(self, name: str, content: Value) -> None:
        self.check_shared()
        write_note(self.path / "notes" / f"{name}.json", content)

    @contextmanager
    def keeping(self, path: Path) -> Iterator[None]:
        """While a finished result is moved from here to `path`."""
        try:
            yield
        except PermissionError as error:
            raise renaming.InUseError(
                f"{renaming.in_use(path)} The result is kept in {self._outer.name}. Close that "
                "program and run the same command again, which solves nothing twice."
            ) from error

    def remove(self) -> None:
        for run in self._runs():
            _discard(run)
        shutil.rmtree(self._outer, ignore_errors=True)

    def _runs(self) -> list[Path]:
        found = self._outer.glob("*")
        return [path for path in found if path.name != _NOTE and not is_clutter(path.name)]


def read_note(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def write_note(path: Path, content: Value) -> None:
    with files.replacing(path) as file:
        file.write(json.dumps(content, default=plain).encode())


def _outer(output: Path) -> Path:
    return output.absolute().with_name(f"{output.name}.partial")


def _has_tiles(run: Path) -> bool:
    """Of its own, or in the progress folders of a recipe's steps."""
    return any(any(run.glob(f"{within}notes/tile-*.json")) for within in ("", "*.partial/*/"))


def _discard(run: Path) -> None:
    if run.is_dir():
        (run / "notes" / "plan.json").unlink(missing_ok=True)  # first, as the rest depends on it
        shutil.rmtree(run, ignore_errors=True)
