import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from qtpy.QtWidgets import QScrollArea

from napari_variational.io import files
from napari_variational.io.chain import Chain
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture
from napari_variational.samples import object_phantoms, phantoms
from napari_variational.widgets import launch
from napari_variational.widgets.recipes.folder_dialog import FolderRequest
from napari_variational.widgets.recipes.folder_view import folder_view
from scripts.figures import IMAGES
from scripts.screenshot_demo import settle, wait_for


def draw() -> None:
    with tempfile.TemporaryDirectory() as name:
        plate, recipe = Path(name, "plate"), Path(name, "count.toml")
        for at, count in enumerate((40, 52, 31, 60, 46), 1):
            clean, _ = object_phantoms.nuclei((256, 384), count, seed=at)
            image = phantoms.noisy(clean, 14).astype(np.float32)
            geometry = Geometry({"X": 0.5, "Y": 0.5}, "um")
            files.write(plate / f"well_A{at}.tif", Picture(image, "YX", geometry))
        first = launch.opener(plate / "well_A1.tif", "rof")()
        viewer = first.viewer
        viewer.window.resize(1366, 768)
        first.run()
        settle(first)
        last = viewer.window.add_plugin_dock_widget(launch.PLUGIN, "Count objects", tabify=True)[1]
        last.source.value = first.layers.get("image")
        last.run()
        settle(last)
        last.recipes.save(recipe)
        view = folder_view(viewer)
        view.start(FolderRequest(Chain.load(recipe), plate, Path(name, "plate_results")))
        wait_for(view)
        view.table.selectRow(3)
        wait_for(view)
        last.findChild(QScrollArea).ensureWidgetVisible(last.recipes.widget.native)
        wait_for(view)
        viewer.reset_view()
        shot = viewer.screenshot(canvas_only=False, flash=False)
        Image.fromarray(shot[..., :3]).save(IMAGES / "folder.jpg", quality=88)
        viewer.close()
