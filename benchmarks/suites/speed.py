"""The kernel and the threads. A sweep over a volume must read or write 45 bytes a voxel;
that rate is set against NumPy's copy on as many threads, counting its read and its write. Two
separate solves at once, on a thread each, show the most that the second core gives during the run.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from benchmarks import tools
from benchmarks.tools import Row
from napari_variational import compute
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.primal_dual import SWEEPS, TotalVariation
from napari_variational.compute.numerics.threads import for_ranges, thread_limit
from napari_variational.samples.phantoms import nested, noisy


def bandwidth() -> Iterator[Row]:
    f = np.random.default_rng(0).random((1, 256, 256, 256), np.float32)
    solver = TotalVariation(f, Grid(f.shape[1:]), 0.1)
    source, target = np.ones((2, 4 * f.size), np.float32)

    def copy(start: int, stop: int) -> None:
        np.copyto(target[start:stop], source[start:stop])

    copied = 2 * source.nbytes / tools.seconds(lambda: for_ranges(copy, len(source), len(source)))
    for sweeps, target_share in ((SWEEPS, 70), (1, None)):
        rate = 45 * f.size * sweeps / tools.seconds(lambda n=sweeps: solver.advance(n))
        what = f"`rof` kernel, 256³, {sweeps} at a time through the cache: share of a copy's rate"
        note = f"{rate / 1e9:.0f} against {copied / 1e9:.0f} GB/s"
        yield Row(what, 100 * rate / copied, "{:.0f} %", target_share, note=note)


def two_threads(side: int) -> Row:
    image = noisy(nested((side, side)) / 4, 0.1).astype(np.float32)

    def solve(threads: int) -> None:
        with thread_limit(threads):
            compute.rof(image, weight=0.1, tol=0, max_iter=40)

    with ThreadPoolExecutor(2) as pool:
        turns = (lambda: solve(1), lambda: solve(2), lambda: list(pool.map(solve, (1, 1))))
        times = [[tools.seconds(turn, 1) for turn in turns] for _ in range(15)]
    one, two, separate = np.median(times, axis=0)
    row = tools.speed_up(f"`rof`, {side}², 40 iterations: two threads against one", two, one, 1.7)
    return replace(row, note=f"{row.note}; two separate solves gain {2 * one / separate:.1f} ×")


def rows() -> Iterator[Row]:
    yield from bandwidth()
    yield from map(two_threads, (512, 1024))
