"""The input door: any array in, one normal form for the solvers, and the way back out."""

import warnings
import zlib
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from napari_variational.compute.core import intensity, noise
from napari_variational.compute.core.layout import Layout, Voxels
from napari_variational.compute.core.parameters import Arguments, Params, Value
from napari_variational.compute.core.results import Memo
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.polar import PolarGrid
from napari_variational.compute.numerics.threads import chunk_results, for_chunks

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Problem:
    """An image as the solvers see it.

    `f` is contiguous float32 (channel, z, y, x), equal to (image − offset) / scale, and 0 outside
    the mask. It spans 0 to 1, except for lone outliers. `unit` is the finest voxel size: the
    length that one step of the grid stands for.
    """

    f: Array
    grid: Grid
    offset: float
    scale: float
    unit: float
    layout: Layout
    source: Array  # the user's array, never written to
    settled: Params  # see `settle`
    is_tile: bool
    memo: Memo = field(default_factory=dict)  # see `once`
    cautions: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        image: Voxels,
        layout: Layout,
        spacing: tuple[float, ...] | None,
        mask: Array | None,
        whole: Arguments | None = None,
    ) -> "Problem":
        """`whole` is what was settled for the volume that this image is a tile of.

        For a sample of a volume it holds only "focus"; see `Grid`.
        """
        steps, unit = _steps(layout, spacing)
        source = np.asarray(image)
        exact = np.float32 if np.can_cast(source.dtype, np.float32) else np.float64
        values = np.ascontiguousarray(layout.inward(source), exact)
        if np.ma.is_masked(image):
            unmasked: Any = ~layout.inward(np.ma.getmaskarray(image)).any(axis=0)
            mask = unmasked if mask is None else mask & unmasked
        inside = _inside(values, mask, may_hold_nan=source.dtype.kind == "f")
        settled = dict(whole or {})
        is_tile = "range" in settled
        grid = Grid(layout.zyx(layout.spatial), steps, inside, focus=settled.pop("focus", None))
        flat = values.reshape(len(values), -1).view()
        flat.flags.writeable = False  # or Numba would compile again for read-only input
        offset, scale = settled["range"] = settled.get("range") or _intensity_range(flat, grid)
        f: Array = np.empty(flat.shape, np.float32)
        for_chunks(intensity.normalise, grid.size, f, flat, grid.links, offset, scale)
        f = f.reshape(values.shape)
        return cls(f, grid, offset, scale, unit, layout, source, settled, is_tile)

    def in_geometry(self, geometry: str) -> "Problem":
        if geometry == "cartesian":
            return self
        if len(self.layout.axes) != 2:
            raise ValueError(
                f"polar geometry needs a 2D image indexed (r, θ), but its spatial shape is "
                f"{self.layout.spatial}. Solve one slice at a time, or use cartesian."
            )
        grid, f = PolarGrid.like(self.grid), self.f.copy()
        np.clip(f[:, :, 0], -1, 2, out=f[:, :, 0])  # one hot sample must not carry the origin away
        grid.join_origin(f)
        return replace(self, f=f, grid=grid, unit=self.unit * self.grid.steps[1])

    @property
    def dtype(self) -> type:
        """Of restored images."""
        wide = self.source.dtype.kind == "f" and self.source.dtype.itemsize >= 8
        return np.float64 if wide else np.float32

    @cached_property
    def tamed(self) -> Array:
        """`f` with outliers pulled in to two ranges' distance, for what averages over voxels."""
        return self.f if self.f.min() >= -2 and self.f.max() <= 3 else np.clip(self.f, -2, 3)

    def noise(self, sigma: float | None) -> float:
        """The noise level on the scale of `f`: the user's, or else an estimate with a floor."""
        if sigma is not None:
            return sigma / self.scale
        if "noise" not in self._known:
            self._known["noise"] = "noise", noise.level(*self.grid.unrolled(self.f))
        return float(self._known["noise"][1])

    def caution(self, text: str) -> None:
        """Tell the user: as a warning in Python, and in the panel and a batch's summary."""
        if text not in self.cautions:
            self.cautions.append(text)
            warnings.warn(text, UserWarning, stacklevel=5)

    def remark(self, text: str) -> None:
        """Say in a sentence what was found or done. Nothing is wrong, so there is no warning."""
        if text not in self.remarks:
            self.remarks.append(text)

    def settle(self, name: str, work: Callable[[], T]) -> T:
        """A statistic of the whole image, as plain numbers and lists, that `params` does not hold.

        A tile gets the value that was settled for its volume, so that all tiles agree.
        """
        if name not in self.settled:
            self.settled[name] = work()
        return self.settled[name]

    def once(self, key: Hashable, work: Generator[None, None, T]) -> Generator[None, None, T]:
        """What `work` returns, unless the result given as `init` knows it for the very same data.

        It keeps a slider live. `key` is a name, or a tuple of a name and all that the value depends
        on besides the problem. A name keeps its latest value only, and nobody may change it.
        """
        name = key[0] if isinstance(key, tuple) else key
        if name not in self._known or self._known[name][0] != key:
            self._known.pop(name, None)  # first, since it may be large
            self._known[name] = key, (yield from work)
        return self._known[name][1]

    @cached_property
    def _known(self) -> dict[Hashable, tuple[Hashable, Value]]:
        data = (
            zlib.crc32(self.f.data),
            zlib.crc32(self.grid.links.data),
            self.f.shape,
            (self.grid.steps, self.unit, self.offset, self.scale),
        )
        known = dict(self.memo.get(data, {}))
        self.memo.clear()
        self.memo[data] = known
        return known

    def image(self, u: Array) -> Array:
        """A new array in the input's shape and units. Excluded voxels keep their input values."""
        out: Array = np.empty(self.layout.shape, self.dtype)
        target = self.layout.inward(out)
        np.multiply(u, self.scale, out=target, dtype=self.dtype)
        target += self.offset
        if self.grid.inside is not None:
            np.copyto(target, self.layout.inward(self.source), where=~self.grid.inside)
        return out

    def spatial(self, values: Array) -> Array:
        """A (z, y, x) array in the input's spatial shape, without a copy."""
        return values.reshape(self.layout.spatial)

    def start_in(self, init: object, name: str = "image") -> Array | None:
        """An image of an earlier result in the form of `f`, if there is such a result and image."""
        if (image := getattr(init, name, None)) is None:
            return None
        if image.shape != self.layout.shape:
            raise ValueError(
                f"init has shape {image.shape}, but the image has {self.layout.shape}. "
                "They must be equal."
            )
        u = ((self.layout.inward(image) - self.offset) / self.scale).astype(np.float32)
        usable = np.isfinite(u) if self.grid.inside is None else np.isfinite(u) & self.grid.inside
        return np.where(usable, u, self.f)


