"""One file a model, named after the function that it declares."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_variational.compute.declaration import Model


def names() -> tuple[str, ...]:
    return tuple(module.name for module in pkgutil.iter_modules(__path__))


def load(name: str) -> "Model[Any]":
    return getattr(importlib.import_module(f"{__name__}.{name}"), name)
