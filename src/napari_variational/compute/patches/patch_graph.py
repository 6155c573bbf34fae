"""The patch graph: each voxel's links to its best matches, and the nonlocal operators on them."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import CHUNK, for_ranges
from napari_variational.compute.patches import graph_kernels
from napari_variational.compute.patches.patches import Block, Search

LINKS = 12  # of a voxel
# Distances are mean squared differences, half of which is the centre voxel's, in units of level².
_WIDTH = 0.25  # the distance at which a link's weight has fallen to a quarter
_TOLL = 1e-3  # added for each squared step of a link's length, so that near matches come first


@dataclass(frozen=True, eq=False)
class PatchGraph:
    """`ends` and `weights` are (voxel, link). A link that is missing has weight 0.

    Voxels are flat indices, and no link is longer than `span`. Images are (channel, z, y, x).
    """

    ends: Array
    weights: Array
    shape: tuple[int, int, int]
    span: int

    @classmethod
    def of(cls, guide: Array, search: Search, level: float) -> Generator[None, None, "PatchGraph"]:
        """Match the patches of `guide`. Differences well under `level` count as none."""
        grid = search.grid
        ends = np.empty((grid.size, LINKS), np.uint32)
        weights = np.empty(ends.shape, np.float32)
        strides = np.array([grid.shape[1] * grid.shape[2], grid.shape[2], 1])
        jumps = search.signed_shifts @ strides
        unit = 2 * search.patch_voxels * len(guide) * level**2
        width = np.float32(_WIDTH * unit)

        def link(block: Block) -> None:
            keys, at = block.nearest(block.cut(guide), LINKS, search.patch_voxels, _TOLL * unit)
            voxels = np.ravel_multi_index(np.ogrid[block.box], grid.shape).ravel()
            found = np.empty((LINKS + 1, keys.shape[-1]), np.float32)
            matches = keys, at.ravel(), jumps, search.code_mask, width
            graph_kernels.link(ends, weights, voxels, *matches, found, found.view(np.int32))

        for _ in search.blocks(link):
            yield
        if grid.inside is not None:
            outside = np.flatnonzero(~grid.inside)
            ends[outside], weights[outside] = outside[:, None], 0
        span = int(search.window @ strides)
        return cls(ends, weights, grid.shape, span)

    def links(self, voxel: tuple[int, ...]) -> tuple[Array, Array]:
        """The voxels (z, y, x) that one voxel links to, and the weights."""
        index = np.ravel_multi_index(voxel, self.shape)
        return np.transpose(np.unravel_index(self.ends[index], self.shape)), self.weights[index]

    def gradient(self, u: Array) -> Array:
        """√w (u(y) − u(x)) as (channel, voxel, link). The kernels below never store it."""
        flat = _flat(u)
        return np.sqrt(self.weights) * (flat[:, self.ends] - flat[..., None])

    def divergence(self, p: Array) -> Array:
        """The negative adjoint of `gradient`, as (channel, voxel)."""
        flows = np.sqrt(self.weights) * p
        arriving = [np.bincount(self.ends.ravel(), flow.ravel(), len(flow)) for flow in flows]
        return flows.sum(axis=-1) - arriving

    def squared_gradient(self, u: Array) -> Array:
        """|∇u|² at each voxel, summed over the channels."""
        out = np.empty(len(self.ends), np.float32)
        kernel = graph_kernels.squared_gradient
        for_ranges(kernel, len(out), self.ends.size, out, _flat(u), self.ends, self.weights)
        return out.reshape(u.shape[1:])

    def add_laplacian(self, out: Array, u: Array, d: Array) -> None:
        """Add −div(d ∇u), with one factor `d` a voxel."""
        self._in_bands(graph_kernels.add_laplacian, _flat(out), _flat(u), d.ravel())

    def degree(self, d: Array) -> Array:
        """The diagonal of that operator."""
        out = np.zeros_like(d)
        self._in_bands(graph_kernels.add_degree, out.ravel(), d.ravel())
        return out

    def _in_bands(self, kernel: Callable[..., None], *args: object) -> None:
        """A link writes to both its ends, so threads take bands that are two spans apart."""
        for bands in self._bands:
            for_ranges(kernel, len(bands), self.ends.size, bands, *args, self.ends, self.weights)

    @cached_property
    def _bands(self) -> tuple[Array, Array]:
        size, length = len(self.ends), max(2 * self.span, CHUNK)
        starts = np.arange(0, size, length)
        bands = np.stack([starts, np.minimum(starts + length, size)], axis=1)
        return bands[::2].copy(), bands[1::2].copy()


def _flat(image: Array) -> Array:
    assert image.flags.c_contiguous, "a copy would lose what is written to it"
    return image.reshape(len(image), -1)
