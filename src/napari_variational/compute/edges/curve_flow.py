"""Mumford–Shah with the open edge set K = {φ = 0, ψ > 0}:

    Σ (u − f)²  +  stiffness · Σ |∇u|² off K  +  weight · length of K

The energy says nothing of φ where ψ < 0. There φ moves as if the whole zero set were an edge, so
that it lies along the faint continuation of the curve by the time that ψ lets a tip advance.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.edges import curve_kernels
from napari_variational.compute.edges.curve_kernels import FAR
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.membrane import Membrane
from napari_variational.compute.numerics.membrane_kernels import both_ways

_FASTEST = 0.9  # voxels a step, so that the zero set stays within its band
_REDUCTION = 0.25  # of the membranes' error, after a step
_SLACK = 0.3  # off the curve, the share of the weight that keeps the zero set smooth


class Crossings(NamedTuple):
    """The links that the zero set crosses."""

    ends: Array  # the voxel where φ > 0, the other voxel, and the axis
    length: Array
    curvature: Array


class ZeroSet:
    """φ as a signed distance, with its narrow band and its crossings."""

    def __init__(self, phi: Array, grid: Grid) -> None:
        self.grid, self.phi = grid, np.where(phi > 0, np.float32(FAR), np.float32(-FAR)).ravel()
        self._geometry = both_ways(grid.links, grid.strides), grid.strides
        self._listed = np.zeros(grid.size, bool)
        for stride in grid.strides:
            differs = self.phi[:-stride] != self.phi[stride:]
            self._listed[:-stride] |= differs
            self._listed[stride:] |= differs
        near = np.abs(phi.ravel()) < FAR
        self.phi[near] = np.sign(self.phi[near]) * np.maximum(np.abs(phi.ravel()[near]), 1e-3)
        beside = np.flatnonzero(self._listed | near)
        self._band, self._place = np.empty((2, grid.size), np.min_scalar_type(grid.size + 2**16))
        self._band[: len(beside)] = beside
        self._follow(len(beside))

    def sobolev(self, force: Array, metric: Array) -> Array:
        """The Sobolev gradient of a force on the crossings, in units of `metric`, on the band."""
        on_crossings = self.crossings.ends, force.astype(np.float32), metric.astype(np.float32)
        scratch = self.band, self._place, self._listed
        return curve_kernels.sobolev_ratio(*on_crossings, *scratch, *self._geometry)

    def ends_moved(self, psi: Array, wanted: Array, reach: int) -> tuple[Array, bool]:
        """See `curve_kernels.move_ends`. It must follow a call of `sobolev`."""
        scratch = self.band, self._place, self._listed
        return curve_kernels.move_ends(psi, wanted, reach, *scratch, *self._geometry)

    def move(self, speed: Array, u: Array) -> None:
        """Let the positive side grow by `speed` on the band, and take the sides of `u` along."""
        speed = np.clip(speed, -_FASTEST, _FASTEST)
        curve_kernels.move(self.band, speed, self.phi, u.reshape(len(u), -1), *self._geometry)
        self._follow(len(self.band))

    def leaving(self, chosen: Array | slice = slice(None)) -> list[Array]:
        """Some of the crossings, as `Membrane.cut` takes them."""
        positive, negative, axes = self.crossings.ends[:, chosen]
        lower = np.minimum(positive, negative)
        return [lower[axes == axis] for axis in range(self.grid.ndim)]

    def _follow(self, count: int) -> None:
        count = curve_kernels.redistance(self._band, count, self._listed, self.phi, *self._geometry)
        self.band = self._band[:count]
        ends, geometry = curve_kernels.find_crossings(
            self.band, self.phi, *self._geometry, self.grid.gains
        )
        self.crossings = Crossings(ends, *geometry)


class CurveFlow:
    """`whole` is the membrane without a cut. `split` is cut along all of φ = 0, `open` along K."""

    def __init__(
        self, f: Array, grid: Grid, whole: Array, phi: Array, stiffness: float, weight: float
    ) -> None:
        self.f, self.grid, self.whole, self.weight = f, grid, whole, weight
        self.zero_set = ZeroSet(phi, grid)
        self.psi = np.zeros(grid.size, np.float32)  # 0 off the band
        self.split, self.open = (Membrane(f, grid, stiffness, whole) for _ in range(2))
        self.length = 0.0

    @property
    def on_curve(self) -> Array:
        """Which crossings belong to K."""
        return self.psi[self.zero_set.crossings.ends[0]] > 0

    def restart(self, phi: Array) -> None:
        """Take another φ, and keep ψ."""
        self.zero_set = ZeroSet(phi, self.grid)
        self.split.u[...] = self.open.u

    def fit_sides(self, reduction: float) -> Generator[None, None, None]:
        self.split.cut(self.zero_set.leaving())
        yield from self.split.relax(reduction)

    def pull(self) -> tuple[Array, Array]:
        """At each crossing: what the membrane saves as the positive side gains a voxel, and the
        squared jump of u, which is about how fast that pull fades as the zero set moves."""
        positive, negative, _ = self.zero_set.crossings.ends
        phi, split = self.zero_set.phi, self.split
        share = phi[positive] / (phi[positive] - phi[negative])
        u, f = (values.reshape(len(values), -1) for values in (split.u, self.f))
        between = f[:, positive] + share * (f[:, negative] - f[:, positive])
        inner, outer = u[:, positive], u[:, negative]
        roughness = split.diffusion.squared_gradient(split.u).ravel()
        saving = ((inner - outer) * (2 * between - inner - outer)).sum(axis=0)
        saving += split.stiffness * (roughness[negative] - roughness[positive])
        return saving, np.square(inner - outer).sum(axis=0)

    def gains(self) -> Array:
        """What cutting each crossing saves. Their sum is exactly what cutting them all saves."""
        positive, negative, axes = self.zero_set.crossings.ends
        before, after = (u.reshape(len(u), -1) for u in (self.whole, self.split.u))
        jumps = (before[:, positive] - before[:, negative]) * (
            after[:, positive] - after[:, negative]
        )
        return self.split.stiffness * np.square(self.grid.gains)[axes] * jumps.sum(axis=0)

    def step_phi(self) -> Generator[None, None, float]:
        """Return how far the curve has moved on average, in voxels."""
        _, length, curvature = self.zero_set.crossings
        saving, squared_jump = self.pull()
        force = saving + self.weight * curvature * np.where(self.on_curve, 1, _SLACK)
        metric = 1.5 * squared_jump + 0.5 * self.weight + 1e-8
        speed = self.zero_set.sobolev(length * force, length * metric)
        moved = np.abs(speed[self.psi[self.zero_set.band] > 0])
        self.zero_set.move(speed, self.split.u)
        yield from self.fit_sides(_REDUCTION)
        return float(moved.mean()) if len(moved) else 0.0

    def step_psi(self, reach: int | None = None) -> bool:
        """Move the curve's ends by up to `reach` voxels. Return whether they have farther to go.

        Without `reach`, ψ goes straight to where its flow would end: the sign of its gradient.
        """
        cost = self.weight * self.zero_set.crossings.length + 1e-8
        # Bounded, or smoothing would carry a strong edge past its end.
        gains = np.minimum(self.gains(), 3 * np.maximum(cost, 0.3 * self.weight))
        gradient = self.zero_set.sobolev(gains - cost, cost)
        positive, is_under_way = gradient > 0, False
        if reach is not None:
            positive, is_under_way = self.zero_set.ends_moved(self.psi, positive, reach)
        self._set_psi(positive, np.clip(np.abs(gradient), 1e-3, 1))
        return is_under_way

    def hold_psi(self, region: Array) -> None:
        """Let the curve be all of the zero set within a region."""
        self._set_psi(region.ravel()[self.zero_set.band], 1)

    def fit(self, reduction: float) -> Generator[None, None, float]:
        """Smooth off the curve as it is now, and return the energy."""
        on_curve = self.on_curve
        self.length = float(self.zero_set.crossings.length[on_curve].sum(dtype=np.float64))
        self.open.cut(self.zero_set.leaving(on_curve))
        np.copyto(self.open.u, self.split.u, where=self.psi.reshape(self.grid.shape) > 0)
        yield from self.open.relax(reduction)
        return self.open.energy() + self.weight * self.length

    def _set_psi(self, positive: Array, size: Array | float) -> None:
        """A new array, so that an earlier one may be kept."""
        self.psi = np.zeros_like(self.psi)
        self.psi[self.zero_set.band] = np.where(positive, size, -size)
