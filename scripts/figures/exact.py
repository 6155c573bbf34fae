from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from skimage import data

from napari_variational import compute
from napari_variational.samples import phantoms
from napari_variational.widgets import launch
from scripts.figures import save_row, save_window


def level_lines(image: Any, every: float = 1) -> Callable[[Any], None]:
    """The pixel edges across which the image passes from one band of grey levels to another."""
    bands = np.floor((image + 0.5) / every)
    y, x = np.nonzero(np.diff(bands, axis=0))
    across = np.stack([x, y + 1, x + 1, y + 1], axis=1)
    y, x = np.nonzero(np.diff(bands, axis=1))
    down = np.stack([x + 1, y, x + 1, y + 1], axis=1)

    def pane(axes: Any) -> None:
        segments = np.vstack([across, down]).reshape(-1, 2, 2)
        axes.add_collection(LineCollection(segments, colors="black", linewidths=0.6))
        axes.set(xlim=(0, image.shape[1]), ylim=(image.shape[0], 0), aspect="equal")

    return pane


def draw() -> None:
    image = np.clip(phantoms.noisy(data.camera()[60:316, 130:386], 25), 0, 255).astype(np.uint8)
    steps = list(compute.tv_exact.steps(image))
    rounds = {f"Round {n}": steps[n - 1].image for n in (1, 2, 3)}
    save_row("tv_exact", {"Noisy": image} | rounds | {"Round 8: exact": steps[-1].image})

    disc = np.where(np.hypot(*phantoms.coordinates((128, 128))) < 0.55, 220, 30).astype(np.uint8)
    exact = compute.tv_exact(disc, weight=400, connectivity=2).image
    panes = {
        "A disc": disc,
        "tv_exact, weight=400": exact,
        "All its level lines": level_lines(exact),
        "Those of rof": level_lines(compute.rof(disc, weight=400).image),
    }
    save_row("tv_exact_disc", panes)

    clean = np.array([40, 200, 150, 110, 230])[phantoms.shapes(160)]
    image = np.rint(phantoms.noisy(clean, 30)).astype(np.int16)
    exact = compute.tv_exact(image, weight=70, connectivity=2).image
    panes = {
        "Noise σ = 30": image,
        "tv_exact, weight=70": exact,
        "All its level lines": level_lines(exact),
        "Those of rof": level_lines(compute.rof(image, weight=70).image),
    }
    save_row("tv_exact_lines", panes)

    discs, (y, x) = np.full((200, 200), 30, np.uint8), np.indices((200, 200))
    for row, grey in zip((36, 100, 164), (70, 150, 250), strict=True):
        for column, radius in zip((18, 48, 94, 160), (4, 9, 16, 26), strict=True):
            discs[np.hypot(y - row, x - column) < radius] = grey
    panes = {"Radii 4, 9, 16 and 26": discs}
    for weight in (3, 6, 10):
        result = compute.tv_exact(discs, fidelity="l1", weight=weight, connectivity=2)
        panes[f"L1, weight={weight}"] = result.image
    save_row("tv_exact_l1", panes)

    panel = launch.open_layer((data.coins(), {"name": "coins"}, "image"), "tv_exact")
    panel.set_arguments({"fidelity": "l1", "connectivity": 2, "strength": 4})
    panel.level_lines.value, panel.line_count.value = True, 3
    panel.bar.live.value = True
    save_window("tv_exact_panel", panel)
