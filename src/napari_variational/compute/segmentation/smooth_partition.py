"""Piecewise-smooth segmentation:  Σ (u − f)² + stiffness · Σ |∇u|² + weight · boundary length.

The gradient is taken within phases only. Each phase's part of u is continued over the whole image,
which gives every voxel a cost for every phase, and the level sets then move as in `partition`.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.diffusion import Diffusion
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.membrane import Membrane
from napari_variational.compute.segmentation import clustering
from napari_variational.compute.segmentation.partition import Descent, FourPhases, Partition

_MOVES = 3  # of the convex method, between two fits of the image
_PINNED = 1e3  # an absorption, over the conductance, that holds a voxel to its value


class Iterate(NamedTuple):
    energy: float
    phase: Array
    level_sets: list[Array]
    u: Array
    length: float


class Fitted(NamedTuple):
    """The images for a start, which do not depend on the weight."""

    misfit: float
    u: Array
    continued: list[Array]
    means: Array
    jump: float


def boundary_links(phase: Array, grid: Grid) -> list[Array]:
    """The links between phases, as `Membrane.cut` takes them."""
    phase, leaving = phase.ravel(), []
    for axis, stride in enumerate(grid.strides):
        voxels = np.flatnonzero(phase[:-stride] != phase[stride:])
        leaving.append(voxels[(grid.links[voxels] >> axis) & 1 == 1])
    return leaving


class SmoothPhases(Partition):
    """Two phases. `means` are their levels apart from the light: only differences count."""

    def __init__(self, f: Array, grid: Grid, phase: Array, count: int, stiffness: float) -> None:
        super().__init__(f, grid, phase, count, np.zeros((count, len(f))))
        self.membrane = Membrane(f, grid, stiffness)
        self.costs: list[Array] = []
        self.jump = 0.0  # of u across the boundaries, with the strong ones counting most
        self._fitted = phase
        self._continued: list[Array] = []

    @property
    def contrast(self) -> float:
        return max(self.jump, 1e-3)

    def update_means(self) -> None:
        """The costs stay as they are while the level sets move, until `fit` is called."""
        self.misfit = 0.0

    def fit(self, reduction: float) -> Generator[None, None, float]:
        """Smooth within the phases as they are now, and return the energy without the length."""
        moved = self.phase != self._fitted
        for index, continued in enumerate(self._continued):
            np.copyto(self.membrane.u, continued, where=moved & (self.phase == index))
        self._fitted = self.phase
        leaving = boundary_links(self.phase, self.grid)
        self.membrane.cut(leaving)
        yield from self.membrane.relax(reduction)
        self._fit_levels(leaving)
        return self.membrane.energy()

    def fit_afresh(self) -> Generator[None, None, Fitted]:
        misfit = yield from self.fit(0.01)
        yield from self.continue_phases()
        return Fitted(misfit, self.membrane.u.copy(), self._continued, self.means, self.jump)

    def adopt(self, fitted: Fitted) -> None:
        """Take over what `fit_afresh` found for these phases, now or in an earlier solve."""
        self.membrane.u[...] = fitted.u
        self._continued, self.means, self.jump = fitted.continued, fitted.means, fitted.jump
        self.costs = [self._cost(continued) for continued in fitted.continued]

    def go_back(self, earlier: Iterate, means: Array, jump: float) -> None:
        """Undo a `fit`."""
        self.phase = self._fitted = earlier.phase
        self.membrane.u[...] = earlier.u
        self.means, self.jump = means, jump

    def continue_phases(self) -> Generator[None, None, None]:
        """Near a phase its u goes on smoothly; far from it, it follows the light of the others."""
        u, diffusion = self.membrane.u, Diffusion(self.grid)
        conductance = self.membrane.stiffness / 4
        light = u - clustering.filled(self.means, self.phase)
        self.costs, self._continued = [], []
        for index, level in enumerate(self.means.astype(np.float32)):
            absorption = (self.phase == index) * np.float32(_PINNED * conductance)
            absorption += 1
            continued = light + level[:, None, None, None]
            for values in continued:
                source = values * absorption
                diffusion.relax(
                    values, source, conductance, absorption, reduction=0.2, stiffness=conductance
                )
                yield
            self._continued.append(continued)
            self.costs.append(self._cost(continued))

    def _cost(self, continued: Array) -> Array:
        return np.square(continued - self.f).sum(axis=0)

    def _saving(self, leave: int, join: int, out: Array | None = None) -> Array:
        return np.subtract(self.costs[leave], self.costs[join], out=out)

    def _fit_levels(self, leaving: list[Array]) -> None:
        """Least squares on the jumps of u. A phase that has no boundary keeps its level."""
        count, phase = len(self.means), self.phase.ravel()
        u = self.membrane.u.reshape(len(self.f), -1)
        links, jumps = np.zeros((count, count)), np.zeros((len(u), count, count))
        heights = squares = 0.0
        for stride, voxels in zip(self.grid.strides, leaving, strict=True):
            pair = phase[voxels] * count + phase[voxels + stride]
            links += np.bincount(pair, minlength=count**2).reshape(count, count)
            jump = u[:, voxels] - u[:, voxels + stride]
            for total, values in zip(jumps, jump, strict=True):
                total += np.bincount(pair, values, count**2).reshape(count, count)
            height = np.linalg.norm(np.clip(jump, -1, 1), axis=0)
            heights += float(height.sum())
            squares += float(np.square(height).sum())
        self.jump = squares / max(heights, 1e-12)
        links += links.T
        laplacian = np.diag(links.sum(axis=1)) - links
        excess = (jumps.sum(axis=2) - jumps.sum(axis=1)).T - laplacian @ self.means
        self.means = self.means + np.linalg.lstsq(laplacian, excess, rcond=1e-9)[0]


class FourSmoothPhases(SmoothPhases, FourPhases):
    """Four phases, coded by two level sets."""


def smooth_phases(f: Array, grid: Grid, phase: Array, count: int, stiffness: float) -> SmoothPhases:
    return (SmoothPhases if count == 2 else FourSmoothPhases)(f, grid, phase, count, stiffness)


class SmoothDescent:
    """Alternates between the level sets and the image. `seeds` holds phase + 1, or 0 for free.

    The costs only predict what a move gains, and under a large weight a few convex steps are far
    from their solution. So a move is taken only if the energy falls. Otherwise the level sets work
    on at the same costs, for twice as long. If the convex method overshoots again, curve evolution
    takes over.
    """

    def __init__(
        self,
        partition: SmoothPhases,
        weight: float,
        seeds: Array | None,
        *,
        convex: bool,
        paced: bool = False,
        fitted: Fitted | None = None,
    ) -> None:
        self._partition, self._weight, self._seeds = partition, weight, seeds
        self._convex, self._paced = convex, paced
        self._descent: Descent | None = None
        self._fitted, self._refusals = fitted, 0
        if seeds is not None:
            partition.phase[seeds > 0] = seeds[seeds > 0] - 1

    def iterate(self) -> Generator[None, None, Iterate]:
        partition = self._partition
        if self._descent is None:
            fitted, self._fitted = self._fitted or (yield from partition.fit_afresh()), None
            partition.adopt(fitted)
            self._descent = Descent(
                partition, self._weight, convex=self._convex, seeds=self._seeds, paced=self._paced
            )
            self._current = self._as_it_is(fitted.misfit, self._descent.signed_forces())
            del fitted
        elif not self._refusals:
            yield from partition.continue_phases()
        for _ in range((_MOVES if self._convex else 1) << min(self._refusals, 2)):
            yield from self._descent.iterate()
            yield
        levels = partition.means, partition.jump
        moved = self._as_it_is((yield from partition.fit(0.1)), self._descent.boundaries())
        if moved.energy <= self._current.energy * (1 + 1e-6):
            self._current = moved._replace(energy=min(moved.energy, self._current.energy))
            self._refusals = 0
        else:
            partition.go_back(self._current, *levels)
            self._refusals += 1
            if self._convex and self._refusals > 1 and moved.energy > 1.02 * self._current.energy:
                self._convex, self._paced, self._descent, self._refusals = False, False, None, 0
                partition.phase = partition.phase.copy()
        return self._current

    def _as_it_is(self, misfit: float, level_sets: list[Array]) -> Iterate:
        partition = self._partition
        length, u = partition.length(), partition.membrane.u.copy()
        return Iterate(
            misfit + self._weight * length, partition.phase.copy(), level_sets, u, length
        )
