"""Nonlocal means (Buades, Coll and Morel, 2005): one weighted average over the whole window."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import means_kernels
from napari_variational.compute.patches.patches import Block, Search

_SPREAD = 0.42  # of the Gaussian over the window, as a share of its radius


@dataclass(frozen=True, eq=False)
class NonlocalMeans:
    """Weights fall as exp(−(d − floor) / h²) with the patches' mean squared difference d."""

    image: Array
    search: Search
    h: float
    floor: float

    def average(self) -> Generator[None, None, Array]:
        out = self.image.copy()

        def work(block: Block) -> None:
            values, at = block.cut(self.image), block.indices()
            first, stop = int(at.flat[0]), int(at.flat[-1]) + 1
            sums = np.vstack([values, np.ones_like(values[:1])])
            means_kernels.average(
                sums,
                values,
                block.barred(),
                first,
                stop - first,
                self.search.shifts @ block.strides,
                block.strides,
                np.array(self.search.patch),
                np.float32(self.floor * self._terms),
                np.float32(1 / (max(self.h, 1e-9) ** 2 * self._terms)),
                self._closeness(),
            )
            core = sums.reshape(-1, *block.shape)[:, *block.core]
            out[:, *block.box] = core[:-1] / core[-1]

        for _ in self.search.blocks(work):
            yield
        return out

    def links(self, voxel: tuple[int, ...]) -> tuple[Array, Array]:
        """The voxels (z, y, x) in one voxel's window, and their weights."""
        search = self.search
        block = Block(search, tuple(slice(at, at + 1) for at in voxel))
        values, here = block.cut(self.image), block.indices().item()
        shifts = search.signed_shifts[:-1]
        there = here + shifts @ block.strides
        patch = Search(search.grid, search.patch, search.patch).signed_shifts @ block.strides
        differences = values[:, there[:, None] + patch] - values[:, None, here + patch]
        excess = np.square(differences).mean(axis=(0, 2)) - self.floor
        weights = np.clip(1 - excess / (8 * max(self.h, 1e-9) ** 2), 0, 1) ** 8
        weights *= self._closeness().repeat(2) * (block.barred()[there] == 0)
        return voxel + shifts, weights

    @property
    def _terms(self) -> int:
        return len(self.image) * self.search.patch_voxels

    def _closeness(self) -> Array:
        """A Gaussian over the window."""
        lengths = zip(self.search.window, self.search.grid.steps, strict=True)
        width = _SPREAD * max(1.0, *(radius * step for radius, step in lengths))
        return np.exp(self.search.squared_lengths / np.float32(-2 * width**2))
