"""How well the template's classes predict a scan's intensities, whatever its contrast.

A voxel's likelihood is Σ chance(class at its place) · histogram(its intensity in that class). The
histograms are free and are fitted too, so the mean logarithm is the mutual information of place
and intensity, less the scan's entropy. The voxels are the scan's, so any two fits can be compared.
"""

from typing import NamedTuple

import numpy as np

from napari_variational.compute.brain import head_classes
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.numerics.jit import Array, kernel

BINS, WIDTH = 56, 0.04  # of intensities, where the tissue nearby has 1
LEVELS = WIDTH * np.arange(BINS)


class Likelihood(NamedTuple):
    """Of several fits at once, along the first axis."""

    mean_log: Array
    slopes: Array  # (fit, voxel, 3): of each voxel's logarithm, along the template's axes
    counts: Array  # (fit, bin, class): the voxels, shared out among the classes

    @classmethod
    def of(cls, places: Array, bins: Array, histograms: Array, blur: float) -> "Likelihood":
        """`places` (fit, voxel, 3) lie in the template."""
        chances = head_classes.chances(blur)
        origin = np.array([line[0] for line in chances.lattice.lines], np.float32)
        gains = (1 / chances.lattice.steps).astype(np.float32)
        places = np.ascontiguousarray(places, np.float32)
        values, slopes = np.empty(places.shape[:2], np.float32), np.empty_like(places)
        counts = np.zeros_like(histograms)
        _evaluate(values, slopes, counts, chances.maps, origin, gains, places, bins, histograms)
        return cls(np.log(values).mean(axis=1, dtype=float), slopes, counts)

    def histograms(self, blur: float, has_skull: bool) -> Array:
        """Those that explain the voxels better: a step of expectation–maximisation."""
        counts = _smoothed(self.counts, 1 + blur / 2)
        if not has_skull:  # or bone would learn to stand for the brain's rim
            counts[..., head_classes.BONE :] = counts[..., head_classes.BONE :].sum(-1)[..., None]
        return _normalised(counts)


def binned(flat: Array) -> Array:
    return np.clip(flat / WIDTH + 0.5, 0, BINS - 1).astype(np.uint8)


def histogram(bins: Array) -> Array:
    return _normalised(_smoothed(np.bincount(bins, minlength=BINS)[:, None], 1.0))[:, 0]


def first_histograms(*, has_skull: bool) -> Array:
    """What any contrast shows: an even brain, and dark bone under the scalp, or else nothing."""
    bone, scalp, air = Fitted.bone_like, Fitted.scalp_like, Fitted.air_like
    shapes = [[Fitted.brain_like]] * 3
    shapes += [[bone], [bone, scalp], [scalp], [air], [air, scalp]] if has_skull else [[air]] * 5
    shapes[head_classes.CSF] = [Fitted.brain_like, bone, scalp]

    def bell(mean: float, deviation: float) -> Array:
        values = np.exp(-0.5 * np.square((LEVELS - mean) / deviation))
        return values / values.sum()

    return _normalised(np.column_stack([sum(bell(*each) for each in its) for its in shapes]))


def _smoothed(counts: Array, bins: float) -> Array:
    spread = np.exp(-0.5 * np.square((LEVELS[:, None] - LEVELS) / (WIDTH * bins)))
    return (spread / spread.sum(axis=0)).astype(np.float32) @ counts


def _normalised(counts: Array) -> Array:
    shares = counts / (counts.sum(axis=-2, keepdims=True) + 1e-6)
    return ((1 - Fitted.stray) * shares + Fitted.stray / BINS).astype(np.float32)


@kernel
def _evaluate(
    values: Array,
    slopes: Array,
    counts: Array,
    maps: Array,
    origin: Array,
    gains: Array,
    places: Array,
    bins: Array,
    histograms: Array,
) -> None:
    depth, rows, columns, count = maps.shape
    zero, one, terms = np.float32(0), np.uint64(1), np.empty(count, np.float32)
    for fit in range(len(places)):
        for n in range(len(bins)):
            z = min(max((places[fit, n, 0] - origin[0]) * gains[0], zero), depth - 1.001)
            y = min(max((places[fit, n, 1] - origin[1]) * gains[1], zero), rows - 1.001)
            x = min(max((places[fit, n, 2] - origin[2]) * gains[2], zero), columns - 1.001)
            i, j, k = np.uint64(z), np.uint64(y), np.uint64(x)
            i1, j1, k1 = i + one, j + one, k + one
            u, v, w = np.float32(z - i), np.float32(y - j), np.float32(x - k)
            total = dz = dy = dx = zero
            for m in range(count):
                a, b = maps[i, j, k, m], maps[i, j1, k, m]
                c, d = maps[i1, j, k, m], maps[i1, j1, k, m]
                da, db = maps[i, j, k1, m] - a, maps[i, j1, k1, m] - b
                dc, dd = maps[i1, j, k1, m] - c, maps[i1, j1, k1, m] - d
                a, b, c, d = a + w * da, b + w * db, c + w * dc, d + w * dd
                near, far = a + v * (b - a), c + v * (d - c)
                da, dc = da + v * (db - da), dc + v * (dd - dc)
                share = histograms[fit, bins[n], m]
                terms[m] = share * (near + u * (far - near))
                total += terms[m]
                dz += share * (far - near)
                dy += share * (b - a + u * (d - c - b + a))
                dx += share * (da + u * (dc - da))
            values[fit, n], inverse = total, np.float32(1) / total
            slopes[fit, n, 0] = dz * gains[0] * inverse
            slopes[fit, n, 1] = dy * gains[1] * inverse
            slopes[fit, n, 2] = dx * gains[2] * inverse
            for m in range(count):
                counts[fit, bins[n], m] += terms[m] * inverse
