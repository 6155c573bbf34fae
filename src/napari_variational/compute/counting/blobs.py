"""A survey of an image's blobs in scale space: are they bright or dark, how large, how strong?"""

import itertools
import math
from collections import deque
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.counting.false_blobs import (
    has_edge,
    is_crowd,
    is_soft_crowd,
    trust,
)
from napari_variational.compute.numerics.jit import Array

Steps = tuple[float, ...]

_FINEST = 1.2  # the first Gaussian's width, in steps of the finest axis
_RATIO = math.sqrt(2)  # between two scales
_SIGNIFICANT = 6.0  # standard deviations of the response to noise
_CLEAR = 7.0  # times the usual response at its scale
_EDGE_SCALES = 6  # the edge of a large blob is sought this many scales down
_MOST = 2000  # blobs at one scale
_ROUND = 0.15  # the least ratio of two curvatures; edges and lines have less
_ALIKE = 0.5  # the spread, in the logarithm, of sizes that count as one kind
_SPECK = 4.5  # a blob this many times smaller than another is another kind of thing
_USUAL_DIAMETER = 10.0  # reported where there is nothing to measure


class Survey(NamedTuple):
    """Lengths are in steps of the finest axis. Intensities are those of `sign` times the image."""

    sign: int  # +1 for bright objects, −1 for dark ones
    diameter: float
    widest: float  # the largest diameter among the clear, round objects
    height: float  # of a typical object over its surroundings; 0 if there is only noise
    base: float  # the level of empty space
    has_pits: bool = False  # objects of the other sign, which lie below `base`


class _Blobs(NamedTuple):
    centres: Array
    radii: Array
    heights: Array  # negative for dark blobs
    roundness: Array  # the ratio of two curvatures

    def only(self, kept: Array) -> "_Blobs":
        return _Blobs(*(column[kept] for column in self))


