"""One file a model, named after the function that it declares."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from napari_variational.compute.parameters import suggestion

if TYPE_CHECKING:
    from napari_variational.compute.declaration import Model


def names() -> tuple[str, ...]:
    return tuple(module.name for module in pkgutil.iter_modules(__path__))


def name_of(word: object, joint: str = "_") -> str:
    """The model that a user means, whatever the letter case. An error spells names with `joint`."""
    name = str(word).strip().lower().replace("-", "_")
    if name not in names():
        known = (each.replace("_", joint) for each in names())
        hint = suggestion(name.replace("_", joint), known)
        raise ValueError(f"there is no model {word!r}. {hint}")
    return name


def load(name: str) -> "Model[Any]":
    return getattr(importlib.import_module(f"{__name__}.{name}"), name)
