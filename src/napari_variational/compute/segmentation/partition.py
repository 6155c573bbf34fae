"""Piecewise-constant segmentation:  Σ |f − mean of its phase|² + weight · boundary length.

The phases are coded by the signs of level set functions. With the means and the other functions
fixed, each function solves  min −Σ force · H(φ) + weight · length, where the force is what a voxel
saves by lying on the positive side. The positive part of the ROF solution for that force is a
global minimiser (Chambolle, 2005); curve evolution finds the nearest local one.
"""

from collections import deque
from collections.abc import Generator, Sequence
from functools import reduce

import numpy as np

from napari_variational.compute.numerics import polar_kernels
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import SMALLEST_STEP, TotalVariation, Warm
from napari_variational.compute.numerics.threads import chunk_results
from napari_variational.compute.segmentation import clustering, phase_kernels
from napari_variational.compute.segmentation.level_set_flow import LevelSetFlow

_SLOWEST = 0.25  # of the full time step
# A paced contour moves this many voxels in an iteration, or this share of its way so far.
_FIRST_STRIDE, _STRIDE_SHARE = 0.45, 0.1


def usual_weight(scatter: float, contrast: float, grid: Grid) -> float:
    """Each boundary is a level line of ROF at weight / (2 · contrast), which must quell the scatter
    within a phase. The floor is just too small to erase a lone voxel of a noise-free image."""
    return max(6.5 * scatter * max(contrast, scatter), 0.6 * contrast**2) / grid.norm_squared**0.5


def boundary_length(side: Array, grid: Grid) -> float:
    """Of a boolean array; in 3D, the area."""
    side = side.ravel().view(np.uint8)
    if grid.rings is not None:
        return float(polar_kernels.boundary_length(side, grid.links, grid.rings))
    geometry = (grid.links, np.array(grid.strides), np.array(grid.gains))
    return float(chunk_results(phase_kernels.boundary_length, grid.size, 1, side, *geometry).sum())


class Partition:
    """Phases 0…n−1 with their means, coded by n − 1 nested level sets (Bar 25.15)."""

    def __init__(
        self, f: Array, grid: Grid, phase: Array, count: int, fixed_means: Array | None = None
    ) -> None:
        self.f, self.grid, self.phase = f, grid, phase
        self._fixed = fixed_means is not None
        self.means = np.zeros((count, len(f))) if fixed_means is None else fixed_means
        self.update_means()
        if self._fixed:
            return
        for index in np.flatnonzero(self.members == 0):  # a spare phase has no force of its own
            self.means[index] = self.means[index - 1 if index else self.members.argmax()]

    @property
    def functions(self) -> int:
        return len(self.means) - 1

    @property
    def contrast(self) -> float:
        """The least distance between two means that differ; 1 if none do."""
        distances = np.linalg.norm(self.means[:, None] - self.means, axis=-1)
        apart = distances[distances > 1e-6]
        return float(apart.min()) if apart.size else 1.0

    def side(self, function: int, phase: Array) -> Array:
        """Whether `phase` lies on the positive side of a function."""
        return phase > function

    def decode(self, sides: Sequence[Array]) -> Array:
        return reduce(np.add, (side.view(np.uint8) for side in sides))

    def force(self, function: int, sides: Sequence[Array], out: Array) -> None:
        if len(self.f) == 1 or len(self.means) == 2:
            self._saving(function, function + 1, out)
            return
        # Colours need not lie in a row, so each side offers the best of all its means.
        below, above = (
            reduce(np.minimum, (clustering.cost(self.f, mean) for mean in means))
            for means in np.split(self.means, [function + 1])
        )
        np.subtract(below, above, out=out)

    def update_means(self) -> None:
        """Also sets `members` and `misfit`. A phase that has emptied keeps its last mean."""
        grid, f, count = self.grid, self.f.reshape(len(self.f), -1), len(self.means)
        width, args = count * (len(f) + 2), (f, self.phase.ravel(), grid.links, grid.areas)
        rows = chunk_results(phase_kernels.phase_sums, grid.size, width, *args)
        sums = rows.sum(axis=0).reshape(count, -1)
        self.members, used = sums[:, 0], sums[:, 0] > 0
        if not self._fixed:
            self.means[used] = sums[used, 1:-1] / sums[used, :1]
        explained = self.means * (2 * sums[:, 1:-1] - self.means * sums[:, :1])
        self.misfit = max(float(sums[:, -1].sum() - explained.sum()), 0.0)

    def length(self) -> float:
        sides = (self.side(function, self.phase) for function in range(self.functions))
        return sum(boundary_length(side, self.grid) for side in sides)

    def _saving(self, leave: int, join: int, out: Array | None = None) -> Array:
        """|f − one mean|² − |f − another|²."""
        a, b = self.means[leave], self.means[join]
        return clustering.linear(self.f, 2 * (b - a), a @ a - b @ b, out)


