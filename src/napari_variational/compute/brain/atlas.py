"""The template laid over a scan: where the brain should be, and each tissue within it."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from napari_variational.compute.brain import affine_fit, template
from napari_variational.compute.brain.overview import Overview, lattice_in_mm
from napari_variational.compute.brain.template import DISTANCE
from napari_variational.compute.brain.volume import Lattice, Volume
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_GOOD, _SURE = 0.5, 0.62  # the `likeness` of a fit that is trusted, and of one that ends the search
_REACH = 9.0  # mm around the brain that take part in the warp
_SHELLS = (0.6, 0.4)  # the most that the two shells next to the brain have of grey matter's level
_SIGMAS = (14, 14, 14, 10, 10, 10, 10, 7, 7, 7, 7, 7)  # mm; how smooth each step of the warp is


@dataclass(frozen=True, eq=False)
class Atlas:
    scan: Lattice
    to_scan: Array  # (3, 4)
    shifts: Volume  # added to a position after the affine map, before the template is read
    level: Volume  # after the affine map: what `intensities` are multiplied by in the scan
    intensities: Array  # of `template.layers`
    likeness: float  # the correlation of the scan with the tissue maps, well within the brain
    coverage: float  # the share of the brain that the scan shows
    is_life_size: bool = True  # by its spacing

    @property
    def fits(self) -> bool:
        return self.likeness >= _GOOD

    @property
    def contrast(self) -> str:
        csf, grey, white = self.intensities[:3]
        return "t2" if csf > (grey + white) / 2 else "t1" if white > grey else "flair"

    def doubts(self, orientation: str | None) -> list[str]:
        """What the user should know of a template that fits."""
        doubts = []
        if self.coverage < 0.95:
            doubts.append(
                f"The scan shows only about {self.coverage:.0%} of the brain, so its volumes are "
                "too small."
            )
        if orientation is not None:
            turn = affine_fit.turn_of(orientation).T @ self.to_scan[:, :3]
            if (np.diag(turn) / np.linalg.norm(turn, axis=0))[1:].min() < 0.4:
                doubts.append(
                    f"The head does not lie as its orientation, {orientation}, says. "
                    "Check the file's header before you trust left and right."
                )
        return doubts

    def in_template(self, points: Array) -> Array:
        """Where positions of the scan lie in the template."""
        moved = self._unturned(points)
        moved += self.shifts.at(moved)
        return moved

    def share_beyond(self, grid: Grid) -> float:
        """Of the grid's voxels, those that lie well outside the brain."""
        at = np.unravel_index(grid.sample(5000), grid.shape)
        points = np.column_stack([line[i] for line, i in zip(self.scan.lines, at, strict=True)])
        distance = template.anatomy().at(self.in_template(points.astype(np.float32)))[:, DISTANCE]
        return float(np.mean(distance > 8))

    def level_at(self, points: Array) -> Array:
        return self.level.at(self._unturned(points))[..., 0]

    def box(self, margin: float) -> tuple[slice, ...]:
        """Of the scan's voxels, around the brain."""
        points, maps = _working_template()
        brain = points[maps[..., DISTANCE] < 0][::7] @ self.to_scan[:, :3].T + self.to_scan[:, 3]
        ends = np.column_stack([brain.min(axis=0) - margin, brain.max(axis=0) + margin])
        found = (np.searchsorted(*pair) for pair in zip(self.scan.lines, ends, strict=True))
        return tuple(slice(int(low), int(high)) for low, high in found)

    def _unturned(self, points: Array) -> Array:
        back = np.linalg.inv(self.to_scan[:, :3]).T.astype(np.float32)
        moved = (points.reshape(-1, 3) - self.to_scan[:, 3].astype(np.float32)) @ back
        return moved.reshape(points.shape)


def atlas_bytes(layout: Layout) -> float:
    """What fitting the template takes, whatever the scan's size, for each of its voxels."""
    return 150e6 / layout.voxels if layout.ndim == 3 else 0.0


def locate(
    values: Array,
    grid: Grid,
    unit: float,
    orientation: str | None,
    *,
    has_skull: bool,
    seen: Array | None = None,
    least: int = 48,
) -> Generator[None, None, Atlas | None]:
    """None for a slice, a slab, or fewer than `least` voxels along of no head's size."""
    if min(grid.shape) < 10:
        return None
    scan, is_likely = lattice_in_mm(values, grid, unit, 3.2 if has_skull else 1.4)
    if (max(grid.shape) < least and not is_likely) or min(map(np.ptp, scan.lines)) < 45:
        return None
    overview = Overview.of(values, scan, seen)
    yield
    placed = yield from _place(overview, orientation, has_skull=has_skull)
    return replace(placed, is_life_size=is_likely)


def _place(
    overview: Overview, orientation: str | None, *, has_skull: bool
) -> Generator[None, None, Atlas]:
    """Searches ever more widely until the template fits. `has_skull` is only a guess."""
    attempts = [(orientation, has_skull, False), (orientation, not has_skull, False)]
    attempts += [(orientation, True, True), (orientation, False, True)][:: 1 if has_skull else -1]
    if has_skull:
        attempts[1:3] = attempts[2], attempts[1]
    if orientation is not None:  # the header may be wrong
        attempts.append((None, has_skull, True))
    best = None
    for codes, skull, thorough in attempts:
        to_scan = yield from affine_fit.fit(overview, codes, has_skull=skull, thorough=thorough)
        trial = _Aligned(overview, to_scan)
        best = trial if best is None or trial.likeness > best.likeness + 0.02 else best
        if best.likeness > _SURE:
            break
    assert best is not None
    return (yield from _warp(best))


