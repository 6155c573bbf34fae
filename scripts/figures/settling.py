"""The animation at the top of the README: the histories of three panels, side by side."""

from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from napari_variational.compute.core.parameters import Value
from napari_variational.samples import phantoms
from napari_variational.widgets import launch, samples
from napari_variational.widgets.corrections.start_choice import BOX, CIRCLES
from napari_variational.widgets.sources.layer_files import LayerData
from napari_variational.widgets.views.painter import Lines, Plane, Sheet, pixels, render
from napari_variational.widgets.views.replay import movie
from scripts.figures import IMAGES
from scripts.screenshot_demo import settle

HEIGHT, FRAMES = 290, 36


def film(layer: LayerData, model: str, start: str, **arguments: Value) -> Sequence[np.ndarray]:
    panel = launch.open_layer(layer, model)
    panel.set_arguments(arguments)
    panel.start.widget.value = start
    panel.run()
    settle(panel)
    sheet, pen, history = Sheet.of(panel.source.value), panel.pen(), panel.shown.history
    plane = Plane((0, 0), (-2, -1), sheet.box((-2, -1)))
    panel.viewer.close()
    # Most happens early, so the late iterations go by faster.
    chosen = np.rint(np.linspace(0, 1, FRAMES) ** 1.5 * (len(history) - 1)).astype(int)
    parts = ([sheet, Lines(history[at].outlines, pen)] for at in chosen)
    return [pixels(render(each, plane, 2 * HEIGHT, HEIGHT)) for each in parts]


def draw() -> None:
    brain = ndimage.zoom(samples.brain()[0][0][100, 16:-16, 10:-10], 1.5, order=1)
    noisy_brain = phantoms.noisy(brain, 10), {"contrast_limits": (0, 290)}, "image"
    films = [
        film(samples.shapes()[0], "chan_vese", BOX),
        film(samples.coins()[0], "piecewise_smooth", CIRCLES),
        film(noisy_brain, "multilayer", CIRCLES),
    ]
    frames = [Image.fromarray(np.hstack(row)) for row in zip(*films, strict=True)]
    movie.save(IMAGES / "settling.gif", frames)
