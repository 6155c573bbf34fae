"""What noise an image has: its kind, its level and how far it is correlated."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from napari_variational.compute.noise import noise_blocks, noise_curve, noise_in_tissue, noise_level
from napari_variational.compute.noise.noise_blocks import WHITE, Seen
from napari_variational.compute.noise.noise_curve import RAYLEIGH_MEAN, Curve
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

Kind = Literal["gaussian", "photon", "rician"]

_LEAST = 1e-9  # a level that can be divided by
_GROWTH = 1.5  # of the variance from dark to bright; with less, one level serves as well
_GROWTH_IN_TEXTURE = 2.5  # since a photograph's fine texture can feign some
_CLEAR = 1.3  # a leak up to which texture adds next to nothing to the level found
_LONG_WAVES = (1.35, 1.8)  # an excess that is neither chance nor structure
_DRAWS = {2: (4000, 12_000), 3: (8000, 128_000)}  # for `noise_level.estimate`, by dimension
_SMALL = 1 << 14  # voxels
_NOISIER = 1.25  # than the air, if tissue is to count instead; texture alone can add less
_EVIDENCE = 4.0  # by which a law's cost must be below that of one level


class ChannelNoise(NamedTuple):
    """The noise of one channel, on the scale of the `f` that it was measured in."""

    kind: Kind
    sigma: float  # photon: at the mean intensity. Rician: of the real and the imaginary part
    gain: float = 0.0  # photon: the variance is gain · (intensity − offset)
    offset: float = 0.0  # Rician: where the image's own 0 lies
    correlation: tuple[float, ...] = WHITE  # between neighbours along z, y and x
    long_waves: float = 1.0  # their power, over what `correlation` alone would give them


def measure(f: Array, grid: Grid, zero: float, kind: str) -> list[ChannelNoise]:
    """The noise of each channel, of this kind or of any. The image's own 0 lies at `zero` in f."""
    found = [_channel(channel, grid, zero, kind if len(f) == 1 else "auto") for channel in f]
    if kind not in ("auto", kind_of(found)):  # else it is what "auto" reports, and means the same
        found = [_channel(channel, grid, zero, kind) for channel in f]
    found = [each._replace(sigma=max(each.sigma, _LEAST)) for each in found]
    return [
        each._replace(long_waves=_long_waves(channel, grid, each))
        if any(each.correlation)
        else each
        for channel, each in zip(f, found, strict=True)
    ]


def kind_of(channels: Sequence[ChannelNoise]) -> Kind:
    others = Counter(channel.kind for channel in channels if channel.kind != "gaussian")
    return others.most_common(1)[0][0] if others else "gaussian"


def white_factor(correlation: Sequence[float]) -> float:
    """White noise must be this many times stronger to pass for as much structure.

    It is the root of the noise's power at a wavelength of about ten voxels.
    """
    powers = [noise_blocks.spectrum(8, along)[1:3].mean() for along in correlation if along]
    return math.sqrt(math.prod(powers))


def _channel(f: Array, grid: Grid, zero: float, kind: str) -> ChannelNoise:
    seen = noise_blocks.look(f, grid)
    correlation = WHITE if seen is None else seen.correlation
    if kind == "auto":
        kind = "gaussian" if seen is None else _likeliest(seen, zero, grid.ndim)
    if kind == "photon":
        return _photon(f, grid, seen, zero)
    if kind == "rician":
        sigma = (
            noise_level.estimate(f[None], grid) if seen is None else _rician_sigma(seen.curve, zero)
        )
        return ChannelNoise("rician", sigma, 0.0, zero, correlation)
    # Principal components see further through texture, and make more of a small image. But they
    # take longer, and need white noise.
    if seen is None or (correlation == WHITE and (seen.leak > _CLEAR or grid.count <= _SMALL)):
        sigma = noise_level.estimate(f[None], grid, _DRAWS[grid.ndim])
    else:
        sigma = math.sqrt(_even(seen)[0])
    if seen is not None and (in_tissue := noise_in_tissue.level(f, grid, seen)) > _NOISIER * sigma:
        return ChannelNoise("gaussian", in_tissue)
    return ChannelNoise("gaussian", sigma, 0.0, 0.0, correlation)


def _long_waves(f: Array, grid: Grid, found: ChannelNoise) -> float:
    """A camera's noise may be correlated over a longer way than neighbours let one expect."""

    def variance(mean: Array) -> Array:
        if found.kind != "photon":
            return np.full_like(mean, found.sigma**2)
        return np.maximum(found.gain * (mean - found.offset), 0.1 * found.sigma**2)

    excess = noise_blocks.long_wave_power(f, grid, found.correlation, variance)
    return excess if _LONG_WAVES[0] < excess < _LONG_WAVES[1] else 1.0


