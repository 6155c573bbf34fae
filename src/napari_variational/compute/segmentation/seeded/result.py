"""The result of `grow_from_seeds`. All but its labels take memory only once they are read."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from napari_variational.compute.core.deferred import deferring
from napari_variational.compute.core.layout import Layout, Voxels
from napari_variational.compute.core.results import Fields, Output, Segmentation, notes_of
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded.lattice import Box


@deferring("level_sets", "image", "means")
@dataclass(frozen=True, kw_only=True, eq=False)
class Structures(Segmentation):
    labels: Annotated[
        Array, Output("labels", "The seeds' numbers: 1 outside, and 2 and up for the structures.")
    ]
    level_sets: Annotated[
        tuple[Array, ...],
        Output("levels", "One function, which is positive in the structures.", shown=False),
    ]

    @property
    def foreground(self) -> Array:
        """Where any structure lies."""
        return self.labels > notes_of(self).calibration.outside


def structure_fields(
    scan: Voxels, layout: Layout, labels: Array, level_set: Array, place: tuple[Box, Box]
) -> Fields:
    """`labels` are (z, y, x). `level_set` lies in the second box of `place`, within the first."""
    return {
        "labels": labels.reshape(layout.spatial),
        "level_sets": partial(_level_sets, level_set, layout, place),
        "image": partial(_filled, scan, layout, labels),
        "means": partial(_means, scan, layout, labels),
    }


def _level_sets(part: Array, layout: Layout, place: tuple[Box, Box]) -> tuple[Array]:
    out = np.full(layout.zyx(layout.spatial), -1, np.float32)
    out[place[0]][place[1]] = part
    return (out.reshape(layout.spatial),)


def _means(scan: Voxels, layout: Layout, labels: Array) -> Array:
    """Of the labels from 1 on; NaN for a number that is not used."""
    flat = labels.ravel().astype(np.intp)
    sums = [np.bincount(flat, channel.ravel()) for channel in layout.inward(np.asarray(scan))]
    with np.errstate(invalid="ignore"):
        means = np.transpose(sums / np.bincount(flat))[1:]
    return means[:, 0] if layout.channel_axis is None else means


def _filled(scan: Voxels, layout: Layout, labels: Array) -> Array:
    is_wide = scan.dtype.kind == "f" and scan.dtype.itemsize >= 8
    out = np.asarray(scan).astype(np.float64 if is_wide else np.float32, order="C")
    means = _means(scan, layout, labels).reshape(-1, layout.channels)
    target, kept = layout.inward(out), labels > 0
    target[:, kept] = means[labels[kept] - 1].T
    return out
