"""The force between inside and outside seeds."""

import math
from collections.abc import Generator, Sequence
from functools import reduce

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded import geodesic
from napari_variational.compute.segmentation.seeded.blocks import STRONGEST, Blocks, ByIntensity
from napari_variational.compute.segmentation.seeded.filters import (
    some,
)
from napari_variational.compute.segmentation.seeded.fitted import Fitted
from napari_variational.compute.segmentation.seeded.likelihood import Likelihood
from napari_variational.compute.segmentation.seeded.plan import Plan

_DECISIVE = 3.0  # of the log likelihood ratio


def between_strokes(
    blocks: Blocks, plan: Plan
) -> Generator[None, None, tuple[Array, ByIntensity | None]]:
    """Compare the distances from the inside and from the outside: over edges, and over
    intensities that are unlike their own."""
    inside, outside = blocks.inside, blocks.outside
    is_nuclei, is_enclosed = plan.calibration.seed_kind == "nuclei", plan.calibration.is_enclosed
    beyond = blocks.away > blocks.reach
    if not (outside.any() or (is_nuclei and beyond.any())):
        return np.full(inside.shape, STRONGEST, np.float32), None
    if is_nuclei:  # with this handicap, a cell that meets no edge grows all the way
        cost = membrane_cost(blocks.steepness, blocks.away)
        start = np.where(beyond, blocks.reach * np.median(some(cost, blocks.valid)), geodesic.FAR)
        own, other = blocks.distances(inside, cost), blocks.distances(start * ~outside, cost)
    else:
        cost = _cost(blocks.steepness)
        own, other = blocks.rivals((cost, cost))
    force = _log_ratio(other, own, Fitted.edge_offset, Fitted.by_edges)
    yield
    if not outside.any():
        return force, None
    strokes = (inside | blocks.ring(), outside) if is_nuclei else blocks.main
    dabs = inside & ~blocks.main[0], outside & ~blocks.main[1]
    channels = [
        Likelihood(channel, blocks.lines, strokes, dabs, contrast, blocks.gap)
        for channel, contrast in zip(blocks.f, blocks.contrast, strict=True)
    ]

    def unclipped(f: Array, lines: Sequence[Array]) -> Array:
        ratios = (each.log_ratio(part, lines) for each, part in zip(channels, f, strict=True))
        return reduce(np.add, ratios) / np.float32(math.sqrt(len(f)))

    ratio = unclipped(blocks.f, blocks.lines)
    yield
    chance, least = (1 + np.tanh(ratio / 2)) / 2, np.float32(Fitted.like_cost)
    own, other = blocks.rivals((1 + least - chance, least + chance))
    force += _log_ratio(other, own, Fitted.like_offset, Fitted.by_likeness)
    force += np.float32(Fitted.by_intensity) * np.clip(ratio, -_DECISIVE, 0)
    if is_enclosed:  # between loops, no outside stroke is near enough to stop a leak
        way = own / np.float32(blocks.gap) + np.float32(Fitted.way_offset)
        # A loop is drawn about as near to a large structure as to a small one.
        size = np.clip(plan.calibration.gap / Fitted.small, 1, 2)
        force -= np.float32(Fitted.by_way) * np.log(way / np.float32(Fitted.way * size))
    return force, lambda f, lines: np.clip(unclipped(f, lines), -_DECISIVE, _DECISIVE)


def _cost(steepness: Array) -> Array:
    """A strong edge counts for little more than a clear one, or thin parts would be cut off."""
    excess = np.maximum(steepness - Fitted.steepest, 0)
    return Fitted.flat_cost + steepness - (1 - Fitted.steep_share) * excess


def membrane_cost(steepness: Array, away: Array) -> Array:
    """Noise costs next to nothing, and neither does the edge of a nucleus."""
    return Fitted.flat_cost + np.maximum(steepness - 2, 0) * (away > 2)


def _log_ratio(above: Array, below: Array, offset: float, factor: float) -> Array:
    return np.float32(factor) * np.log((above + offset) / (below + offset))
