"""The pieces of a foreground that was cut too often, and joining those that are one object."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.counting.fitted import Fitted
from napari_variational.compute.measure.object_table import ball_diameter
from napari_variational.compute.numerics.jit import Array


class _Cut(NamedTuple):
    neck: float  # its greatest depth
    light: float  # Σ depth · shade
    mass: float  # Σ depth

    def joined(self, other: "_Cut") -> "_Cut":
        return _Cut(max(self.neck, other.neck), self.light + other.light, self.mass + other.mass)


class Pieces:
    """Numbered from 1 to `count` in `basins`, with sums that add up when two are joined.

    `depth` is the distance to the background, and `shade` the brightness within the object.
    """

    def __init__(self, basins: Array, count: int, depth: Array, shade: Array) -> None:
        at = np.flatnonzero(basins)
        own, deep, ndim = basins.ravel()[at], depth.ravel()[at], basins.ndim
        terms = [np.ones(len(at)), *np.unravel_index(at, basins.shape)]
        pairs = itertools.combinations_with_replacement(terms, 2)
        moments = [np.bincount(own, a * b, count + 1) for a, b in pairs]
        deepest = np.zeros(count + 1, depth.dtype)
        np.maximum.at(deepest, own, deep)
        # Lists, since joining takes one piece at a time, where NumPy is slow.
        self._moments: list[list[float]] = np.column_stack(moments).tolist()
        self._light = np.bincount(own, deep * shade.ravel()[at], count + 1).tolist()
        self._mass = np.bincount(own, deep, count + 1).tolist()
        self.deepest: list[float] = deepest.tolist()
        self._ellipses = [_ellipse(each) for each in self._moments]
        self._cuts, self._ndim = _cuts(basins, count, depth, shade), ndim

    def join(self, typical: float, voxel: float) -> Array:
        """Undo the cuts, the most doubtful first. Returns the piece that each has become part of.

        `typical` is the voxel count of an object, and `voxel` the size of one.
        """
        cuts, owner = self._cuts, np.arange(len(self._cuts))
        joins = [0] * len(cuts)  # tells entries of the queue that are out of date

        def entry(a: int, b: int) -> tuple[float, int, int, int]:
            return self._evidence(a, b, typical), a, b, joins[a] + joins[b]

        for first, *others in self._round_clusters(voxel):
            for other in others:
                owner[other] = first
                self._absorb(first, other)
        queue = [entry(a, b) for a, near in enumerate(cuts) for b in near if a < b]
        heapq.heapify(queue)
        while queue and queue[0][0] < Fitted.doubt:
            _, a, b, stamp = heapq.heappop(queue)
            if stamp != joins[a] + joins[b]:
                continue
            owner[b], joins[a], joins[b] = a, joins[a] + 1, joins[b] + 1
            self._absorb(a, b)
            for other in cuts[a]:
                heapq.heappush(queue, entry(a, other))
        while (owner != owner[owner]).any():
            owner = owner[owner]
        return owner

    @property
    def fill(self) -> Array:
        """The share of its ellipse that each piece fills."""
        return np.array(self._moments)[:, 0] / np.maximum(self._ellipses, 1e-9)

    def lengths(self, steps: tuple[float, ...]) -> Array:
        """The longest axis of each piece's ellipse."""
        spread, upper = (
            np.zeros((len(self._cuts), self._ndim, self._ndim)),
            np.triu_indices(self._ndim),
        )
        spread[:, *upper] = [_spread(each) for each in self._moments]
        widest = np.linalg.eigvalsh(spread * np.outer(steps, steps), "U")[:, -1]
        return 2 * np.sqrt((self._ndim + 2) * np.abs(widest))

    def _round_clusters(self, voxel: float) -> Iterator[list[int]]:
        """Touching pieces that make a plain ellipse together, as no two of its sectors do."""
        seen: set[int] = set()
        for first, near in enumerate(self._cuts):
            if first in seen or not near:
                continue
            cluster = [first]
            seen.add(first)
            for piece in cluster:
                cluster += sorted(self._cuts[piece].keys() - seen)
                seen.update(self._cuts[piece])
            whole = _summed(*(self._moments[piece] for piece in cluster))
            width = 2 * max(self.deepest[piece] for piece in cluster)
            is_round = width > 0.75 * ball_diameter(whole[0] * voxel, self._ndim)
            if is_round and whole[0] > Fitted.plain * _ellipse(whole):
                yield cluster

    def _evidence(self, a: int, b: int, typical: float) -> float:
        cut, moments = self._cuts[a][b], self._moments
        sizes = moments[a][0], moments[b][0]
        darker, brighter = sorted(self._light[it] / self._mass[it] for it in (a, b))
        if self._ndim == 3 and cut.light / cut.mass > Fitted.focus * brighter:
            return 0.0  # the waist of a widefield stack's double cone, where the object is in focus
        waste = _ellipse(_summed(moments[a], moments[b])) - self._ellipses[a] - self._ellipses[b]
        neck = 1 - cut.neck / min(self.deepest[a], self.deepest[b])
        return float(
            Fitted.neck * neck
            + Fitted.seam * (1 - cut.light / cut.mass / max(darker, 1e-3))
            + Fitted.shape * min(waste / sum(sizes), 0.05 + max(neck, 0))  # a cut needs some neck
            + Fitted.smaller * min(math.log(min(sizes) / typical), 0)
            + Fitted.both * min(math.log(sum(sizes) / typical), math.log(2))
        )

    def _absorb(self, a: int, b: int) -> None:
        self._moments[a] = _summed(self._moments[a], self._moments[b])
        for sums in (self._light, self._mass):
            sums[a] += sums[b]
        self.deepest[a] = max(self.deepest[a], self.deepest[b])
        self._ellipses[a] = _ellipse(self._moments[a])
        cuts = self._cuts
        for other, cut in cuts[b].items():
            del cuts[other][b]
            if other != a:
                both = cut.joined(cuts[a][other]) if other in cuts[a] else cut
                cuts[a][other] = cuts[other][a] = both
        cuts[b] = {}


