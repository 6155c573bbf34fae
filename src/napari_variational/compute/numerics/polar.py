"""The grid of data sampled in (r, θ)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_variational.compute.numerics.grid import LINK_X, SEAM, Grid
from napari_variational.compute.numerics.jit import Array

# Rows of `PolarGrid.rings`.
AREA, FACE, TURN_STEP, RADIAL_STEP, SKIP = range(5)


@dataclass(frozen=True, eq=False)
class PolarGrid(Grid):
    """Row i lies at r = i, and the columns span the full circle. Row 0 is one point, the origin.

    These are finite volumes. `gradient` is the true gradient times the area element, so that the
    sum of its lengths is the total variation: across a ray that is the plain difference, and across
    a ring the difference times the length of the cell's outer face. `steps` holds the width of a
    typical cell, for the automatic weights.
    """

    @classmethod
    def like(cls, grid: Grid) -> "PolarGrid":
        _, rows, columns = grid.shape
        return cls(grid.shape, (1.0, 1.0, 2 / 3 * rows * 2 * math.pi / columns), grid.inside)

    @cached_property
    def rings(self) -> Array:
        """For each row: a cell's area and outer face, the dual steps that these allow, and the
        number of columns that make about one radial step."""
        _, rows, columns = self.shape
        radius, turn = np.arange(rows + 1.0), 2 * math.pi / columns
        area, face = np.maximum(radius, 1 / 8) * turn, (radius[:-1] + 0.5) * turn
        area, outer = area[:-1], area[1:]
        across_rays, across_rings = area, 2 / (face**2 * (1 / area + 1 / outer))
        # Wide cells take one step for both directions, which makes the projection cheap.
        common = 2 / (1 / across_rays + 1 / across_rings)
        steps = np.where(area >= 1, common, [across_rays, across_rings]) * self.norm_squared / 8
        skip = np.clip(np.rint(1 / area), 1, max(columns // 4, 1))
        return np.array([area, face, *steps, skip], np.float32)

    @cached_property
    def areas(self) -> Array:
        return np.repeat(self.rings[AREA], self.shape[2])

    @cached_property
    def volume(self) -> float:
        return float(self.areas[self.links != 0].sum(dtype=float))

    @cached_property
    def links(self) -> Array:
        links = Grid(self.shape, self.steps, self.inside).links.reshape(self.shape[1:])
        links[1:, -1] |= np.uint8(SEAM) * ((links[1:, -1] != 0) & (links[1:, 0] != 0))
        links[0] &= ~np.uint8(LINK_X)
        return links.ravel()

    def linked(self, axis: int) -> Array:
        around = self.links.reshape(self.shape) & SEAM != 0
        return super().linked(axis) | (around & (axis == 0))

    def face(self, axis: int) -> Array:
        return self.linked(axis) * (self.rings[FACE][:, None] if axis else np.float32(1))

    def join_origin(self, u: Array, row: int = 0) -> None:
        """Give the origin of (..., z, y, x) the mean of a row, in place."""
        origin, used = (self.links.reshape(self.shape[1:])[at] != 0 for at in (0, row))
        if used.any():
            u[..., 0, origin] = u[..., row, used].mean(axis=-1, keepdims=True)

    def unrolled(self, f: Array) -> tuple[Array, Grid]:
        """Cut open at the brightest ray, so that no statistic depends on where θ begins."""
        shift = -int(np.clip(f, -1, 2).sum(axis=(0, 1, 2), dtype=float).argmax())
        inside = None if self.inside is None else np.roll(self.inside, shift, -1)
        return np.roll(f, shift, -1), Grid(self.shape, self.steps, inside)
