"""Measuring a segmentation: sizes and means of its phases, and its agreement with a reference."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.jit import Array

_PIECE = 1 << 20  # bincount widens its input to 64 bits


class Agreement(NamedTuple):
    dice: float  # NaN if neither has the phase
    hausdorff: float  # NaN unless both have it


def phase_sums(labels: Array, channels: Sequence[Array], phases: int) -> tuple[Array, Array]:
    """The voxel count (phase) and the sum of each channel (phase, channel), for labels from 1."""
    counts, sums = np.zeros(phases + 1, np.int64), np.zeros((phases + 1, len(channels)))
    for piece in _pieces(labels):
        used = labels[piece] > 0
        phase = labels[piece][used].astype(np.intp)
        counts += np.bincount(phase, minlength=phases + 1)
        for column, channel in zip(sums.T, channels, strict=True):
            column += np.bincount(phase, channel[piece][used], phases + 1)
    return counts[1:], sums[1:]


def histograms(labels: Array, channels: Sequence[Array], phases: int) -> tuple[Array, Array]:
    """Bin edges, and counts (phase, bin) of the channels' average, on a sample of the voxels."""
    step = max(round((labels.size / 1e6) ** (1 / labels.ndim)), 1)
    lattice = (slice(None, None, step),) * labels.ndim
    used = labels[lattice] > 0
    values = np.mean([channel[lattice][used] for channel in channels], axis=0, dtype=float)
    low, high = np.percentile(values, [0.02, 99.98]) if values.size else (0.0, 1.0)
    width = (high - low) / 96 or 1.0
    if high - low >= 1 and not (values % 1).any():  # whole numbers would comb fractional bins
        low, width = round(low) - 0.5, math.ceil(width)
    edges = low + width * np.arange(int((high - low) / width) + 2)
    phase = labels[lattice][used]
    return edges, np.array([np.histogram(values[phase == k + 1], edges)[0] for k in range(phases)])


def agreement(found: Array, reference: Array, spacing: Sequence[float]) -> Agreement:
    """Of two masks. The distance is the larger of the two directed 95th percentiles."""
    from scipy.spatial import KDTree

    sizes = np.count_nonzero(found), np.count_nonzero(reference)
    if not all(sizes):
        return Agreement(0.0 if any(sizes) else math.nan, math.nan)
    rims, distances = (_rim(found), _rim(reference)), []
    for own, other in (rims, rims[::-1]):
        tree = KDTree(np.argwhere(other) * spacing, balanced_tree=False, compact_nodes=False)
        apart = tree.query(np.argwhere(own & ~other) * spacing)[0]
        distances.append(np.percentile(np.r_[apart, np.zeros(np.count_nonzero(own & other))], 95))
    return Agreement(2 * np.count_nonzero(found & reference) / sum(sizes), float(max(distances)))


def _rim(mask: Array) -> Array:
    """The voxels of a mask with a face on its outside, or on the image's border."""
    core = mask.copy()
    for axis in np.flatnonzero(np.array(mask.shape) > 1):
        along, whole = np.moveaxis(core, axis, 0), np.moveaxis(mask, axis, 0)
        along[1:-1] &= whole[2:] & whole[:-2]
        along[0] = along[-1] = False
    return mask & ~core if mask.size > 1 else mask


def _pieces(array: Array) -> Iterator[slice]:
    step = max(_PIECE * len(array) // array.size, 1)
    return (slice(start, start + step) for start in range(0, len(array), step))
