"""Piecewise-constant segmentation of a blurred image:  Σ |f − h ∗ means|² + weight · length.

A boundary that is moved voxel by voxel sticks, since the blur hides each single move. So the image
is first left free under total variation, whose level lines are boundaries of the same cost, and is
then pulled ever harder towards the nearest mean.
"""

from collections.abc import Generator
from functools import reduce

import numpy as np

from napari_variational.compute.inverse.admm import Deconvolution
from napari_variational.compute.inverse.data_terms import Poisson
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation import clustering
from napari_variational.compute.segmentation.partition import Partition

# Round by round, in units of Σ h²: what it costs to move a voxel.
_PULLS = (0, 0, 0, 0.125, 0.25, 0.5, 1)
_SWEEPS = 4
_SLOW, _STILL = 0.03, 0.005  # voxels that the boundaries move in a sweep


class BlurredPartition(Partition):
    """Phases on the solver's whole canvas. Their means are those that fit best once blurred.

    `seeds` holds phase + 1 on the image's voxels, or 0 for free.
    """

    def __init__(
        self, solver: Deconvolution, means: Array, *, fixed: bool, seeds: Array | None = None
    ) -> None:
        self.solver, self.means, self._fixed, self._seeds = solver, means, fixed, seeds
        self.grid, self.f = Grid(solver.canvas.shape, solver.grid.steps), solver.wide
        self.gain = float(np.linalg.norm(solver.kernels[0]))  # the norm of a blurred unit voxel
        self._rounds, self.misfit, self._motion = 0, 0.0, np.inf
        self.phase = self._nearest()

    def fit_means(self) -> Generator[None, None, None]:
        """Also sets `misfit`. A phase that has emptied keeps its last mean."""
        solver, count = self.solver, len(self.means)
        seen = np.asarray(solver.seen_by.all(axis=0))
        # The phases' blurred indicators, which sum to 1, and then the data.
        rows = np.empty((count + len(self.f), *seen.shape), np.float32)
        rows[0], rows[count:] = 1, solver.f
        for index in range(1, count):
            rows[index] = solver.observe((self.phase == index).astype(np.float32))
            rows[0] -= rows[index]
            yield
        rows *= seen * self._trust(rows[:count]) if isinstance(solver.data_term, Poisson) else seen
        flat = rows.reshape(len(rows), -1)
        parts = (part.astype(float) for part in np.array_split(flat, -(-seen.size // 2**15), 1))
        products = np.sum([np.einsum("in,jn->ij", part, part) for part in parts], axis=0)
        gram, moments = products[:count, :count], products[:count, count:]
        if not self._fixed:
            inertia = 1e-3 * np.eye(count)
            self.means = np.linalg.solve(gram + inertia, moments + inertia @ self.means)
            if self._seeds is None:
                order = np.argsort(self.means.sum(axis=1), kind="stable")
                self.means, gram, moments = self.means[order], gram[order][:, order], moments[order]
                self.phase = np.argsort(order).astype(np.uint8)[self.phase]
        explained = np.vdot(self.means, 2 * moments - gram @ self.means)
        self.misfit = max(float(np.trace(products[count:, count:]) - explained), 0.0)

    def _trust(self, shares: Array) -> Array:
        """Least squares with these factors has the fixed point of Poisson's likelihood."""
        expected = np.einsum("kc,k...->c...", self.means.astype(np.float32), shares)
        weights = np.asarray(self.solver.data_term.weights(expected, self.solver.f))
        return np.asarray(1 / np.sqrt((1 / weights).mean(axis=0)))

    def iterate(self, weight: float) -> Generator[None, None, tuple[float, float]]:
        """Return the energy, and how far the boundaries have moved: inf while the pull is weak.

        In a volume, a round is short once they hardly move.
        """
        solver, pull = self.solver, _PULLS[min(self._rounds, len(_PULLS) - 1)]
        solver.weight, solver.pull = weight / (2 * self.contrast), pull * self.gain**2
        if pull:
            solver.anchor = clustering.filled(self.means, self.phase)
        sweeps = _SWEEPS if self._rounds else 2  # an early first frame
        if self.grid.ndim == 3 and self._motion < _SLOW:
            sweeps = 2 if self._motion > _STILL else 1
        yield from solver.advance(sweeps)
        self.f, self._rounds = solver.wide, self._rounds + 1
        before, self.phase = self.phase, self._nearest()
        moved = np.count_nonzero(solver.canvas.window(self.phase != before) & solver.seen_by[0])
        yield from self.fit_means()
        length = self.length()
        motion = moved / max(length, 1)
        self._motion = motion / sweeps
        return self.misfit + weight * length, motion if pull == _PULLS[-1] else np.inf

    def level_sets(self) -> list[Array]:
        """On the image's voxels. The j-th is positive where the phase is above j."""
        u, phase, sets = self.solver.u, self.solver.canvas.window(self.phase), []
        for function in range(self.functions):
            below, above = (
                reduce(np.minimum, (clustering.cost(u, mean) for mean in means))
                for means in np.split(self.means, [function + 1])
            )
            below -= above
            sets.append(np.where(phase > function, np.maximum(below, 1e-6), np.minimum(below, 0)))
        return sets

    def _nearest(self) -> Array:
        phase = clustering.nearest(self.f, self.means)
        if self._seeds is not None:
            np.copyto(self.solver.canvas.window(phase), self._seeds - 1, where=self._seeds > 0)
        return phase
