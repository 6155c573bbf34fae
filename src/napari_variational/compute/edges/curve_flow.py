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

_FASTEST = 0.9  # voxels a step, so that the zero set stays within its band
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
        self._geometry = grid.links, np.array(grid.strides)
        self._listed = np.zeros(grid.size, bool)
        for stride in grid.strides:
            differs = self.phi[:-stride] != self.phi[stride:]
            self._listed[:-stride] |= differs
            self._listed[stride:] |= differs
        near = np.abs(phi.ravel()) < FAR
        self.phi[near] = np.sign(self.phi[near]) * np.maximum(np.abs(phi.ravel()[near]), 1e-3)
        beside = np.flatnonzero(self._listed | near)
        self._band, self._place = np.empty((2, grid.size), np.int32 if grid.size < 2**31 else int)
        self._band[: len(beside)] = beside
        self._follow(len(beside))

    def sobolev(self, force: Array, metric: Array) -> Array:
        """The Sobolev gradient of a force on the crossings, in units of `metric`, on the band."""
        on_crossings = self.crossings.ends, force.astype(np.float32), metric.astype(np.float32)
        scratch = self.band, self._place, self._listed
        return curve_kernels.sobolev_ratio(*on_crossings, *scratch, *self._geometry)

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
        gains = np.array(self.grid.gains)
        ends, geometry = curve_kernels.find_crossings(self.band, self.phi, *self._geometry, gains)
        self.crossings = Crossings(ends, *geometry)


class CurveFlow:
    """`whole` is the membrane without a cut. `split` is cut along all of φ = 0, `open` along K."""

    def __init__(
        self, f: Array, grid: Grid, whole: Array, phi: Array, stiffness: float, weight: float
    ) -> None:
        self.f, self.grid, self.whole, self.weight = f, grid, whole, weight
        self.zero_set = ZeroSet(phi, grid)
        self.psi = np.full(grid.size, -1, np.float32)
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

    def step_phi(self) -> Generator[None, None, None]:
        _, length, curvature = self.zero_set.crossings
        saving, squared_jump = self.pull()
        force = saving + self.weight * curvature * np.where(self.on_curve, 1, _SLACK)
        metric = 1.5 * squared_jump + 0.5 * self.weight + 1e-8
        self.zero_set.move(self.zero_set.sobolev(length * force, length * metric), self.split.u)
        yield from self.fit_sides(0.25)

    def step_psi(self, attached_to: Array | None = None) -> None:
        """ψ matters only by its sign, which the flow takes to that of its Sobolev gradient.

        With `attached_to`, the curve only grows from those voxels and from where it already is.
        """
        cost = self.weight * self.zero_set.crossings.length + 1e-8
        # Bounded, or smoothing would carry a strong edge past its end.
        gains = np.minimum(self.gains(), 3 * np.maximum(cost, 0.3 * self.weight))
        before, self.psi = self.psi, np.full_like(self.psi, -1)
        self.psi[self.zero_set.band] = np.clip(self.zero_set.sobolev(gains - cost, cost), -1, 1)
        if attached_to is not None:
            self._drop_detached((before > 0) | attached_to.ravel())

    def hold_psi(self, region: Array) -> None:
        """Let the curve be all of the zero set within a region."""
        band = self.zero_set.band
        self.psi[:] = -1
        self.psi[band[region.ravel()[band]]] = 1

    def fit(self) -> Generator[None, None, float]:
        """Smooth off the curve as it is now, and return the energy."""
        on_curve = self.on_curve
        self.length = float(self.zero_set.crossings.length[on_curve].sum(dtype=np.float64))
        self.open.cut(self.zero_set.leaving(on_curve))
        np.copyto(self.open.u, self.split.u, where=self.psi.reshape(self.grid.shape) > 0)
        yield from self.open.relax(0.03)
        return self.open.energy() + self.weight * self.length

    def _drop_detached(self, anchors: Array) -> None:
        from scipy import ndimage

        parts, count = ndimage.label(self.psi.reshape(self.grid.shape) > 0)
        parts, detached = parts.ravel(), np.ones(count + 1, bool)
        detached[parts[anchors]] = detached[0] = False
        self.psi[detached[parts]] = -1
