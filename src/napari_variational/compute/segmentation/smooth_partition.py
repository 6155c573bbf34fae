"""Piecewise-smooth segmentation:  Σ (u − f)² + stiffness · Σ |∇u|² + weight · boundary length.

The gradient is taken within phases only. Each phase's part of u is continued over the whole image,
which gives every voxel a cost for every phase, and the level sets then move as in `partition`.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.core import noise
from napari_variational.compute.numerics.diffusion import Diffusion
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.membrane import Membrane
from napari_variational.compute.numerics.primal_dual import rough_tv
from napari_variational.compute.segmentation import clustering, uneven_light
from napari_variational.compute.segmentation.partition import (
    Descent,
    FourPhases,
    Partition,
    usual_weight,
)

_MOVES = 3  # of the level sets, between two fits of the image
_PINNED = 1e3  # an absorption, over the conductance, that holds a voxel to its value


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
        self._fitted, self._continued = self.phase, []
        leaving = self._boundary_links()
        self.membrane.cut(leaving)
        yield from self.membrane.relax(reduction)
        self._fit_levels(leaving)
        return self.membrane.energy()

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
            self.costs.append(np.square(continued - self.f).sum(axis=0))

    def _saving(self, leave: int, join: int, out: Array | None = None) -> Array:
        return np.subtract(self.costs[leave], self.costs[join], out=out)

    def _boundary_links(self) -> list[Array]:
        phase, links, leaving = self.phase.ravel(), self.grid.links, []
        for axis, stride in enumerate(self.grid.strides):
            voxels = np.flatnonzero(phase[:-stride] != phase[stride:])
            leaving.append(voxels[(links[voxels] >> axis) & 1 == 1])
        return leaving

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
    """Alternates between the level sets and the image. `seeds` holds phase + 1, or 0 for free."""

    def __init__(self, partition: SmoothPhases, weight: float, seeds: Array | None) -> None:
        self.partition, self.weight, self._seeds = partition, weight, seeds
        self.length = 0.0
        self._descent: Descent | None = None
        if seeds is not None:
            partition.phase[seeds > 0] = seeds[seeds > 0] - 1

    def iterate(self) -> Generator[None, None, float]:
        """Return the energy."""
        partition = self.partition
        if self._descent is None:
            yield from partition.fit(0.01)
        yield from partition.continue_phases()
        if self._descent is None:
            self._descent = Descent(partition, self.weight, convex=True, seeds=self._seeds)
        for _ in range(_MOVES):
            yield from self._descent.iterate()
            yield
        self.length = partition.length()
        return (yield from partition.fit(0.1)) + self.weight * self.length

    def level_sets(self) -> list[Array]:
        assert self._descent is not None, "they exist from the first iteration on"
        return [phi.copy() for phi in self._descent.level_sets()]


class Guess(NamedTuple):
    """A first segmentation, from the image alone."""

    phase: Array
    flat: Array  # the denoised image without its light
    weight: float  # the automatic one


def first_guess(
    f: Array, grid: Grid, count: int, stiffness: float, sigma: float
) -> Generator[None, None, Guess]:
    """Classes by value under each guess at the light, and of those the one of least energy."""
    f = np.clip(f, 0, 1)  # or a hot pixel would claim a class
    rough = max(noise.rough_estimate(f, grid), 1e-3)
    denoised = yield from rough_tv(f, grid, 3 * rough * (len(f) / grid.norm_squared) ** 0.5)
    trials: list[tuple[float, float, Guess]] = []
    for flat in (yield from uneven_light.flattenings(f, denoised, grid)):
        for phase in _classes(flat, grid, count, first=not trials):
            partition = smooth_phases(f, grid, phase, count, stiffness)
            partition.membrane.u[...] = denoised
            misfit = yield from partition.fit(0.05)
            weight = _automatic_weight(partition, sigma)
            trials.append((misfit, partition.length(), Guess(phase, flat, weight)))
    # They are compared at the weight of the clearest, which a noisy partition cannot afford.
    weight = max(guess.weight for *_, guess in trials)
    return min(trials, key=lambda trial: trial[0] + weight * trial[1])[2]


def _classes(flat: Array, grid: Grid, count: int, *, first: bool) -> list[Array]:
    found = [clustering.cluster(flat, grid, count)]
    if count == 4 and first:  # spare phases are better left empty than given to the noise
        found += [clustering.cluster(flat, grid, fewer) for fewer in (2, 3)]
    if count == 2 and first:
        # Bright and dark objects on one background are also two phases to this model.
        objects = clustering.cluster(flat, grid, 3) != 1
        if objects.ravel()[grid.sample(1 << 14)].mean() < 0.5:
            found.append(objects.view(np.uint8))
    return found


def _automatic_weight(partition: SmoothPhases, sigma: float) -> float:
    grid = partition.grid
    at = grid.sample(1 << 14)
    u, f = (
        values.reshape(len(values), -1)[:, at] for values in (partition.membrane.u, partition.f)
    )
    scatter = max(sigma, 0.8 * float(np.sqrt(np.mean(np.square(u - f)))))
    # Of four phases, some pair is usually much closer than the typical one.
    contrast = partition.jump * (1 if len(partition.means) == 2 else 0.7)
    return usual_weight(scatter, contrast, grid)
