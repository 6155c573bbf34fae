"""The pictures in the docs. Each module here has a `draw()`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from PIL import Image

IMAGES = Path(__file__).parents[2] / "docs" / "images"


def save_row(name: str, panes: Mapping[str, Any], limits: tuple[float, float] = (0, 255)) -> None:
    """Titled panes in a row: each an image, an image with level sets, or a function of axes."""
    figure = matplotlib.figure.Figure(figsize=(3 * len(panes), 3.35), layout="constrained")
    for axes, (title, pane) in zip(figure.subplots(1, len(panes)), panes.items(), strict=True):
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
        if callable(pane):
            pane(axes)
            continue
        image, *level_sets = pane if isinstance(pane, tuple) else (pane,)
        shown = np.clip((image - limits[0]) / (limits[1] - limits[0]), 0, 1)
        axes.imshow(shown, cmap="gray", vmin=0, vmax=1)
        for phi, colour in zip(level_sets, ("#ff9f1c", "#2ec4ff", "#7dff6b"), strict=False):
            axes.contour(phi, [0], colors=colour, linewidths=1)
    figure.savefig(IMAGES / f"{name}.jpg", dpi=90, pil_kwargs={"quality": 88})


def save_window(name: str, panel: Any) -> None:
    """A screenshot of a panel's window once it has settled. Closes the window."""
    from scripts.screenshot_demo import settle

    panel.viewer.window.resize(1366, 768)
    settle(panel)
    panel.viewer.reset_view()
    shot = panel.viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(shot[..., :3]).save(IMAGES / f"{name}.jpg", quality=88)
    panel.viewer.close()
