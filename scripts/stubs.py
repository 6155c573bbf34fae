"""Writes the type stub of `napari_variational.compute` from the models' declarations."""

import inspect
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

from napari_variational import compute
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Parameter

STUB = Path(__file__).parents[1] / "src" / "napari_variational" / "compute" / "__init__.pyi"
_HEAD = """\
# Written by scripts/stubs.py.
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Generic, Literal, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from napari_variational.compute.core.layout import Lazy
from napari_variational.compute.core.results import Result
"""
_ALIASES = """
_Image: TypeAlias = ArrayLike | Lazy
_Real: TypeAlias = float | np.floating | np.integer
_Whole: TypeAlias = int | np.integer
_Reals: TypeAlias = _Real | Sequence[_Real] | np.ndarray
_Psf: TypeAlias = _Image | Sequence[_Image] | Mapping[int, _Image]
_P = ParamSpec("_P")
_R = TypeVar("_R")

class _Model(Generic[_P, _R]):
    __name__: str
    def __init__(self, function: Callable[_P, _R]) -> None: ...
    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R: ...
    def steps(self, *args: _P.args, **kwargs: _P.kwargs) -> Iterator[_R]:
        '''The result after each iteration.'''
"""


def hint(parameter: Parameter) -> str:
    if parameter.kind == "choice":
        members = [f"Literal{list(parameter.choices)!r}"]
        members += ["Callable[..., ArrayLike]"] * bool(parameter.also)
    elif parameter.name == "init":
        members = ["Result"] + ["_Image"] * (parameter.about.array == "labels")
    elif parameter.kind == "array":
        members = ["_Psf" if parameter.about.array == "kernel" else "_Image"]
    else:
        kinds = {"bool": "bool", "int": "_Whole", "float": "_Real", "floats": "_Reals"}
        members = [kinds[parameter.kind]]
    return " | ".join(members + ["None"] * parameter.optional)


def declared(model: Model) -> Iterator[str]:
    keywords = ", ".join(
        f"{name}: {hint(entry)}" + ("" if entry.required else f" = {entry.default!r}")
        for name, entry in model.parameters.items()
    )
    summary = "\n    ".join(textwrap.wrap(model.summary, 88))
    yield "@_Model"
    yield f"def {model.name}(image: _Image, *, {keywords}) -> {model.result_type.__name__}:"
    yield f'    """{summary}"""'


def stub() -> str:
    models, lines = list(map(catalogue.load, compute.__all__)), [_HEAD]
    for result in {model.result_type for model in models}:
        lines.append(f"from {result.__module__} import {result.__name__}")
    for name in catalogue.FUNCTIONS:
        module = inspect.getmodule(getattr(compute, name)).__name__
        lines.append(f"from {module} import {name} as {name}")
    lines += [f"__all__ = {compute.__all__!r}", _ALIASES]
    text = "\n".join([*lines, *(line for model in models for line in declared(model))])
    for job in (["check", "--select", "I", "--fix"], ["format"]):
        command = [sys.executable, "-m", "ruff", *job, "-q", "--stdin-filename", STUB, "-"]
        text = subprocess.check_output(command, input=text, encoding="utf-8")
    return text


if __name__ == "__main__":
    STUB.write_text(stub(), encoding="utf-8")
