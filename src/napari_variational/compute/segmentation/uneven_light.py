"""Taking uneven light out of an image, so that its phases can be told apart by value alone."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.membrane import smoothed

_PAIRS = 4000  # along each axis
_REWEIGHTINGS = 8
_BLACK = np.float32(-0.1)  # the value that light which multiplies leaves as it is


class Illumination(NamedTuple):
    """A smooth field in the form of `f`. If it multiplies, `values` is its logarithm."""

    values: Array
    multiplies: bool = False

    def flattened(self, image: Array, grid: Grid) -> Array:
        """The image without this light, from 0 to 1, for telling its classes apart."""
        return _stretched((_logarithm(image) if self.multiplies else image) - self.values, grid)

    def taken_from(self, image: Array) -> Array:
        """The image under even light of the same mean."""
        return (image - _BLACK) / np.exp(self.values) if self.multiplies else image - self.values

    def shone_on(self, image: Array) -> Array:
        """The inverse of `taken_from`."""
        return image * np.exp(self.values) + _BLACK if self.multiplies else image + self.values


def lights(f: Array, grid: Grid, *, wavy: bool) -> Generator[None, None, Iterator[Illumination]]:
    """Several guesses at the light. A `wavy` one takes as long to fit as all others together."""
    # Not fitted to a TV-denoised image, whose staircases would pass for edges.
    blurred = yield from smoothed(f, grid, 1.0)
    curved, highest = (6, 13) if grid.ndim == 2 else (4, 5)

    def guesses() -> Iterator[Illumination]:
        yield Illumination(fit(blurred, grid, curved))
        yield Illumination(fit(blurred, grid, 1))
        logarithm = fit(_logarithm(blurred), grid, curved)
        sample = logarithm.reshape(len(f), -1)[:, grid.sample(1 << 14)]
        logarithm -= sample.mean(axis=1)[:, None, None, None]
        # Outside a mask a polynomial grows without bound.
        yield Illumination(np.clip(logarithm, -5, 5, out=logarithm), multiplies=True)
        if wavy:
            yield Illumination(fit(blurred, grid, grid.ndim * highest, highest))

    return guesses()


def fit(f: Array, grid: Grid, degree: int, along_each: int | None = None) -> Array:
    """The polynomial whose slopes match those of most of `f`, up to a constant.

    Differences between nearby voxels are fitted under Cauchy's loss, which ignores the few that
    straddle an edge. `along_each` limits the degree along one axis, and keeps it to what that axis
    has room for.
    """
    highest = [min(along_each, n // 6) if along_each else min(degree, n - 1) for n in grid.shape]
    bases = [legvander(np.linspace(-1, 1, n), k) for n, k in zip(grid.shape, highest, strict=True)]
    orders = np.indices([basis.shape[1] for basis in bases])
    used = (orders.sum(axis=0) <= degree) & orders.any(axis=0)
    first, second = _pairs(grid)
    if not (len(first) and used.any()):
        return np.zeros_like(f)

    def terms(voxels: Array) -> Array:
        z, y, x = (
            basis[at][:, order[used]]
            for basis, at, order in zip(
                bases, np.unravel_index(voxels, grid.shape), orders, strict=True
            )
        )
        return z * y * x

    design, light = terms(second) - terms(first), np.empty_like(f)
    z, y, x = (basis.astype(np.float32) for basis in bases)
    for channel, out in zip(f.reshape(len(f), -1), light, strict=True):
        coefficients = np.zeros(used.shape, np.float32)
        coefficients[used] = _robust_solution(design, channel[second] - channel[first])
        np.matmul(y @ np.tensordot(z, coefficients, 1), x.T, out=out)
    return light


def _pairs(grid: Grid) -> tuple[Array, Array]:
    """Flat indices of voxels in the mask that lie a short way apart."""
    voxels, firsts, seconds = grid.sample(_PAIRS), [], []
    positions = np.unravel_index(voxels, grid.shape)[::-1]
    for stride, size, position in zip(grid.strides, grid.shape[::-1], positions, strict=False):
        gap = max(size // 40, min(3, size // 4), 1)
        first = voxels[position + gap < size]
        first = first[grid.links[first + gap * stride] != 0]
        firsts.append(first)
        seconds.append(first + gap * stride)
    return np.concatenate(firsts), np.concatenate(seconds)


def _robust_solution(design: Array, values: Array) -> Array:
    solution, ridge = np.zeros(design.shape[1]), 1e-4 * np.eye(design.shape[1])
    for _ in range(_REWEIGHTINGS):
        residual = np.abs(values - design @ solution)
        width = 2 * float(np.median(residual)) + 1e-4
        weighted = design.T / (1 + np.square(residual / width))
        solution = np.linalg.solve(weighted @ design + ridge, weighted @ values)
    return solution


def _logarithm(f: Array) -> Array:
    return np.log(np.maximum(f, 0) - _BLACK)


def _stretched(flat: Array, grid: Grid) -> Array:
    """In place. The sample may miss small objects, so there is room beyond its range."""
    sample = flat.reshape(len(flat), -1)[:, grid.sample(1 << 14)]
    centres = (sample.max(axis=1) + sample.min(axis=1)) / 2
    flat -= centres[:, None, None, None]
    flat /= max(2 * float(np.ptp(sample, axis=1).max()), 0.01)
    flat += 0.5
    return np.clip(flat, 0, 1, out=flat)
