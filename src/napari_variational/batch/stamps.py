"""Telling whether an input or an output has changed."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.compute.core.parameters import Value
from napari_variational.io.members import members

_HASHED_UP_TO = 1 << 28  # bytes


def fingerprint(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, default=plain).encode()).hexdigest()[:20]


def stamp(path: Path) -> str | None:
    """Covers every file that is read with `path`. For large ones, it rests on sizes and times."""
    if not path.exists():
        return None
    base = path if path.is_dir() else path.parent
    states = {file: file.stat() for file in members(path)}
    is_small = sum(state.st_size for state in states.values()) <= _HASHED_UP_TO
    found = [
        (
            "" if file == path else _name(file, base),
            _digest(file) if is_small else (state.st_size, state.st_mtime_ns),
        )
        for file, state in states.items()
    ]
    return fingerprint(found)


def released_stamp(path: Path) -> str | None:
    """As the notes of release 0.1.0 have it: of `path` alone, with its folders' times."""
    if not path.exists():
        return None
    if path.is_file() and path.stat().st_size <= _HASHED_UP_TO:
        return _digest(path)
    states = ((part.relative_to(path), part.stat()) for part in (path, *path.rglob("*")))
    return fingerprint(sorted((str(name), s.st_size, s.st_mtime_ns) for name, s in states))


def plain(value: Value) -> Any:
    """For JSON."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    from dask.base import tokenize

    return tokenize(value)  # a function, say


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _name(file: Path, base: Path) -> str:
    return (file.relative_to(base) if file.is_relative_to(base) else Path(file.name)).as_posix()
