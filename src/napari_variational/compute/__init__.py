"""The models, as functions of an image: ``compute.rof(image)``, ``compute.chan_vese(image)``, …

Each is loaded when first asked for. `__all__` lists the models alone, and `dir` the other functions
too.
"""

import importlib as _importlib

from napari_variational.compute.core import catalogue as _catalogue

__all__ = list(_catalogue.names())


def __getattr__(name: str) -> object:
    if name in __all__:
        from napari_variational.compute.core.function import ModelFunction

        found = ModelFunction(_catalogue.load(name))
    elif name in _catalogue.FUNCTIONS:
        found = getattr(_importlib.import_module(f"{__name__}.{_catalogue.FUNCTIONS[name]}"), name)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return [*__all__, *_catalogue.FUNCTIONS]
