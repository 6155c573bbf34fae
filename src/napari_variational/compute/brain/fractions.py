"""The share of each tissue in a voxel, as its expectation given the voxel and its neighbours.

Smoothing would shrink thin folds, and reading shares off noisy intensities would bleed each tissue
into the next. So the shares' distribution is fitted to the scan itself, for each brightness of the
neighbours. Their expectations then add up to the right volumes, whatever the noise.
"""

from dataclasses import dataclass

import numpy as np

from napari_variational.compute.brain.tissues import Tissues
from napari_variational.compute.numerics.grid import INSIDE, Grid
from napari_variational.compute.numerics.jit import Array, kernel

_STEPS = 32  # mixtures from one pure tissue to the next
_LEVELS = 4 * _STEPS + 1  # of a voxel, which noise carries beyond the pure tissues
_COARSER = 4  # are the levels of its neighbours
_KINDS = _LEVELS * (_LEVELS // _COARSER + 1)  # of voxels; then come those painted with a tissue
_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Fractions:
    kinds: Array  # of each voxel; 0 outside the brain
    shares: Array  # (3, kinds)
    counts: Array  # of each kind, within the brain

    @classmethod
    def of(cls, signal: Array, grid: Grid, tissues: Tissues) -> "Fractions":
        """`signal` is free of bias, and rises from CSF to white matter."""
        kinds, counts = np.zeros(grid.size, np.uint16), np.zeros(_KINDS + 3, np.int64)
        faces = np.square(grid.gains)
        pure, strides = tissues.pure.astype(float), np.array(grid.strides)
        _sort(kinds, counts, signal.ravel(), grid.links, strides, faces, pure)
        shares = _expected(counts[:_KINDS].reshape(-1, _LEVELS), tissues)
        return cls(kinds.reshape(grid.shape), np.hstack([shares, np.eye(3)]), counts)

    def painted(self, seeds: Array | None, grid: Grid) -> "Fractions":
        """A seed is all of its tissue."""
        if seeds is None:
            return self
        at = np.flatnonzero(seeds)
        at, kinds, counts = at[grid.links[at] != 0], self.kinds.copy(), self.counts.copy()
        counts -= np.bincount(kinds.ravel()[at], minlength=len(counts))
        kinds.ravel()[at] = seeds.ravel()[at].astype(np.uint16) + (_KINDS - 1)
        counts += np.bincount(kinds.ravel()[at], minlength=len(counts))
        return Fractions(kinds, self.shares, counts)

    def of_tissue(self, tissue: int) -> Array:
        return self.shares[tissue].astype(np.float32)[self.kinds]

    @property
    def voxels(self) -> Array:
        return self.shares @ self.counts


def _expected(counts: Array, tissues: Tissues) -> Array:
    """Expectation–maximisation of the chance of each mixture, in each row of the histogram."""
    from scipy.special import ndtr

    csf, grey, white = tissues.pure
    knots = (-1, 0, 1, 2, 3), (2 * csf - grey, csf, grey, white, 2 * white - grey)
    mixtures = np.linspace(0, 2, 2 * _STEPS + 1)
    edges = np.interp((np.arange(_LEVELS - 1) + 0.5) / _STEPS - 1, *knots)
    sigma = max(tissues.noise, 1e-4 * tissues.contrast)
    below = ndtr((edges - np.interp(mixtures, *knots)[:, None]) / sigma)
    likelihood = np.diff(below, prepend=0, append=1)
    # A level far beyond the pure tissues is the nearer of them.
    likelihood[0, :_STEPS] += 1e-9
    likelihood[-1, -_STEPS:] += 1e-9
    usual = np.where(mixtures % 1, 1.0, _STEPS / 2)
    chances = np.tile(usual / usual.sum(), (len(counts), 1))
    for _ in range(_ROUNDS):
        chances *= (counts / (chances @ likelihood + 1e-300)) @ likelihood.T
        chances += usual / usual.sum()  # one voxel more, for rows that hold none
        chances /= chances.sum(axis=1, keepdims=True)
    shares = np.maximum(1 - np.abs(mixtures - np.arange(3)[:, None]), 0)
    sums = ((shares[:, None] * chances) @ likelihood).reshape(3, -1)
    return sums / sums.sum(axis=0)


@kernel
def _sort(
    kinds: Array,
    counts: Array,
    signal: Array,
    links: Array,
    strides: Array,
    faces: Array,
    pure: Array,
) -> None:
    for at in range(len(signal)):
        if not links[at] & INSIDE:
            continue
        total = weight = 0.0
        for axis in range(len(strides)):
            step, link = strides[axis], 1 << axis
            if links[at] & link:
                total, weight = total + faces[axis] * signal[at + step], weight + faces[axis]
            if at >= step and links[at - step] & link:
                total, weight = total + faces[axis] * signal[at - step], weight + faces[axis]
        own = signal[at] - pure[1]
        around = total / weight - pure[1] if weight else own
        own /= pure[1] - pure[0] if own < 0 else pure[2] - pure[1]
        around /= pure[1] - pure[0] if around < 0 else pure[2] - pure[1]
        level = int(min(max((own + 2) * _STEPS + 0.5, 1), _LEVELS - 1))
        row = int(min(max((around + 2) * _STEPS + 0.5, 0), _LEVELS - 1)) // _COARSER
        kinds[at] = row * _LEVELS + level
        counts[kinds[at]] += 1
