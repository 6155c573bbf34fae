"""Small blocks of an image in a cosine basis, and what they show of its noise.

Structure lies in a block's low frequencies and noise in all. So the blocks with the least energy
in the lower ones show the noise alone in the upper ones, and choosing them adds no bias
(Ponomarenko, Lukin, Zriakhov, Kaarna and Astola, 2007).
"""

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from napari_variational.compute.noise import noise_kernels as kernels
from napari_variational.compute.noise.noise_curve import Curve
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

Sides = tuple[int, ...]
WHITE: tuple[float, ...] = (0.0, 0.0, 0.0)  # no correlation along z, y or x

_VALUES = 1 << 17  # in all blocks together
_FEWEST = 12  # blocks that do not overlap
_LEVELS = 16  # of brightness
_SLACK = 0.06  # the relative error of a variance that no number of blocks removes
_CORRELATIONS = np.linspace(0, 0.8, 41)
_FAINTEST = 0.15  # a correlation that structure alone does not feign
_TILT = 1.05  # of the middle over the upper band; with less, there is no correlation to look for
# The most by which the lowest and the low band may exceed the power of noise. Either pair will do.
_PLATEAUS = np.array([(4.5, 1.27), (1.5, 1.45)])


class Seen(NamedTuple):
    curve: Curve
    correlation: tuple[float, ...]  # between neighbours along z, y and x
    leak: float  # by how much the band that was read is below the next, in most of the image
    least: float  # of all values in the blocks
    clipped: float  # the share of the darkest level's values that equal it


@cache
def cosine_basis(side: int) -> Array:
    basis = np.cos(np.pi * np.outer(np.arange(side), np.arange(side) + 0.5) / side)
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))


def spectrum(side: int, correlation: float) -> Array:
    """The variances of the cosine coefficients of unit noise that a Gaussian has blurred."""
    lags = np.subtract.outer(np.arange(side), np.arange(side))
    basis = cosine_basis(side)
    return np.asarray(((basis @ correlation ** np.square(lags)) * basis).sum(axis=1))


def look(f: Array, grid: Grid, longest: int = 16) -> Seen | None:
    """At one channel (z, y, x). None if too little of it holds noise.

    `longest` limits the sides of a block.
    """
    sides = tuple(min(side, longest) for side in _sides(grid))
    size = math.prod(sides)
    if size < 16 or grid.count < _FEWEST * size:
        return None
    blocks, overlap = _blocks(f, grid, sides)
    if len(blocks) < _FEWEST * overlap:
        return None
    transform, bands = _transform(sides)
    power = blocks @ transform
    # Not from the product, whose rounding varies by machine: blocks of counts often tie.
    means = blocks.mean(axis=1, dtype=np.float64).astype(np.float32)
    power[:, 0] = 0
    power *= power
    lowest, low, middle, high = (power @ bands).T
    members = _smoothest(means, lowest + 2 * low + middle, high, overlap)
    if not len(members):
        return None
    counts = np.count_nonzero(members, axis=1)
    spectra, mean = (members @ power).astype(np.float64), (members @ means).astype(np.float64)
    chance = 3 * overlap / (np.count_nonzero(bands[:, 3]) * counts) + _SLACK**2

    correlation, expected, ratios = WHITE, np.ones(size), spectra @ bands
    if np.median(ratios[:, 2] / ratios[:, 3]) > _TILT:
        slope, intercept = Curve(mean, ratios[:, 3], np.sqrt(chance)).line()
        usual = np.maximum(slope * means + intercept, ratios[:, 3].min())
        correlation = _correlation(power / usual[:, None].astype(np.float32), sides, overlap)
        expected = reduce(np.multiply.outer, map(spectrum, sides, correlation)).ravel()
    # Where noise is correlated the upper frequencies are all but empty, and the middle ones serve.
    shown = 3 if expected @ bands[:, 3] > 0.3 else 2
    ratios /= expected @ bands
    # Structure that reaches one band leaks into the next.
    leak = ratios[:, shown - 1] / ratios[:, shown]
    doubt = 0.4 * np.maximum(leak - 1.15, 0)
    if correlation == WHITE:  # but a blurred specimen may end below a band that is level itself
        inner, outer = (spectra @ _upper_halves(sides)).T
        doubt = np.minimum(doubt, 0.05 + np.maximum(inner / (outer + 1e-30) - 1.1, 0))
    curve = Curve(mean, ratios[:, shown], np.sqrt(chance + doubt**2))
    least = blocks.min()
    clipped = float(np.mean(blocks[members[0] > 0] == least))
    usual_leak = float(np.average(leak, weights=counts))
    return Seen(curve, correlation, usual_leak, float(least), clipped)


