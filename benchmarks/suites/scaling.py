"""Ten times the voxels: a 1536² image against a 486² one, both of one repeated noisy pattern. The
time is that of a whole default solve, and the memory is the peak of its first two iterations. The
two sizes take turns, so that both meet the same load, and the ratio is the median of 3 such pairs.
"""

import statistics
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import tools
from benchmarks.tools import Row
from napari_variational import compute
from napari_variational.samples.phantoms import nested, noisy


def rows() -> Iterator[Row]:
    pattern = np.tile(50.0 * nested((162, 162)), (10, 10))
    images = [noisy(pattern[:side, :side], 8).astype(np.float32) for side in (486, 1536)]
    for name in compute.__all__:
        model = getattr(compute, name)
        solves = [partial(model, image, **tools.needed_by(model, image)) for image in images]
        with warnings.catch_warnings(action="ignore"):  # the pattern is no brain, and not blurred
            solves[0]()
            pairs = [[tools.seconds(solve, 1, warm_up=False) for solve in solves] for _ in range(3)]
            peaks = [tools.peak_bytes(partial(solve, max_iter=2)) for solve in solves]
        ratio = statistics.median(large / small for small, large in pairs)
        yield Row(f"`{name}`: time", ratio, "{:.1f} ×", at_most=12)
        yield Row(f"`{name}`: memory", peaks[1] / peaks[0], "{:.1f} ×", at_most=10.5)
