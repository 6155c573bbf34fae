"""The data term: what each voxel gains by lying inside, and what the boundary costs there.

What depends on distances is worked out on a grid of bounded size. The intensities then add the
detail, in the part of the box where the structure can lie.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded import geodesic
from napari_variational.compute.segmentation.seeded.between import between_strokes
from napari_variational.compute.segmentation.seeded.blocks import STRONGEST, Blocks, ByIntensity
from napari_variational.compute.segmentation.seeded.filters import (
    connected,
    noise_of,
    relative,
    smoothed,
    some,
    squared_slope,
)
from napari_variational.compute.segmentation.seeded.fitted import Fitted
from napari_variational.compute.segmentation.seeded.geodesic import Steps
from napari_variational.compute.segmentation.seeded.lattice import Box, bounds, widened
from napari_variational.compute.segmentation.seeded.limits import above_background, like_strokes
from napari_variational.compute.segmentation.seeded.plan import Plan

DRAFT_BLOCKS, _MOST_BLOCKS = 60_000, 2_000_000


class Force(NamedTuple):
    part: Box  # of the plan's box; all beyond it is outside
    gain: Array
    boundary_cost: Array  # 1, and less on edges
    thickness: float  # of the structure: its volume over its surface, in finest voxels
    at_reach: Array | None  # where only the reach stops it
    is_limited: bool  # whether it ends at an intensity


class Rough(NamedTuple):
    """The force on the blocks."""

    blocks: Blocks
    between: Array  # its part that comes from distances
    likeness: ByIntensity | None
    limit: ByIntensity | None
    gain: Array
    likely: Array  # where the structures can lie
    part: Box  # around that, in voxels


def rough_force(
    f: Array, valid: Array | None, steps: Steps, plan: Plan, most: int
) -> Generator[None, None, Rough]:
    """`f` is (channel, z, y, x) on the plan's box, and 0 where it is not `valid`."""
    blocks = Blocks(f, valid, steps, plan, most)
    yield
    between, likeness = yield from between_strokes(blocks, plan)
    limit: ByIntensity | None = None
    if not plan.calibration.is_enclosed:
        is_nuclei = plan.calibration.seed_kind == "nuclei"
        limit = above_background(blocks) if is_nuclei else like_strokes(blocks, plan)
    gain = between if limit is None else np.minimum(between, limit(blocks.f, blocks.lines))
    is_reached = (blocks.away <= blocks.reach + 1) & blocks.valid
    likely = connected((gain > -1) & is_reached | blocks.inside, blocks.inside)
    part = blocks.lattice.voxels_of(widened(bounds(likely) or (), 3, blocks.steps, likely.shape))
    return Rough(blocks, between, likeness, limit, gain, likely, part)


def force_of(
    f: Array, valid: Array | None, steps: Steps, plan: Plan
) -> Generator[None, None, Force]:
    found = yield from rough_force(f, valid, steps, plan, _MOST_BLOCKS)
    blocks, between, likeness, limit, rough, likely, part = found
    lattice, calibration = blocks.lattice, plan.calibration
    yield
    gain = lattice.spread(between, part)
    lines = [
        np.arange(side.start, side.stop) * step for side, step in zip(part, steps, strict=True)
    ]
    lines = [line / lattice.side for line in lines]
    if lattice.is_fine:
        fine = blocks.f[:, *part]
    else:
        noise = noise_of(f[:, *part], None if valid is None else valid[part])
        width = blocks.width_for(noise, blocks.width * lattice.side)
        fine = smoothed(f[:, *part], None if valid is None else valid[part], width, steps)
        if likeness is not None:
            ratio = likeness(blocks.f, blocks.lines)
            gain += likeness(fine, lines) - lattice.spread(ratio, part)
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
    cost = 1 / (1 + relative(squares, Fitted.edge * usual))
    thickness = _thickness(likely & (rough > 0) | blocks.inside, blocks.steps) * lattice.side
    return Force(part, gain, cost, thickness, at_reach, limit is not None)


def _thickness(region: Array, steps: Steps) -> float:
    faces = (np.count_nonzero(np.diff(region, axis=axis)) / steps[axis] for axis in range(3))
    return min(np.count_nonzero(region) / max(sum(faces), 1), max(region.shape) / 4)
