"""Which contrast a scan has. Where the template fits, its intensities tell."""

from collections.abc import Generator, Hashable

import numpy as np

from napari_variational.compute.brain.brain_box import BrainProblem, has_few_levels
from napari_variational.compute.brain.registration import Registration
from napari_variational.compute.brain.volume import Lattice
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

NAMES = {"t1": "T1", "t2": "T2", "flair": "FLAIR"}
FLAIR = (
    "A FLAIR scan gives the brain's outline and its CSF. It hardly tells grey from white matter, "
    "and its lesions count as grey matter, so take those two volumes from a T1 scan."
)


def chosen(
    problem: BrainProblem,
    given: str,
    placed: Registration | None,
    signal: Array,
    grid: Grid,
    start: Array | None,
    key: Hashable,
) -> Generator[None, None, str]:
    """The contrast to use, and a word to the user about it. `key` is what the brain depends on."""
    used = given
    if given == "auto":
        painted = None if start is None else _of_labels(signal, start)
        if placed is not None:
            used = placed.contrast
        elif has_few_levels(signal[grid.links.reshape(grid.shape) != 0]):
            used = painted or "t1"
        else:
            used = painted or (yield from problem.once(("contrast", key), _of_layout(signal, grid)))
        problem.remark(f"The scan looks like {NAMES[used]}.")
    elif placed is not None and placed.contrast != given:
        problem.caution(
            f"contrast is {given}, but the scan looks like {NAMES[placed.contrast]}, so "
            "the tissues may be swapped. Use auto."
        )
    if used == "flair":
        problem.caution(FLAIR)
    return used


def _of_labels(values: Array, labels: Array) -> str | None:
    """From the first and the last of the tissues that were painted."""
    medians = [np.median(found) for k in (1, 2, 3) if (found := values[labels == k]).size]
    return None if len(medians) < 2 else "t1" if medians[0] <= medians[-1] else "t2"


def _of_layout(values: Array, grid: Grid) -> Generator[None, None, str]:
    """CSF and cortex lie around white matter, and in T2 the CSF gives a long bright tail."""
    yield
    inside = np.ones(grid.shape, bool) if grid.inside is None else grid.inside
    if sorted(grid.shape)[1] < 16:
        return "t1"
    margins = [[size // 4] * 2 for size in grid.shape]
    lattice = Lattice.centred(grid.shape, grid.steps)
    wide = lattice.padded(margins)
    at = grid.sample(20_000)
    depth = wide.blurred(np.pad(inside, margins), 0.06 * max(map(np.ptp, lattice.lines)))
    depth = depth[tuple(slice(a, a + n) for (a, _), n in zip(margins, grid.shape, strict=True))]
    # Mixed voxels lie on slopes. In T2 they are the bright ones, and white matter is dark and flat.
    ahead = (
        np.where(grid.links[at] >> axis & 1, at + step, at)
        for axis, step in enumerate(grid.strides)
    )
    slopes = sum(np.abs(values.ravel()[other] - values.ravel()[at]) for other in ahead)
    depth, values = depth.ravel()[at], values.ravel()[at]
    _, dark, _, bright, _ = np.split(
        np.asarray(slopes)[np.argsort(values)],
        (len(at) * np.array([0.15, 0.45, 0.8, 0.97])).astype(int),
    )
    shallow, deep = np.percentile(depth, [35, 60])
    rim, core = np.median(values[depth <= shallow]), np.median(values[depth >= deep])
    # A small bright core lies on slopes too, but no T2 scan has a rim that dark.
    if len(at) > 200 and np.median(bright) > 1.7 * np.median(dark) > 0 and rim > 0.7 * core:
        return "t2"
    low, middle, high = np.percentile(values, [3, 50, 97])
    has_tail = high - middle > 1.3 * (middle - low)
    return "t2" if rim > (0.97 if has_tail else 1.3) * core else "t1"
