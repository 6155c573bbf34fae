"""The pairs of neighbours of a grid, and what it costs to cut each."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

DIAGONAL_RATIO = 0.19 / 0.26


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Pair k joins flat voxel i to i + offsets[k]. Channels follow each other, and are not joined.

    Bit 2k of `arcs` says that a voxel has the neighbour ahead, and bit 2k + 1 the one behind.
    """

    offsets: tuple[int, ...]
    costs: Array
    arcs: Array

    @classmethod
    def of(cls, grid: Grid, connectivity: int, channels: int = 1) -> "Neighbourhood":
        directions, costs = _pairs(grid, connectivity)
        inside = np.ones(grid.shape, bool) if grid.inside is None else grid.inside
        arcs = np.zeros(grid.shape, np.min_scalar_type(4 ** len(costs) - 1))
        for pair, direction in enumerate(directions):
            here = tuple(slice(int(d < 0), -1 if d > 0 else None) for d in direction)
            ahead = tuple(slice(int(d > 0), -1 if d < 0 else None) for d in direction)
            bit = (inside[here] & inside[ahead]) * arcs.dtype.type(4**pair)
            arcs[here] |= bit
            arcs[ahead] |= bit << 1
        _, rows, columns = grid.shape
        offsets = tuple(int(direction @ (rows * columns, columns, 1)) for direction in directions)
        return cls(offsets, np.array(costs), np.tile(arcs.ravel(), channels))


def _pairs(grid: Grid, connectivity: int) -> tuple[list[Array], list[float]]:
    """The diagonals take their cost from the axes, so that an edge along an axis keeps its own."""
    axes = range(3 - grid.ndim, 3)
    along = np.eye(3, dtype=int)
    directions, costs = [along[axis] for axis in axes], [1 / grid.steps[axis] for axis in axes]
    if connectivity == 2:
        share = DIAGONAL_RATIO / (1 + 2 * (grid.ndim - 1) * DIAGONAL_RATIO)
        for a, b in combinations(axes, 2):
            cost = share / max(grid.steps[a], grid.steps[b])
            directions += [along[a] + along[b], along[a] - along[b]]
            costs += [cost, cost]
            costs[a - axes.start] -= 2 * cost
            costs[b - axes.start] -= 2 * cost
    return directions, costs
