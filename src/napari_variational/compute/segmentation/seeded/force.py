"""The data term: what each voxel gains by lying inside, and what the boundary costs there.

What depends on distances is worked out on a grid of bounded size. The intensities then add the
detail, in the part of the box where the structure can lie.
"""

import math
from collections.abc import Callable, Generator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded import geodesic
from napari_variational.compute.segmentation.seeded.fitted import Fitted
from napari_variational.compute.segmentation.seeded.geodesic import Steps
from napari_variational.compute.segmentation.seeded.lattice import Box, Lattice, bounds, widened
from napari_variational.compute.segmentation.seeded.likelihood import Likelihood
from napari_variational.compute.segmentation.seeded.plan import Plan

STRONGEST = 6.0  # of the force
_MOST_BLOCKS = 400_000
_DECISIVE = 3.0  # of the log likelihood ratio
_WALL = np.float32(1e4)  # the cost of a step through an excluded voxel


class Force(NamedTuple):
    part: Box  # of the plan's box; all beyond it is outside
    gain: Array
    boundary_cost: Array  # 1, and less on edges
    thickness: float  # of the structure: its volume over its surface, in finest voxels
    at_reach: Array | None  # where only the reach stops it


class Blocks:
    """The image and the seeds on the coarse grid, whose shortest step is the unit of length."""

    def __init__(self, f: Array, valid: Array | None, steps: Steps, plan: Plan) -> None:
        self.lattice = lattice = Lattice.over(plan.box, steps, _MOST_BLOCKS)
        self.steps, self.gap = lattice.steps, max(plan.calibration.gap / lattice.side, 2.0)
        self.lines = [lattice.centres(axis) * steps[axis] / lattice.side for axis in range(3)]
        self.inside = lattice.mean(plan.inside) > 0
        self.outside = (lattice.mean(plan.outside) > 0) & ~self.inside
        self.away = geodesic.straight_distance(self.inside, self.steps)
        self.reach = plan.reach / lattice.side
        raw, share = lattice.mean(f), None if valid is None else lattice.mean(valid)
        self.valid = np.ones(self.inside.shape, bool) if share is None else share > 0
        self.near = (self.away <= self.gap) & self.valid
        self._others = self.outside if plan.calibration.is_enclosed else self.valid
        self.noise = _noise(raw, self.near)
        self.width = Fitted.smoothing
        self._smooth(raw, share)
        for _ in range(2):  # less noise shows the contrast better
            if (wanted := self.width_for(self.noise, self.gap / 4)) > 1.05 * self.width:
                self.width = wanted
                self._smooth(raw, share)
        squares = [squared_slope(channel, self.steps) for channel in self.f]
        least = np.square(0.01 * self.contrast)
        self.usual_slope = np.maximum([np.median(some(it, self.near)) for it in squares], least)
        self.steepness = _relative(squares, self.usual_slope)

    def width_for(self, noise: Array, most: float) -> float:
        """Of the Gaussian that makes the clearest channel quiet enough."""
        excess = float((noise / self.contrast).min()) / Fitted.quiet
        wanted = excess ** (2 / (2 + (min(self.inside.shape) > 1))) / (2 * math.sqrt(math.pi))
        return max(min(wanted, most), Fitted.smoothing)

    def distances(self, sources: Array, cost: Array) -> Array:
        return geodesic.distance(sources, np.where(self.valid, cost, _WALL), self.steps)

    def _smooth(self, raw: Array, share: Array | None) -> None:
        self.f = smoothed(raw, share, self.width, self.steps)
        others = self._others if self._others.any() else self.valid
        self.level = np.array([np.median(some(channel, self.inside)) for channel in self.f])
        apart = [np.abs(some(it, others) - at) for it, at in zip(self.f, self.level, strict=True)]
        # Most of the outside may look like the inside, as where a membrane parts them.
        self.contrast = np.array([max(np.median(it), it.mean() / 4, 1e-4) for it in apart])


# The force that the intensities alone exert, from smoothed channels and their voxels' positions.
ByIntensity = Callable[[Array, Sequence[Array]], Array]


