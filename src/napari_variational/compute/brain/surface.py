"""The brain's surface: the least area under a force from the template and from the intensities."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.brain import likelihood, template
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.overview import air_level
from napari_variational.compute.brain.registration import Registration
from napari_variational.compute.brain.volume import Lattice
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import TotalVariation

POOR_FIT = (
    "The brain template fits this scan poorly, so the brain was found by its intensity alone and "
    "may be wrong. Check the outline, and correct it under Brain mask."
)
NO_TEMPLATE = (
    "The template needs the whole head, so the brain was found by its intensity alone. "
    "Check the outline."
)
TOLERANCE = 0.01
_STEP = 1.5  # mm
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
    def of(
        cls, values: Array, grid: Grid, placed: Registration | None, seen: Array | None
    ) -> "Evidence":
        """`values` is 0 in the air."""
        if placed is None or not placed.fits:
            return _without_template(values, grid, seen)
        box = placed.box(24)
        part = placed.scan.part(box)
        lattice = part.coarser(_STEP)
        level = placed.level.lattice.resampled(placed.level.maps[..., 0], lattice)
        share = np.ones_like(level) if seen is None else part.resampled(seen[box], lattice)
        flat = part.resampled(values[box], lattice) / (level * np.maximum(share, 0.01))
        distance = placed.distance(lattice)
        return cls(placed.scan, lattice, distance, share * _odds(flat, distance, share > 0.5))


class Surface:
    """Minimises  weight · area − Σ force within. The positive part of ROF's solution does that.

    `seeds` lie on the scan's grid, and hold 1 outside the brain, 2 within it and 0 where free.
    """

    def __init__(self, evidence: Evidence, weight: float, seeds: Array | None = None) -> None:
        self._evidence, self._seeds = evidence, seeds
        lattice = evidence.lattice
        force = np.clip(
            (Fitted.rim - evidence.distance) / Fitted.band + evidence.tissue, -_FULL, _FULL
        )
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


def _odds(flat: Array, distance: Array, seen: Array) -> Array:
    """How much more usual each intensity is just within the template's surface than just outside.

    That suits any contrast: it finds that CSF belongs to the brain in T2, and fat does not in T1.
    """
    bins = likelihood.binned(flat)
    within, outside = (
        likelihood.histogram(bins[seen & (distance > low) & (distance < high)])
        for low, high in (Fitted.inner_shell, Fitted.outer_shell)
    )
    odds = np.clip(Fitted.odds_gain * np.log(within / outside), *Fitted.odds_limits)
    return np.asarray(odds[bins])


def _without_template(values: Array, grid: Grid, seen: Array | None) -> Evidence:
    """The prior is the largest thick piece of tissue. Bridges to the scalp are too thin."""
    from scipy import ndimage

    air = air_level(values)
    filled = max(int(np.count_nonzero(values > air)), 1) * float(np.prod(grid.steps))
    radius = (filled / np.pi) ** 0.5 if grid.ndim == 2 else (filled / 4.19) ** (1 / 3)
    scan = Lattice.centred(grid.shape, np.multiply(grid.steps, min(85 / radius, 5)))
    lattice = scan.coarser(_STEP if grid.ndim == 2 else 2.0)
    coarse = scan.resampled(values, lattice)
    share = 1.0 if seen is None else scan.resampled(seen, lattice)
    head = coarse > air
    if not head.any():
        return Evidence(scan, lattice, np.full(lattice.shape, 99.0), np.zeros(lattice.shape))
    middle = lattice.blurred(head, 25)
    relative = coarse / np.median(coarse[head & (middle >= np.median(middle[head]))])
    core = template.signed_distance(lattice.blurred(relative, 1.0) > Fitted.dark + 0.05, lattice)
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
    tissue = np.clip((relative / np.maximum(share, 0.01) - Fitted.dark) / 0.25, -1, 1)
    return Evidence(scan, lattice, distance, tissue * share)
