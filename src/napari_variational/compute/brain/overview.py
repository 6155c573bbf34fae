"""A coarse copy of a scan, in mm and without its shading, for the template to be fitted to."""

from dataclasses import dataclass

import numpy as np

from napari_variational.compute.brain.volume import Lattice, Volume
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

STEP = 3.0  # mm
_AIR = 27.0  # mm
_LEAST, _MOST = 0.3, 9.0  # a baby's, as a share of an adult's; litres of a head and shoulders
_BRIGHTEST = 1.6  # of the local level; fat would otherwise decide the fit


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
        margins = [
            [int(_AIR / step) * bool(np.mean(flat.take(end, axis) > 0.5) < 0.1) for end in (0, -1)]
            for axis, step in enumerate(lattice.steps)
        ]
        level, share = (np.pad(each, margins, "edge") for each in (level, share))
        return cls(scan, lattice.padded(margins), level, np.pad(flat, margins), share)

    @property
    def litres(self) -> float:
        return float(np.count_nonzero(self.flat > 0.5) * self.lattice.steps.prod() / 1e6)

    def blurred(self, sigma: float) -> Volume:
        """The flat scan, its three slopes, and where it is seen: nowhere beyond the array."""
        lattice = self.lattice
        flat = lattice.blurred(self.flat * self.seen, sigma)
        flat /= np.maximum(lattice.blurred(self.seen, sigma), 0.01)
        maps = [np.pad(each, 1, "edge") for each in (flat, *np.gradient(flat, *lattice.steps))]
        return Volume(lattice.padded([[1, 1]] * 3), [*maps, np.pad(self.seen, 1)])


def air_level(values: Array) -> float:
    """A level above the air's noise, and below tissue even where that is shaded."""
    values = np.minimum(values, np.percentile(values, 99) or np.inf)  # fat, vessels and metal
    bright = values[values >= values.mean()]
    return 0.25 * float(np.median(bright)) if bright.size else 0.0


def lattice_in_mm(values: Array, grid: Grid, unit: float, usual: float) -> tuple[Lattice, bool]:
    """The scan's positions, and whether its step `unit` gave a head's size in mm, m, µm or such.

    If it did not, the scan is taken to fill the `usual` number of litres.
    """
    some = values[(slice(None, None, max(round((values.size / 2**17) ** (1 / 3)), 1)),) * 3]
    litres = max(np.mean(some > air_level(some)) * grid.size * np.prod(grid.steps) / 1e6, 1e-9)
    guessed = (usual / litres) ** (1 / 3)
    stated = float(np.float32(unit * 1000.0 ** round(np.log10(guessed / unit) / 3)))
    is_likely = bool(_LEAST * usual < litres * stated**3 < _MOST)
    steps = np.multiply(grid.steps, stated if is_likely else guessed)
    return Lattice.centred(grid.shape, steps), is_likely


def _level(values: Array, lattice: Lattice) -> Array:
    floor = max(air_level(values), 1e-9)
    # Strong noise lifts the air, which far from the head would then set a level of its own.
    is_head = values > min(1.4 * np.percentile(values, 10), 2 * floor)
    log = np.log(np.maximum(values, 0.1 * floor))
    weight = (is_head & (values > floor)).astype(np.float32)
    usual = float(np.log(4 * floor))
    for _ in range(3):
        total = lattice.blurred(weight * (log - usual), 24)
        level = usual + total / (lattice.blurred(weight, 24) + 1e-3)
        weight = is_head * np.exp(-np.minimum(np.square((log - level) / 0.5), 30))
    return np.exp(level)