def force_of(
    f: Array, valid: Array | None, steps: Steps, plan: Plan
) -> Generator[None, None, Force]:
    """`f` is (channel, z, y, x) on the plan's box, and 0 where it is not `valid`."""
    blocks = Blocks(f, valid, steps, plan)
    yield
    lattice, calibration = blocks.lattice, plan.calibration
    between, likeness = yield from _between_strokes(blocks, plan)
    limit: ByIntensity | None = None
    if not calibration.is_enclosed:
        is_nuclei = calibration.seed_kind == "nuclei"
        limit = _above_background(blocks) if is_nuclei else _like_strokes(blocks, plan)
    ratio = None if likeness is None else likeness(blocks.f, blocks.lines)
    rough = between if limit is None else np.minimum(between, limit(blocks.f, blocks.lines))
    is_reached = (blocks.away <= blocks.reach + 1) & blocks.valid
    likely = connected((rough > -1) & is_reached | blocks.inside, blocks.inside)
    around = widened(bounds(likely) or (), 3, blocks.steps, likely.shape)
    part = lattice.voxels_of(around)
    yield

    gain = lattice.spread(between, part)
    lines = [
        np.arange(side.start, side.stop) * step for side, step in zip(part, steps, strict=True)
    ]
    lines = [line / lattice.side for line in lines]
    if lattice.is_fine:
        fine = blocks.f[:, *part]
    else:
        noise = _noise(f[:, *part], None if valid is None else valid[part])
        width = blocks.width_for(noise, blocks.width * lattice.side)
        fine = smoothed(f[:, *part], None if valid is None else valid[part], width, steps)
        if likeness is not None and ratio is not None:
            gain += np.float32(Fitted.detail) * (
                likeness(fine, lines) - lattice.spread(ratio, part)
            )
    yield
    if limit is not None:
        np.minimum(gain, limit(fine, lines), out=gain)
    if plan.slices is not None:
        depth = plan.slices.depth(plan.seeds, steps)[part]
        gain += np.float32(Fitted.by_shape * 5 / calibration.gap) * depth
    np.clip(gain, -STRONGEST, STRONGEST, out=gain)
    at_reach = None
    if (likely & (blocks.away > blocks.reach - 2)).any():
        away = geodesic.straight_distance(plan.inside[part], steps)
        at_reach = away > plan.reach
    squares = [squared_slope(channel, steps, forward=True) for channel in fine]
    near = lattice.spread(blocks.near.astype(np.float32), part) > 0.25
    least = np.square(0.01 * blocks.contrast / lattice.side)
    usual = np.maximum([np.median(some(it, near)) for it in squares], least)
    cost = 1 / (1 + _relative(squares, Fitted.edge * usual))
    thickness = _thickness(likely & (rough > 0) | blocks.inside, blocks.steps) * lattice.side
    return Force(part, gain, cost, thickness, at_reach)


def _between_strokes(
    blocks: Blocks, plan: Plan
) -> Generator[None, None, tuple[Array, ByIntensity | None]]:
    """Compare the distances from the inside and from the outside: over edges, and over
    intensities that are unlike their own. What lies beyond the reach is outside too."""
    calibration, inside = plan.calibration, blocks.inside
    is_nuclei = calibration.seed_kind == "nuclei"
    beyond = (blocks.away > blocks.reach) & (calibration.is_enclosed or is_nuclei)
    if not (blocks.outside.any() or beyond.any()):
        return np.full(inside.shape, STRONGEST, np.float32), None
    cost = membrane_cost(blocks.steepness, blocks.away) if is_nuclei else _cost(blocks.steepness)
    sources = blocks.outside | beyond
    start = np.where(sources, np.float32(0), geodesic.FAR)
    if is_nuclei:  # with this handicap, a cell that meets no edge grows all the way
        start[beyond & ~blocks.outside] = blocks.reach * np.median(some(cost, blocks.valid))
    own, other = blocks.distances(inside, cost), blocks.distances(start, cost)
    force = _log_ratio(other, own, Fitted.edge_offset, Fitted.by_edges) + np.float32(Fitted.bias)
    yield
    if not blocks.outside.any():
        return force, None
    sample = inside | _ring(blocks) if is_nuclei else inside
    channels = [
        Likelihood(channel, blocks.lines, sample, blocks.outside, contrast, blocks.gap)
        for channel, contrast in zip(blocks.f, blocks.contrast, strict=True)
    ]

    def unclipped(f: Array, lines: Sequence[Array]) -> Array:
        ratios = (each.log_ratio(part, lines) for each, part in zip(channels, f, strict=True))
        return reduce(np.add, ratios) / np.float32(math.sqrt(len(f)))

    ratio = unclipped(blocks.f, blocks.lines)
    yield
    chance, least = (1 + np.tanh(ratio / 2)) / 2, np.float32(Fitted.like_cost)
    own = blocks.distances(inside, 1 + least - chance)
    other = blocks.distances(blocks.outside if is_nuclei else sources, least + chance)
    force += _log_ratio(other, own, Fitted.like_offset, Fitted.by_likeness)
    force += np.float32(Fitted.by_intensity) * np.clip(ratio, -_DECISIVE, _DECISIVE)
    return force, lambda f, lines: np.clip(unclipped(f, lines), -_DECISIVE, _DECISIVE)


def _like_strokes(blocks: Blocks, plan: Plan) -> ByIntensity:
    """With no loop around it, a structure ends half way to the intensities that are unlike it."""
    ranges = []
    for label in np.unique(plan.seeds[plan.inside]):
        own = blocks.lattice.mean(plan.seeds == label) > 0
        channels = zip(blocks.f, blocks.noise, strict=True)
        ranges.append([_range_of(channel, own, noise, blocks) for channel, noise in channels])

    def force(f: Array, _: Sequence[Array]) -> Array:
        each = (reduce(np.minimum, map(_within, f, channels)) for channels in ranges)
        return reduce(np.maximum, each)

    return force


