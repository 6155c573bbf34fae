"""Ten times the voxels: a 1536² image against a 486² one, both of one repeated noisy pattern. The
time is that of iterations 2 to 4, and the memory is the peak of the first two. `texture_map` has
one iteration, and `blind_deblur` begins on a crop of fixed size, so theirs span a whole solve. The
two sizes take turns, so that both meet the same load, and the ratio is the median of 5 such pairs.
"""

import statistics
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.compute.core import catalogue
from napari_variational.samples.phantoms import nested, noisy


def later_iterations(model: Any, image: Array, arguments: dict[str, Any]) -> float:
    if model.__name__ in ("texture_map", "blind_deblur"):
        start, count = time.perf_counter(), model(image).iterations
        return (time.perf_counter() - start) / count
    run = catalogue.load(model.__name__).start(image, **arguments, tol=0, max_iter=4)
    times = [time.perf_counter() for iterated in run if iterated]
    return times[-1] - times[0]


def rows() -> Iterator[Row]:
    pattern = np.tile(50.0 * nested((162, 162)), (10, 10))
    images = [noisy(pattern[:side, :side], 8).astype(np.float32) for side in (486, 1536)]
    for name in compute.__all__:
        model = getattr(compute, name)
        jobs = [(image, tools.needed_by(model, image)) for image in images]
        pairs = [[later_iterations(model, *job) for job in jobs] for _ in range(5)]
        ratio = statistics.median(large / small for small, large in pairs)
        peaks = [
            tools.peak_bytes(partial(model, image, **arguments, max_iter=2))
            for image, arguments in jobs
        ]
        yield Row(f"`{name}`: time an iteration", ratio, "{:.1f} ×", at_most=12)
        yield Row(f"`{name}`: memory", peaks[1] / peaks[0], "{:.1f} ×", at_most=10.5)
