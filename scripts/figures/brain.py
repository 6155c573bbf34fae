from dataclasses import replace

import numpy as np
from PIL import Image

from napari_variational import compute
from napari_variational.io import files
from napari_variational.samples import phantoms
from napari_variational.widgets import launch, samples
from napari_variational.widgets.layer_files import as_layer
from scripts.figures import IMAGES, save_row, save_window
from scripts.screenshot_demo import settle


def atlas():
    """The template's own tissue maps, as labels."""
    t1, grey, white = (files.read(samples.template_path(name)) for name in ("t1", "gm", "wm"))
    grey, white = (part.data / part.data.max() for part in (grey, white))
    labels = (np.argmax([1 - grey - white, grey, white], axis=0) + 1) * (t1.data > 0)
    return as_layer(replace(t1, data=labels.astype(np.uint8), is_labels=True), "Tissue maps")


def draw() -> None:
    t1 = files.read(samples.template_path()).data
    x, y, _ = phantoms.coordinates(t1.shape)
    scan = np.abs(phantoms.noisy(t1 * (1 + 0.3 * x + 0.2 * y), 10)) * (t1 > 0)
    result = compute.brain_tissue(scan)

    def axial(volume):
        return np.rot90(volume[15:-15, 18:-18, 88])

    bias = np.ma.masked_where(axial(t1) == 0, axial(result.bias))
    panes = {
        "With shading and noise": axial(scan),
        "result.bias": lambda axes: axes.imshow(bias, cmap="magma"),
        "result.corrected": axial(result.corrected),
        "result.level_sets": (axial(result.corrected), *map(axial, result.level_sets)),
    }
    save_row("brain_tissue", panes, (0, 280))

    save_window("brain", launch.sample_brain())

    panel = launch.sample_brain()
    panel.viewer.window.resize(1366, 768)
    settle(panel)
    panel.views.show_surfaces()
    settle(panel)
    shot = panel.viewer.screenshot(canvas_only=False, flash=False)  # from the button's angle
    Image.fromarray(shot[..., :3]).save(IMAGES / "brain_surfaces.jpg", quality=88)
    panel.viewer.close()

    panel = launch.sample_brain()
    data, state, _ = atlas()
    panel.measurements.reference.value = panel.viewer.add_labels(data, visible=False, **state)
    panel.views.slice_along(1)
    settle(panel)
    panel.layers.get("labels").visible = False
    save_window("brain_comparison", panel)
