"""Opening napari from the command."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_variational.compute.core import catalogue
from napari_variational.io import files
from napari_variational.io.picture import Picture
from napari_variational.io.request import SeveralImagesError
from napari_variational.widgets import samples
from napari_variational.widgets.sources import layer_files
from napari_variational.widgets.sources.layer_files import LayerData
from napari_variational.widgets.sources.orientation import KEY, SIDES

PLUGIN = "napari-variational"


def run(open_window: Callable[[], Any]) -> None:
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform.startswith("linux") and not any(map(os.environ.get, screens)):
        raise ValueError("there is no display to open napari on. `variational run` needs none.")
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise ValueError(
            "napari needs a Qt binding. Install one: pip install PyQt6, or PySide6"
        ) from None
    import napari

    open_window()
    napari.run()


def opener(path: Path, model: str, series: str | None = None, axes: str = "") -> Callable[[], Any]:
    """For `run`. The file is read now, so that a bad one is refused before a window opens."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the window shows the caution
            picture = files.read(path, series=series, axes=axes)
    except SeveralImagesError:
        return lambda: _window(lambda viewer: layer_files.open_file(viewer, path, axes), model)
    return lambda: open_picture(picture, files.split_name(path)[0], model, (path, series, axes))


def open_picture(
    picture: Picture, name: str, model: str, file: tuple[Path, str | None, str] | None = None
) -> Any:
    from napari.utils.notifications import show_warning

    layers = layer_files.as_layers(picture, name)
    layers = layer_files.from_file(layers, *file) if file else layers
    panel = _window(lambda viewer: layer_files.add(viewer, layers), model)
    if picture.caution:
        show_warning(picture.caution)
    return panel


def open_layer(layer_data: LayerData, model: str) -> Any:
    """A new viewer with this layer, and the model's panel, which is returned."""
    return _window(lambda viewer: layer_files.add(viewer, [layer_data]), model)


def _window(fill: Callable[[Any], Sequence[Any]], model: str) -> Any:
    import napari

    viewer = napari.Viewer()
    shown = [layer.metadata[KEY] for layer in fill(viewer) if KEY in layer.metadata]
    if shown and all(orientation.is_anatomical for orientation in shown):
        viewer.canvas.overlays.axes.visible = True
        text = viewer.canvas.overlays.text
        text.text, text.position, text.visible = SIDES, "top_left", True
    viewer.window.add_plugin_dock_widget(PLUGIN, "Start here")
    title = catalogue.load(model).title
    panel = viewer.window.add_plugin_dock_widget(PLUGIN, title, tabify=True)[1]
    viewer.reset_view()
    return panel


def sample_brain() -> Any:
    panel = open_layer(samples.noisy_brain()[0], "brain_tissue")
    panel.replay_next_run()
    panel.bar.live.value = True
    return panel