class FourPhases(Partition):
    """Four phases coded by two level sets (Chung 1), so that any two may touch.

    The code is −−, −+, ++, +−: phases that are next in intensity differ in one sign, and the
    boundary between them is counted once.
    """

    @property
    def functions(self) -> int:
        return 2

    def side(self, function: int, phase: Array) -> Array:
        return phase > 1 if function == 0 else (phase == 1) | (phase == 2)

    def decode(self, sides: Sequence[Array]) -> Array:
        first, second = (side.view(np.uint8) for side in sides)
        return 2 * first + (first ^ second)

    def force(self, function: int, sides: Sequence[Array], out: Array) -> None:
        self._saving(0, 3 if function == 0 else 1, out)
        other = self._saving(1 if function == 0 else 3, 2)
        other -= out
        other *= sides[1 - function]
        out += other


class Descent:
    """Alternates between the level sets and the means. `seeds` holds phase + 1, or 0 for free.

    A `paced` curve evolution starts slowly and gathers speed, so that a short way takes several
    iterations and a long way not too many.
    """

    def __init__(
        self,
        partition: Partition,
        weight: float,
        *,
        convex: bool,
        seeds: Array | None = None,
        paced: bool = False,
    ) -> None:
        self.partition, self.weight, self.seeds = partition, weight, seeds
        self._paced, self._travelled = paced, 0.0
        self._convex = convex
        self._energies: deque[float] = deque(maxlen=9)
        self._seeded = None if seeds is None else np.nonzero(seeds)
        if seeds is not None:
            self._seed_phase = seeds[self._seeded] - 1
            partition.phase[self._seeded] = self._seed_phase
        grid = partition.grid
        self._pace = 1.0 if grid.rings is None else _SLOWEST
        self._force = np.empty((1, *grid.shape), np.float32)
        self._sides = [partition.side(j, partition.phase) for j in range(partition.functions)]
        self._solvers: list[TotalVariation | LevelSetFlow] = []
        for function, side in enumerate(self._sides):
            if convex:
                self._update_force(function)
                self._solvers.append(TotalVariation(self._force, grid, weight))
            else:
                self._solvers.append(LevelSetFlow(side, grid, weight))

    def level_sets(self) -> list[Array]:
        """Views, which the next iteration changes."""
        return [solver.u.reshape(self.partition.grid.shape) for solver in self._solvers]

    def boundaries(self) -> list[Array]:
        """Copies of the level sets, which also tell how near to a boundary its voxels lie."""
        if self._convex or self.partition.grid.rings is not None:
            return [u.copy() for u in self.level_sets()]
        return self.signed_forces()  # curve evolution ends in a mere step from −1 to 1

    def signed_forces(self) -> list[Array]:
        """The forces, held to each side's sign. They are weak where a boundary cuts a voxel."""
        found, least = [], np.float32(0.05 * self.partition.contrast**2)
        for function, side in enumerate(self._sides):
            self._update_force(function)
            force = self._force[0]
            found.append(np.where(side, np.maximum(force, least), np.minimum(force, -least)))
        return found

    def impose(self, phase: Array) -> None:
        """Let a curve evolution go on from these phases."""
        self.partition.phase, self._travelled = phase, 0.0
        self.partition.update_means()
        for function, solver in enumerate(self._solvers):
            assert isinstance(solver, LevelSetFlow), "the convex method needs no start"
            self._sides[function] = self.partition.side(function, phase)
            solver.impose(self._sides[function])

    def resume(self, states: Sequence[Warm]) -> None:
        for solver, warm in zip(self._solvers, states, strict=False):
            if isinstance(solver, TotalVariation):
                solver.resume(warm)

    def release(self) -> list[Warm]:
        return [solver.release() for solver in self._solvers if isinstance(solver, TotalVariation)]

    def iterate(self) -> Generator[None, None, tuple[float, float]]:
        """Return the energy, and how far the boundaries have moved on average, in voxels."""
        partition, swept = self.partition, 0.0
        for function, solver in enumerate(self._solvers):
            if function:
                yield
            self._update_force(function)
            if isinstance(solver, TotalVariation):
                # The step must stay large enough to follow the means, yet fall as smoothing grows.
                lightness = partition.contrast**2 / max(self.weight, 1e-12)
                solver.smallest_step = min(max(0.03 * lightness, SMALLEST_STEP), 0.05)
                solver.advance()
            else:
                swept += self._evolve(solver, function) / self._pace
            u = self.level_sets()[function]
            if self._seeded is not None:
                sign = self._seed_sign(function)
                u[self._seeded] = sign * np.maximum(sign * u[self._seeded], 1e-6)
            self._sides[function] = u > 0
        before, partition.phase = partition.phase, partition.decode(self._sides)
        changed = partition.phase != before
        if partition.grid.inside is not None:
            changed &= partition.grid.inside
        self._update_means()
        length = partition.length()
        moved = max(swept, int(np.count_nonzero(changed))) / max(length, 1)
        self._travelled += moved
        energies = self._energies
        energies.append(partition.misfit + self.weight * length)
        if self._convex and len(energies) == energies.maxlen and self.weight * length > 0:
            # On smooth shading the means drift for ever; motion that gains nothing does not count.
            moved = min(moved, abs(energies[0] - energies[-1]) / (self.weight * length))
        return energies[-1], moved

    def unsettled(self) -> float:
        """The convex method's own error, as a share of the force that parts two phases.

        Boundaries can stand still for some iterations while a faint region is still fading.
        """
        worst = 0.0
        for function, solver in enumerate(self._solvers):
            if isinstance(solver, TotalVariation):
                self._update_force(function)
                worst = max(worst, solver.error_bound(solver.measure().gap))
        return worst / self.partition.contrast**2

    def _evolve(self, flow: LevelSetFlow, function: int) -> float:
        # The usual force, contrast², then carries a voxel across zero in one step.
        dt = self._pace * 4 / self.partition.contrast**2
        if not self._paced:
            return flow.advance(self._force, dt)
        stride = max(_FIRST_STRIDE, _STRIDE_SHARE * self._travelled)
        length = boundary_length(self._sides[function], self.partition.grid)
        return flow.advance(self._force, dt * min(stride, 1), stride * length)

    def _update_means(self) -> None:
        """In polar geometry the time step is small while the means move fast (Chung 2.2.1)."""
        partition = self.partition
        before = partition.means.copy()
        partition.update_means()
        if partition.grid.rings is not None:
            fast = np.abs(partition.means - before).max() > 0.05 * partition.contrast
            self._pace = min(max(self._pace * (0.5 if fast else 2), _SLOWEST), 1.0)

    def _update_force(self, function: int) -> None:
        self.partition.force(function, self._sides, self._force[0])
        if self._seeded is not None:
            # More than the boundary around one voxel can pull against.
            hold = 6 * self.weight + self.partition.contrast**2
            self._force[0][self._seeded] = hold * self._seed_sign(function)

    def _seed_sign(self, function: int) -> Array:
        return np.where(self.partition.side(function, self._seed_phase), 1, -1)
