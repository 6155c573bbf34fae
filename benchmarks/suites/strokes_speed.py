"""`grow_from_seeds` after a correction, with nothing kept from the solve before. The structure is a
generated ball in noise, marked by three lines and three loops that span a box of 100³ voxels in a
scan of 160³. The first contour is the first step's level set. scikit-image's random walker, at its
defaults, gets the box of 100³ alone.
"""

from collections.abc import Iterator

import numpy as np
from skimage.segmentation import random_walker

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.phantoms import noisy


def marked_ball(side: int) -> tuple[Array, Array]:
    z, y, x = np.ogrid[(slice(-side // 2, side // 2),) * 3]
    radius, planes = np.sqrt(z * z + y * y + x * x), (z == 0) * 1 + (y == 0) + (x == 0)
    seeds = np.select([(planes > 0) & (abs(radius - 48) < 1), (planes > 1) & (radius < 30)], [1, 2])
    seeds[((z - 22) ** 2 + (y - 22) ** 2 <= 9) & (x == 15)] = 2
    return noisy(100.0 * (radius < 42), 30).astype("f4"), seeds.astype("u1")


def rows() -> Iterator[Row]:
    image, seeds = marked_ball(160)
    first = tools.seconds(
        lambda: next(compute.grow_from_seeds.steps(image, seeds=seeds)).level_sets
    )
    yield Row("`grow_from_seeds`, 100³: the first contour", 1e3 * first, "{:.0f} ms", at_most=200)
    whole = tools.seconds(lambda: compute.grow_from_seeds(image, seeds=seeds), 3)
    yield Row("`grow_from_seeds`, 100³: the whole solve", whole, "{:.2f} s", at_most=2)
    box = (slice(30, 130),) * 3
    scaled = (image[box] - image.min()) / np.ptp(image)
    peer = tools.seconds(lambda: random_walker(scaled, seeds[box]), 1, warm_up=False)
    yield tools.speed_up("`grow_from_seeds` against the random walker", whole, peer)
    large = [np.pad(each, ((0, 140), (0, 352), (0, 352))) for each in (image, seeds)]
    time = tools.seconds(lambda: compute.grow_from_seeds(large[0], seeds=large[1]), 1)
    yield Row("`grow_from_seeds`, the same in a scan of 300 × 512 × 512", time, "{:.2f} s")
