"""The minimal partition: inside against outside, and then the structures against each other."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import TotalVariation
from napari_variational.compute.segmentation.seeded import geodesic
from napari_variational.compute.segmentation.seeded.between import membrane_cost
from napari_variational.compute.segmentation.seeded.blocks import STRONGEST
from napari_variational.compute.segmentation.seeded.filters import (
    smoothed,
    some,
    squared_slope,
)
from napari_variational.compute.segmentation.seeded.fitted import Fitted
from napari_variational.compute.segmentation.seeded.force import (
    DRAFT_BLOCKS,
    Force,
    force_of,
    rough_force,
)
from napari_variational.compute.segmentation.seeded.geodesic import Steps
from napari_variational.compute.segmentation.seeded.lattice import Box, bounds, widened
from napari_variational.compute.segmentation.seeded.plan import Plan

_OVER_BACKGROUND = 100  # the cost of a step there, so that no cell takes a short cut
_ITERATIONS = 6  # for the boundaries between structures


class Cut:
    """Minimises  −Σ force · [inside] + weight · Σ cost · |∇[inside]|  on the force's part.

    The positive part of the ROF solution for the force is a global minimiser (Chambolle, 2005).
    """

    def __init__(
        self, force: Force, valid: Array | None, steps: Steps, plan: Plan, strength: float
    ) -> None:
        part, weight = force.part, strength * Fitted.weight * force.thickness**0.5
        within = None if valid is None else np.ascontiguousarray(valid[part])
        self.grid = Grid(force.gain.shape, (steps[0], steps[1], steps[2]), within)
        self.inside, self._outside = plan.inside[part], plan.outside[part]
        gain, hold = force.gain.copy(), STRONGEST + weight
        if force.at_reach is not None:
            self._outside = self._outside | force.at_reach
            gain[force.at_reach] = -1
        gain[plan.outside[part]], gain[self.inside] = -hold, hold
        if within is not None:
            self._outside = self._outside | ~within
        self.solver = TotalVariation(
            gain[None], self.grid, weight, local_weight=force.boundary_cost
        )
        self.solver.hurry()

    def level_set(self) -> Array:
        """A new array, in which the seeds have their side."""
        u = self.solver.u[0].copy()
        np.maximum(u, 1e-3, out=u, where=self.inside)
        np.minimum(u, -1e-3, out=u, where=self._outside)
        return u


class Draft(NamedTuple):
    part: Box
    level_set: Array  # on the part, as the owners are
    owner: Array
    energy: float  # a bound on that of any solve


def draft(f: Array, valid: Array | None, steps: Steps, plan: Plan) -> Generator[None, None, Draft]:
    """The sign of the force on few blocks, to show while the whole of it is worked out."""
    rough = yield from rough_force(f, valid, steps, plan, DRAFT_BLOCKS)
    blocks, lattice, part = rough.blocks, rough.blocks.lattice, rough.part
    gain = np.clip(np.where(rough.likely, rough.gain, -1), -STRONGEST, STRONGEST)
    gain[blocks.inside] = STRONGEST
    level_set = lattice.spread(smoothed(gain[None], None, 0.5, blocks.steps)[0], part)
    seeds, inside = plan.seeds[part], plan.inside[part]
    level_set[seeds > 0] = -1
    level_set[inside] = 1
    numbers = seeds[inside]
    owner = np.broadcast_to(numbers[0], seeds.shape)
    if numbers.min() < numbers.max():
        lines = [lattice.block_of(axis)[side] for axis, side in enumerate(part)]
        marks = np.zeros(gain.shape, seeds.dtype)
        marks[*(line[at] for line, at in zip(lines, np.nonzero(inside), strict=True))] = numbers
        nearest = geodesic.nearest_seed(marks, 1 + blocks.steepness, blocks.steps)
        owner = np.where(inside, seeds, nearest[np.ix_(*lines)])
    return Draft(part, level_set, owner, STRONGEST**2 / 2 * level_set.size)


def owners(
    f: Array, valid: Array | None, steps: Steps, plan: Plan, force: Force, strength: float
) -> Generator[None, None, Array]:
    """The structure that each voxel of the box belongs to, if it is not outside."""
    seeds = plan.seeds * plan.inside
    labels = np.unique(seeds[plan.inside])
    if len(labels) == 1:
        return np.broadcast_to(labels[0], seeds.shape)
    if plan.calibration.seed_kind == "nuclei":
        if force.is_limited:  # a cytoplasm channel: cells meet where it is dim
            cost = np.full(seeds.shape, _OVER_BACKGROUND, np.float32)
            cost[force.part] = np.where(force.gain > 0, 1 / (force.gain**2 + 0.5), cost[force.part])
        else:
            cost = _membranes(f, valid, steps, plan)
        yield
        return geodesic.nearest_seed(seeds, cost, steps)
    owner, best = np.zeros_like(seeds), np.full(seeds.shape, -np.inf, np.float32)
    calibration = replace(plan.calibration, is_enclosed=True, outside=1)
    for label in labels:
        box = widened(bounds(seeds == label) or (), 1.05 * plan.reach + 2, steps, seeds.shape)
        marks = (seeds[box] > 0).astype(np.uint8) + (seeds[box] == label)
        alone = Plan(calibration, plan.reach, box, marks)
        within = None if valid is None else valid[box]
        own = yield from force_of(f[:, *box], within, steps, alone)
        cut = Cut(own, within, steps, alone, strength)
        for _ in range(_ITERATIONS):
            cut.solver.advance()
            yield
        # What no structure claims goes to the nearest.
        claim = -2 * STRONGEST - geodesic.straight_distance(marks == 2, steps)
        claim[own.part] = np.where((u := cut.level_set()) > -1, u, claim[own.part])
        owner[box][claim > best[box]] = label
        np.maximum(best[box], claim, out=best[box])
    return np.where(plan.inside, seeds, owner)


def _membranes(f: Array, valid: Array | None, steps: Steps, plan: Plan) -> Array:
    """The cost of a step, at full resolution."""
    where = np.ones(f.shape[1:], bool) if valid is None else valid
    steepness = np.zeros(f.shape[1:], np.float32)
    width = max(plan.calibration.gap / 16, 1.0)
    for channel in smoothed(f, valid, width, steps):
        # The slope is 0 on a membrane's crest, where a cell could run along it. The bend is not.
        squares = squared_slope(channel, steps)
        usual = max(float(np.median(some(squares, where))), 1e-5)
        bend = (channel - smoothed(channel[None], None, 3 * width, steps)[0]) / width
        steepness += (squares + Fitted.crest * bend * bend) / (len(f) * usual)
    cost = membrane_cost(steepness, geodesic.straight_distance(plan.inside, steps))
    return np.where(where, cost, np.float32(1e4))