def long_wave_power(
    f: Array, grid: Grid, correlation: tuple[float, ...], variance: Callable[[Array], Array]
) -> float:
    """At wavelengths of 10 to 20 pixels, in the calmest parts of a plane, over what is expected."""
    sides = (1, 16, 16)
    if grid.ndim == 3 or min(grid.shape[1:]) < 16:
        return 1.0
    blocks, overlap = _blocks(f, grid, sides)
    if len(blocks) < 20 * _FEWEST * overlap:
        return 1.0
    radius = 16 * np.sqrt(_frequencies(sides))
    longest, long = (radius > 0) & (radius < 1.5), (radius > 1.5) & (radius < 3.1)
    matrix, means = _transform(sides)[0], blocks.mean(axis=1)
    power = [
        np.square(blocks @ matrix[:, b]).mean(axis=1) / variance(means) for b in (longest, long)
    ]
    expected = reduce(np.multiply.outer, map(spectrum, sides, correlation)).ravel()[long].mean()
    calm = np.argsort(power[0], kind="stable")[: len(blocks) // 8]
    return float(np.median(power[1][calm]) / (0.92 * expected))  # the median is below the mean


def _sides(grid: Grid) -> Sides:
    thick = sum(size >= 6 for size in grid.shape)
    return tuple(min(size, {3: 6, 2: 8}.get(thick, 16)) for size in grid.shape)


def _blocks(f: Array, grid: Grid, sides: Sides) -> tuple[Array, float]:
    """Blocks of noise as rows, and how many of them cover a voxel, if that is more than one."""
    size = math.prod(sides)
    wanted = min(max(_VALUES // size, 1024), 4 * grid.count // size)
    places, corners = _places(sides)
    offsets, values = (
        np.ravel_multi_index(tuple(places), grid.shape),
        np.ascontiguousarray(f).ravel(),
    )
    more = 1.0
    for _ in range(2):  # again with more, where most of the image is blank
        drawn = int(more * wanted)
        starts = grid.sample(drawn)
        position = np.unravel_index(starts, grid.shape)
        starts = starts[(np.transpose(position) <= np.subtract(grid.shape, sides)).all(axis=1)]
        blocks, holds = np.empty((len(starts), size), np.float32), np.empty(len(starts), np.uint8)
        kernels.gather(blocks, holds, values, grid.links, starts, offsets, corners)
        found = int(np.count_nonzero(holds != kernels.BLANK))
        if found > wanted // 2 or grid.count <= drawn:
            break
        more = min(wanted / max(found, 1), 8)
    usable = np.flatnonzero(holds <= kernels.FLAT_CORNER)
    # With less than a photon a voxel, nearly every block has a blank corner.
    if len(whole := np.flatnonzero(holds == kernels.NOISE)) > 0.1 * len(usable):
        usable = whole
    every = max(-(-len(usable) // wanted), 1)
    return blocks[usable[::every]], max(min(drawn / grid.count, 1) * size / every, 1)


@cache
def _places(sides: Sides) -> tuple[Array, Array]:
    """The (z, y, x) of a block's voxels, and which of them make up each of its corners."""
    order = np.arange(math.prod(sides)).reshape(sides)
    turned = [order[:: 1 - 2 * z, :: 1 - 2 * y, :: 1 - 2 * x] for z, y, x in np.ndindex(2, 2, 2)]
    corners = np.unique([np.sort(each[:3, :3, :3], axis=None) for each in turned], axis=0)
    return np.indices(sides).reshape(3, -1), np.ascontiguousarray(corners)


@cache
def _transform(sides: Sides) -> tuple[Array, Array]:
    """The matrix of the cosine transform, and one that averages over each of four bands."""
    matrix = reduce(np.kron, map(cosine_basis, sides)).T.astype(np.float32)
    frequency = _frequencies(sides)
    ranked = np.unique(frequency.round(9))
    edges = np.maximum(np.quantile(frequency, [0.04, 0.16, 0.5]), ranked[1:4])
    band = np.digitize(frequency, edges + 1e-6)
    bands = (band[:, None] == np.arange(4)) & (frequency > 0)[:, None]
    return matrix, (bands / np.maximum(bands.sum(axis=0), 1)).astype(np.float32)


@cache
def _upper_halves(sides: Sides) -> Array:
    """A matrix that averages over the lower and over the upper half of the last band."""
    upper = np.flatnonzero(_transform(sides)[1][:, 3])
    ranked = upper[np.argsort(_frequencies(sides)[upper], kind="stable")]
    halves = np.zeros((math.prod(sides), 2))
    for column, part in enumerate(np.array_split(ranked, 2)):
        halves[part, column] = 1 / len(part)
    return halves


def _frequencies(sides: Sides) -> Array:
    """Squared, of each coefficient."""
    return np.ravel(reduce(np.add.outer, [(np.arange(side) / side) ** 2 for side in sides]))


def _brightness_levels(means: Array) -> Array:
    """Halfway between equal counts and equal widths, so that rare bright blocks have their own."""
    rank = np.empty(len(means))
    rank[np.argsort(means, kind="stable")] = np.arange(len(means)) / len(means)
    place = (means - means.min()) / (np.ptp(means) + 1e-12)
    return np.minimum((rank + place) * _LEVELS / 2, _LEVELS - 1).astype(np.intp)


def _smoothest(means: Array, energy: Array, high: Array, overlap: float) -> Array:
    """A row for each level of brightness, which averages over the smoother half of its blocks."""
    level = _brightness_levels(means)
    order, counts = np.argsort(energy, kind="stable"), np.bincount(level, minlength=_LEVELS)
    order = order[np.argsort(level[order].astype(np.uint8), kind="stable")]
    rank = np.arange(len(level)) - (np.cumsum(counts) - counts)[level[order]]
    members = np.zeros((_LEVELS, len(level)), np.float32)
    members[level[order], order] = 2 * rank < counts[level[order]]
    usual = members @ high / np.maximum(members.sum(axis=1), 1)
    members *= high <= 4 * usual[:, None]  # or it holds a speck, which has all frequencies alike
    members = members[(members.sum(axis=1) >= 1.5 * overlap) & (members @ high > 1e-13)]
    return np.asarray(members / members.sum(axis=1, keepdims=True))


def _correlation(power: Array, sides: Sides, overlap: float) -> tuple[float, ...]:
    """From the spectra of blocks, each in units of the noise at its brightness.

    Texture too has less power at higher frequencies. But it goes on rising towards the lowest,
    where noise levels off, and it is not the same in all blocks.
    """
    bands = _transform(sides)[1]
    lowest, low, middle, _ = (power @ bands).T
    calm = np.argsort(lowest, kind="stable")[: len(power) // 3]
    calm = calm[low[calm] <= 3 * np.median(low[calm])]
    calm = calm[middle[calm] <= 2.2 * np.median(middle[calm])]  # without fine stripes
    mean = power[calm].mean(axis=0, dtype=np.float64)
    weights = np.sqrt(np.minimum(mean, mean @ bands[:, 2])) * bands[:, 1:].any(axis=1)
    weights *= mean > 0.08 * (mean @ bands[:, 1])  # below lies the floor that rounding leaves
    found, fitted = _fitted(np.log(mean + 1e-12).reshape(sides), weights.reshape(sides))
    # Were the lowest band noise alone, choosing a third by it would leave about 0.45 of its power.
    excess = (mean @ bands[:, :2]) / (np.exp(fitted).ravel() @ bands[:, :2]) / [0.45, 1]
    faintest = _FAINTEST + 3 * math.sqrt(overlap / power[calm].size)
    if max(found) < faintest or not (excess <= _PLATEAUS).all(axis=1).any():
        return WHITE
    return tuple(found)


def _fitted(logs: Array, weights: Array) -> tuple[list[float], Array]:
    """The correlations that explain the logarithm of a spectrum best, an axis at a time."""
    found, parts = [0.0] * 3, [np.zeros(side) for side in logs.shape]
    weights = weights + 1e-12
    for axis in [axis for axis, side in enumerate(logs.shape) if side > 2] * 3:
        others, profiles = tuple({0, 1, 2} - {axis}), _profiles(logs.shape[axis])
        parts[axis] = np.zeros_like(parts[axis])
        total = weights.sum(axis=others)
        rest = (weights * (logs - reduce(np.add.outer, parts))).sum(axis=others) / total
        misses = rest - profiles
        misses -= (misses @ total / total.sum())[:, None]
        best = int(np.argmin(np.square(misses) @ total))
        found[axis], parts[axis] = round(float(_CORRELATIONS[best]), 2), profiles[best]
    fitted = reduce(np.add.outer, parts)
    return found, fitted + np.average(logs - fitted, weights=weights)


@cache
def _profiles(side: int) -> Array:
    return np.log([spectrum(side, correlation) for correlation in _CORRELATIONS])
