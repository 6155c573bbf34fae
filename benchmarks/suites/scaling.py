"""Ten times the voxels: a 1536² image against a 486² one, both of one repeated noisy pattern. The
time is that of iterations 2 to 4, and the memory is the peak of the first two. `texture_map` has
one iteration, and `blind_deblur` begins on a crop of fixed size, so theirs span a whole solve.
"""

import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.io.phantoms import nested, noisy


def later_iterations(model: Any, image: Array, arguments: dict[str, Any]) -> float:
    if model.__name__ in ("texture_map", "blind_deblur"):
        start, count = time.perf_counter(), model(image).iterations
        return (time.perf_counter() - start) / count
    run = model._start(image, **arguments, tol=0, max_iter=4)
    times = [time.perf_counter() for iterated in run if iterated]
    return times[-1] - times[0]


def rows() -> Iterator[Row]:
    pattern = np.tile(50.0 * nested((162, 162)), (10, 10))
    images = [noisy(pattern[:side, :side], 8).astype(np.float32) for side in (486, 1536)]
    for name in compute.__all__:
        model, times, peaks = getattr(compute, name), [], []
        for image in images:
            arguments = tools.needed_by(model, image)
            times.append(
                statistics.median(later_iterations(model, image, arguments) for _ in "123")
            )
            peaks.append(tools.peak_bytes(lambda: model(image, **arguments, max_iter=2)))  # noqa: B023
        yield Row(f"`{name}`: time an iteration", times[1] / times[0], "{:.1f} ×", at_most=13)
        yield Row(f"`{name}`: memory", peaks[1] / peaks[0], "{:.1f} ×", at_most=11)
