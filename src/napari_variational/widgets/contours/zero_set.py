"""A level set reduced to what places its zero set, and that set's lines in a plane."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.numerics.jit import Array


@dataclass(frozen=True, eq=False)
class ZeroSet:
    """A bit for each voxel's sign, and the values only beside a change of sign."""

    shape: tuple[int, ...]
    signs: Array  # packed along the last axis
    band: Array  # flat indices
    values: Array

    @classmethod
    def of(cls, phi: Array) -> "ZeroSet":
        positive = np.greater(phi, 0, order="C")
        beside = np.zeros(phi.shape, bool)
        for axis in range(phi.ndim):
            first, second = ((slice(None),) * axis + (cut,) for cut in np.s_[:-1, 1:])
            changes = positive[first] != positive[second]
            beside[first] |= changes
            beside[second] |= changes
        band = np.flatnonzero(beside)
        values = phi.ravel()[band].astype(np.float32)
        return cls(
            phi.shape, np.packbits(positive, -1), band.astype(np.min_scalar_type(phi.size)), values
        )

    @property
    def nbytes(self) -> int:
        return self.signs.nbytes + self.band.nbytes + self.values.nbytes

    def plane(self, at: Sequence[int | None]) -> Array:
        """Values with the same zero set, in the plane whose two axes have None for an index."""
        *leading, last = at
        packed = self.signs[tuple(slice(None) if index is None else index for index in leading)]
        if last is None:
            signs = np.unpackbits(packed, -1, count=self.shape[-1])
        else:
            signs = packed[..., last >> 3] >> (7 - (last & 7)) & 1
        out = np.where(signs, np.float32(1), np.float32(-1))
        band, values = self.band, self.values
        strides = [int(np.prod(self.shape[axis + 1 :])) for axis in range(len(at))]
        for index, stride, size in zip(at, strides, self.shape, strict=True):
            if index is not None:
                kept = band // stride % size == index
                band, values = band[kept], values[kept]
        free = [axis for axis, index in enumerate(at) if index is None]
        out[tuple(band // strides[axis] % self.shape[axis] for axis in free)] = values
        return out


def segments(phi: Array) -> Array:
    """The zero set of a plane by marching squares, as (segment, end, axis) in its indices.

    scikit-image's `find_contours` joins the pieces into paths in Python, which takes too long for
    a live view, and which drawing does not need.
    """
    positive = phi > 0
    corner = positive[:-1, :-1]
    mixed = (corner != positive[:-1, 1:]) | (corner != positive[1:, :-1])
    mixed |= corner != positive[1:, 1:]
    rows, columns = np.divmod(np.flatnonzero(mixed), max(mixed.shape[1], 1))
    around = np.array([(0, 0), (0, 1), (1, 1), (1, 0)])
    here = np.nan_to_num(phi[rows[:, None] + around[:, 0], columns[:, None] + around[:, 1]])
    # At a saddle, the mean decides which corners are joined: go round from another corner.
    turned = (here.sum(axis=1) > 0) != (here[:, 0] > 0)
    order = (np.arange(4) + 3 * turned[:, None]) % 4
    here = np.take_along_axis(here, order, 1)
    ahead = np.roll(here, -1, axis=1)
    cells, sides = np.nonzero((here > 0) != (ahead > 0))
    start, end = here[cells, sides].astype(float), ahead[cells, sides]
    first, second = (around[(order[cells, sides] + turn) % 4] for turn in (0, 1))
    # From the positive voxel, so that both cells beside it get the very same point.
    is_out = start > 0
    inner, outer = np.where(is_out, start, end), np.where(is_out, end, start)
    origin = np.where(is_out[:, None], first, second)
    points = origin + np.stack([rows[cells], columns[cells]], axis=1)
    points = points + (inner / (inner - outer))[:, None] * (first + second - 2 * origin)
    return points.reshape(-1, 2, 2)
