"""New contours, away from those that are moving.

In Chan and Vese's flow δ(φ) is nowhere zero, so after a long time a contour appears wherever one
pays, as inside a ring. A narrow band cannot do that. So when the contours slow down, the convex
method is asked where another pays, and a small one is opened there, which the flow then expands.
"""

import math
from collections.abc import Generator

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.membrane import Lowest
from napari_variational.compute.segmentation.partition import Descent, Partition

# How far the contours move in an iteration, in voxels, when they count as slow and as at rest.
_SLOW, _AT_REST = 0.25, 0.01
_ITERATIONS = range(4, 40)  # of the convex method
_SMALLEST = 2.5  # radius of an opening, in voxels


class Openings:
    """Watches a curve evolution. `classes` are the image's own, by rising intensity.

    Contours open only where `allowed`, or anywhere if that is None.
    """

    def __init__(self, descent: Descent, classes: Array, allowed: Array | None) -> None:
        self._descent, self._classes, self._allowed = descent, classes, allowed
        self._due = [_AT_REST, _SLOW]
        self._moved, self._lowest = math.inf, Lowest[None](patience=8)

    @property
    def exhausted(self) -> bool:
        """Whether the contours have come to rest, and no other pays."""
        return not self._due

    def iterate(self, tol: float = 0.0) -> Generator[None, None, tuple[float, float]]:
        """As `Descent.iterate`. Contours that move less than `tol` count as at rest."""
        if self._due and self._moved <= max(self._due[-1], tol):
            self._due = [speed for speed in self._due[:-1] if speed < self._moved]
            if (phase := (yield from self._opened())) is not None:
                self._descent.impose(phase)
                self._due = [_AT_REST, _SLOW]
        energy, moved = yield from self._descent.iterate()
        self._lowest.is_beaten_by(energy)
        # Contours that flicker on noise and gain nothing are at rest too.
        self._moved = moved if self._lowest.progress(0) > 0 else 0
        return energy, moved

    def _opened(self) -> Generator[None, None, Array | None]:
        partition = self._descent.partition
        # The means of a poor outline say little, so the image's own classes are tried as well.
        for start in (partition.phase.copy(), self._phase_of_class()[self._classes]):
            rival = Descent(
                self._like(start), self._descent.weight, convex=True, seeds=self._descent.seeds
            )
            for done in range(_ITERATIONS.stop):
                _, moved = yield from rival.iterate()
                if done in _ITERATIONS and moved < _AT_REST:
                    break
                yield
            better = rival.partition.phase
            del rival
            if (phase := (yield from self._smallest_that_pays(better))) is not None:
                return phase
        return None

    def _phase_of_class(self) -> Array:
        """By intensity; but once a phase has vanished, so that the fewest voxels must change."""
        partition, count = self._descent.partition, len(self._descent.partition.means)
        if partition.members.all():
            return np.argsort(partition.means.sum(axis=1), kind="stable").astype(np.uint8)
        from scipy.optimize import linear_sum_assignment

        at = partition.grid.sample(1 << 14)
        shared = np.zeros((count, count))
        np.add.at(shared, (self._classes.ravel()[at], partition.phase.ravel()[at]), 1)
        return linear_sum_assignment(shared, maximize=True)[1].astype(np.uint8)

    def _smallest_that_pays(self, better: Array) -> Generator[None, None, Array | None]:
        """The phases with a ball of `better` in each region where they differ from it."""
        partition = self._descent.partition
        differs = better != partition.phase
        differs &= partition.grid.links.reshape(differs.shape) != 0
        if self._allowed is not None:
            differs &= self._allowed
        away = differs & ~_near_boundary(partition.phase)
        if not away.any():
            return None
        voxels, distance = _from_centres(differs, away)
        to_beat, radius = self._lowest.energy, _SMALLEST
        while True:
            phase, chosen = partition.phase.copy(), voxels[distance <= radius]
            phase.ravel()[chosen] = better.ravel()[chosen]
            if self._energy(self._like(phase)) < to_beat * (1 - 1e-6):
                return phase
            if len(chosen) == len(voxels):
                return None
            radius *= 1.4
            yield

    def _like(self, phase: Array) -> Partition:
        own = self._descent.partition
        return type(own)(own.f, own.grid, phase, len(own.means))

    def _energy(self, partition: Partition) -> float:
        return partition.misfit + self._descent.weight * partition.length()


def enclosed_by(drawn: Array) -> Array:
    """What the user outlined: the painted voxels, or if all are, those not of the outer label."""
    if not drawn.all():
        return drawn != 0
    faces = [drawn.take([0, -1], axis).ravel() for axis in range(3) if drawn.shape[axis] > 1]
    names, counts = np.unique(np.concatenate(faces or [drawn.ravel()]), return_counts=True)
    return drawn != names[counts.argmax()]


def _near_boundary(phase: Array) -> Array:
    """There the flow decides, and the two methods may differ by a voxel."""
    near = np.zeros(phase.shape, bool)
    for axis in range(3):
        along, marks = np.moveaxis(phase, axis, 0), np.moveaxis(near, axis, 0)
        crossed = along[1:] != along[:-1]
        marks[1:] |= crossed
        marks[:-1] |= crossed
    return near


def _from_centres(regions: Array, marks: Array) -> tuple[Array, Array]:
    """The voxels of the regions that hold a mark, flat, and how far each is from its region's
    deepest voxel."""
    from scipy import ndimage

    slim = np.atleast_1d(regions.squeeze())
    names = ndimage.label(slim)[0].ravel()
    voxels = np.flatnonzero(np.isin(names, np.unique(names[marks.ravel()])))
    region = np.unique(names[voxels], return_inverse=True)[1]
    order = np.lexsort((-ndimage.distance_transform_cdt(slim).ravel()[voxels], region))
    deepest = order[np.unique(region[order], return_index=True)[1]]
    positions = np.array(np.unravel_index(voxels, slim.shape), np.float32)
    return voxels, np.linalg.norm(positions - positions[:, deepest[region]], axis=0)
