"""The brain's surface: the least area under a force from the template and from the intensities."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.brain import template
from napari_variational.compute.brain.atlas import Atlas
from napari_variational.compute.brain.overview import air_level
from napari_variational.compute.brain.volume import Lattice
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import TotalVariation

POOR_FIT = (
    "The brain template fits this scan poorly, so the brain was found by its intensity alone and "
    "may be wrong. Check the outline, and correct it with seeds in brain_mask."
)
NO_TEMPLATE = (
    "The template needs the whole head, so the brain was found by its intensity alone. "
    "Check the outline."
)
TENSION = 3.0  # mm: the weight of the area at strength 1
TOLERANCE = 0.01
_STEP = 1.5  # mm
_RIM = 2.0  # mm of CSF around the template's brain that belong to the mask
_BAND = 2.5  # mm from there at which the prior outweighs any intensity
_DARK = 0.6  # of the darker of grey and white matter: below it lie bone and air
_FULL = 1.5  # the greatest force
_STROKE = 5.0  # mm around a seed that it pulls on


@dataclass(frozen=True, eq=False)
class Evidence:
    """For a box around the brain, on a lattice of its own."""

    scan: Lattice
    lattice: Lattice
    distance: Array  # from where the surface is expected, negative within
    tissue: Array  # up to 1 where the intensity is a brain's, and negative where it is not

    @classmethod
    def of(cls, values: Array, grid: Grid, atlas: Atlas | None, seen: Array | None) -> "Evidence":
        """`values` is 0 in the air."""
        if atlas is None or not atlas.fits:
            return _without_template(values, grid, seen)
        box = atlas.box(24)
        part = atlas.scan.part(box)
        lattice = part.coarser(_STEP)
        coarse = lattice.coarser(2.5)
        points = coarse.points()
        distance = template.anatomy().at(atlas.in_template(points))[..., template.DISTANCE]
        distance, level = (coarse.resampled(m, lattice) for m in (distance, atlas.level_at(points)))
        darker = max(float(atlas.intensities[1:3].min()), 0.1)
        share = None if seen is None else part.resampled(seen[box], lattice)
        relative = part.resampled(values[box], lattice) / (level * darker)
        # Fat and marrow outshine the brain, but so does CSF in a T2 scan.
        fat = (
            np.inf if atlas.contrast == "t2" else 1.3 * float(atlas.intensities[:3].max()) / darker
        )
        return cls(atlas.scan, lattice, distance, _tissue(relative, distance, fat, share))


class Surface:
    """Minimises  weight · area − Σ force within. The positive part of ROF's solution does that.

    `seeds` lie on the scan's grid, and hold 1 outside the brain, 2 within it and 0 where free.
    """

    def __init__(self, evidence: Evidence, weight: float, seeds: Array | None = None) -> None:
        self._evidence, self._seeds = evidence, seeds
        lattice = evidence.lattice
        force = np.clip((_RIM - evidence.distance) / _BAND + evidence.tissue, -_FULL, _FULL)
        for label, sign in ((1, -1), (2, 1)) if seeds is not None else ():
            painted = evidence.scan.resampled(np.asarray(seeds == label), lattice) > 0
            if painted.any():
                pull = np.clip(1 - template.signed_distance(painted, lattice) / _STROKE, 0, 1)
                force += pull * (2 * sign * _FULL - force)
        unit = float(min(lattice.steps[np.greater(lattice.shape, 1)], default=1))
        z, y, x = (float(np.float32(max(step / unit, 1))) for step in lattice.steps)
        grid = Grid(force.shape, (z, y, x))
        self.solver = TotalVariation(force[None].astype(np.float32), grid, weight / unit)

    def iterate(self) -> tuple[float, float]:
        """Return ROF's energy, and a bound on the error as a share of the force's range."""
        misfit, variation, gap = self.solver.iterate()
        return misfit + self.solver.weight * variation, self.solver.error_bound(gap) / (2 * _FULL)

    def settle(self) -> Generator[None, None, None]:
        while self.iterate()[1] > TOLERANCE:
            yield

    def function(self, u: Array) -> Array:
        """The solver's `u` on the scan's grid, where it keeps the seeds exactly."""
        scan, lattice = self._evidence.scan, self._evidence.lattice
        ends = zip(scan.lines, lattice.lines, lattice.steps, strict=True)
        box = tuple(
            slice(*np.searchsorted(line, [own[0] - step / 2, own[-1] + step / 2]))
            for line, own, step in ends
        )
        phi = np.full(scan.shape, -_FULL, np.float32)
        phi[box] = lattice.resampled(u[0], scan.part(box))
        if self._seeds is not None:
            at = np.nonzero(self._seeds)
            sign = np.where(self._seeds[at] == 2, 1, -1)
            phi[at] = sign * np.maximum(sign * phi[at], 0.1)
        return phi


def _tissue(relative: Array, distance: Array, fat: float, seen: Array | None) -> Array:
    if seen is not None:
        relative = relative / np.maximum(seen, 0.01)
    tissue = np.clip((relative - _DARK) / 0.25, -1, 1)
    tissue -= 2 * np.clip((relative - fat) / 0.3, 0, 1) * (distance > -_BAND)
    return tissue if seen is None else tissue * seen


def _without_template(values: Array, grid: Grid, seen: Array | None) -> Evidence:
    """The prior is the largest thick piece of tissue. Bridges to the scalp are too thin."""
    from scipy import ndimage

    air = air_level(values)
    filled = max(int(np.count_nonzero(values > air)), 1) * float(np.prod(grid.steps))
    radius = (filled / np.pi) ** 0.5 if grid.ndim == 2 else (filled / 4.19) ** (1 / 3)
    scan = Lattice.centred(grid.shape, np.multiply(grid.steps, min(85 / radius, 5)))
    lattice = scan.coarser(_STEP if grid.ndim == 2 else 2.0)
    coarse = scan.resampled(values, lattice)
    share = None if seen is None else scan.resampled(seen, lattice)
    head = coarse > air
    if not head.any():
        return Evidence(scan, lattice, np.full(lattice.shape, 99.0), np.zeros(lattice.shape))
    middle = lattice.blurred(head, 25)
    relative = coarse / np.median(coarse[head & (middle >= np.median(middle[head]))])
    core = template.signed_distance(lattice.blurred(relative, 1.0) > _DARK + 0.05, lattice)
    depth = min(6.0, -0.5 * float(core.min()))
    pieces = ndimage.label(core <= -depth)[0]
    largest = pieces == 1 + np.bincount(pieces.ravel(), minlength=2)[1:].argmax()
    # Grown far and shrunk again, which closes the sulci.
    grown = template.signed_distance(largest, lattice) < depth + 6
    grown = (
        ndimage.binary_fill_holes(np.squeeze(grown)).reshape(grown.shape)
        if grown.size > 1
        else grown
    )
    distance = template.signed_distance(grown, lattice) + 6
    return Evidence(scan, lattice, distance, _tissue(relative, distance, np.inf, share))