def survey(
    grey: Array,
    steps: Steps,
    sigma: float,
    inside: Array | None,
    sign: int | None,
    diameter: float | None,
) -> Generator[None, None, Survey]:
    """`sign` and `diameter` are measured unless given. `sigma` is the noise's."""
    layers: list[_Blobs] = []
    finer: deque[tuple[Array, Array]] = deque(maxlen=_EDGE_SCALES)
    stands_out, quiet = sign is not None and diameter is not None, grey
    usuals: list[float] = []
    finest, size = grey, np.multiply(grey.shape, steps)
    for smooth, cell, width in _scales(grey, steps):
        blobs, usual = _blobs(smooth, np.array(steps), cell, width, sigma)
        finest = finest if layers else smooth
        finer.append((smooth, cell))
        if inside is not None:
            blobs = blobs.only(inside[*np.rint(blobs.centres / steps).astype(int).T])
        if width > max(_extent(grey, steps) / 8, _FINEST * _RATIO**_EDGE_SCALES):
            blobs = blobs.only(has_edge(*finer[0], *blobs[:3]))
        quiet = smooth if len(layers) < 2 else quiet
        layers.append(blobs)
        usuals.append(usual)
        evidence = np.abs(blobs.heights) * trust(size, blobs.centres, blobs.radii)
        stands_out |= bool((evidence > _CLEAR * usual).any())
        yield
    every = _Blobs(*map(np.concatenate, zip(*layers, strict=True)))
    kept = _strongest(every.centres, every.radii, every.heights)
    centres, radii, heights, roundness = every.only(kept)
    sizes = np.log(2 * radii)
    # Strong and round blobs have the say, or nuclei would lose to their cells or to their specks.
    votes = np.abs(heights) ** 3 * roundness**2 * np.exp(sizes / 2)
    bright, dark = votes[heights > 0].sum(), votes[heights < 0].sum()
    # Noise of any grain makes as many dark blobs as bright ones, and none that stands out.
    sure = np.bincount(heights > 0, votes * trust(size, centres, radii) ** 3, 2)
    is_lopsided = sure[1] > 3 * dark or sure[0] > 3 * bright
    reach = np.outer(_FINEST * _RATIO ** np.arange(len(usuals)), np.reciprocal(steps))
    is_noise = not (
        stands_out
        or is_lopsided
        or is_crowd(finest, usuals, reach)
        or is_soft_crowd(grey, usuals, np.abs(heights).max(initial=0))
    )
    values = quiet.ravel()[:: quiet.size // 16384 | 1].astype(float)
    sign = sign or (1 if bright * _odds_for_bright(quiet, values) >= dark else -1)
    values *= sign
    base, own = float(np.quantile(values, 0.1)), heights * sign > 0
    has_rivals = votes[~own].sum() > 0.2 * votes[own].sum()
    if is_noise or not own.any():
        return Survey(sign, diameter or _USUAL_DIAMETER, 0.0, 0.0, base)
    sizes, heights, roundness, votes = sizes[own], sign * heights[own], roundness[own], votes[own]
    scales = np.unique(sizes) if diameter is None else np.log([diameter])
    shares = votes * np.exp(-np.square((scales[:, None] - sizes) / _ALIKE) / 2)
    votes = shares[shares.sum(axis=1).argmax()] + 1e-300
    height = _central(heights, votes / heights**2)
    middle = float(np.median(values))
    is_ground = has_rivals and np.mean(np.abs(values - middle) < 0.1 * height) > 0.4
    is_ground = bool(is_ground and values.max() > middle + 0.5 * height)
    base = middle if is_ground else base
    if diameter is not None:
        return Survey(sign, diameter, diameter, height, base, is_ground)
    diameter = math.exp(np.average(sizes, weights=votes))
    widest = _widest(every._replace(heights=sign * every.heights / height), kept, diameter)
    return Survey(sign, diameter, widest, height, base, is_ground)


def _widest(blobs: _Blobs, kept: Array, diameter: float) -> float:
    """The diameter of outsize objects, unless most hold smaller ones, as cells and clusters do."""
    centres, radii, heights, roundness = blobs
    outsize = np.flatnonzero(kept & (heights > 0.6) & (roundness > 0.6) & (radii > diameter))
    inner = (heights > 0.25) & (roundness > 0.5)
    plain = [
        2 * float(radii[blob])
        for blob in outsize
        if not np.any(
            np.linalg.norm(centres[inner & (radii < radii[blob] / 3)] - centres[blob], axis=1)
            < 0.8 * radii[blob]
        )
    ]
    return max(plain) if len(plain) > 0.6 * len(outsize) else 0.0


def _odds_for_bright(image: Array, values: Array) -> float:
    """The gaps in a crowd are blobs too. But objects make the longer tail of the histogram, and
    the background hangs together and reaches the border."""
    from scipy import ndimage
    from skimage.filters import threshold_otsu

    tails = (values - np.median(values)) ** 3
    odds = (tails[tails > 0].sum() + 1e-9) / (1e-9 - tails[tails < 0].sum())
    upper = image > threshold_otsu(values)
    rim = np.mean([upper.take([0, -1], axis).mean() for axis in (-2, -1)])
    whole = []
    for side in (upper, ~upper):
        sizes = np.bincount(ndimage.label(side)[0].ravel())[1:]
        whole.append((sizes.max(initial=0) + 1) / (sizes.sum() + 1))
    cues = odds, (1.05 - rim) / (0.05 + rim), whole[1] / whole[0]
    return float(np.clip(cues, [1 / 5, 1 / 10, 1 / 20], [5, 10, 20]).prod())


def _central(values: Array, weights: Array) -> float:
    """The weighted mean of the middle half."""
    order = np.argsort(values, kind="stable")
    ends = np.clip(np.cumsum(np.r_[0, weights[order]]) / weights.sum(), 0.25, 0.75)
    return float(2 * np.diff(ends) @ values[order])


def _extent(grey: Array, steps: Steps) -> float:
    return float(sorted(np.multiply(grey.shape, steps))[-2])


def _scales(grey: Array, steps: Steps) -> Iterator[tuple[Array, Array, float]]:
    """Ever smoother images, each with its voxel size and its Gaussian's width."""
    from scipy import ndimage

    cell, width, done = np.array(steps), _FINEST, 0.0
    extent = _extent(grey, steps)
    while not done or width < extent / 3:
        more = math.sqrt(width**2 - done**2) / cell
        grey = ndimage.gaussian_filter(grey, more, truncate=3, mode="nearest")
        halved = (width >= 2.3 * cell) & (np.array(grey.shape) > 4)
        grey = np.ascontiguousarray(grey[tuple(slice(None, None, 1 + int(h)) for h in halved)])
        cell = cell * (1 + halved)
        yield grey, cell, width
        done, width = width, width * _RATIO


def _blobs(
    smooth: Array, steps: Array, cell: Array, width: float, sigma: float
) -> tuple[_Blobs, float]:
    """The round extrema of the Laplacian, and the height that its usual values stand for."""
    padded = np.pad(smooth, 1, mode="edge")
    # A stack that is thinner than the blob shows only its cross-section.
    axes = [a for a in range(smooth.ndim) if smooth.shape[a] * cell[a] > 3 * width > 1.5 * cell[a]]
    axes = axes or [smooth.ndim - 1]
    response = np.zeros_like(smooth)
    for axis in axes:
        before, after = (padded[_shifted(smooth.ndim, axis, way)] for way in (-1, 1))
        response += (2 * smooth - before - after) * np.float32((width / cell[axis]) ** 2)
    count = len(axes)
    averaged = np.prod(np.maximum(2 * math.sqrt(math.pi) * width / steps[axes], 1))
    least = _SIGNIFICANT * sigma * math.sqrt(count * (count + 2) / 4 / averaged)
    size = np.abs(response)
    least = max(least, 0.05 * float(size.max()), 1e-4)
    at = np.argwhere(size > least)
    around = np.pad(size, 1)
    strides = np.array(around.strides) // around.itemsize
    flat, around, padded = (at + 1) @ strides, around.ravel(), padded.ravel()
    for offset in sorted(itertools.product((-1, 0, 1), repeat=smooth.ndim), key=np.count_nonzero):
        flat = flat[around[flat] >= around[flat + np.dot(offset, strides)]]
    flat = flat[np.argsort(-around[flat], kind="stable")[:_MOST]]
    at = np.column_stack(np.unravel_index(flat, np.add(smooth.shape, 2))) - 1
    hessian = np.empty((len(flat), count, count))
    for (i, a), (j, b) in itertools.product(enumerate(axes), repeat=2):
        along, across = strides[a], strides[b]
        if a == b:
            second = padded[flat + along] + padded[flat - along] - 2 * padded[flat]
        else:
            second = padded[flat + along + across] + padded[flat - along - across]
            second = (second - padded[flat + along - across] - padded[flat - along + across]) / 4
        hessian[:, i, j] = second / (cell[a] * cell[b])
    peak = response[tuple(at.T)]
    curvatures = np.sort(np.linalg.eigvalsh(hessian) * -np.sign(peak)[:, None])
    roundness = curvatures[:, -min(count, 2)] / np.maximum(curvatures[:, -1], 1e-12)
    is_round = roundness > _ROUND
    usual = float(np.median(size.ravel()[:: size.size // 4096 | 1])) / 0.6745
    # A ball of radius width · √count answers most, with about 3/4 of its height.
    radii = np.full(len(peak), width * math.sqrt(count))
    return _Blobs(at * cell, radii, peak / 0.75, roundness).only(is_round), usual / 0.75


def _shifted(ndim: int, axis: int, way: int) -> tuple[slice, ...]:
    """Of an array padded by one."""
    return tuple(slice(1 + way * (a == axis), way * (a == axis) - 1 or None) for a in range(ndim))


def _strongest(centres: Array, radii: Array, heights: Array) -> Array:
    """Which blobs neither lie in a stronger one of their sign and kind nor hold one."""
    from scipy.spatial import KDTree

    kept = np.ones(len(radii), bool)
    if len(radii):
        near = KDTree(centres).query_ball_point(centres, radii)
        outer = np.repeat(np.arange(len(radii)), [len(each) for each in near])
        inner = np.concatenate(near).astype(int)
        rivals = (heights[outer] * heights[inner] > 0) & (outer != inner)
        rivals &= radii[outer] < _SPECK * radii[inner]
        outer, inner = outer[rivals], inner[rivals]
        claim = np.abs(heights) * radii**0.2  # an object answers a little less than its bright core
        rank = np.argsort(np.argsort(claim, kind="stable"))
        kept[np.where(rank[outer] < rank[inner], outer, inner)] = False
    return kept
