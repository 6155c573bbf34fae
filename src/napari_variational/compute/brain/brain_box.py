"""A model that works in the bounding box of a brain, which is a quarter of a usual scan."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_variational.compute.core.calibration import Shared
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.layout import Layout, Voxels
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Result
from napari_variational.compute.numerics.jit import Array


@dataclass(frozen=True, eq=False)
class Box:
    """Where the brain lies in the scan. Its methods make arrays of the scan's shape."""

    layout: Layout  # of the scan
    slices: tuple[slice, ...]  # (z, y, x)
    inside: Array  # the brain, within the box
    excluded: Array | None  # the scan (z, y, x), unless it is zero outside the brain
    sizes: tuple[float, ...]  # of a voxel (z, y, x)
    voxel_volume: float

    def spread(self, values: Array, fill: float = 0) -> Array:
        shape = self.layout.zyx(self.layout.spatial)
        out = np.full(shape, fill, values.dtype) if fill else np.zeros(shape, values.dtype)
        np.copyto(out[self.slices], values.reshape(self.inside.shape), where=self.inside)
        return out.reshape(self.layout.spatial)

    def image(self, values: Array) -> Array:
        """Voxels outside the brain keep their input values."""
        if self.excluded is None:
            return self.spread(values).reshape(self.layout.shape)
        out = self.excluded.astype(values.dtype, order="C")
        np.copyto(out[self.slices], values.reshape(self.inside.shape), where=self.inside)
        return out.reshape(self.layout.shape)


@dataclass(frozen=True, eq=False)
class BrainProblem(Problem):
    """The `Problem` of the box alone."""

    box: Box = None  # type: ignore[assignment]
    has_mask: bool = False
    has_background: bool = True
    has_spacing: bool = False
    background: float = 0.0  # the value of no signal, where that is below 0

    def within(self, brain: Array, background: float) -> tuple["BrainProblem", tuple[slice, ...]]:
        """The problem of a part of this box, and where that part's own box lies in this one."""
        outer, slices = self.box, _bounds(brain)
        inside, sizes = np.ascontiguousarray(brain[slices]), outer.sizes
        part = Problem.of(self.source[slices], Layout.of(inside.shape, None), sizes, inside)
        in_scan = tuple(
            slice(a.start + b.start, a.start + b.stop)
            for a, b in zip(outer.slices, slices, strict=True)
        )
        whole = outer.image(self.source).reshape(outer.layout.zyx(outer.layout.spatial))
        box = replace(outer, slices=in_scan, inside=inside, excluded=whole)
        return BrainProblem(**vars(part), box=box, has_mask=True, background=background), slices


class BrainModel(Model):
    """The box is that of the mask, or else of the voxels that are not zero."""

    ignores_artefacts = False  # what is black is outside the box's mask already

    def _normalised(
        self, image: Voxels, layout: Layout, values: Params, shared: Shared | None
    ) -> tuple[Problem, dict[str, Any]]:
        if layout.channels > 1:
            raise ValueError(
                f"image has {layout.channels} channels, and {self.name} takes one contrast. "
                "Pass one channel, or use multilayer."
            )
        self._require(layout.voxels * (image.dtype.itemsize + 3), layout)
        arrays = self._arrays(values, layout)
        scan, mask = layout.inward(np.asarray(image)), arrays["mask"]
        if np.ma.is_masked(image):
            unmasked = ~layout.inward(np.ma.getmaskarray(image))[0]
            mask = unmasked if mask is None else mask & unmasked
        slices, inside, is_bare, has_background = _find_brain(scan[0], mask)
        self._require(inside.size * self.footprint(Layout.of(inside.shape, None), values), layout)

        spacing = layout.voxel_size(values["spacing"])
        sizes = layout.zyx(spacing, min(spacing))
        part = Problem.of(scan[0][slices], Layout.of(inside.shape, None), sizes, inside)
        excluded = None if is_bare else scan[0].copy(order="K")
        box = Box(layout, slices, inside, excluded, sizes, math.prod(spacing))
        problem = BrainProblem(
            **vars(part),
            box=box,
            has_mask=mask is not None,
            has_background=has_background,
            has_spacing=values["spacing"] is not None,
        )
        for name, array in arrays.items():
            if array is not None and name != "atlas" and not isinstance(array, Result):
                arrays[name] = array[slices].reshape(part.grid.shape)
        return problem, arrays


def _find_brain(scan: Array, mask: Array | None) -> tuple[tuple[slice, ...], Array, bool, bool]:
    """The bounding box, the brain within it, whether all the rest is zero, and if there is any."""
    brain = scan != 0
    occupied = np.count_nonzero(brain)
    if scan.dtype.kind == "f":
        brain &= np.isfinite(scan)
    is_bare = np.count_nonzero(brain if mask is None else brain & mask) == occupied
    if mask is not None:
        brain = mask & np.isfinite(scan)
    if not brain.any():
        raise ValueError(
            "image holds no brain: it has only zero, NaN or infinite values"
            + (". Pass a scan, or a slice" if mask is None else " in the mask. Pass a mask")
            + " that meets the brain."
        )
    has_background = mask is not None or _has_background(brain) or has_few_levels(scan[brain])
    slices = _bounds(brain)
    return slices, np.ascontiguousarray(brain[slices]), bool(is_bare), has_background


def _bounds(region: Array) -> tuple[slice, ...]:
    plane = np.asarray(region.any(axis=0))
    extents = map(np.flatnonzero, (region.any(axis=(1, 2)), plane.any(axis=1), plane.any(axis=0)))
    return tuple(slice(int(at[0]), int(at[-1]) + 1) for at in extents)


def _has_background(brain: Array) -> bool:
    """Whether a face of the array is mostly empty. Noise that was clipped at zero is half empty."""
    faces = [np.moveaxis(brain, axis, 0) for axis in range(3) if brain.shape[axis] > 1]
    return any(along[end].mean() < 0.4 for along in faces for end in (0, -1))


def has_few_levels(values: Array) -> bool:
    """Whether there are three grey levels at most, as in a drawn phantom."""
    return all(len(np.unique(part)) <= 3 for part in (values[:: len(values) // 999 + 1], values))
