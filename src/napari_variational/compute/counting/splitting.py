"""From a foreground to objects: cut at necks and seams, drop the debris, and follow the seeds."""

import math
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.counting.coarse import Steps
from napari_variational.compute.counting.fitted import Fitted
from napari_variational.compute.counting.pieces import Pieces
from napari_variational.compute.counting.seeds import with_seeds
from napari_variational.compute.counting.survey import Survey
from napari_variational.compute.numerics.jit import Array


@dataclass(frozen=True)
class Splitter:
    """For an image of 2 or 3 axes in which objects are bright."""

    grey: Array
    steps: Steps
    found: Survey
    sigma: float  # of the noise
    inside: Array | None
    sensitivity: float
    sizes: tuple[float | None, float]  # the fewest and the most voxels, if they were given

    def labels(
        self, foreground: Array, relative: Array, seeds: Array | None, *, split: bool
    ) -> Array:
        """A number for each object, with gaps between the numbers.

        `relative` is the image from the background (0) to the level of the nearest object (1).
        """
        from scipy import ndimage

        foreground = self._without_crumbs(self._filled(foreground), seeds)
        if not foreground.any():
            return self._seeded(np.zeros(foreground.shape, np.int32), seeds, relative)
        depth = self._depth(foreground)
        shade = self._smoothed(np.clip(relative, -1, 2), self._quiet_width())
        height = self._smoothed(depth, max(Fitted.smoothing * self.found.diameter, 0.7))
        height += np.float32(Fitted.relief * self.found.diameter) * shade
        basins, count = _basins(height, foreground)
        pieces = Pieces(basins, count, depth, shade)
        owners = pieces.join(self._ball(self.found.diameter), math.prod(self.steps))
        labels = owners.astype(np.int32)[basins]
        del basins, depth, shade
        is_object = self._is_object(labels, pieces.fill) & ~self._is_fibre(pieces)
        if seeds is not None:
            is_object[labels[seeds > 0]] = True
        labels *= is_object[labels]
        if not split:
            labels = ndimage.label(labels)[0]
        return self._seeded(self._of_right_size(labels, seeds), seeds, height)

    def _of_right_size(self, labels: Array, seeds: Array | None) -> Array:
        if self.sizes == (None, math.inf):
            return labels
        voxels = np.bincount(labels.ravel())
        is_kept = (voxels >= (self.sizes[0] or 0)) & (voxels <= self.sizes[1])
        if seeds is not None:
            is_kept[labels[seeds > 0]] = True
        return np.asarray(labels * is_kept[labels])

    def _seeded(self, labels: Array, seeds: Array | None, height: Array) -> Array:
        if seeds is None:
            return labels
        return with_seeds(labels, seeds, height, self.steps, self._ball(0.4 * self.found.diameter))

    def draft(self, foreground: Array) -> Array:
        """What hangs together and is no speck. It is quick, for a solve that is under way."""
        from scipy import ndimage

        labels, _ = ndimage.label(self._inside(foreground))
        is_large = np.bincount(labels.ravel()) >= self._ball(0.4 * self.found.diameter)
        return labels * is_large[labels]

    @property
    def _fewest(self) -> float:
        """The voxels of the smallest object."""
        usual = max(self._ball(Fitted.smallest * self.found.diameter), 2)
        return usual if self.sizes[0] is None else min(max(self.sizes[0], 1), usual)

    def _without_crumbs(self, foreground: Array, seeds: Array | None) -> Array:
        """They could never be objects, and noise makes so many that they would take most time."""
        from scipy import ndimage

        parts, _ = ndimage.label(foreground)
        is_kept = np.bincount(parts.ravel()) >= self._fewest
        if seeds is not None:
            is_kept[parts[seeds > 0]] = True
        is_kept[0] = False
        return np.asarray(is_kept[parts])

    def _filled(self, foreground: Array) -> Array:
        """Without the holes that are smaller than an object."""
        from scipy import ndimage

        holes, _ = ndimage.label(~foreground)
        is_small = np.bincount(holes.ravel()) < self._ball(
            Fitted.largest_hole * self.found.diameter
        )
        for axis in np.flatnonzero(np.array(holes.shape) > 1):
            if holes.shape[axis] * self.steps[axis] > self.found.diameter:
                is_small[holes.take([0, -1], axis)] = False
        return self._inside(foreground | is_small[holes])

    def _inside(self, voxels: Array) -> Array:
        return voxels if self.inside is None else voxels & self.inside

    def _depth(self, foreground: Array) -> Array:
        from scipy import ndimage

        solid = ~self._inside(~foreground)  # an object may go on beyond the mask
        if solid.all():
            return np.ones(foreground.shape, np.float32)
        nearest = ndimage.distance_transform_edt(
            solid, self.steps, return_distances=False, return_indices=True
        )
        at, squares = np.nonzero(foreground), np.zeros(1)
        for own, other, step in zip(at, nearest, self.steps, strict=True):
            squares = squares + np.square((own - other[at]) * step)
        depth = np.zeros(foreground.shape, np.float32)
        depth[at] = np.sqrt(squares)
        return depth

    def _quiet_width(self) -> float:
        """Of a Gaussian that keeps seams, but leaves too little noise to pass for one."""
        noise = self.sigma / max(self.found.height, self.sigma)
        voxels = (noise / Fitted.quiet) ** 2 * math.prod(self.steps)
        needed = voxels ** (1 / len(self.steps)) / (2 * math.sqrt(math.pi))
        return max(0.03 * self.found.diameter, 0.5, min(needed, 0.25 * self.found.diameter))

    def _smoothed(self, values: Array, width: float) -> Array:
        from scipy import ndimage

        return ndimage.gaussian_filter(values, width / np.array(self.steps), truncate=2.5)

    def _ball(self, diameter: float) -> float:
        """Its voxels, as far as the image can hold them."""
        across = np.clip(diameter / np.array(self.steps), 1, self.grey.shape)
        return float(across.prod()) * math.pi / (4 if len(across) == 2 else 6)

    def _is_object(self, labels: Array, fill: Array) -> Array:
        """Debris is tiny, or it is faint as well as small, ragged or partly without an edge."""
        at, found, count = np.flatnonzero(labels), self.found, len(fill)
        own, ndim = labels.ravel()[at], labels.ndim
        sizes = np.bincount(own, minlength=count)
        voxels = np.maximum(sizes, 1)
        means = np.bincount(own, self.grey.ravel()[at], count) / voxels
        step = means - self._surroundings(labels, count)
        flaws = Fitted.ragged * (1 - fill ** (2 / ndim))
        flaws += Fitted.blunt * (1 - self._evenness(labels, count))
        merit = np.log(np.maximum(step / max(found.height, self.sigma), 1e-9))
        merit += 2 * math.log(self.sensitivity)
        merit += Fitted.small / ndim * np.log(np.minimum(voxels / self._ball(found.diameter), 1))
        merit -= np.clip(flaws, 0, Fitted.worst_shape)
        is_seen = step * self.sensitivity > np.maximum(
            Fitted.least_step * found.height, Fitted.significant * self.sigma / np.sqrt(voxels)
        )
        return (sizes >= self._fewest) & is_seen & (merit > Fitted.least_merit)

    def _is_fibre(self, pieces: Pieces) -> Array:
        length, width = pieces.lengths(self.steps), 2 * np.array(pieces.deepest)
        typical = max(self.found.diameter, self.found.widest)
        return (length > np.maximum(Fitted.fibre * typical, 2.5 * width)) & (
            width > self.found.diameter
        )

    def _evenness(self, labels: Array, count: int) -> Array:
        """The geometric over the plain mean of the slope along each outline: 1 if it is even."""
        from scipy import ndimage

        axes = [axis for axis, step in enumerate(self.steps) if step < 1.5]  # slices blur an edge
        empty, rim = self._inside(labels == 0), np.zeros(labels.shape, bool)
        for axis in axes:
            near, own = np.moveaxis(empty, axis, 0), np.moveaxis(rim, axis, 0)
            own[1:] |= near[:-1]
            own[:-1] |= near[1:]
        at = np.nonzero(rim & (labels > 0))
        widths = np.zeros(labels.ndim)
        widths[axes] = max(0.04 * self.found.diameter, 0.7, self._quiet_width())
        smooth, squares = ndimage.gaussian_filter(self.grey, widths, truncate=2.5), np.zeros(1)
        for axis in axes:
            ends = (np.clip(at[axis] + way, 0, labels.shape[axis] - 1) for way in (-1, 1))
            before, after = (smooth[*at[:axis], end, *at[axis + 1 :]] for end in ends)
            squares = squares + np.square(after - before)
        slopes, own = np.sqrt(squares) + 1e-4, labels[at]
        voxels = np.maximum(np.bincount(own, minlength=count), 1)
        geometric = np.exp(np.bincount(own, np.log(slopes), count) / voxels)
        return np.minimum(geometric / np.maximum(np.bincount(own, slopes, count) / voxels, 1e-9), 1)

    def _surroundings(self, labels: Array, count: int) -> Array:
        """The level just around each object, on its brighter side."""
        from scipy import ndimage

        window = [2 * round(max(0.1 * self.found.diameter, 2) / step) + 1 for step in self.steps]
        near = ndimage.maximum_filter(labels, window)
        ring = near > labels
        ring &= self._inside(labels == 0)
        own, values = near[ring], self.grey[ring] - self.found.base
        # One voxel of empty space stands in where other objects are all around.
        voxels = np.bincount(own, minlength=count) + 1
        mean = np.bincount(own, values, count) / voxels
        variance = np.bincount(own, values**2, count) / voxels - mean**2 - 1.5 * self.sigma**2
        return self.found.base + mean + 1.25 * np.sqrt(np.maximum(variance, 0))


def _basins(height: Array, foreground: Array) -> tuple[Array, int]:
    """A piece for each summit of `height`."""
    from scipy import ndimage
    from skimage.segmentation import watershed

    height[~foreground] = height.min() - 1
    highest = height.copy()
    for axis in range(height.ndim):  # a maximum filter of side 3, and quicker than SciPy's
        along = np.moveaxis(highest, axis, 0)
        pairs = np.maximum(along[1:], along[:-1])
        along[1:] = pairs
        np.maximum(along[:-1], pairs, out=along[:-1])
    is_top = foreground & (height == highest)
    del highest
    tops, count = ndimage.label(is_top)
    return watershed(-height, tops, mask=foreground), count