class _Aligned:
    """The scan on the template's lattice, after an affine map."""

    def __init__(self, overview: Overview, to_scan: Array) -> None:
        points, maps = _working_template()
        in_scan = points @ np.float32(to_scan[:, :3].T) + np.float32(to_scan[:, 3])
        read = Volume(overview.lattice, [overview.flat, overview.level]).at(in_scan)
        self.scan, self.to_scan = overview.scan, to_scan
        self.values, self.level = np.moveaxis(read, -1, 0).copy()
        self.seen = overview.blurred(1.0).at(in_scan)[..., 4]
        distance = maps[..., DISTANCE]
        self.coverage = float(self.seen[distance < 0].mean())
        # Before the warp, which can make anything look a little like a brain.
        self.likeness = _likeness(self.values, maps, self.seen * (distance < -8))


def _warp(aligned: _Aligned) -> Generator[None, None, Atlas]:
    """Smooth steps of Lucas and Kanade's kind, towards the scan as the layers would show it."""
    lattice, (points, maps) = _working_lattice(), _working_template()
    values, seen = aligned.values, aligned.seen
    near = np.flatnonzero(maps[..., DISTANCE] < _REACH + 12)
    coarse = lattice.coarser(6.0)

    def smooth(field: Array, sigma: float) -> Array:
        return coarse.blurred(lattice.resampled(field, coarse), sigma)

    maps, gain = maps.copy(), np.ones(lattice.shape, np.float32)
    moves = np.zeros((3, *coarse.shape), np.float32)
    for done, sigma in enumerate((*_SIGMAS, 0) if aligned.likeness >= _GOOD else (0,)):
        shares = template.layers(maps)
        weight = seen * np.clip((_REACH - maps[..., DISTANCE]) / 4, 0, 1)
        intensities = _with_dark_bone(_regression(shares, values / gain, weight))
        expected = shares @ intensities
        tissue = seen * (maps[..., template.GREY] + maps[..., template.WHITE] > 0.8)
        if done % 4 == 0:
            sums = (smooth(tissue * each, 16) + 1e-3 for each in (values, expected))
            gain = coarse.resampled(np.clip(np.divide(*sums), 0.3, 3), lattice)
        if not sigma:
            break
        misfit = values / gain - expected
        scale = 2 * float(np.sum(weight * np.abs(misfit)) / (weight.sum() + 1e-3)) + 1e-3
        weight /= 1 + np.square(misfit / scale)
        slopes = np.gradient(expected, *map(float, lattice.steps))
        stiffness = smooth(weight * sum(np.square(slope) for slope in slopes), sigma)
        stiffness += 0.3 * stiffness.mean() + 1e-9
        for move, slope in zip(moves, slopes, strict=True):
            move += np.clip(1.5 * smooth(weight * misfit * slope, sigma) / stiffness, -2, 2)
            move[...] = coarse.blurred(move, 3.5)
        shifted = points.reshape(-1, 3)[near] + np.column_stack(
            [coarse.resampled(move, lattice).ravel()[near] for move in moves]
        )
        maps.reshape(-1, maps.shape[-1])[near] = template.anatomy().at(shifted)
        yield
    level, shifts = Volume(lattice, [gain * aligned.level]), Volume(coarse, list(moves))
    findings = aligned.likeness, aligned.coverage
    return Atlas(aligned.scan, aligned.to_scan, shifts, level, intensities, *findings)


def _working_lattice() -> Lattice:
    lattice = Lattice.centred((57, 69, 61), (3, 3, 3))
    return Lattice((*lattice.lines[:2], lattice.lines[2] - 12))


@cache
def _working_template() -> tuple[Array, Array]:
    points = _working_lattice().points()
    return points, template.anatomy().at(points)


def _regression(shares: Array, values: Array, weight: Array) -> Array:
    rows = shares.reshape(-1, shares.shape[-1])[::5]
    weighted = rows.T * weight.ravel()[::5]
    gram = weighted @ rows + 1e-3 * np.eye(rows.shape[1])
    return np.linalg.solve(gram, weighted @ values.ravel()[::5]).astype(np.float32)


def _with_dark_bone(intensities: Array) -> Array:
    """Left free, the inner shells can take the cortex's level, and the warp then shrinks onto the
    white matter. They hold CSF and bone, so where CSF is dark, they are dark too."""
    csf, grey = intensities[:2]
    if csf < grey:
        intensities[3:5] = np.minimum(intensities[3:5], np.multiply(_SHELLS, grey))
    return intensities


def _likeness(values: Array, maps: Array, weight: Array) -> float:
    """Of structures between a gyrus and a lobe in size."""
    if weight.sum() < 1000:
        return 0.0
    lattice = _working_lattice()
    near, far = (lattice.blurred(weight, sigma) + 1e-6 for sigma in (3, 15))
    scan, *tissues = (
        (lattice.blurred(weight * each, 3) / near - lattice.blurred(weight * each, 15) / far)[
            weight > 0.5 * weight.max()
        ]
        for each in (values, maps[..., template.CSF], maps[..., template.WHITE])
    )
    design = np.column_stack(tissues)
    fitted = design @ np.linalg.lstsq(design, scan)[0]
    return float(np.linalg.norm(fitted) / (np.linalg.norm(scan) + 1e-3))
