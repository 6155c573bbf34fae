"""Deconvolution of photon counts, by Richardson–Lucy's bound with a regulariser and momentum.

The unknown is the root of the light, which therefore cannot be negative. Every step is local, so
tiles that take as many steps agree.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from napari_variational.compute.inverse import richardson_lucy_kernels
from napari_variational.compute.inverse.blur import blur_for, factors, quick_margin
from napari_variational.compute.inverse.data_terms import deviance
from napari_variational.compute.inverse.roughness import Penalty, Roughness
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_chunks

_MARGINS = (2, 4, 4)
_WIDE_MARGIN = 12  # for a wide kernel, whose mirrored haze would put out what lies near a side
_SPARE = 8  # more, for a size that is quick to transform
_SMOOTH = (0, 2, 2)  # voxels
_STIFFEST = 1e6


class Point(NamedTuple):
    """The guarded roots of each channel, now and one step earlier."""

    roots: list[Array]
    before: list[Array]

    def copy(self) -> "Point":
        return Point(*([array.copy() for array in arrays] for arrays in self))


class Misfit(NamedTuple):
    total: float  # the data term, less that of a perfect fit
    excess: float  # its size where the light is, over what noise alone would leave


def margins_for(shape: Sequence[int], kernel: Array) -> list[int]:
    """How far beyond the image the scene is solved for. Light from farther out is smooth."""
    radii = [k // 2 * (n > 1) for k, n in zip(kernel.shape, shape, strict=True)]
    margins = list(map(min, _MARGINS, radii))
    if factors(kernel) is None:
        for axis in (1, 2):
            least = max(margins[axis], min(radii[axis] // 3, _WIDE_MARGIN))
            margins[axis] = quick_margin(shape[axis], least, min(radii[axis], least + _SPARE))
    return margins


class PhotonDeconvolution:
    """Minimises  Σ (m − counts · log m) + weight · roughness(√u),  m = h ∗ u + floor,  u ≥ 0.

    `counts` is (channel, z, y, x), and `floors` has a number for each channel. `seen_by` is
    (z, y, x), and says which of `kernels` blurred a voxel, from 1, or is 0 where it is not to be
    used. The scene is solved for in a margin too, unless it is known to be `mirrored`.
    """

    def __init__(
        self,
        counts: Array,
        floors: Sequence[float],
        seen_by: Array,
        grid: Grid,
        kernels: Sequence[Array],
        penalty: Penalty,
        mirrored: bool = False,
    ) -> None:
        self.counts, self.floors, self.seen_by = counts, floors, seen_by
        self.weight, self.knees = 0.0, [1.0] * len(counts)
        # Another regulariser: for a flat root, half its gradient and a bound on half its curvature.
        self.further: Callable[[Array], tuple[Array, Array]] | None = None
        self._is_whole = bool(seen_by.all())
        if not self._is_whole:
            counts *= seen_by > 0
        extent = np.max([kernel.shape for kernel in kernels], axis=0)
        kernels = [np.pad(h, (extent - h.shape)[:, None] // 2) for h in kernels]
        margins = [0, 0, 0] if mirrored else margins_for(grid.shape, kernels[-1])
        self._blurs = [blur_for(h, grid.shape, margins, continued=not mirrored) for h in kernels]
        shape, self.window = self._blurs[0].scene_shape, self._blurs[0].window
        self._roughness = Roughness(shape, grid.steps, penalty)
        self._light, self._seen = np.empty((2, *shape), np.float32)
        self._spare = self._roughness.guarded(1)[0]
        self._image = (seen_by > 0).astype(np.float32)
        self._adjoint(self._seen)

    def start_flat(self, levels: Sequence[float]) -> None:
        roots = [self._roughness.guarded(1)[0] for _ in levels]
        for root, level in zip(roots, levels, strict=True):
            self._roughness.inner(root)[:] = math.sqrt(level)
        self.point = Point(roots, [root.copy() for root in roots])

    def start_smooth(self, levels: Sequence[float]) -> None:
        """From the blurred counts. From an even start, dark areas overshoot and stick."""
        from scipy import ndimage

        used = (self.seen_by > 0).astype(np.float32)
        share = ndimage.gaussian_filter(used, _SMOOTH) + 1e-3
        rims = [(part.start, part.start) for part in self.window]
        for channel, (floor, level) in enumerate(zip(self.floors, levels, strict=True)):
            light = ndimage.gaussian_filter(self.counts[channel] - floor * used, _SMOOTH) / share
            root = np.sqrt(np.maximum(light, 0.01 * level))
            self.scene(channel)[...] = np.pad(root, rims, "edge")
            self.point.before[channel][:] = self.point.roots[channel]

    def scene(self, channel: int) -> Array:
        """The view of the root, with its margins."""
        return self._roughness.inner(self.point.roots[channel]).reshape(self._light.shape)

    def roots(self) -> Array:
        """A copy of all channels' scenes."""
        return np.array([self.scene(channel) for channel in range(len(self.counts))])

    def light(self, rows: slice = slice(None)) -> Array:
        """A new (channel, z, y, x) array: u on the image's voxels."""
        light = np.array([self.scene(c)[self.window][:, rows] for c in range(len(self.counts))])
        return np.square(light, out=light)

    def bound(self) -> Generator[None, None, float]:
        """Fit the regulariser's quadratic bound to the present point, and return its value."""
        return self._roughness.update(self.point.roots, self.knees, self._light)

    def misfit(self) -> Misfit:
        total = weighted = light = 0.0
        for channel, (counts, floor) in enumerate(zip(self.counts, self.floors, strict=True)):
            np.square(self.scene(channel), out=self._light)
            self._forward()
            for seen, expected, used in zip(counts, self._image, self.seen_by, strict=True):
                terms = deviance(seen, expected + np.float32(floor))
                if not self._is_whole:
                    terms, expected = terms[used > 0], expected[used > 0]
                total += float(np.sum(terms, dtype=float))
                weighted += float(np.vdot(terms, expected))
                light += float(expected.sum())
        return Misfit(total, 2 * weighted / max(light, 1e-30))

    def step(self, momentum: float) -> None:
        """Without momentum, it lowers the energy."""
        roughness, (roots, before) = self._roughness, self.point
        inner, size = roughness.inner, roughness.size
        ways = roughness.offsets[: None if self.weight else 0]
        for channel, (counts, floor) in enumerate(zip(self.counts, self.floors, strict=True)):
            root, ahead, new = roots[channel], before[channel], self._spare
            arrays: tuple[Array, ...] = self._light.ravel(), inner(ahead), inner(root)
            for_chunks(richardson_lucy_kernels.extrapolate, size, *arrays, np.float32(momentum))
            self._forward()
            arguments = self._image.ravel(), counts.ravel(), np.float32(floor)
            for_chunks(richardson_lucy_kernels.compare, counts.size, *arguments)
            self._adjoint(inner(new).reshape(self._light.shape))
            stiffness = min(self.weight / (self.knees[channel] * len(roots)), _STIFFEST)
            bends = roughness.weights, ways, roughness.factors * np.float32(stiffness)
            further = self.further(inner(ahead)) if self.further else (new[:0], new[:0])
            arrays = inner(new), ahead, self._seen.ravel(), *further
            for_chunks(richardson_lucy_kernels.descend, size, *arrays, *bends, roughness.guard)
            roots[channel], before[channel], self._spare = new, root, ahead

    def _forward(self) -> None:
        """From `_light` to `_image`."""
        self._blurs[0].apply_into(self._light, self._image)
        for number, blur in enumerate(self._blurs[1:], 2):
            blur.apply_into(self._light, other := np.empty_like(self._image))
            np.copyto(self._image, other, where=self.seen_by == number)

    def _adjoint(self, out: Array) -> None:
        """From `_image`, which is 0 where it is not used."""
        if len(self._blurs) == 1:
            self._blurs[0].adjoint_into(self._image, out)
            return
        out[...] = 0
        for number, blur in enumerate(self._blurs, 1):
            blur.adjoint_into(self._image * (self.seen_by == number), self._light)
            out += self._light
