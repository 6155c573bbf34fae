"""A coarse copy of a scan, in mm and without its shading, for the template to be fitted to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.polynomial.polynomial import polyvander

from napari_variational.compute.brain import template
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.template import DISTANCE, GREY, WHITE
from napari_variational.compute.brain.volume import Lattice
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

STEP = 3.0  # mm
_AIR = 18.0  # mm
_BRIGHTEST = 3.0  # of the local level
_GOLDEN = (5**0.5 - 1) / 2
_TOUCH = 2000.0  # mm²
_LEAST, _MOST = 0.7, 9.0  # litres, of a small stripped brain and of a head with shoulders


@dataclass(frozen=True, eq=False)
class Overview:
    scan: Lattice  # of the full scan
    lattice: Lattice
    level: Array  # the usual intensity of tissue nearby
    flat: Array  # the scan over that level
    seen: Array  # the share of each voxel that the scan has data for

    @classmethod
    def of(cls, values: Array, scan: Lattice, seen: Array | None = None) -> "Overview":
        """`values` is 0 in the air, and wherever it is not `seen`."""
        lattice = scan.coarser(STEP)
        coarse = scan.resampled(values, lattice)
        share = np.ones_like(coarse) if seen is None else scan.resampled(seen, lattice)
        coarse /= np.maximum(share, 0.01)
        level = _level(coarse, lattice)
        flat = np.minimum(coarse / level, _BRIGHTEST)
        # Beyond a face that the head only touches there is air. Beyond one that cuts it, who knows.
        voxel = lattice.steps.prod()
        margins = [
            [
                int(_AIR / step) * bool(np.sum(flat.take(end, axis) > 0.4) * voxel / step < _TOUCH)
                for end in (0, -1)
            ]
            for axis, step in enumerate(lattice.steps)
        ]
        level, share = (np.pad(each, margins, "edge") for each in (level, share))
        return cls(scan, lattice.padded(margins), level, np.pad(flat, margins), share)

    @property
    def litres(self) -> float:
        return float(np.count_nonzero(self.flat > 0.5) * self.lattice.steps.prod() / 1e6)

    def unshaded(self, places: Callable[[Array], Array]) -> "Overview":
        """With the level that the brain itself shows. `places` leads into the template."""
        coarse = self.lattice.coarser(6.0)
        points, each = places(coarse.points()), (self.flat, self.level, self.seen)
        flat, level, seen = (self.lattice.resampled(values, coarse) for values in each)
        maps = template.anatomy().at(points)
        tissue = (seen > 0.5) & (maps[..., GREY] + maps[..., WHITE] > 0.8) & (flat > 0.3)
        if np.count_nonzero(tissue) < 200:
            return self
        # A polynomial soars beyond its data, so further out it keeps the value that it has here.
        beyond = np.maximum(maps[..., DISTANCE] - Fitted.shading_reach, 0)
        points *= np.maximum(1 - beyond / (np.linalg.norm(points, axis=-1) + 1), 0.3)[..., None]
        degree = Fitted.shading_degree
        x, y, z = (polyvander(each / 80, degree) for each in np.moveaxis(points, -1, 0))
        powers = (each for each in product(range(degree + 1), repeat=3) if sum(each) <= degree)
        terms = np.array([x[..., i] * y[..., j] * z[..., k] for i, j, k in powers])
        # Compared with the template's mixture, so that anatomy does not pass for shading.
        design = np.vstack([terms[:, tissue], (maps[..., WHITE] - maps[..., GREY])[tissue]])
        misfit = np.log(flat[tissue])
        log = misfit + np.log(level[tissue])
        ridge = np.diag([0, *[Fitted.shading_stiffness * len(log)] * len(terms)])
        for _ in range(4):
            weighted = design / (1 + np.square(misfit / Fitted.shading_outlier))
            found = np.linalg.solve(weighted @ design.T + ridge, weighted @ log)
            misfit = log - found @ design
        field = np.tensordot(found[:-1], terms, 1)
        field = np.clip(field, field[tissue].min() - 0.3, field[tissue].max() + 0.3)
        level = np.exp(coarse.resampled(field, self.lattice))
        return replace(
            self, level=level, flat=np.minimum(self.flat * self.level / level, _BRIGHTEST)
        )

    def sample(self) -> tuple[Array, Array]:
        """The positions and the flat values of voxels in and around the head, well shuffled.

        The order follows from the values, and so is nearly the same for any order of the axes.
        """
        nearness = self.lattice.blurred(self.flat > 0.5, 8.0)
        is_near = (nearness > 0.05) | (nearness.max() <= 0.05)
        at = np.flatnonzero(is_near & (self.seen >= 0.5 * self.seen.max()))
        at = at[np.argsort((self.flat + 0.1 * nearness).ravel()[at])]
        at = at[np.argsort(np.arange(len(at)) * _GOLDEN % 1)]
        return self.lattice.points().reshape(-1, 3)[at], self.flat.ravel()[at]


def air_level(values: Array) -> float:
    """A level above the air's noise, and below tissue even where that is shaded."""
    values = np.minimum(values, np.percentile(values, 99) or np.inf)  # fat, vessels and metal
    bright = values[values >= values.mean()]
    return 0.25 * float(np.median(bright)) if bright.size else 0.0


def above_background(values: Array) -> Array:
    """For a scan whose air is not 0, as after standardising. Most of the array's faces are air."""
    if min(values.shape) < 10:
        return values
    faces = np.concatenate([values.take(end, axis).ravel() for axis in range(3) for end in (0, -1)])
    air = np.float32(np.percentile(faces, 30))
    return np.maximum(values - air, 0) if air else values


def lattice_in_mm(values: Array, grid: Grid, unit: float) -> tuple[Lattice, float]:
    """The scan's positions, and the length of their mm by its step `unit`, in mm, m, µm or such.

    That is 1 if `unit` gives a head's size. If not, the scan is scaled to a usual one.
    """
    some = values[(slice(None, None, max(round((values.size / 2**17) ** (1 / 3)), 1)),) * 3]
    litres = max(np.mean(some > air_level(some)) * grid.size * np.prod(grid.steps) / 1e6, 1e-9)
    guessed = (np.mean(Fitted.usual_litres) / litres) ** (1 / 3)
    stated = float(np.float32(unit * 1000.0 ** round(np.log10(guessed / unit) / 3)))
    step = stated if _LEAST < litres * stated**3 < _MOST else float(guessed)
    return Lattice.centred(grid.shape, np.multiply(grid.steps, step)), stated / step


def _level(values: Array, lattice: Lattice) -> Array:
    floor = max(air_level(values), 1e-9)
    # Strong noise lifts the air, which far from the head would then set a level of its own.
    air = np.clip(1.4 * np.percentile(values, 10), 0.6 * floor, 2 * floor)
    is_head = (values > air) & (lattice.blurred(values > air, 6.0) > 0.4)
    log = np.log(np.maximum(values, 0.1 * floor))
    weight = (is_head & (values > floor)).astype(np.float32)
    usual = float(np.log(4 * floor))
    for _ in range(3):
        total = lattice.blurred(weight * (log - usual), 24)
        level = usual + total / (lattice.blurred(weight, 24) + 1e-3)
        weight = is_head * np.exp(-np.minimum(np.square((log - level) / 0.5), 30))
    return np.exp(level)