def _range_of(f: Array, own: Array, noise: float, blocks: Blocks) -> tuple[float, float, float]:
    """The least, the usual and the greatest intensity of a structure."""
    low, level, high = np.percentile(some(f, own), (16, 50, 84)).tolist()
    cells = (2 * math.sqrt(math.pi) * blocks.width) ** (2 + (min(f.shape) > 1))
    least = max(Fitted.unlike * max((high - low) / 2, noise / math.sqrt(cells)), 1e-3)
    apart = some(f, blocks.valid & (blocks.away <= blocks.reach + 2)) - level
    marked = some(f, blocks.outside) - level
    ends = []
    for way in (-1, 1):
        unlike, painted = (way * it[way * it > least] for it in (apart, marked))
        halves = [np.median(it) / 2 for it in (unlike, painted) if len(it) > 0.02 * len(marked)]
        ends.append(level + way * float(max([least, *halves])))
    return ends[0], level, ends[1]


def _within(f: Array, span: tuple[float, float, float]) -> Array:
    low, level, high = span
    return STRONGEST / 2 * np.minimum((f - low) / (level - low), (high - f) / (high - level))


def _above_background(blocks: Blocks) -> ByIntensity | None:
    """Cells end where their cytoplasm fades, if it is brighter than a part of the image."""
    ring, total = _ring(blocks), blocks.f.sum(axis=0)
    if not ring.any():
        return None
    low, level = np.percentile(some(total, ring), (16, 50)).tolist()
    rest = some(total, blocks.valid & (blocks.away > 0))
    dark = rest[rest < level - 2 * (level - low)]
    if len(dark) < 0.05 * len(rest):
        return None
    background = float(np.median(dark))
    edge = background + Fitted.cytoplasm * (level - background)
    return partial(_above, edge, STRONGEST / (level - background))


def _above(edge: float, slope: float, f: Array, _: Sequence[Array]) -> Array:
    return (f.sum(axis=0) - edge) * slope


def _ring(blocks: Blocks) -> Array:
    """The cytoplasm around nuclei."""
    return (blocks.away > 1) & (blocks.away <= 2 + blocks.gap / 6) & blocks.valid & ~blocks.outside


def _cost(steepness: Array) -> Array:
    """A strong edge counts for little more than a clear one, or thin parts would be cut off."""
    excess = np.maximum(steepness - Fitted.steepest, 0)
    return Fitted.flat_cost + steepness - (1 - Fitted.steep_share) * excess


def membrane_cost(steepness: Array, away: Array) -> Array:
    """Noise costs next to nothing, and neither does the edge of a nucleus."""
    return Fitted.flat_cost + np.maximum(steepness - 2, 0) * (away > 2)


def _log_ratio(above: Array, below: Array, offset: float, factor: float) -> Array:
    return np.float32(factor) * np.log((above + offset) / (below + offset))


def _thickness(region: Array, steps: Steps) -> float:
    faces = (np.count_nonzero(np.diff(region, axis=axis)) / steps[axis] for axis in range(3))
    return min(np.count_nonzero(region) / max(sum(faces), 1), max(region.shape) / 4)


def _noise(f: Array, where: Array | None) -> Array:
    """Of each channel, from the differences along the rows."""
    if f.shape[-1] < 2:
        return np.zeros(len(f))
    rows = slice(None, None, 1 + int(math.sqrt(f[0].size) / 400))
    steps = np.abs(np.diff(f[:, rows, rows]))
    pairs = np.ones(steps.shape[1:], bool) if where is None else where[rows, rows, 1:]
    return np.array([1.05 * np.median(it[pairs]) if pairs.any() else 0.0 for it in steps])


def some(values: Array, where: Array) -> Array:
    """Enough of these values for a statistic."""
    chosen = values[where]
    return chosen[:: len(chosen) // 30_000 + 1]


def smoothed(f: Array, share: Array | None, width: float, steps: Steps) -> Array:
    """`share` is how much of each voxel is valid. The rest takes its neighbours' values."""
    from scipy import ndimage

    widths = [width / step * (size > 1) for step, size in zip(steps, f.shape[1:], strict=True)]
    blur = partial(ndimage.gaussian_filter, sigma=widths, axes=(-3, -2, -1), truncate=2.4)
    return blur(f) if share is None else blur(f) / np.maximum(blur(np.float32(share)), 1e-6)


def squared_slope(f: Array, steps: Steps, *, forward: bool = False) -> Array:
    total, span = np.zeros(f.shape, np.float32), 1 if forward else 2
    for axis in range(3):
        along, out = np.moveaxis(f, axis, 0), np.moveaxis(total, axis, 0)
        if len(along) > span:
            change = along[span:] - along[:-span]
            change *= change
            change /= (span * steps[axis]) ** 2
            out[span - 1 : -1] += change
    return total


def _relative(squares: Sequence[Array], usual: Array) -> Array:
    shares = (it / np.float32(len(usual) * by) for it, by in zip(squares, usual, strict=True))
    return reduce(np.add, shares)


def connected(region: Array, seeds: Array) -> Array:
    """The pieces of a region that hold a seed."""
    from scipy import ndimage

    pieces, count = ndimage.label(region)
    is_kept = np.zeros(count + 1, bool)
    is_kept[pieces[seeds]] = True
    is_kept[0] = False
    return is_kept[pieces]
