"""The models, as functions of an image: ``compute.rof(image)``, ``compute.chan_vese(image)``, …

Each file in `models` holds the model of its name, and is loaded when first asked for.
"""

from typing import Any

from napari_variational.compute import models as _models

__all__ = list(_models.names())


def __getattr__(name: str) -> Any:
    if name in __all__:
        return _models.load(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
