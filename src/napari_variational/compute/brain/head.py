"""What `brain_tissue` learns from the template before it looks at tissues: where the brain is."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.brain import surface
from napari_variational.compute.brain.brain_box import BrainProblem, has_few_levels
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.overview import above_background
from napari_variational.compute.brain.registration import Registration, register
from napari_variational.compute.brain.skull import has_skull
from napari_variational.compute.brain.surface import Evidence, Surface
from napari_variational.compute.numerics.jit import Array

STRIPPED = "The skull was stripped."
BACKGROUND = "A background that is not 0 was left out."
SKULL = (
    "The slice seems to have its skull still, which would be counted as brain. "
    "Run on the whole volume, or give a mask of the brain."
)
WIDE_MASK = "The mask reaches far beyond the brain, and all of it is counted. Leave it out."
UNSTRIPPED = "strip is no, but the scan shows a scalp, which is counted as brain. Use auto."
NO_PRIORS = (
    "The brain template fits this scan poorly, so the tissues follow from intensity alone. "
    "Check the result, and the contrast."
)
_OUTSIDE = 8.0  # mm from the template's brain, beyond which no mask of a brain reaches


@dataclass(frozen=True, eq=False)
class Head:
    tried: Registration | None  # unless the scan is too small for the template
    brain: Array | None = None  # unless that is the mask, or all that is not zero
    was_stripped: bool = False
    cautions: tuple[str, ...] = ()
    background: float = 0.0  # see `BrainProblem`

    @property
    def registration(self) -> Registration | None:
        """If the template fits."""
        return self.tried if self.tried is not None and self.tried.fits else None


def examine(
    problem: BrainProblem, signal: Array, orientation: str | None, strip: str
) -> Generator[None, None, Head]:
    grid, inside = problem.grid, problem.box.inside.reshape(signal.shape)
    if has_few_levels(signal[inside]):
        return Head(None)
    values = signal * inside if problem.has_background else above_background(signal * inside)
    tried = yield from register(values, grid, problem.unit, orientation, least=65)
    if tried is not None and tried.fits:
        is_head, doubts = tried.affine.has_skull, tuple(tried.doubts(orientation))
        if strip == "no" or (strip == "auto" and (problem.has_mask or not is_head)):
            if is_head:
                return Head(
                    tried, cautions=(*doubts, WIDE_MASK if problem.has_mask else UNSTRIPPED)
                )
            brain = None if problem.has_mask else _within_background(problem, tried)
            return Head(tried, brain, False, doubts, _background(problem, brain))
    else:
        is_head = strip == "auto" and not problem.has_mask and has_skull(signal, grid)
        is_bare = problem.has_background and not (is_head and tried is not None)
        if strip == "no" or (strip == "auto" and is_bare):
            is_brain_sized = tried is not None and tried.stated_mm == 1
            return Head(tried, cautions=(SKULL,) * is_head + (NO_PRIORS,) * is_brain_sized)
        if strip == "auto" and not is_head and tried is None:
            raise ValueError(
                "image has no zero background and shows no head, so the brain cannot be told from "
                "the rest. Pass the whole head, or give a mask of the brain."
            )
        doubts = (surface.NO_TEMPLATE if tried is None else surface.POOR_FIT,)
    cut = Surface(Evidence.of(values, grid, tried, None), Fitted.tension)
    yield from cut.settle()
    # Within a head, zeros are dark CSF.
    usable = inside if problem.has_mask else np.isfinite(problem.source).reshape(inside.shape)
    brain = (cut.function(cut.solver.u) > 0) & usable
    if not brain.any():
        raise ValueError("image shows no brain within its head. Give a mask of the brain.")
    return Head(tried, brain, True, doubts, _background(problem, brain))


def _background(problem: BrainProblem, brain: Array | None) -> float:
    """A standardised scan has its air below 0. Much of what lies around the brain is air."""
    if brain is None or problem.offset >= 0:
        return 0.0
    rest = problem.source.reshape(brain.shape)[~brain][::11]
    rest = rest[np.isfinite(rest)]
    return min(float(np.percentile(rest, 25)), 0.0) if rest.size else 0.0


def _within_background(problem: BrainProblem, placed: Registration) -> Array | None:
    """Of a stripped scan that was standardised or resampled since. None if 0 marks the outside."""
    from scipy.ndimage import binary_fill_holes

    inside = problem.box.inside
    scan, coarse = problem.source.reshape(inside.shape), placed.scan.coarser(3.0)
    at = placed.scan.nearest(coarse)
    some, distance = np.nan_to_num(scan[at], posinf=0, neginf=0), placed.distance(coarse)
    outside, deep = some[distance > _OUTSIDE], some[distance < -_OUTSIDE]
    if not (outside.size and deep.size):
        return None
    background = np.percentile(outside, 50, method="nearest")
    # Interpolation undershoots at the rim alone. A brain that was standardised is negative within.
    rings = np.mean(some[distance > 0] < background) > 0.01 > np.mean(deep < background)
    if np.percentile(deep, 20) <= background or (
        np.mean(outside != background) < 0.05 and not rings
    ):
        return None if background == 0 else inside & (scan != background)
    # The rim is parted where it is half background and half the darkest tissue.
    level = (background + np.percentile(deep, Fitted.pure_csf)) / 2
    distance = placed.distance(placed.scan)
    brain = (scan > level) & (distance < _OUTSIDE)
    return np.asarray(binary_fill_holes(brain | (distance < -_OUTSIDE)) & inside)
