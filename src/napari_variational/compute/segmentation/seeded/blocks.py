"""The image and the seeds on a grid of bounded size, on which distances are worked out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded import geodesic
from napari_variational.compute.segmentation.seeded.filters import (
    noise_of,
    relative,
    smoothed,
    some,
    squared_slope,
)
from napari_variational.compute.segmentation.seeded.fitted import Fitted
from napari_variational.compute.segmentation.seeded.geodesic import Steps
from napari_variational.compute.segmentation.seeded.lattice import Lattice
from napari_variational.compute.segmentation.seeded.plan import Plan

STRONGEST = 6.0  # of the force
_WALL = np.float32(1e4)  # the cost of a step through an excluded voxel

# The force that the intensities alone exert, from smoothed channels and their voxels' positions.
ByIntensity = Callable[[Array, Sequence[Array]], Array]


class Blocks:
    """The image and the seeds on the coarse grid, whose shortest step is the unit of length."""

    def __init__(self, f: Array, valid: Array | None, steps: Steps, plan: Plan, most: int) -> None:
        side = int(plan.calibration.gap / Fitted.finest) if plan.calibration.is_enclosed else 1
        self.lattice = lattice = Lattice.over(plan.box, steps, most, max(side, 1))
        self.steps, self.gap = lattice.steps, max(plan.calibration.gap / lattice.side, 2.0)
        self.lines = [lattice.centres(axis) * steps[axis] / lattice.side for axis in range(3)]
        self.inside = lattice.mean(plan.inside) > 0
        self.outside = (lattice.mean(plan.outside) > 0) & ~self.inside
        self.main = self.inside, self.outside  # without the dabs
        if plan.dabs is not None:
            is_main = lattice.mean((plan.seeds > 0) & ~plan.dabs) > 0
            self.main = self.inside & is_main, self.outside & is_main
        self.away = geodesic.straight_distance(self.inside, self.steps)
        self.reach = plan.reach / lattice.side
        raw, share = lattice.mean(f), None if valid is None else lattice.mean(valid)
        self.valid = np.ones(self.inside.shape, bool) if share is None else share > 0
        away = (
            self.away if plan.dabs is None else geodesic.straight_distance(self.main[0], self.steps)
        )
        self.near = (away <= self.gap) & self.valid
        self._others = self.main[1] if plan.calibration.is_enclosed else self.valid
        self.noise = noise_of(raw, self.near)
        self.width = Fitted.smoothing
        self._smooth(raw, share)
        for _ in range(2):  # less noise shows the contrast better
            if (wanted := self.width_for(self.noise, self.gap / 4)) > 1.05 * self.width:
                self.width = wanted
                self._smooth(raw, share)
        squares = [squared_slope(channel, self.steps) for channel in self.f]
        least = np.square(0.01 * self.contrast)
        self.usual_slope = np.maximum([np.median(some(it, self.near)) for it in squares], least)
        self.steepness = relative(squares, self.usual_slope)

    def width_for(self, noise: Array, most: float) -> float:
        """Of the Gaussian that makes the clearest channel quiet enough."""
        excess = float((noise / self.contrast).min()) / Fitted.quiet
        wanted = excess ** (2 / (2 + (min(self.inside.shape) > 1))) / (2 * math.sqrt(math.pi))
        return max(min(wanted, most), Fitted.smoothing)

    def distances(self, sources: Array, cost: Array) -> Array:
        return geodesic.distance(sources, np.where(self.valid, cost, _WALL), self.steps)

    def rivals(self, costs: tuple[Array, Array]) -> tuple[Array, Array]:
        """The distances from the inside and from the outside.

        A dab starts only a little ahead of the strokes that reach it. It so takes what lies around
        and behind it, and does not move the boundary half way to the other side's stroke.
        """
        found = [self.distances(*pair) for pair in zip(self.main, costs, strict=True)]
        nearest = np.minimum(*found)
        for at, marks in enumerate((self.inside, self.outside)):
            if (dabs := marks & ~self.main[at]).any():
                start = np.where(dabs, Fitted.handicap * nearest, geodesic.FAR)
                np.minimum(found[at], self.distances(start, costs[at]), out=found[at])
        return found[0], found[1]

    def ring(self) -> Array:
        """The cytoplasm around nuclei."""
        return (self.away > 1) & (self.away <= 2 + self.gap / 6) & self.valid & ~self.outside

    def _smooth(self, raw: Array, share: Array | None) -> None:
        self.f = smoothed(raw, share, self.width, self.steps)
        others = self._others if self._others.any() else self.valid
        self.level = np.array([np.median(some(channel, self.main[0])) for channel in self.f])
        apart = [np.abs(some(it, others) - at) for it, at in zip(self.f, self.level, strict=True)]
        # Most of the outside may look like the inside, as where a membrane parts them.
        self.contrast = np.array([max(np.median(it), it.mean() / 4, 1e-4) for it in apart])