def _likeliest(seen: Seen, zero: float, ndim: int) -> Kind:
    curve = seen.curve
    if len(curve.mean) < 3:
        return "gaussian"
    costs: dict[Kind, float] = {}
    growth = _GROWTH_IN_TEXTURE if ndim == 2 and seen.leak > _CLEAR else _GROWTH
    if curve.variance.max() > growth * curve.variance.min():
        slope, intercept = curve.line()
        line = slope * curve.mean + intercept
        sure = curve.agrees(line) & (curve.error < 0.25)
        if sure.sum() >= max(len(sure) / 2, 3) and line[sure][-1] > growth * line[sure][0]:
            costs["photon"] = float(curve.cost(line))
    if _has_rayleigh_ground(curve, zero) and seen.least >= zero - 1e-6:
        sigma = (curve.mean[0] - zero) / RAYLEIGH_MEAN
        law = sigma**2 * noise_curve.rician_variance((curve.mean - zero) / sigma)
        if np.mean(curve.agrees(law)) > 0.6:
            costs["rician"] = float(curve.cost(law)) - _EVIDENCE / 2
    costs["gaussian"] = _even(seen)[1] - _EVIDENCE if costs else 0.0
    return min(costs, key=costs.__getitem__)


def _even(seen: Seen) -> tuple[float, float]:
    """One variance for all levels, less where the dark side was cut off, and its cost."""
    curve = seen.curve
    shape = np.ones_like(curve.mean)
    variance = curve.multiple(shape)
    # Counts of a few photons end at 0 too, but these never get clear of it.
    is_cut = seen.clipped > 0.02 and curve.mean[-1] - seen.least > 2 * curve.variance[-1] ** 0.5
    for _ in range(2 * is_cut):
        shape = noise_curve.clipped_variance((curve.mean - seen.least) / math.sqrt(variance))
        variance = curve.multiple(shape)
    return variance, float(curve.cost(variance * shape))


def _has_rayleigh_ground(curve: Curve, zero: float) -> bool:
    """Whether the darkest level has the mean and the spread of magnitudes of noise alone."""
    ratio = (curve.mean[0] - zero) / math.sqrt(curve.variance[0] * math.pi / (4 - math.pi))
    return bool(abs(ratio - 1) < 0.04 + min(curve.error[0], 0.15))


def _rician_sigma(curve: Curve, zero: float) -> float:
    if _has_rayleigh_ground(curve, zero):
        ground = curve.mean[curve.mean - zero < 1.1 * (curve.mean[0] - zero)]
        return (float(np.median(ground)) - zero) / RAYLEIGH_MEAN
    variance = curve.multiple(np.ones_like(curve.mean))
    for _ in range(3):
        variance = curve.multiple(noise_curve.rician_variance((curve.mean - zero) / variance**0.5))
    return math.sqrt(variance)


def _photon(f: Array, grid: Grid, seen: Seen | None, zero: float) -> ChannelNoise:
    at = grid.sample(1 << 13)
    varying = at[~noise_level.is_constant_at(f, grid, at)]
    mean = float(np.clip(f.ravel()[varying if len(varying) else at], -1, 2).mean(dtype=np.float64))
    correlation = WHITE if seen is None else seen.correlation
    # In a small image, blocks of the usual size may fit into the background only.
    if law := _growth(seen) or _growth(noise_blocks.look(f, grid, longest=4)):
        gain, offset = law[0], min(law[1], mean - 1e-6)
        return ChannelNoise("photon", math.sqrt(gain * (mean - offset)), gain, offset, correlation)
    # The image shows no growth, as an even field does not. Darkness is then put below its range.
    even = _channel(f, grid, zero, "gaussian")
    sigma = max(even.sigma, 1e-4)
    offset = min(mean, 0) - max(sigma, 1e-3)
    return ChannelNoise("photon", sigma, sigma**2 / (mean - offset), offset, correlation)


def _growth(seen: Seen | None) -> tuple[float, float] | None:
    """The gain and the offset, if the variance grows with brightness."""
    if seen is None:
        return None
    slope, intercept = seen.curve.line()
    if slope * np.ptp(seen.curve.mean) <= 0.2 * seen.curve.variance.min():
        return None
    return slope, min(-intercept / slope, float(seen.curve.mean[0]))
