from collections.abc import Callable
from typing import Any

import numpy as np
from skimage import data

from napari_variational import compute
from napari_variational.samples.phantoms import noisy, shapes
from napari_variational.samples.textured_phantoms import disc, stripes
from scripts.figures import save_row


def mosaic(size: int = 192) -> Any:
    """Gravel, grass and stripes beside flat regions."""
    labels, crop = shapes(size), np.s_[:size, :size]
    fillings = [data.gravel()[crop], data.grass()[crop], 200, 140 + 40 * stripes(labels.shape, 5)]
    return np.select([labels == label for label in (1, 2, 3, 4)], fillings, 90.0)


def coloured(values: Any, colours: str, low: float, high: float) -> Callable[[Any], Any]:
    return lambda axes: axes.imshow(values, cmap=colours, vmin=low, vmax=high)


def draw() -> None:
    image = noisy(mosaic(), 10)
    panes: dict[str, Any] = {"Noisy": image}
    for title, arguments in {
        "texture_map": {},
        "features=3": {"features": 3},
        'rule="paper"': {"rule": "paper"},
    }.items():
        panes[title] = coloured(compute.texture_map(image, **arguments).texture, "inferno", 0, 1)
    save_row("texture_map", panes)

    image = noisy(mosaic(), 15)
    result = compute.texture_denoise(image)
    panes = {
        "Noisy": image,
        "rof": compute.rof(image).image,
        "rof, with the same flat regions": compute.rof(image, weight=result.params["weight"]).image,
        "texture_denoise": result.image,
    }
    save_row("texture_denoise", panes)

    shape = (256, 256)
    image = 0.75 * data.camera()[60:316, 130:386] + 30 + 25 * stripes(shape, 6) * disc(shape, 0.8)
    result = compute.decompose(image)
    panes = {
        "A photograph with stripes": image,
        "cartoon": result.cartoon,
        "texture": coloured(result.texture, "RdBu_r", -60, 60),
        'potential="nonconvex"': compute.decompose(image, potential="nonconvex").cartoon,
    }
    save_row("decompose", panes)
