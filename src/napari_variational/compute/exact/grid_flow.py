"""Minimum cuts on a grid, one after another, each starting from the flow of the last."""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from napari_variational.compute.exact import flow_kernels
from napari_variational.compute.exact.neighbourhood import Neighbourhood
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_ranges, run_parts
from napari_variational.compute.numerics.wavefront import Wavefront, block_length

# What each voxel of a run of voxels gains by lying on the source's side. It may be infinite.
Gains = Callable[[slice], Array]

# Flows are whole numbers, so that no rounding can leave a pair nearly full or a cut undecided.
_SCALE = 2.0**56
_FORCING = 8.0  # more than all the pairs of a voxel can carry
_RUN = 1 << 15  # voxels whose temporary arrays stay in the cache
_BLOCK = 2048  # voxels, at least
_CHECK = 16  # sweeps between two looks at the change
# The largest eigenvalue of the grid's Laplacian, by the number of pairs a voxel.
_CURVATURE = {2: 8, 3: 12, 4: 12, 9: 24}


def runs(size: int) -> Iterator[slice]:
    return (slice(start, start + _RUN) for start in range(0, size, _RUN))


class GridFlow:
    """Finds the smallest set that maximises Σ gains − weight · Σ costs of the pairs that it parts.

    A parted pair is full, and stays so: later cuts see the two sides as separate problems.
    """

    def __init__(self, pairs: Neighbourhood, weight: float) -> None:
        # Rounded, so that ties fall alike when a change of units moves the weight's last digit.
        fraction, exponent = math.frexp(max(weight, 1e-100))
        self._per_unit = 2.0**-exponent
        shares = round(fraction * 2**44) / 2**44 * pairs.costs
        self._capacities = (shares * _SCALE).astype(np.int64)
        self._limits = shares.astype(np.float32)
        self._offsets, self._arcs = pairs.offsets, pairs.arcs.copy()
        self._size = len(self._arcs)
        self._flow = np.zeros((len(self._offsets), self._size), np.int64)

    def relax(self, gains: Gains, sweeps: int, enough: float) -> Iterator[None]:
        """Even out the excess by accelerated gradient steps, which leaves `cut` little to do.

        This changes the time that a cut takes, and never its result. It ends early once the excess
        changes by less than `enough` on average.
        """
        size, offsets = self._size, np.array(self._offsets)
        supply, excess = np.empty(size, np.float32), np.empty(size, np.float32)
        for run in runs(size):
            supply[run] = np.clip(gains(run) * self._per_unit, -1e6, 1e6)
        flow = np.multiply(self._flow, 1 / _SCALE, out=np.empty(self._flow.shape, np.float32))
        ahead, step = flow.copy(), np.float32(1 / _CURVATURE[len(offsets)])
        state = (flow, ahead, excess, supply, self._arcs, offsets, self._limits, step)
        block = block_length(max(self._offsets), _BLOCK)
        slabs, seams, depth = Wavefront.of(size, block, 2 * size)
        for_ranges(flow_kernels.find_excess, size, size, excess, supply, ahead, offsets)
        watched = excess[:: size // 4096 | 1]
        for done in range(0, sweeps, _CHECK):
            before, counts = watched.copy(), np.arange(done, done + _CHECK, dtype=np.float32)
            for momenta in np.split(counts / (counts + 4), range(depth, _CHECK, depth)):
                run_parts(flow_kernels.even_out, slabs, block, momenta, *state)
                run_parts(flow_kernels.even_out, seams, block, momenta, *state)
                yield
            if float(np.abs(watched - before).mean()) <= enough * self._per_unit:
                break
        flow_kernels.adopt(self._flow, flow, self._capacities, self._limits, _SCALE)

    def cut(self, gains: Gains) -> Generator[None, None, Array]:
        """Which voxels lie on the source's side.

        Waves run both ways in turn. Each cancels some excess, and decides all voxels that it cannot
        reach, so the later ones are small.
        """
        size, offsets = self._size, np.array(self._offsets)
        excess = np.empty(size, np.int64)
        for run in runs(size):
            excess[run] = np.clip(gains(run) * self._per_unit, -_FORCING, _FORCING) * _SCALE
        excess -= 1  # of several minimum cuts, this picks the smallest, whatever the flow
        for_ranges(flow_kernels.find_excess, size, size, excess, excess, self._flow, offsets)
        voxels = np.arange(size, dtype=np.min_scalar_type(max(size, 2**16)))
        queue, depth = np.empty_like(voxels), np.empty(size, np.int32)
        graph = (self._flow, self._arcs, self._offsets, self._capacities)
        sign = 1
        while len(voxels):
            voxels = voxels[: flow_kernels.wave(sign, voxels, queue, depth, excess, *graph)]
            sign = -sign
            yield
        side: Array = depth == flow_kernels.SOURCE_SIDE
        flow_kernels.sever(self._arcs, side, offsets)
        return side
