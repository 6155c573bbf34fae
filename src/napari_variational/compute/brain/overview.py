"""A coarse copy of a scan, in mm and without its shading, for the template to be fitted to."""

from dataclasses import dataclass, replace

import numpy as np

from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.template import GREY, WHITE
from napari_variational.compute.brain.volume import Lattice
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

STEP = 3.0  # mm
_AIR = 18.0  # mm
_BRIGHTEST = 3.0  # of the local level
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

    def unshaded(self, maps: Array, size: float) -> "Overview":
        """With the level that the brain itself shows, where the template's `maps` lie over it."""
        lattice, coarse = self.lattice, self.lattice.coarser(9.0)
        tissue = (self.seen > 0.5) & (maps[..., GREY] + maps[..., WHITE] > 0.8) & (self.flat > 0.3)
        if not tissue.any():
            return self
        # Compared with the template's mixture, so that anatomy does not pass for shading.
        whiteness, log = (maps[..., WHITE] - maps[..., GREY])[tissue], np.log(self.flat[tissue])
        design, trust = np.array([np.ones_like(log), whiteness]), np.ones_like(log)
        gain, field = np.zeros((2, *lattice.shape), np.float32)
        for _ in range(Fitted.shading_rounds):  # each mends what the last one's blur has missed
            rest, weighted, sums = log - gain[tissue], design * trust, []
            rest -= np.linalg.lstsq(weighted @ design.T, weighted @ rest)[0] @ design
            trust = 1 / (1 + np.square(rest / Fitted.shading_outlier))
            for values in (trust * rest, trust):
                field[tissue] = values
                sums.append(coarse.blurred(lattice.resampled(field, coarse), Fitted.shading * size))
            gain += coarse.resampled(sums[0] / (sums[1] + 1e-3), lattice)
        gain = np.exp(gain + np.median(log - gain[tissue]))
        return replace(self, level=self.level * gain, flat=self.flat / gain)

    def sample(self) -> tuple[Array, Array]:
        """The positions and the flat values of voxels in and around the head, in random order."""
        is_near = self.lattice.blurred(self.flat > 0.5, 8.0) > 0.05
        at = np.flatnonzero((is_near | ~is_near.any()) & (self.seen >= 0.5 * self.seen.max()))
        at = np.random.default_rng(0).permutation(at)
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
