"""Total variation by halving each voxel's range of grey levels with one minimum cut a round.

The solution's upper level sets are nested minimum cuts (Darbon and Sigelle, 2004). Voxels that a
cut has parted no longer interact, so the next cuts of all ranges are one flow problem.
"""

from collections.abc import Iterator

import numpy as np

from napari_variational.compute.exact import flow_kernels
from napari_variational.compute.exact.fidelities import Fidelity, Quadratic
from napari_variational.compute.exact.grid_flow import GridFlow, runs
from napari_variational.compute.exact.neighbourhood import Neighbourhood
from napari_variational.compute.numerics.jit import Array

# The change at which evening out the flow costs more than it saves. For a quadratic fidelity it is
# in levels, or in ranges where float32 cannot resolve that; otherwise it is in mean gains.
_SETTLED_IN_LEVELS, _SETTLED_IN_RANGE, _SETTLED_IN_GAIN = 0.003, 1.5e-6, 0.03


class LevelCuts:
    """Minimises Σ fidelity + weight · Σ cost · |u_p − u_q|. `f` and `guess` are flat, in levels.

    After each round, the lowest minimiser lies in the `width` levels from `lowest` on.
    """

    def __init__(
        self,
        f: Array,
        inside: Array | None,
        pairs: Neighbourhood,
        fidelity: Fidelity,
        weight: float,
        guess: Array | None = None,
    ) -> None:
        self._f, self._inside, self._pairs, self._guess = f, inside, pairs, guess
        self._fidelity, self._weight = fidelity, weight
        self.width = 2 ** max((fidelity.last - fidelity.first).bit_length(), 1)
        dtype = np.int32 if self.width < 2**30 else np.int64
        self.lowest: Array = np.full(len(f), fidelity.first, dtype)
        self._rounds = 0
        # A weight that no pair could ever fill gives the same cuts as any larger one.
        flattening = 2 * len(f) * max(fidelity.steepest, 1e-100) / pairs.costs.min()
        self._flow = GridFlow(pairs, min(weight / fidelity.unit, flattening))

    def halve(self) -> Iterator[None]:
        half = self.width // 2

        def gains(run: slice) -> Array:
            return self._fidelity.gain(self.lowest[run] + half, self._f[run])

        if not isinstance(self._fidelity, Quadratic):
            sizes = np.abs(gains(slice(None, None, len(self._f) // 4096 | 1)))
            enough = _SETTLED_IN_GAIN * sizes[np.isfinite(sizes)].sum() / len(sizes)
            yield from self._flow.relax(gains, 256, enough)
        elif self._rounds < 2:
            # Quadratic gains at all levels differ by a constant, so one even flow serves them all.
            # Most of the work waits for the second round, to show the first one soon.
            sweeps = 2048 if self._rounds else 48
            enough = max(_SETTLED_IN_LEVELS, _SETTLED_IN_RANGE * self._fidelity.levels.intervals)
            yield from self._flow.relax(self._f.__getitem__, sweeps, enough)
        above = yield from self._flow.cut(gains)
        self.lowest += above * self.lowest.dtype.type(half)
        self.width, self._rounds = half, self._rounds + 1

    def estimate(self) -> Array:
        """For each voxel, the level of its range nearest the guess, or else the middle one."""
        if self.width == 1:
            return self.lowest
        if self._guess is None:
            wanted = self.lowest + self.width // 2
            np.clip(wanted, 0, self._fidelity.levels.intervals, out=wanted)
        else:
            wanted = np.rint(self._guess).astype(self.lowest.dtype)
        np.maximum(wanted, self.lowest, out=wanted)
        np.minimum(wanted, self.lowest + (self.width - 1), out=wanted)
        return np.minimum(wanted, self._fidelity.last, out=wanted)

    def energy(self) -> float:
        """Of the estimate, in the image's units."""
        u, pairs, misfit = self.estimate(), self._pairs, 0.0
        for run in runs(len(u)):
            used = slice(None) if self._inside is None else self._inside[run]
            if (f := self._f[run][used]).size:
                misfit += self._fidelity.total(u[run][used], f)
        variation = flow_kernels.variation(u, pairs.arcs, np.array(pairs.offsets), pairs.costs)
        return misfit + self._weight * (variation * self._fidelity.levels.step)

    def release(self) -> None:
        """Free the flow. No round can follow."""
        del self._flow, self._f
