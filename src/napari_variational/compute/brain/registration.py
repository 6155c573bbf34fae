"""The template laid over a scan, and what can be read off it: the skull, the contrast, the size."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.brain import affine_fit, template
from napari_variational.compute.brain.affine_fit import Fit
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.overview import Overview, lattice_in_mm
from napari_variational.compute.brain.template import CSF, DISTANCE, WHITE
from napari_variational.compute.brain.volume import Lattice, Volume
from napari_variational.compute.brain.warp import warp
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array


@dataclass(frozen=True, eq=False)
class Registration:
    scan: Lattice
    stated_mm: float  # the length of the lattice's mm by the spacing; 1 for a head of life size
    affine: Fit
    shifts: Volume  # added to the affine map's positions
    level: Volume  # what `intensities` are multiplied by in the scan
    intensities: Array  # of CSF, grey and white matter
    likeness: float  # the correlation of the scan with the tissue maps, well within the brain
    coverage: float  # the share of the brain that the scan shows

    @property
    def fits(self) -> bool:
        return self.likeness >= Fitted.good_fit

    @property
    def contrast(self) -> str:
        csf, grey, white = self.intensities / max(self.intensities[2], 1e-3)
        if csf > (grey + white) / 2:
            return "t2"
        # Where grey and white matter are alike, the darker CSF is that of FLAIR.
        slope, even = Fitted.flair_line
        return "flair" if grey - white > slope * (csf - even) else "t1"

    @property
    def intracranial_voxels(self) -> float:
        return 1000 * Fitted.intracranial_ml * self.affine.size**3 / float(self.scan.steps.prod())

    def lies_as(self, orientation: str) -> bool:
        turn = self.affine.to_template[:, :3] @ affine_fit.turn_of(orientation)
        return bool((np.diag(turn) / np.linalg.norm(turn, axis=0)).min() > 0.4)

    def doubts(self, orientation: str | None) -> list[str]:
        """What the user should know of a template that fits."""
        doubts = []
        if self.coverage < 0.95:
            doubts.append(
                f"The scan shows only about {self.coverage:.0%} of the brain, so its volumes are "
                "too small."
            )
        if orientation is not None and not self.lies_as(orientation):
            doubts.append(
                f"The head does not lie as its orientation, {orientation}, says. "
                "Check the file's header before you trust left and right."
            )
        return doubts

    def in_template(self, points: Array) -> Array:
        """Where positions of the scan lie in the template, after the warp."""
        return self.affine.places(points) + self.shifts.at(points)

    def distance(self, lattice: Lattice) -> Array:
        """From the surface of the template's brain, negative within it."""
        coarse = lattice.coarser(2.5)
        maps = template.anatomy().at(self.in_template(coarse.points()))
        return coarse.resampled(maps[..., DISTANCE], lattice)

    def box(self, margin: float) -> tuple[slice, ...]:
        """Of the scan's voxels, around the brain."""
        brain = self.affine.in_scan(template.brain_points())
        ends = np.column_stack([brain.min(axis=0) - margin, brain.max(axis=0) + margin])
        found = (np.searchsorted(*pair) for pair in zip(self.scan.lines, ends, strict=True))
        return tuple(slice(int(low), int(high)) for low, high in found)


def registration_bytes(layout: Layout) -> float:
    """What fitting the template takes, whatever the scan's size, for each of its voxels."""
    return 150e6 / layout.voxels if layout.ndim == 3 else 0.0


def register(
    values: Array,
    grid: Grid,
    unit: float,
    orientation: str | None,
    *,
    seen: Array | None = None,
    least: int = 48,
) -> Generator[None, None, Registration | None]:
    """None for a slice, a slab, or fewer than `least` voxels along of no head's size."""
    if min(grid.shape) < 10:
        return None
    scan, stated_mm = lattice_in_mm(values, grid, unit)
    if (max(grid.shape) < least and stated_mm != 1) or min(map(np.ptp, scan.lines)) < 45:
        return None
    overview = Overview.of(values, scan, seen)
    yield
    points, tried = overview.lattice.points(), []
    for codes in dict.fromkeys([orientation, None]):  # the header may be wrong
        fit = yield from affine_fit.fit(overview, codes)
        even = overview.unshaded(fit.places)
        fit = yield from affine_fit.refined(even, fit)
        # Before the warp, which can make anything look a little like a brain.
        likeness = _likeness(even, template.anatomy().at(fit.places(points)), fit.size)
        tried.append((likeness, fit, even))
        if likeness >= Fitted.sure_fit:
            break
    likeness, best, overview = tried[-1 if likeness > tried[0][0] + Fitted.header_doubt else 0]
    shifts = yield from warp(overview, best, Fitted.warp_sigmas * (likeness >= Fitted.good_fit))
    maps = template.anatomy().at(best.places(points) + shifts.at(points))
    seen_at = Volume(overview.lattice.padded([[1, 1]] * 3), [np.pad(overview.seen, 1)])
    return Registration(
        scan,
        stated_mm,
        best,
        shifts,
        Volume(overview.lattice, [overview.level]),
        _intensities(overview, maps),
        likeness,
        float(seen_at.at(best.in_scan(template.brain_points())).mean()),
    )


def _intensities(overview: Overview, maps: Array) -> Array:
    """The medians where the template is sure of a tissue. CSF is that of the ventricles."""
    found = np.ones(3)
    for tissue, depth in enumerate(Fitted.pure_depths):
        is_pure = (maps[..., tissue] > Fitted.pure_chance) & (maps[..., DISTANCE] < -depth)
        if (is_pure := is_pure & (overview.seen > 0.5)).any():
            found[tissue] = np.median(overview.flat[is_pure])
    return found


def _likeness(overview: Overview, maps: Array, size: float) -> float:
    """Of structures between a gyrus and a lobe in size. Huber's rule limits a lesion's say."""
    lattice = overview.lattice
    deep = (overview.seen > 0.5) & (maps[..., DISTANCE] < -8)
    if np.count_nonzero(deep) * lattice.steps.prod() < 50_000 * size**3 or deep.sum() < 100:
        return 0.0
    shares = {sigma: lattice.blurred(deep, sigma)[deep] for sigma in (3 * size, 15 * size)}
    scan, *tissues = (
        np.subtract(*(lattice.blurred(deep * each, at)[deep] / its for at, its in shares.items()))
        for each in (overview.flat, maps[..., CSF], maps[..., WHITE])
    )
    design, trust = np.array(tissues, float), np.ones(len(scan))
    for _ in range(4):
        weighted = design * trust
        fitted = np.linalg.lstsq(weighted @ design.T, weighted @ scan)[0] @ design
        limit = 2 * np.median(np.abs(scan - fitted)) + 1e-4
        trust = limit / np.maximum(np.abs(scan - fitted), limit)
    explained = fitted @ fitted
    return float(np.sqrt(explained / (explained + np.square(trust * (scan - fitted)).sum() + 1e-3)))
