"""The input: any array in, one normal form for the solvers, and the way back out."""

import math
import warnings
import zlib
from collections.abc import Callable, Generator, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from napari_variational.compute.core import artefacts, intensity
from napari_variational.compute.core.calibration import Calibration, Shared, Statistics, restored
from napari_variational.compute.core.layout import Layout, Voxels
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.core.results import Memo, Result, notes_of
from napari_variational.compute.noise import noise_kind, noise_level, noise_report
from napari_variational.compute.noise.noise_blocks import WHITE
from napari_variational.compute.noise.noise_kind import ChannelNoise
from napari_variational.compute.noise.noise_report import MeasuredNoise
from napari_variational.compute.noise.stabiliser import Stabiliser
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.polar import PolarGrid
from napari_variational.compute.numerics.threads import chunk_results, for_chunks

T = TypeVar("T")
C = TypeVar("C", bound=Calibration)


class NoiseAsked(NamedTuple):
    """What the arguments say of the noise. See `Problem.channel_noise` for what is found."""

    kind: str = "gaussian"
    is_white: bool = True
    is_assumed: bool = False  # the kind was left open, and is Gaussian since a level was given


class Plain(NamedTuple):
    """What a stabilised problem keeps of the one that it came from."""

    stabiliser: Stabiliser
    offset: float
    scale: float
    sigma: float  # on its scale
    identity: Hashable


