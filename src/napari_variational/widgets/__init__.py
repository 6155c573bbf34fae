"""The napari plugin. Each model's panel is the attribute of its name, made when first asked for."""

import importlib
import importlib.util
from functools import cache
from typing import TYPE_CHECKING, Any

from napari_variational.compute.core import catalogue

if TYPE_CHECKING:
    from napari import Viewer


@cache
def _panel_class(name: str) -> type:
    from napari_variational.widgets.panel import Panel
    from napari_variational.widgets.panels.segmentation import SegmentationPanel

    model, own = catalogue.load(name), f"{__name__}.panels.{name}"
    base = SegmentationPanel if "labels" in model.outputs else Panel
    if importlib.util.find_spec(own):
        base = importlib.import_module(own).PANEL

    def start(self: Panel, napari_viewer: "Viewer") -> None:
        base.__init__(self, napari_viewer)
        self.take_up()  # only now has a subclass all its parts

    return type(f"{name}_panel", (base,), {"model": model, "__init__": start})


def __getattr__(name: str) -> Any:
    if name in catalogue.names():
        return _panel_class(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
