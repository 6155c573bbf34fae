"""The intensities at which a structure ends where no loop lies around it."""

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded.blocks import STRONGEST, Blocks, ByIntensity
from napari_variational.compute.segmentation.seeded.filters import (
    some,
)
from napari_variational.compute.segmentation.seeded.fitted import Fitted
from napari_variational.compute.segmentation.seeded.plan import Plan


def like_strokes(blocks: Blocks, plan: Plan) -> ByIntensity:
    """With no loop around it, a structure ends half way to the intensities that are unlike it."""
    ranges = []
    for label in np.unique(plan.seeds[plan.inside]):
        own = blocks.lattice.mean(plan.seeds == label) > 0
        channels = zip(blocks.f, blocks.noise, strict=True)
        ranges.append([_range_of(channel, own, noise, blocks) for channel, noise in channels])

    def force(f: Array, _: Sequence[Array]) -> Array:
        each = (reduce(np.minimum, map(_within, f, channels)) for channels in ranges)
        return reduce(np.maximum, each)

    return force


def _range_of(f: Array, own: Array, noise: float, blocks: Blocks) -> tuple[float, float, float]:
    """The least, the usual and the greatest intensity of a structure."""
    low, level, high = np.percentile(some(f, own), (16, 50, 84)).tolist()
    cells = (2 * math.sqrt(math.pi) * blocks.width) ** (2 + (min(f.shape) > 1))
    least = max(Fitted.unlike * max((high - low) / 2, noise / math.sqrt(cells)), 1e-3)
    apart = some(f, blocks.valid & (blocks.away <= blocks.reach + 2)) - level
    marked = some(f, blocks.outside) - level
    ends = []
    for way in (-1, 1):
        unlike, painted = (way * it[way * it > least] for it in (apart, marked))
        halves = [np.median(it) / 2 for it in (unlike, painted) if len(it) > 0.02 * len(marked)]
        ends.append(level + way * float(max([least, *halves])))
    return ends[0], level, ends[1]


def _within(f: Array, span: tuple[float, float, float]) -> Array:
    low, level, high = span
    return STRONGEST / 2 * np.minimum((f - low) / (level - low), (high - f) / (high - level))


def above_background(blocks: Blocks) -> ByIntensity | None:
    """Cells end where their cytoplasm fades, if it is brighter than a part of the image."""
    ring, total = blocks.ring(), blocks.f.sum(axis=0)
    if not ring.any():
        return None
    low, level = np.percentile(some(total, ring), (16, 50)).tolist()
    rest = some(total, blocks.valid & (blocks.away > 0))
    dark = rest[rest < low]
    if len(dark) < 0.25 * len(rest):  # about a sixth, if the rest were like the rings
        return None
    darkest, background = np.percentile(dark, (10, 50)).tolist()
    if background - darkest > 0.3 * (level - background):  # a background is flat
        return None
    edge = background + Fitted.cytoplasm * (level - background)
    return partial(_above, edge, STRONGEST / (level - background))


def _above(edge: float, slope: float, f: Array, _: Sequence[Array]) -> Array:
    return (f.sum(axis=0) - edge) * slope
