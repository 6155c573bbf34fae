"""Opening napari from the command."""

import os
import sys
from collections.abc import Callable
from typing import Any

from napari_variational.compute.core import catalogue
from napari_variational.io.picture import Picture
from napari_variational.widgets import samples
from napari_variational.widgets.layer_files import LayerData, as_layer
from napari_variational.widgets.orientation import KEY, SIDES

PLUGIN = "napari-variational"


def run(open_window: Callable[[], Any]) -> None:
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform.startswith("linux") and not any(map(os.environ.get, screens)):
        raise ValueError("there is no display to open napari on. `variational run` needs none.")
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise ValueError("napari needs a Qt binding. Install one: pip install PyQt6") from None
    import napari

    open_window()
    napari.run()


def open_picture(picture: Picture, name: str, model: str) -> Any:
    return open_layer(as_layer(picture, name), model)


def open_layer(layer_data: LayerData, model: str) -> Any:
    """A new viewer with this layer, and the model's panel, which is returned."""
    import napari

    viewer = napari.Viewer()
    layer = viewer.add_layer(napari.layers.Layer.create(*layer_data))
    if KEY in layer.metadata and layer.metadata[KEY].is_anatomical:
        viewer.canvas.overlays.axes.visible = True
        text = viewer.canvas.overlays.text
        text.text, text.position, text.visible = SIDES, "top_left", True
    panel = viewer.window.add_plugin_dock_widget(PLUGIN, catalogue.load(model).title)[1]
    viewer.reset_view()
    return panel


def sample_brain() -> Any:
    panel = open_layer(samples.brain()[0], "brain_tissue")
    panel.bar.live.value = True
    return panel
