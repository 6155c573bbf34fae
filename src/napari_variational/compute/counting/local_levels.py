"""Objects that each have their own level, over a background that is smooth.

With both fixed, the foreground is a Chan–Vese problem whose two means vary from place to place. Its
data term is divided by the squared contrast there, so a dim object is outlined as a bright one is.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.counting.coarse import Coarse
from napari_variational.compute.counting.fitted import Fitted, Look
from napari_variational.compute.counting.survey import Survey
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import TotalVariation
from napari_variational.compute.segmentation.partition import boundary_length


def usual_weight(found: Survey, sigma: float, grid: Grid) -> float:
    """For a contrast of 1. It rounds off what is much smaller than an object, and quells noise."""
    noise = sigma / max(found.height, sigma)
    return Fitted.rounding * found.diameter + 4 * noise / grid.norm_squared**0.5


def window(found: Survey, look: Look) -> float:
    """The side of the box that no object holds."""
    return max(look.widest * found.diameter, found.widest)


class FirstFields(NamedTuple):
    """The fields before there is a foreground, on a coarse grid. No weight enters them."""

    coarse: Coarse
    floor: Array
    above: Array  # the image less the floor
    peaks: Array


def first_fields(
    grey: Array, steps: tuple[float, ...], found: Survey, look: Look
) -> Generator[None, None, FirstFields]:
    from scipy import ndimage

    diameter = found.diameter
    coarse = Coarse(grey.shape, steps, Fitted.cell * diameter)
    means = coarse.means(grey)
    smooth = coarse.blurred(means, 0.1 * diameter)
    if found.has_pits:
        means = np.maximum(means, found.base - 0.1 * found.height)
        smooth = np.maximum(smooth, found.base)
    floor = ndimage.grey_opening(smooth, coarse.window(window(found, look)))
    yield
    tops = ndimage.maximum_filter(smooth - floor, coarse.window(diameter))
    peaks = floor + Fitted.start * coarse.blurred(tops, 0.15 * diameter)
    return FirstFields(coarse, floor, means - floor, peaks)


class LocalLevels:
    """Alternates between the foreground and the two fields.

    Objects are bright in `grey`, which has the grid's 2 or 3 axes.
    """

    def __init__(
        self,
        grey: Array,
        grid: Grid,
        found: Survey,
        first: FirstFields,
        sigma: float,
        weight: float,
        look: Look,
        sensitivity: float,
    ) -> None:
        self.grey, self.grid, self.weight = grey, grid, weight
        self._look = look
        steps, diameter = grid.steps[-grey.ndim :], found.diameter
        self._diameter, self._bound = diameter, 1.2 + 4 * sigma / max(found.height, sigma)
        self._coarse, self._floor, self._above, self._peaks = first
        self._background, self._level = first.floor, first.peaks
        voxels = float(np.prod(np.clip(0.5 * diameter / np.array(steps), 1, grey.shape)))
        share = Fitted.doubtful if found.is_faint else look.faintest
        faintest = (
            max(share * found.height, Fitted.significant * sigma / voxels**0.5)
            if found.height
            else 1e3
        )
        faintest = max(faintest, min(Fitted.shelf * found.shelf, Fitted.most_haze * found.height))
        haze = look.haze * np.maximum(self._floor - found.base, 0)
        self._least = (
            np.minimum(faintest + haze, max(faintest, Fitted.most_haze * found.height))
            / sensitivity
        )
        self.foreground = np.zeros(grey.shape, bool)
        self.relative = np.zeros_like(grey)  # 0 at the background's level, 1 at the object's
        self._force = np.empty((1, *grid.shape), np.float32)
        self._update_force()
        self._solver = TotalVariation(self._force, grid, weight)
        self._solver.smallest_step = 0.03

    @property
    def level_set(self) -> Array:
        """A view, which the next iteration changes."""
        return self._solver.u.reshape(self.grey.shape)

    def iterate(self) -> Generator[None, None, tuple[float, float]]:
        """Return the energy, and how far the outlines have moved on average, in voxels."""
        if self.foreground.any():
            self._fit()
            yield
            self._update_force()
        for _ in range(2):
            self._solver.advance()
            yield
        before, self.foreground = self.foreground, self.level_set > 0
        force, grid = self._force.reshape(self.grey.shape), self.grid
        wrong = self.foreground != (force > 0)
        if grid.inside is not None:
            self.foreground &= grid.inside.reshape(force.shape)
            wrong &= grid.inside.reshape(force.shape)
        length = boundary_length(self.foreground, grid)
        energy = float(np.abs(force[wrong]).sum(dtype=float)) + self.weight * length
        return energy, np.count_nonzero(before != self.foreground) / max(length, 1)

    def _fit(self) -> None:
        coarse = self._coarse

        def local_mean(total: Array, share: Array, reach: float, otherwise: Array | float) -> Array:
            total, share = (coarse.blurred(part, reach * self._diameter) for part in (total, share))
            return (total + Fitted.trust * otherwise) / (share + Fitted.trust)

        share, total = coarse.means(self.foreground), coarse.means(self.grey * self.foreground)
        self._level = local_mean(total, share, self._look.level_reach, self._peaks)
        clear = (share == 0).astype(np.float32)
        self._background = self._floor + local_mean(
            self._above * clear, clear, Fitted.background_reach, 0.0
        )

    def _update_force(self) -> None:
        contrast = np.maximum(self._level - self._background, self._least)
        np.subtract(self.grey, self._coarse.voxels(self._background), out=self.relative)
        self.relative /= self._coarse.voxels(contrast)
        force = self._force.reshape(self.grey.shape)
        np.subtract(self.relative, self._look.edge, out=force)
        force *= 2
        # A speck, however bright, must not pay for its own outline.
        np.clip(force, -self._bound, self._bound, out=force)
