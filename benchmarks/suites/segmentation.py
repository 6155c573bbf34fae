"""The peer is scikit-image's `chan_vese` at its defaults, with weight 0.25 on images in [0, 1].
Both results are scored by the same energy, computed from their labels.
"""

from collections.abc import Iterator

import numpy as np
from skimage.segmentation import chan_vese

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.phantoms import nested, noisy

WEIGHT = 0.25


def energy(image: Array, inside: Array) -> float:
    side = inside.astype(float)
    dy, dx = np.diff(side, axis=0, append=side[-1:]), np.diff(side, axis=1, append=side[:, -1:])
    parts = [image[part] for part in (inside, ~inside) if part.any()]
    return float(sum(part.var() * part.size for part in parts) + WEIGHT * np.hypot(dy, dx).sum())


def rows() -> Iterator[Row]:
    for name in ("camera", "coins", "page", "clock", "chelsea", "brick"):
        image = tools.grey(name)
        image = (image - image.min()) / np.ptp(image)
        ours = energy(image, compute.chan_vese(image, weight=WEIGHT).foreground)
        ratio = ours / energy(image, chan_vese(image, mu=WEIGHT))
        yield Row(f"`chan_vese`, {name}: energy over scikit-image's", ratio, "{:.3f}", at_most=1.01)
    camera = tools.grey("camera") / 255
    yield tools.speed_up(
        "`chan_vese`, camera: speed against scikit-image",
        tools.seconds(lambda: compute.chan_vese(camera, weight=WEIGHT), 15),
        tools.seconds(lambda: chan_vese(camera, mu=WEIGHT), 3, warm_up=False),
        200,
    )
    truth = nested()
    for method in ("convex", "level_set"):
        labels = compute.multilayer(noisy(truth, 0.5), phases=4, method=method).labels
        what = f"`multilayer`, {method}, 4 nested phases in 96³, contrast 2 σ: voxels right"
        yield Row(what, 100 * np.mean(labels == truth), "{:.1f} %", at_least=97)
