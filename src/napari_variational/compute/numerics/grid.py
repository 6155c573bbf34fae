"""The voxel grid: its shape, spacing and mask, and the forward differences that follow."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from napari_variational.compute.numerics.jit import Array

# Bits of `Grid.links`: the voxel has a next neighbour along x, y, z; the voxel is in the mask;
# it ends a row that closes into a ring.
LINK_X, LINK_Y, LINK_Z, INSIDE, SEAM = 1, 2, 4, 8, 16

Strides = tuple[int, ...]
Gains = tuple[np.float32, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """Three axes (z, y, x); a 2D image is one slice.

    `steps` are the voxel sizes in units of the finest. `inside` is the mask, or None for all.
    Kernels walk the voxels as one flat run. The image's border and the mask's are both just missing
    links, so a kernel needs no branch for either.
    """

    shape: tuple[int, int, int]
    steps: tuple[float, float, float] = (1.0, 1.0, 1.0)
    inside: Array | None = None
    # In a sample of a volume: the corners of the blocks that the volume would choose a weight on.
    focus: Array | None = field(default=None, kw_only=True)

    @property
    def ndim(self) -> int:
        return 3 if self.shape[0] > 1 else 2

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def count(self) -> int:
        """The number of voxels in the mask."""
        return self.size if self.inside is None else int(np.count_nonzero(self.inside))

    @property
    def areas(self) -> Array | None:
        """What each voxel counts for in a sum, flat; None where all count as 1."""
        return None

    @property
    def volume(self) -> float:
        """The sum of the areas in the mask."""
        return self.count

    @property
    def rings(self) -> Array | None:
        """What the kernels need to know of a polar grid."""
        return None

    @property
    def strides(self) -> Strides:
        """The flat distance to the next voxel along x, y and, in 3D, z."""
        _, rows, columns = self.shape
        return (1, columns, rows * columns)[: self.ndim]

    @cached_property
    def gains(self) -> Gains:
        """What a difference along x, y and, in 3D, z is multiplied by."""
        return tuple(np.float32(1 / step) for step in self.steps[::-1][: self.ndim])

    @cached_property
    def norm_squared(self) -> float:
        """A bound on the squared operator norm of the gradient."""
        return 4 * sum(float(gain) ** 2 for gain in self.gains)

    @cached_property
    def links(self) -> Array:
        """A flat uint8 array of the bits above."""
        links = np.full(self.shape, LINK_X | LINK_Y | LINK_Z | INSIDE, np.uint8)
        for axis, bit in enumerate((LINK_Z, LINK_Y, LINK_X)):
            along = np.moveaxis(links, axis, 0)
            along[-1] -= bit
            if self.inside is not None:
                along[:-1] -= ~np.moveaxis(self.inside, axis, 0)[1:] * np.uint8(bit)
        if self.inside is not None:
            links *= self.inside
        return links.ravel()

    def linked(self, axis: int) -> Array:
        """Which voxels have a next neighbour along x (0), y or z."""
        return self.links.reshape(self.shape) & (1 << axis) != 0

    def face(self, axis: int) -> Array:
        """What each forward difference along an axis is multiplied by."""
        return self.linked(axis) * self.gains[axis]

    def unrolled(self, f: Array) -> tuple[Array, "Grid"]:
        """`f` and its grid for statistics that know only Cartesian grids."""
        return f, self

    def gradient(self, u: Array) -> Array:
        """Forward differences of (..., z, y, x), stacked on a new first axis as x, y, z."""
        return np.stack(
            [(np.roll(u, -1, -1 - axis) - u) * self.face(axis) for axis in range(self.ndim)]
        )

    def divergence(self, p: Array) -> Array:
        """The negative adjoint of `gradient`."""
        total = np.zeros_like(p[0])
        for axis in range(self.ndim):
            flux = p[axis] * self.face(axis)
            total += flux - np.roll(flux, 1, -1 - axis)
        return total

    def sample(self, limit: int) -> Array:
        """Flat indices of up to `limit` voxels of the mask: all of them, or a fixed random draw."""
        if self.count <= limit:
            return np.flatnonzero(self.links)
        ranks = _ranks(self.count, limit).copy()
        return ranks if self.inside is None else np.flatnonzero(self.inside)[ranks]


@lru_cache(maxsize=8)
def _ranks(count: int, limit: int) -> Array:
    return np.sort(np.random.default_rng(0).integers(count, size=limit))
