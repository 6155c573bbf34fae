"""The regulariser for photon noise. It acts on the root of the light, whose noise is even.

Along each of a few directions, the squared slope and curvature are averaged over a small box, and
a concave function of that is summed. So a thread is smoothed along itself and not across, and the
smoothing adapts to how rough each place is, which lets one weight suit beads and filled cells.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from napari_variational.compute.inverse import richardson_lucy_kernels
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import chunk_results, for_chunks, for_ranges

_DIRECTIONS = ((0, 0, 1), (0, 1, 0), (0, 1, 1), (0, 1, -1), (1, 0, 0))
_ALONG_Z = 2.0  # one direction stands against four in the plane
_STACK_RADII, _PLANE_RADII = (1, 3, 3), (0, 4, 4)  # with fewer voxels, noise passes for roughness


class Penalty(NamedTuple):
    power: float  # in quarters, from ¼, over ½ for total variation, to 1 for a logarithm
    curvature: float  # its share in q, beside the slope's


class Roughness:
    """Σ ρ(mean of q / knee) over voxels and directions, where ρ′(t) = (1 + t)^−`power`.

    `weights` holds the factors of q / knee in a quadratic that bounds this, as `update` last found
    them.
    """

    def __init__(self, shape: Sequence[int], steps: Sequence[float], penalty: Penalty) -> None:
        self.shape, self.power = tuple(shape), penalty.power
        self._ways = [way for way in _DIRECTIONS if all(np.abs(way) * 2 < shape)]
        ways = np.array(self._ways, int).reshape(-1, 3)
        self.offsets = ways @ (shape[1] * shape[2], shape[2], 1)
        self.guard, self.size = 2 * int(self.offsets.max(initial=0)), int(np.prod(shape))
        squares = np.square(ways * steps).sum(axis=1)
        self.factors = np.stack([0.5 / squares, penalty.curvature / squares**2], 1).astype(
            np.float32
        )
        self.weights = self.guarded(len(ways))
        radii = _STACK_RADII if shape[0] > 1 else _PLANE_RADII
        self._radii = tuple(min(radius, n - 1) for radius, n in zip(radii, shape, strict=True))

    def guarded(self, count: int) -> Array:
        """Flat scenes of zeros, with room for the neighbours of their first and last voxels."""
        return np.zeros((count, self.size + 2 * self.guard), np.float32)

    def inner(self, guarded: Array) -> Array:
        return guarded[..., self.guard : self.guard + self.size]

    def update(
        self, roots: Sequence[Array], knees: Sequence[float], mean: Array
    ) -> Generator[None, None, float]:
        """Set `weights` for guarded roots, one a channel, and return the sum. `mean` is scratch."""
        total = 0.0
        for way, step, factors, weights in zip(
            self._ways, self.offsets, self.factors, self.inner(self.weights), strict=True
        ):
            weights[:] = 0
            for root, knee in zip(roots, knees, strict=True):
                shares = factors / np.float32(knee * len(roots))
                arguments = (weights, root[self.guard - step :], step, *shares)
                for_chunks(richardson_lucy_kernels.add_roughness, self.size, *arguments)
            weights = weights.reshape(self.shape)
            _clear_ends(weights, way)
            self._average(mean, weights)
            if self.power == 1:
                part = _sum(np.log(mean + 1, out=weights))
            slopes = mean.ravel(), round(4 * self.power)
            sums = chunk_results(richardson_lucy_kernels.slope_of_penalty, self.size, 1, *slopes)
            if self.power < 1:
                part = float(sums.sum()) / (1 - self.power)
            self._average(weights, mean)  # which is its own adjoint
            if way[0]:
                weights *= _ALONG_Z
            _clear_ends(weights, way)
            total += part * (_ALONG_Z if way[0] else 1)
            yield
        return total

    def _average(self, out: Array, values: Array) -> None:
        for_ranges(richardson_lucy_kernels.average, len(out), self.size, out, values, self._radii)


def _sum(values: Array) -> float:
    return float(values.sum(axis=-1).sum(dtype=np.float64))


def _clear_ends(values: Array, way: Sequence[int]) -> None:
    for axis in np.flatnonzero(way):
        np.moveaxis(values, axis, 0)[[0, -1]] = 0
