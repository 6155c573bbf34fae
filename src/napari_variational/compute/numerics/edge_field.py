"""The edge field of Ambrosio and Tortorelli, for any measure of how rough an image is."""

import math

import numpy as np

from napari_variational.compute.numerics.diffusion import Diffusion
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

EDGE_WIDTH = 1.0
_LEAST_THRESHOLD = 1e-12  # with any less, cost / threshold could overflow


class EdgeField:
    """The field `v`, near 0 on edges and 1 elsewhere, that minimises

        Σ v² · cost  +  price · Σ ((1 − v)² + width² |∇v|²).

    `cost` is any float32 (z, y, x) array ≥ 0, such as |∇u|², |∇u| or a nonlocal norm. A model
    multiplies the whole by its weight, which therefore does not enter here. In Bar's (25.11),
    ε = width / 2 and α / β = 2 · width · price.

    `threshold` is the cost at which a straight edge, one voxel thick, has v = ½: the square of a
    jump for |∇u|², the jump itself for |∇u|. It and `width` may be changed between updates.
    """

    def __init__(self, grid: Grid, threshold: float, width: float = EDGE_WIDTH) -> None:
        self.grid, self.threshold, self.width = grid, threshold, width
        self.v: Array = np.ones(grid.shape, np.float32)
        self._diffusion = Diffusion(grid)

    @property
    def price(self) -> float:
        return max(self.threshold, _LEAST_THRESHOLD) / math.sqrt(1 + 4 * self.width**2)

    def start_from(self, edges: Array) -> None:
        """Take up an earlier result's edge map, which has as many voxels as the grid."""
        np.subtract(1, edges.reshape(self.grid.shape), out=self.v)
        if self.grid.inside is not None:
            self.v[~self.grid.inside] = 1

    def update(self, cost: Array, reduction: float = 0.1) -> None:
        """Lower the energy, leaving at most `reduction` of the distance to its minimiser."""
        absorption = cost * np.float32(1 / self.price)
        absorption += 1
        squared = self.width**2
        self._diffusion.relax(
            self.v, 1.0, squared, absorption, reduction=reduction, stiffness=squared
        )
        np.clip(self.v, 0, 1, out=self.v)  # this too can only lower the energy

    def weights(self, out: Array | None = None) -> Array:
        """v², by which the image's step weights its regulariser at each voxel."""
        return np.square(self.v, out=out)

    def energy(self, cost: Array) -> float:
        """Both terms, over the mask."""
        return self._diffusion.energies(self.v, 0.0, 0.0, cost)[0] + self.edge_energy()

    def edge_energy(self) -> float:
        """The second term alone: what the edges themselves cost."""
        return self.price * sum(self._diffusion.energies(self.v, 1.0, self.width**2))

    def edges(self) -> Array:
        """A new (z, y, x) edge map, which is 0 outside the mask."""
        return 1 - self.v
