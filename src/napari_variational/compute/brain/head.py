"""What `brain_tissue` learns from the template before it looks at tissues."""

from collections.abc import Generator
from dataclasses import dataclass

from napari_variational.compute.brain import atlas, surface
from napari_variational.compute.brain.atlas import Atlas
from napari_variational.compute.brain.brain_box import BrainProblem, has_few_levels
from napari_variational.compute.brain.skull import has_skull
from napari_variational.compute.brain.surface import Evidence, Surface
from napari_variational.compute.numerics.jit import Array

STRIPPED = "The scan shows a whole head, so the skull was stripped first, as brain_mask does it."
SKULL = (
    "The slice seems to have its skull still, which would be counted as brain. "
    "Run on the whole volume, or give a mask of the brain."
)
WIDE_MASK = "The mask reaches far beyond the brain, and all of it is counted. Leave it out."
NO_PRIORS = (
    "The brain template fits this scan poorly, so the tissues follow from intensity alone. "
    "Check the result, and the contrast."
)
_BEYOND = 0.1  # of the voxels; with more outside the brain, the scan is a head


@dataclass(frozen=True, eq=False)
class Head:
    atlas: Atlas | None  # if it fits
    brain: Array | None = None  # if the skull had to be stripped
    cautions: tuple[str, ...] = ()


def examine(
    problem: BrainProblem, signal: Array, orientation: str | None
) -> Generator[None, None, Head]:
    grid, inside = problem.grid, problem.box.inside.reshape(signal.shape)
    if has_few_levels(signal[inside]):
        return Head(None)
    values = signal * inside
    seems_head = not problem.has_mask and has_skull(signal, grid)
    placed = yield from atlas.locate(
        values,
        grid,
        problem.unit,
        orientation,
        has_skull=seems_head or not problem.has_background,
        least=65,
    )
    if placed is not None and placed.fits:
        doubts = tuple(placed.doubts(orientation))
        if placed.share_beyond(grid) < _BEYOND:
            return Head(placed, None, doubts)
        if problem.has_mask:
            return Head(placed, None, (*doubts, WIDE_MASK))
    elif seems_head and (placed is not None or not problem.has_background):
        placed, doubts = None, (surface.NO_TEMPLATE if placed is None else surface.POOR_FIT,)
    elif problem.has_background:
        is_brain_sized = placed is not None and placed.is_life_size
        return Head(None, None, (SKULL,) * seems_head + (NO_PRIORS,) * is_brain_sized)
    else:
        raise ValueError(
            "image has no zero background and shows no head, so the brain cannot be told from the "
            "rest. Pass the whole head, or give a mask of the brain."
        )
    cut = Surface(Evidence.of(values, grid, placed, None), surface.TENSION)
    yield from cut.settle()
    brain = (cut.function(cut.solver.u) > 0) & inside
    if not brain.any():
        raise ValueError("image shows no brain within its head. Give a mask of the brain.")
    return Head(placed, brain, doubts)
