"""A segmentation against a reference that a user supplies."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_variational.compute.measure import measures
from napari_variational.compute.numerics.jit import Array
from napari_variational.io.picture import Picture
from napari_variational.jobs.segmented import Segmented
from napari_variational.widgets.views.inspection.inspected import Inspected


class Comparison(NamedTuple):
    scores: list[measures.Agreement]  # for each phase, at the time point in view
    disagreement: Array  # 1 where the two differ, for a layer on the region


def compare(inspected: Inspected, segmented: Segmented, read: Callable[[], Picture]) -> Comparison:
    labels = inspected.frame.pictures["labels"]
    reference = _as_phases(np.asarray(read().arranged(labels.axes)), labels.data, inspected)
    here = reference[segmented.frames.key(segmented.index, labels.axes)]
    scores = [
        measures.agreement(segmented.labels == label, here == label, segmented.spacing)
        for label in range(1, len(inspected.shown_as) + 1)
    ]
    if segmented.is_polar:
        scores = [score._replace(hausdorff=math.nan) for score in scores]
    differs = labels.derived((labels.data != reference).view(np.uint8), labels.axes)
    return Comparison(scores, inspected.frame.job.region.layer_data(differs))


def _as_phases(reference: Array, labels: Array, inspected: Inspected) -> Array:
    """The reference, numbered as the model numbers its phases."""
    phases, low, high = len(inspected.shown_as), reference.min(), reference.max()
    if inspected.is_mask and not (low == 1 and high == 2):
        own = np.uint8(inspected.objects[0])  # any label is the object, as in a layer of many cells
        return np.where(reference != 0, own, 3 - own) * (labels > 0)
    if low < 0 or high > phases:
        raise ValueError(
            f"The reference holds the label {high if low >= 0 else low}, but the phases are 1 to "
            f"{phases}. Number its labels as the table does."
        )
    counts_from_zero = low == 0 and high == phases - 1 and labels.all()
    return reference + counts_from_zero
