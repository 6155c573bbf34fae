"""One function whose two levels part three tissues: ROF of the corrected image, with seeds."""

from dataclasses import replace

import numpy as np

from napari_variational.compute.brain.tissues import Tissues
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import SWEEPS, WARM_STEP, TotalVariation, Warm

# The steps of a cold start's first sweeps. At full length, the contours would jump to their end.
_EASING = (0.01, 0.04, 0.05, 0.07, 0.1, 0.15)


class TissueLevels:
    """Minimises ½ Σ (φ − g)² + weight · Σ |∇φ|, with φ within its tissue's range at each seed.

    The seeds are held by Dykstra's method: a multiplier, added to g, grows until φ obeys.
    """

    def __init__(
        self, g: Array, grid: Grid, weight: float, tissues: Tissues, seeds: Array | None
    ) -> None:
        self._flips = _flips(grid)
        if self._flips and grid.inside is not None:
            g, inside = np.flip(g, self._flips).copy(), np.flip(grid.inside, self._flips).copy()
            seeds = None if seeds is None else np.flip(seeds.reshape(grid.shape), self._flips)
            grid = replace(grid, inside=inside)
        self._g, self._tissues = g.reshape(-1), tissues
        at = np.empty(0, np.intp) if seeds is None else np.flatnonzero(seeds)
        self._at = at[grid.links[at] != 0]
        tissue = self._at if seeds is None else seeds.ravel()[self._at] - 1
        margin = tissues.contrast / 4
        self._low = np.array([-np.inf, *tissues.levels + margin])[tissue]
        self._high = np.array([*tissues.levels - margin, np.inf])[tissue]
        self._data = np.clip(self._g[self._at], self._low, self._high)
        self._push = np.zeros(len(self._at))
        self._g[self._at] = self._data
        self.solver = TotalVariation(g[None], grid, weight)
        self._first_step, self._easing = self.solver.step, list(_EASING)
        self._sweeps = 2  # a short first iteration puts contours on the screen sooner
        if len(self._at):  # the steps must stay large enough to follow the multipliers
            self.solver.smallest_step = WARM_STEP / 2

    def resume(self, warm: Warm) -> None:
        self.solver.resume(warm)
        self._first_step, self._easing = self.solver.step, []

    def iterate(self) -> tuple[float, float]:
        """Return the energy, and a bound on the error as a share of the least contrast."""
        solver = self.solver
        if self._easing:
            solver.step = self._easing.pop(0)
            solver.advance(1)
            solver.step = self._first_step
        else:
            solver.advance(self._sweeps)
            self._sweeps = SWEEPS
        misfit, variation, gap = solver.measure()
        held = solver.u[0][np.unravel_index(self._at, solver.grid.shape)]
        misfit += 0.5 * float(np.sum((held - self._data) ** 2 - (held - self._g[self._at]) ** 2))
        free = held - self._push
        push = np.clip(free, self._low, self._high) - free
        change = float(np.sqrt(np.mean((push - self._push) ** 2))) if len(push) else 0.0
        self._push, self._g[self._at] = push, self._data + push
        error = max(solver.error_bound(gap), change / 4) / self._tissues.contrast
        return misfit + solver.weight * variation, error

    def function(self, u: Array) -> Array:
        """A copy of the solver's `u` that keeps the seeds exactly."""
        phi = u[0].copy()
        phi.ravel()[self._at] = np.clip(phi.ravel()[self._at], self._low, self._high)
        return np.ascontiguousarray(np.flip(phi, self._flips))


def _flips(grid: Grid) -> tuple[int, ...]:
    """The axes to reverse, so that a brain lies one way however its file stores it.

    Forward differences have a direction, which thin sheets of CSF would feel.
    """
    if grid.inside is None:
        return ()
    plane = np.count_nonzero(grid.inside, axis=0)
    counts = np.count_nonzero(grid.inside, axis=(1, 2)), plane.sum(axis=1), plane.sum(axis=0)
    moments = [each @ (2 * np.arange(len(each)) + 1 - len(each)) for each in counts]
    return tuple(axis for axis, moment in enumerate(moments) if moment < 0)