class Neighbours(Protocol):
    """The frames around one of a movie; see `movie.Around`."""

    @property
    def checksum(self) -> Hashable: ...

    def sides(self, own: "Problem") -> Iterator[Iterator["Problem"]]: ...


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
    statistics: Statistics
    shared: Shared  # with the sample that this image is to agree with
    memo: Memo = field(default_factory=dict)  # see `once`
    cautions: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    noise_asked: NoiseAsked = field(default_factory=NoiseAsked)
    plain: Plain | None = None  # see `stabilised`
    around: Neighbours | None = None  # see `merging`

    @classmethod
    def of(
        cls,
        image: Voxels,
        layout: Layout,
        spacing: tuple[float, ...] | None,
        mask: Array | None,
        shared: Shared | None = None,
    ) -> "Problem":
        steps, unit = _steps(layout, spacing)
        source = np.asarray(image)
        exact = np.float32 if np.can_cast(source.dtype, np.float32) else np.float64
        values = np.ascontiguousarray(layout.inward(source), exact)
        if np.ma.is_masked(image):
            unmasked: Any = ~layout.inward(np.ma.getmaskarray(image)).any(axis=0)
            mask = unmasked if mask is None else mask & unmasked
        inside = _inside(values, mask, may_hold_nan=source.dtype.kind == "f")
        shared = shared or Shared()
        focus = None if shared.focus is None else np.asarray(shared.focus)
        grid = Grid(layout.zyx(layout.spatial), steps, inside, focus=focus)
        flat = values.reshape(len(values), -1).view()
        flat.flags.writeable = False  # or Numba would compile again for read-only input
        statistics = replace(shared.statistics or Statistics(_intensity_range(flat, grid)))
        offset, scale = statistics.range
        f: Array = np.empty(flat.shape, np.float32)
        for_chunks(intensity.normalise, grid.size, f, flat, grid.links, offset, scale)
        f = f.reshape(values.shape)
        return cls(f, grid, offset, scale, unit, layout, source, statistics, shared)

    def given(self, kind: type[C]) -> C | None:
        """The calibration that was made on a sample, which then stands for this image's own."""
        return restored(kind, self.shared.calibration)

    def with_any_noise(self) -> "Problem":
        """As under ``noise="auto"``. What it measures and says stays apart from this problem."""
        statistics, asked = Statistics(self.statistics.range), NoiseAsked("auto", False)
        return replace(self, statistics=statistics, noise_asked=asked, remarks=[], memo={})

    @cached_property
    def rim(self) -> Array | None:
        return artefacts.black_rim(self.f, self.grid, -self.offset / self.scale)

    @cached_property
    def _constant(self) -> Array | None:
        return artefacts.constant_regions(self.f, self.grid)

    def without_artefacts(self, *, constant_too: bool = False) -> "Problem | None":
        """With a black rim and bright specks masked, if there are any, or any constant region."""
        masks = [self.rim, artefacts.specks(self.f, self.grid)]
        masks += [self._constant] if constant_too else []
        if not (found := [each for each in masks if each is not None]):
            return None
        inside = ~np.any(found, axis=0) & (True if self.grid.inside is None else self.grid.inside)
        if not inside.any():
            return None
        memo = self._remembered("without artefacts", dict[Hashable, Any])
        return replace(self.of_other(self.source, inside), memo=memo)

    def of_other(self, source: Array, inside: Array | None) -> "Problem":
        """For other values or another mask on this grid."""
        spacing = np.full(len(self.layout.spatial), self.unit)
        spacing[self.layout.axes] *= self.grid.steps[3 - len(self.layout.axes) :]
        other = Problem.of(source, self.layout, tuple(spacing.tolist()), inside, self.shared)
        return replace(other, noise_asked=self.noise_asked, cautions=self.cautions)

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

    @cached_property
    def channel_noise(self) -> tuple[ChannelNoise, ...]:
        """The noise of each channel, on the scale that `f` has before it is stabilised.

        It is measured on first use, once for all tiles and all moves of a slider.
        """
        if self.plain is not None:
            return self.plain.stabiliser.channels
        f, grid = self.grid.unrolled(self.f)
        if grid is self.grid and self.statistics.noise is None:
            blank = self.rim if self._constant is None else self._constant
            if blank is not None:
                grid = replace(grid, inside=~blank & (True if grid.inside is None else grid.inside))
        if not self.measures_noise:
            sigma = self._remembered("noise", lambda: noise_level.estimate(f, grid))
            return (ChannelNoise("gaussian", sigma),) * len(f)
        if (channels := self.statistics.noise) is None:
            zero, asked = -self.offset / self.scale, self.noise_asked
            found = self._remembered("noise", lambda: noise_kind.measure(f, grid, zero, asked.kind))
            if asked.is_white:
                found = [each._replace(correlation=WHITE, long_waves=1.0) for each in found]
            channels = self.statistics.noise = tuple(found)
            self.statistics.noise_found = noise_report.as_table(self._in_units(channels))
        self.remark(noise_report.in_words(channels, self.scale))
        return channels

    def noise_found(self) -> MeasuredNoise:
        """`channel_noise` in the image's units."""
        return self._in_units(self.channel_noise)

    def _in_units(self, channels: tuple[ChannelNoise, ...]) -> MeasuredNoise:
        units, by_channel = self.plain or self, self.layout.channel_axis is not None
        return noise_report.in_units(channels, units.offset, units.scale, by_channel=by_channel)

    @property
    def measures_noise(self) -> bool:
        kind, is_white, _ = self.noise_asked
        return kind != "impulse" and not (kind == "gaussian" and is_white)

    @cached_property
    def correlation(self) -> tuple[float, ...]:
        """Between the noise of neighbours along z, y and x, averaged over the channels."""
        if not self.measures_noise:
            return WHITE
        return tuple(np.mean([each.correlation for each in self.channel_noise], axis=0).tolist())

    @property
    def long_waves(self) -> float:
        """The noise's power at wavelengths of 10 to 20 pixels, over what `correlation` implies."""
        if not self.measures_noise:
            return 1.0
        return sum(each.long_waves for each in self.channel_noise) / len(self.f)

    @property
    def white_factor(self) -> float:
        """White noise must be this many times stronger to pass for as much structure."""
        return noise_kind.white_factor(self.correlation) * math.sqrt(self.long_waves)

    def deviation(self, sigma: float | None) -> float:
        """The noise's standard deviation on the scale of `f`: the user's, or with a floor."""
        return max(self._levels) if sigma is None else sigma / self.scale

    @property
    def is_noisy(self) -> bool:
        """Whether the noise that was found lies above the floor."""
        found, floor = self._levels
        return found > floor

    @property
    def photon_noise(self) -> float:
        """The highest level among the channels that have photon noise, and else 0."""
        channels = self.channel_noise if self.measures_noise else ()
        return max((each.sigma for each in channels if each.kind == "photon"), default=0.0)

    @cached_property
    def _levels(self) -> tuple[float, float]:
        if self.plain is None:
            found = math.sqrt(np.mean([each.sigma**2 for each in self.channel_noise]))
        else:
            found = self.plain.sigma * self.plain.scale / self.scale
        return found, self.floor

    @cached_property
    def floor(self) -> float:
        """The least noise level that a model assumes."""
        return noise_level.floor(*self.grid.unrolled(self.f))

    def noise(self, sigma: float | None) -> float:
        """As `deviation`, for a rule that assumes white noise: the level that does as much harm."""
        return self.deviation(sigma) * (self.white_factor if sigma is None else 1.0)

    def stabilised(self) -> "Problem":
        """The problem in intensities whose noise has one level everywhere, in all channels.

        Its `scale` leads to units in which that level is the image's mean one, so that weights keep
        their size. Only `image`, `values` and `start_in` know the way to the image's own values.
        """
        if self.plain is not None or not self.measures_noise:
            return self
        if [each.kind for each in self.channel_noise] == ["gaussian"]:
            return self
        channels, (f, grid) = self.channel_noise, self.grid.unrolled(self.f)
        known = self.statistics
        floors = known.floors = known.floors or tuple(noise_level.floor(c[None], grid) for c in f)
        channels = tuple(
            each if each.kind != "gaussian" else each._replace(sigma=max(each.sigma, least))
            for each, least in zip(channels, floors, strict=True)
        )
        sigma = math.sqrt(np.mean([each.sigma**2 for each in channels]))
        if (stabiliser := Stabiliser.of(channels, sigma)) is None:
            return self
        even = stabiliser.forward(self.f)
        flat = even.reshape(len(even), -1).view()
        flat.flags.writeable = False
        known.stabilised_range = known.stabilised_range or _intensity_range(flat, self.grid)
        low, span = known.stabilised_range
        out = even.reshape(flat.shape)
        for_chunks(intensity.normalise, self.grid.size, out, flat, self.grid.links, low, span)
        plain = Plain(
            stabiliser.rescaled(low, span), self.offset, self.scale, sigma, self._identity
        )
        offset, scale = self.offset + low * self.scale, span * self.scale
        return replace(self, f=even, offset=offset, scale=scale, plain=plain)

    def caution(self, text: str) -> None:
        """Tell the user: as a warning in Python, and in the panel and a batch's summary."""
        if text not in self.cautions:
            self.cautions.append(text)
            warnings.warn(text, UserWarning, stacklevel=5)

    def remark(self, text: str) -> None:
        """Say in a sentence what was found or done. Nothing is wrong, so there is no warning."""
        if text not in self.remarks:
            self.remarks.append(text)

    def once(self, key: Hashable, work: Generator[None, None, T]) -> Generator[None, None, T]:
        """What `work` returns, unless the result given as `init` knows it for the very same data.

        It keeps a slider live. `key` is a name, or a tuple of a name and all that the value depends
        on besides the problem. A name keeps its latest value only, and nobody may change it.
        """
        name = key[0] if isinstance(key, tuple) else key
        key = key, self.noise_asked, self.plain is None
        if name not in self._known or self._known[name][0] != key:
            self._known.pop(name, None)  # first, since it may be large
            self._known[name] = key, (yield from work)
        return self._known[name][1]

    def _remembered(self, name: str, work: Callable[[], T]) -> T:
        """As `once`, for work too short to be stopped."""
        if self._known.get(name, (None,))[0] != self.noise_asked:
            self._known[name] = self.noise_asked, work()
        return self._known[name][1]

    @cached_property
    def _identity(self) -> Hashable:
        if self.plain is not None:
            return self.plain.identity
        return (
            zlib.crc32(self.f.data),
            zlib.crc32(self.grid.links.data),
            self.f.shape,
            (self.grid.steps, self.unit, self.offset, self.scale),
        )

    @cached_property
    def _known(self) -> dict[Hashable, tuple[Hashable, Value]]:
        known = dict(self.memo.get(self._identity, {}))
        self.memo.clear()
        self.memo[self._identity] = known
        return known

    def image(self, u: Array) -> Array:
        """A new array in the input's shape and units. Excluded voxels keep their input values."""
        units = self.plain or self
        if self.plain is not None:
            stabiliser = self.plain.stabiliser
            given = self.shared.statistics and self.shared.statistics.bias_shares
            self.statistics.bias_shares = tuple(given or stabiliser.shares(u, self.f, self.grid))
            u = stabiliser.backward(u, self.statistics.bias_shares)
        out: Array = np.empty(self.layout.shape, self.dtype)
        target = self.layout.inward(out)
        np.multiply(u, units.scale, out=target, dtype=self.dtype)
        target += units.offset
        if self.grid.inside is not None:
            np.copyto(target, self.layout.inward(self.source), where=~self.grid.inside)
        return out

    def values(self, rows: Array) -> Array:
        """Values of `f` as (any, channel) in the input's units, as the last `image` had them."""
        units = self.plain or self
        if self.plain is not None:
            rows = self.plain.stabiliser.backward(rows.T, self.statistics.bias_shares or ()).T
        return np.asarray(rows, np.float64) * units.scale + units.offset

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
        units = self.plain or self
        u = ((self.layout.inward(image) - units.offset) / units.scale).astype(np.float32)
        usable = np.isfinite(u) if self.grid.inside is None else np.isfinite(u) & self.grid.inside
        if self.plain is not None:
            shares = notes_of(init).statistics.bias_shares if isinstance(init, Result) else None
            u = self.plain.stabiliser.start(np.where(usable, u, 0), shares)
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
