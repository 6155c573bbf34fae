"""The folders that record each release: its interface, its recipes and its results."""

import os
from pathlib import Path

import pytest

_DATA = os.environ.get("VARIATIONAL_DATA")
FOLDERS = (
    sorted(p.parent for p in Path(_DATA).parent.glob("released/*/interface.json")) if _DATA else []
)
_MISSING = pytest.mark.skip(reason="there is no folder `released` beside VARIATIONAL_DATA")


def over(paths):
    """These paths as test cases, or one skipped case if there are none."""
    cases = [pytest.param(path, id=f"{path.parent.name}-{path.name}") for path in paths]
    return cases or [pytest.param(None, marks=_MISSING)]


def every(*patterns):
    return over(
        path for folder in FOLDERS for each in patterns for path in sorted(folder.glob(each))
    )
