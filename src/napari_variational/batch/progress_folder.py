"""The folder beside an output that holds a tiled run until it is complete."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.compute.core.parameters import Value
from napari_variational.io import files

_NOTE = "unfinished.txt"
_TEXT = "An unfinished run of napari-variational. Repeat it to finish, or delete this folder.\n"
_HASHED_UP_TO = 1 << 28  # bytes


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
        if not overwrite and any(any(run.glob("notes/tile-*.json")) for run in others):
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

    def remove(self) -> None:
        for run in self._runs():
            _discard(run)
        shutil.rmtree(self._outer, ignore_errors=True)

    def _runs(self) -> list[Path]:
        return [path for path in self._outer.glob("*") if path.name != _NOTE]


def read_note(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def write_note(path: Path, content: Value) -> None:
    with files.replacing(path) as file:
        file.write(json.dumps(content, default=_plain).encode())


def fingerprint(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, default=_plain).encode()).hexdigest()[:20]


def stamp(path: Path) -> str | None:
    """Changes when a file or folder does. For large ones, it rests on sizes and times."""
    if not path.exists():
        return None
    if path.is_file() and path.stat().st_size <= _HASHED_UP_TO:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    states = ((part.relative_to(path), part.stat()) for part in (path, *path.rglob("*")))
    return fingerprint(sorted((str(name), s.st_size, s.st_mtime_ns) for name, s in states))


def _plain(value: Value) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    from dask.base import tokenize

    return tokenize(value)  # a function, say


def _outer(output: Path) -> Path:
    return output.absolute().with_name(f"{output.name}.partial")


def _discard(run: Path) -> None:
    if run.is_dir():
        (run / "notes" / "plan.json").unlink(missing_ok=True)  # first, as the rest depends on it
        shutil.rmtree(run, ignore_errors=True)
