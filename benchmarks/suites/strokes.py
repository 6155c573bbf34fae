"""Dice of one structure in a volume. A simulated user draws a line within it and a loop around
it in three planes, and then five times dabs the thickest error. The tumours are from BraTS 2013
(Menze et al., IEEE TMI 2015), the six structures of five OASIS scans were labelled by
Neuromorphometrics, Inc., and the four CT organs are model-labelled by TotalSegmentator. One tumour,
two scans and one organ were set aside while the defaults were fitted. The peers are scikit-image's,
in the box around the strokes. For outlines, every sixth slice is given (of the CT, every third),
and the peer interpolates their signed distances.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import interpolate, ndimage

from benchmarks import stroke_tools, tools
from benchmarks.stroke_tools import Structure
from benchmarks.tools import Row

TARGETS = {"tumours": (0.90, 0.93), "OASIS structures": (0.82, 0.86), "CT organs": (0.87, 0.90)}


def scores(case: Structure, method: stroke_tools.Method) -> list[float]:
    """Dice at first and at last; the changes over half its length from their dab, and all."""
    steps, far, changed = list(stroke_tools.session(case, method)), 0, 0
    length = (np.ptp(np.argwhere(case.truth), axis=0) * case.spacing).max()
    for (seeds, found), (more, then) in pairwise(steps):
        offsets = np.argwhere(found != then) - np.argwhere(seeds != more).mean(axis=0)
        far += np.count_nonzero(np.linalg.norm(offsets * case.spacing, axis=1) > length / 2)
        changed += len(offsets)
    return [*(tools.dice(steps[at][1], case.truth) for at in (0, -1)), far, changed]


def between_slices(case: Structure) -> tuple[float, float]:
    truth, seeds = case.truth, np.zeros(case.truth.shape, np.uint8)
    drawn = np.flatnonzero(truth.any(axis=(0, 1)))[1:-1][:: 3 if case.spacing[2] > 2 else 6]
    seeds[..., drawn] = 2 * truth[..., drawn]
    distance = ndimage.distance_transform_edt
    depths = [distance(truth[..., at]) - distance(~truth[..., at]) for at in drawn]
    line = interpolate.make_interp_spline(drawn, np.stack(depths, -1), k=1, axis=-1)
    peer = line(np.arange(truth.shape[2]), extrapolate=False) > 0
    return tools.dice(stroke_tools.ours(case, seeds), truth), tools.dice(peer, truth)


def rows() -> Iterator[Row]:
    for kind, targets in TARGETS.items():
        cases = list(stroke_tools.structures(kind))
        aside, what = np.array([it.is_set_aside for it in cases]), f"{len(cases)} {kind}"
        ours, flooded = (
            np.array([scores(case, method) for case in cases])
            for method in (stroke_tools.ours, stroke_tools.watershed)
        )
        walked = [
            tools.dice(stroke_tools.random_walker(it, stroke_tools.first_strokes(it)), it.truth)
            for it in cases
            if kind == "CT organs"  # on the others it takes minutes
        ]
        for column, when in enumerate(("first strokes", "five corrections")):
            own = ours[:, column]
            note = f"fitted {own[~aside].mean():.3f}, set aside {own[aside].mean():.3f}; "
            note += f"watershed {flooded[:, column].mean():.3f}"
            note += f", random walker {np.mean(walked):.3f}" if walked and not column else ""
            yield Row(f"{what}, {when}", own.mean(), "{:.3f}", targets[column], note=note)
        far = ours[:, 2].sum() / ours[:, 3].sum()
        yield Row(f"{what}, share of a correction's changes that lie far from it", far, "{:.1%}")
        filled, peer = np.mean([between_slices(case) for case in cases], axis=0)
        yield Row(f"{what}, outlines", filled, "{:.3f}", note=f"interpolation {peer:.3f}")
