"""How a drawn contour reaches boundaries that are far away.

Far from any edge the image is the same on both sides of a contour, which so feels no pull. While it
travels, u is therefore held to the image's light with one level for each phase. The energy is the
same, over fewer images u, and it falls again when u is set free.
"""

from collections.abc import Generator

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation import clustering
from napari_variational.compute.segmentation.level_set_openings import Openings
from napari_variational.compute.segmentation.partition import Descent, FourPhases, Partition
from napari_variational.compute.segmentation.smooth_guess import Guess
from napari_variational.compute.segmentation.smooth_partition import (
    Iterate,
    SmoothDescent,
    SmoothPhases,
    boundary_links,
    smooth_phases,
)

_TRIAL = 3  # iterations in which a drawn start may settle before it is judged
_ARRIVED = 0.02  # voxels an iteration


class Travel:
    """Curve evolution on the image without its light. `seeds` holds phase + 1, or 0 for free."""

    def __init__(
        self, start: SmoothPhases, guess: Guess, weight: float, seeds: Array | None
    ) -> None:
        self._membrane, self._light, count = start.membrane, guess.light, len(start.means)
        coding = Partition if count == 2 else FourPhases
        unlit = coding(guess.light.taken_from(start.f), start.grid, start.phase, count)
        self._descent = Descent(unlit, weight, convex=False, seeds=seeds, paced=True)
        self._openings = Openings(self._descent, guess.phase, None)

    @property
    def has_arrived(self) -> bool:
        return self._openings.exhausted

    def iterate(self) -> Generator[None, None, Iterate]:
        yield from self._openings.iterate(_ARRIVED)
        partition, membrane = self._descent.partition, self._membrane
        membrane.u = self._light.shone_on(clustering.filled(partition.means, partition.phase))
        membrane.cut(boundary_links(partition.phase, partition.grid))
        length = partition.length()
        energy = membrane.energy() + self._descent.weight * length
        return Iterate(
            energy, partition.phase.copy(), self._descent.boundaries(), membrane.u, length
        )


def must_travel(
    f: Array, grid: Grid, guess: Guess, phase: Array, count: int, stiffness: float
) -> Generator[None, None, bool]:
    """Whether a drawn start, left to settle nearby, stays much worse than the image's own guess.

    A careful drawing is not held to the fitted light, which may be what the user is correcting.
    """
    partition = smooth_phases(f, grid, phase.copy(), count, stiffness)
    descent = SmoothDescent(partition, guess.weight, None, convex=False)
    for _ in range(_TRIAL):
        settled = yield from descent.iterate()
    boundaries = guess.weight * guess.length
    reachable = guess.misfit + boundaries
    margin = min(boundaries, 0.3 * (guess.uncut - reachable))
    return settled.length == 0 or settled.energy > reachable + margin
