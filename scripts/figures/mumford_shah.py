from collections.abc import Callable
from typing import Any

import numpy as np
from skimage import data

from benchmarks.mumford_shah_tools import half_stroke
from napari_variational import compute
from napari_variational.samples import phantoms
from napari_variational.widgets.samples import mumford_shah as samples
from scripts.figures import save_row


def marked(image: Any, voxels: Any, *level_sets: Any) -> Callable[[Any], None]:
    def pane(axes: Any) -> None:
        axes.imshow(image, cmap="gray", vmin=0, vmax=255)
        for values, colour in zip(level_sets, ("#2ec4ff", "#7dff6b"), strict=False):
            axes.contour(values, [0], colors=colour, linewidths=0.8)
        axes.plot(*np.nonzero(voxels)[::-1], ".", color="#ff9f1c", markersize=2)

    return pane


def draw() -> None:
    image = phantoms.noisy(data.camera()[60:316, 130:386], 15)
    edges = compute.ambrosio_tortorelli(image)
    panes = {
        "Noisy": image,
        "image": edges.image,
        "edges": 255 * edges.edges,
        "thin_edges": 255.0 * edges.thin_edges,
    }
    save_row("ambrosio_tortorelli", panes)

    image, junction = samples.lit_shapes()[0][0], samples.triple_junction()[0][0]
    two, four = compute.piecewise_smooth(image), compute.piecewise_smooth(junction, phases=4)
    panes = {
        "chan_vese": (image, *compute.chan_vese(image).level_sets),
        "piecewise_smooth": (image, *two.level_sets),
        "result.image": two.image,
        "phases=4": (junction, *four.level_sets),
    }
    save_row("piecewise_smooth", panes)

    image, stroke = samples.crack_tip()[0][0], half_stroke(256, 0.5, (0, 0), 8)
    crack = compute.open_curve(image, init=stroke)
    panes = {
        "A drawn stroke": marked(image, stroke),
        "curve": marked(image, crack.curve),
        "The zero sets of φ and ψ": marked(image, crack.curve, *crack.level_sets),
        "image": crack.image,
    }
    save_row("open_curve", panes)