def _summed(*moments: list[float]) -> list[float]:
    return list(map(sum, zip(*moments, strict=True)))


def _spread(moments: list[float]) -> tuple[float, ...]:
    """The upper triangle of the covariance, with a voxel's own extent.

    `moments` are the sums of all products of two among 1 and the coordinates.
    """
    voxels, own = max(moments[0], 1), 1 / 12
    means = [it / voxels for it in moments]
    if len(moments) == 6:
        _, y, x, yy, yx, xx = means
        return yy - y * y + own, yx - y * x, xx - x * x + own
    _, z, y, x, zz, zy, zx, yy, yx, xx = means
    return zz - z * z + own, zy - z * y, zx - z * x, yy - y * y + own, yx - y * x, xx - x * x + own


def _ellipse(moments: list[float]) -> float:
    """The voxels of the ellipse, or ellipsoid, with these moments. No shape has a smaller one."""
    spread = _spread(moments)
    if len(spread) == 3:
        yy, yx, xx = spread
        return 4 * math.pi * math.sqrt(max(yy * xx - yx * yx, 0))
    zz, zy, zx, yy, yx, xx = spread
    determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
    return 4 / 3 * math.pi * math.sqrt(125 * max(determinant, 0))


def _cuts(basins: Array, count: int, depth: Array, shade: Array) -> list[dict[int, _Cut]]:
    """For each piece, its neighbours."""
    faces = []
    for axis in range(basins.ndim):
        own, deep, lit = (np.moveaxis(values, axis, 0) for values in (basins, depth, shade))
        at = np.nonzero((own[1:] != own[:-1]) & (own[1:] > 0) & (own[:-1] > 0))
        low, high = np.sort([own[1:][at], own[:-1][at]], axis=0).astype(np.int64)
        middle = (deep[1:][at] + deep[:-1][at]) / 2
        faces.append((low * (count + 1) + high, middle, np.minimum(lit[1:][at], lit[:-1][at])))
    keys, deep, lit = map(np.concatenate, zip(*faces, strict=True))
    keys, cut = np.unique(keys, return_inverse=True)
    necks = np.zeros(len(keys), deep.dtype)
    np.maximum.at(necks, cut, deep)
    columns = keys, necks, np.bincount(cut, deep * lit), np.bincount(cut, deep)
    cuts: list[dict[int, _Cut]] = [{} for _ in range(count + 1)]
    for key, *sums in zip(*(column.tolist() for column in columns), strict=True):
        a, b = divmod(key, count + 1)
        cuts[a][b] = cuts[b][a] = _Cut(*sums)
    return cuts
