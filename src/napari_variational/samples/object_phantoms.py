"""Generated images of things to count, without noise, each with its truth."""

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.samples.edge_phantoms import light_ramp


def nuclei(
    shape: tuple[int, ...] = (256, 256),
    count: int = 40,
    radius: float = 11,
    spacing: tuple[float, ...] | None = None,
    seed: int = 0,
    dimmest: float = 50,
) -> tuple[Array, Array]:
    """Up to `count` ellipses, dim to bright, on an uneven background; and a label for each.

    Every third is put against the one before it.
    """
    from scipy import ndimage

    rng, steps = np.random.default_rng(seed), np.array(spacing or (1.0,) * len(shape))
    points = np.moveaxis(np.indices(shape, np.float32), 0, -1) * steps.astype(np.float32)
    extent, centres = np.multiply(shape, steps), np.empty((0, len(shape)))
    for _ in range(200 * count):
        centre, way = rng.uniform(0, extent), rng.normal(size=len(shape))
        is_partner = len(centres) % 3 == 2 and rng.random() < 0.9
        if is_partner:
            centre = centres[-1] + 1.75 * radius * way / np.linalg.norm(way)
        others = centres[:-1] if is_partner else centres
        is_free = (np.linalg.norm(others - centre, axis=1) > 2.7 * radius).all()
        if is_free and (centre > radius).all() and (centre < extent - radius).all():
            centres = np.vstack([centres, centre])
        if len(centres) == count:
            break
    truth, least = np.zeros(shape, np.int32), np.ones(shape)
    for label, centre in enumerate(centres, 1):
        turn = np.linalg.qr(rng.normal(size=(len(shape),) * 2))[0]
        radii = radius * rng.uniform(0.85, 1.15, len(shape))
        reach = np.linalg.norm((points - centre) @ turn / radii, axis=-1)
        truth[reach < least], least = label, np.minimum(least, reach)
    levels = np.r_[0, rng.uniform(dimmest, 170, len(centres))]
    image = ndimage.gaussian_filter(levels[truth] * (1 - 0.3 * least**4), 0.8 / steps * steps.min())
    return 15 + 40 * light_ramp(shape) + image, truth


def nuclei_with_foci(seed: int = 0) -> tuple[Array, Array]:
    """Two channels with photon noise: nuclei, and from 0 to 10 foci in each on a faint glow."""
    from scipy import ndimage

    rng, (clean, labels) = np.random.default_rng(seed), nuclei((384, 384), 6, radius=36, seed=seed)
    places, inner = np.zeros(labels.shape), ndimage.binary_erosion(labels, iterations=6)
    for label in range(1, labels.max() + 1):
        places[*rng.choice(np.argwhere(inner & (labels == label)), 2 * (label - 1)).T] = 1
    glow = ndimage.gaussian_filter(2500 * places + 12 * (labels > 0), 1.6)
    return rng.poisson(clean), rng.poisson(10 + glow)
