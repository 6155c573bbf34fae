"""Curve evolution in a narrow band."""

import math

import numpy as np

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.polar import PolarGrid
from napari_variational.compute.numerics.threads import for_ranges
from napari_variational.compute.segmentation import phase_kernels

STEPS = 16  # in one iteration


class LevelSetFlow:
    """Moves the zero set of φ down the energy  −Σ force · H(φ) + weight · length.

    The step is the semi-implicit one of Bar et al., 25.4.2.1. It is taken only beside the zero
    set, so a curve moves, splits and merges, but none appears far from the others unless it is
    imposed. φ is held to −1…1, which does the work of reinitialisation.
    """

    def __init__(self, side: Array, grid: Grid, weight: float) -> None:
        self.u = np.where(side, np.float32(1), np.float32(-1))
        self.grid, self.weight = grid, weight
        self._strides, self._gains = np.array(grid.strides), np.array(grid.gains)
        self._band: Array = np.empty(grid.size, np.int32 if grid.size < 2**31 else np.int64)
        self._listed = np.empty(grid.size, bool)
        self._count = phase_kernels.find_band(self._band, *self._state())

    def advance(self, force: Array, dt: float, most: float = math.inf) -> float:
        """Take `STEPS` steps, and return the volume that the zero set has swept, in voxels.

        With `most` it stops once about that volume is swept, and may take more steps to get there.
        """
        before, swept = self.u.copy(), 0.0
        _, phi, links, strides, rings = state = self._state()
        args = (self._band, phi, force.ravel(), links, strides, self._gains, self.weight, dt, rings)
        for _ in range(STEPS if most == math.inf else 2 * STEPS):
            moved = np.empty(self._count, np.float32)
            for_ranges(phase_kernels.flow_step, self._count, 32 * self._count, moved, *args)
            if most < math.inf:
                swept += float(np.abs(moved - phi[self._band[: self._count]]).sum()) / 2
            self._count = phase_kernels.commit_step(self._count, moved, self._band, *state)
            if isinstance(self.grid, PolarGrid):
                self.grid.join_origin(self.u, row=1)
            if swept >= most:
                break
        before -= self.u
        return float(np.abs(before, out=before).sum()) / 2

    def impose(self, side: Array) -> None:
        """Put voxels on these sides. Those that are there already stay as they are."""
        changed = (self.u > 0) != side
        self.u[changed] = np.where(side[changed], 1, -1)
        self._count = phase_kernels.find_band(self._band, *self._state())

    def _state(self) -> tuple[Array, Array, Array, Array, Array | None]:
        return self._listed, self.u.ravel(), self.grid.links, self._strides, self.grid.rings
