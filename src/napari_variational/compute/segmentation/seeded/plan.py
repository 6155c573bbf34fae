"""What the seeds say before the image is read: their kind, how far they reach, the box to solve."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded.fitted import Fitted
from napari_variational.compute.segmentation.seeded.geodesic import Steps
from napari_variational.compute.segmentation.seeded.lattice import (
    Box,
    bounds,
    moved,
    shape_of,
    widened,
)
from napari_variational.compute.segmentation.seeded.outlines import Slices

_RAYS = 400  # voxels of the inside strokes from which the outside strokes are looked for
_OPEN_REACH = {2: 100.0, 3: 40.0}  # voxels, at least, where no loop says how large a structure is
_NUCLEI, _SURELY_NUCLEI = 5, 20  # structures


@dataclass(frozen=True, kw_only=True)
class SeedCalibration(Calibration):
    seed_kind: str
    reach: float | None  # in the unit of the spacing; None in a frame without strokes
    gap: float  # the usual distance between inside and outside strokes, in finest voxels
    is_enclosed: bool  # whether outside seeds lie around the inside ones
    outside: int  # its number in the result; 0 where 1 is a nucleus or nuclei have no outside


@dataclass(frozen=True, eq=False)
class Plan:
    calibration: SeedCalibration
    reach: float  # in finest voxels
    box: Box
    seeds: Array  # within the box
    slices: Slices | None = None  # of outlines, within the box
    dabs: Array | None = None  # the seeds that are short marks beside longer strokes

    @cached_property
    def inside(self) -> Array:
        return self.seeds > self.calibration.outside

    @cached_property
    def outside(self) -> Array:
        return (self.seeds == 1) & bool(self.calibration.outside)


def plan_for(
    seeds: Array,
    steps: Steps,
    unit: float,
    kind: str,
    reach: float | None,
    read: Callable[[Box], Array],
) -> Plan:
    """`seeds` are (z, y, x) and hold a structure. `read` gives a box of the image."""
    marked = bounds(seeds)
    assert marked is not None
    marked = widened(marked, 4, steps, seeds.shape)
    near, is_volume = seeds[marked], min(seeds.shape) > 1
    points = np.transpose(np.unravel_index(np.flatnonzero(near > 1), near.shape))
    sizes = np.unique(near[tuple(points.T)], return_counts=True)[1]
    to_loop = _distances_to_loop(near, points, steps)
    slices = Slices.of(near) if is_volume and kind in ("auto", "outlines") else None
    if kind == "outlines" and slices is None:
        raise ValueError("seed_kind is outlines, which needs a volume. Use strokes in a 2D image.")
    if kind == "auto":
        is_crowd = len(sizes) >= (_SURELY_NUCLEI if len(to_loop) else _NUCLEI)
        is_crowd |= not len(to_loop) and _are_few_nuclei(near, sizes)
        is_outlined = slices is not None and slices.are_outlines(near, lambda: read(marked))
        kind = "outlines" if is_outlined else "nuclei" if is_crowd else "strokes"

    dabs = None
    outside, is_enclosed = 1, kind == "outlines" or (kind == "strokes" and len(to_loop) > 0)
    if kind == "outlines":
        assert slices is not None
        gap = slices.widest_gap(steps)
        automatic = Fitted.reach * gap
    elif kind == "nuclei":
        outside = int(_marks_outside(near, sizes))
        gap, automatic = _between_nuclei(near, points, sizes, steps)
    elif is_enclosed:
        if (dabs := _dabs(near, steps, float(np.median(to_loop)))) is not None:
            main = near * ~dabs  # a correction must not move what was measured from the strokes
            points = np.transpose(np.unravel_index(np.flatnonzero(main > 1), near.shape))
            to_loop = (
                to_main if len(to_main := _distances_to_loop(main, points, steps)) else to_loop
            )
        gap, furthest = np.percentile(to_loop, (50, 90)).tolist()
        automatic = Fitted.reach * max(furthest, _thickness(near, len(points), steps))
    else:
        automatic = max(_OPEN_REACH[2 + is_volume], float((np.ptp(points, axis=0) * steps).max()))
        gap = automatic / 4
    # Rounded, so that the reported reach leads to the very same voxels.
    far = float(math.ceil(automatic)) if reach is None else round(reach / unit, 4)
    calibration = SeedCalibration(
        seed_kind=kind,
        reach=far * unit if reach is None else reach,
        gap=max(gap, automatic / 6, 3.0),
        is_enclosed=is_enclosed,
        outside=outside,
    )
    corner = [side.start for side in marked]

    def around(marks: Array, margin: float) -> Box:
        sides = zip(bounds(marks) or (), corner, strict=True)
        inner = tuple(slice(side.start + at, side.stop + at) for side, at in sides)
        return widened(inner, 1.05 * margin + 2, steps, seeds.shape)

    box = around(near > outside if dabs is None else (near > outside) & ~dabs, far)
    if dabs is not None:  # most leave the box as it is, and with it all that lies far from them
        sides = zip(box, around(near > outside, far / 2), strict=True)
        box = tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in sides)
    if dabs is not None:
        return Plan(calibration, far, box, np.array(seeds[box]), dabs=moved(dabs, marked, box))
    if kind != "outlines" or slices is None:
        return Plan(calibration, far, box, np.array(seeds[box]))
    slices = slices.moved(marked[slices.axis].start - box[slices.axis].start)
    return Plan(calibration, far, box, slices.completed(seeds[box]), slices)


def _distances_to_loop(seeds: Array, points: Array, steps: Steps) -> Array:
    """From the inside strokes to the outside ones that face them. Empty unless those enclose."""
    from scipy.spatial import KDTree

    origins, hits = points[:: len(points) // _RAYS + 1], []
    seen = np.zeros(len(origins), int)
    for axis, size in enumerate(seeds.shape):
        lines = np.moveaxis(seeds, axis, -1)[tuple(np.delete(origins, axis, 1).T)] == 1
        for way in (1, -1):
            ahead = way * (np.arange(size) - origins[:, axis, None])
            nearest = np.where(lines & (ahead > 0), ahead, size).min(axis=1)
            seen += nearest < size
            ends = origins + way * nearest[:, None] * np.eye(3, dtype=int)[axis]
            hits.append(ends[nearest < size])
    if np.mean(seen >= 3) < 0.05:
        return np.empty(0)
    tree = KDTree(points[:: len(points) // 20_000 + 1] * steps)
    return np.asarray(tree.query(np.unique(np.concatenate(hits), axis=0) * steps)[0])


def _dabs(seeds: Array, steps: Steps, gap: float) -> Array | None:
    """The marks that are short against the gap, and against the longest stroke of their number."""
    from scipy import ndimage
    from skimage.measure import label

    pieces, dabs = label(seeds), np.zeros(seeds.shape, bool)
    marks = []
    for at, box in enumerate(ndimage.find_objects(pieces), 1):
        own = pieces[box] == at
        marks.append((box, own, seeds[box][own][0], np.multiply(own.shape, steps).max()))
    longest = {number: length for *_, number, length in sorted(marks, key=lambda it: it[-1])}
    for box, own, number, length in marks:
        if length <= min(Fitted.dab * gap, Fitted.dab_of_longest * longest[number]):
            dabs[box] |= own
    return dabs if dabs.any() else None


def _thickness(seeds: Array, count: int, steps: Steps) -> float:
    """The radius of a disc as large as the seeds, where those fill the loop around them."""
    return math.sqrt(count / math.pi) * min(steps) / 2 if min(seeds.shape) > 1 else 0.0


def _marks_outside(seeds: Array, sizes: Array) -> bool:
    """Among nuclei, 1 is one more of them if it is as large and as compact as they are."""
    first = seeds == 1
    if (box := bounds(first)) is None:
        return False
    size = np.count_nonzero(first)
    return bool(size > 3 * sizes.max() or size < 0.2 * math.prod(shape_of(box)))


def _are_few_nuclei(seeds: Array, sizes: Array) -> bool:
    """Numbered from 1, all solid, and unlike in size, as the dots of a brush would not be."""
    if len(sizes) < 2 or not (seeds == 1).any() or _marks_outside(seeds, sizes):
        return False
    boxes = (bounds(seeds == label) or () for label in np.unique(seeds[seeds > 1]))
    rooms = np.array([math.prod(shape_of(box)) for box in boxes])
    return bool((sizes > 0.4 * rooms).all() and sizes.max() > 1.05 * sizes.min())


def _between_nuclei(seeds: Array, points: Array, sizes: Array, steps: Steps) -> tuple[float, float]:
    """Their usual diameter, and a reach that covers their cells."""
    from scipy.spatial import KDTree

    ndim = 2 + (min(seeds.shape) > 1)
    diameter = 1.2 * (float(np.median(sizes)) * math.prod(steps)) ** (1 / ndim)
    which = np.unique(seeds[tuple(points.T)], return_inverse=True)[1]
    centres = np.transpose([np.bincount(which, at) / sizes for at in points.T]) * steps
    rank = min(4, len(centres))  # the third neighbour, as the first is the nucleus itself
    apart = float(np.median(KDTree(centres).query(centres, [rank])[0]))
    return diameter, max(1.25 * apart, 2 * diameter)