def _steps(layout: Layout, spacing: tuple[float, ...] | None) -> tuple[Any, float]:
    spacing = layout.voxel_size(spacing)
    unit = min((spacing[axis] for axis in layout.axes), default=1.0)
    # Rounded, so that the same ratios in other units give the very same grid.
    return layout.zyx([float(np.float32(size / unit)) for size in spacing], 1.0), unit


def _inside(values: Array, mask: Array | None, *, may_hold_nan: bool) -> Array | None:
    inside: Any = mask
    if may_hold_nan and not (finite := np.isfinite(values)).all():
        inside = finite.all(axis=0) if mask is None else finite.all(axis=0) & mask
        if not inside.any():
            where = "" if mask is None else " inside the mask"
            raise ValueError(f"image has only NaN or infinite values{where}. Pass finite data.")
    return None if inside is None or inside.all() else np.ascontiguousarray(inside)


def _intensity_range(values: Array, grid: Grid) -> tuple[float, float]:
    """Offset and scale. A value counts only if a neighbour reaches it too, as no hot pixel does."""
    strides = np.array(grid.strides)
    rows = chunk_results(intensity.supported_range, grid.size, 2, values, grid.links, strides)
    low, high = float(rows[:, 0].min()), float(rows[:, 1].max())
    if not low < high:  # nothing but lone voxels stands out
        used = values if grid.inside is None else values[:, grid.inside.ravel()]
        low, high = float(used.min()), float(used.max())
    return low, (high - low) or 1.0
