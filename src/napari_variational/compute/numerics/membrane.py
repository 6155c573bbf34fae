"""What the sharp Mumford–Shah models share: an image that is smooth except across cut links."""

import math
from collections import deque
from collections.abc import Generator
from typing import Generic, TypeVar

from napari_variational.compute.numerics.diffusion import Diffusion
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

T = TypeVar("T")


class Membrane:
    """The `u` that minimises  Σ (u − f)² + stiffness · Σ |∇u|²,  without the links that are cut."""

    def __init__(self, f: Array, grid: Grid, stiffness: float, start: Array | None = None) -> None:
        self.f, self.stiffness = f, stiffness
        self.u = (f if start is None else start).copy()
        self.diffusion = Diffusion(grid)

    def cut(self, leaving: list[Array]) -> None:
        """Cut just these links: for each axis, the flat indices of the voxels that they leave."""
        links = self.diffusion.links = self.diffusion.grid.links.copy()
        for axis, voxels in enumerate(leaving):
            links[voxels] &= 0xFF ^ (1 << axis)

    def relax(self, reduction: float) -> Generator[None, None, None]:
        for u, f in zip(self.u, self.f, strict=True):
            self.diffusion.relax(u, f, self.stiffness, reduction=reduction)
            yield

    def energy(self) -> float:
        pairs = zip(self.u, self.f, strict=True)
        return sum(sum(self.diffusion.energies(u, f, self.stiffness)) for u, f in pairs)


def smoothed(f: Array, grid: Grid, stiffness: float) -> Generator[None, None, Array]:
    """The membrane with no cut."""
    membrane = Membrane(f, grid, stiffness)
    yield from membrane.relax(0.01)
    return membrane.u


class Lowest(Generic[T]):
    """The state of least energy so far.

    A boundary moves by whole voxels, so its energy falls with small ups and downs. The search goes
    on through those, and only what improves on all before it is reported.
    """

    state: T

    def __init__(self, patience: int) -> None:
        self.energy = math.inf
        self._recent = deque([math.inf], maxlen=patience + 1)

    def is_beaten_by(self, energy: float) -> bool:
        """Count an iteration. If it is the best, the caller stores its `state`."""
        better = energy < self.energy
        self.energy = min(energy, self.energy)
        self._recent.append(self.energy)
        return better

    def progress(self, boundary_energy: float) -> float:
        """What the last iterations have gained, as a share of what the boundaries cost."""
        return (self._recent[0] - self.energy) / (boundary_energy + 0.01 * self.energy + 1e-9)
