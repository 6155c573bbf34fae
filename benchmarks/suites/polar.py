"""The polar phantoms have 128 radii and 256 angles. The error bounds are the results that Chung and
others report for their own phantoms, with the same levels and noise.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import tools
from benchmarks.tools import Row
from napari_variational import compute
from napari_variational.samples.phantoms import noisy, polar


def rows() -> Iterator[Row]:
    for phases, sigma, bound in ((2, 20, 5.29), (4, 10, 4.71)):
        clean = polar(phases)
        image, levels, case = noisy(clean, sigma), np.unique(clean), f"{phases} levels, σ = {sigma}"
        solvers = {"`rof`": partial(compute.rof, image)} | {
            f"`chan_vese`, {method}": partial(
                compute.chan_vese, image, phases=phases, method=method
            )
            for method in ("convex", "level_set")
        }
        for name, solve in solvers.items():
            result = solve(geometry="polar")
            error = tools.rmse(result.image, clean)
            if name == "`rof`":
                yield Row(f"{case}, {name}: RMSE", error, at_most=bound)
            else:
                note = f"means within {np.abs(result.means - levels).max():.1f}"
                right = 100 * np.mean(levels[result.labels - 1] == clean)
                if phases == 2:
                    what = f"{case}, {name}: samples right"
                    yield Row(what, right, "{:.2f} %", at_least=99.7, note=note)
                else:
                    yield Row(f"{case}, {name}: RMSE", error, at_most=1.57, note=note)
            ratio = tools.seconds(partial(solve, geometry="polar")) / tools.seconds(solve)
            yield Row(f"{case}, {name}: time over Cartesian", ratio, "{:.1f} ×", at_most=3)
