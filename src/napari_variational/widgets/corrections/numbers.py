"""Objects keep their numbers, and so their colours, when others are corrected."""

import weakref
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from napari.layers import Layer

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.running.request import Frame, SolveRequest


def renumbered(earlier: Sequence[Array], labels: Array) -> Array:
    """An object takes the number that it overlaps most in the first of `earlier` where that is
    free. The rest are numbered on from the highest."""
    at = np.flatnonzero(labels)
    own = labels.ravel()[at].astype(np.int64)
    numbers, taken = np.zeros(int(own.max(initial=0)) + 1, labels.dtype), {0}
    for reference in earlier:
        count = int(reference.max()) + 1
        pairs, sizes = np.unique(own * count + reference.ravel()[at], return_counts=True)
        for pair in pairs[np.argsort(-sizes, kind="stable")].tolist():
            label, number = divmod(pair, count)
            if not numbers[label] and number not in taken:
                numbers[label] = number
                taken.add(number)
    new = np.setdiff1d(own, np.flatnonzero(numbers))
    numbers[new] = max(int(each.max()) for each in earlier) + 1 + np.arange(len(new))
    return numbers[labels]


class _Counted:
    """The first and the latest result for an image with the same settings."""

    def __init__(self, frame: Frame) -> None:
        self.key = _key(frame.job)
        self.first = self.last = frame.pictures["labels"]


_counted: weakref.WeakKeyDictionary[Layer, _Counted] = weakref.WeakKeyDictionary()


def remember(frame: Frame) -> None:
    if not frame.final:
        return
    if frame.job.renumber is None or frame.job.source not in _counted:
        _counted[frame.job.source] = _Counted(frame)
    _counted[frame.job.source].last = frame.pictures["labels"]


def keeping_numbers(job: SolveRequest) -> SolveRequest:
    """Without seeds, or with other settings, the numbers are the model's own."""
    counted = _counted.get(job.source)
    if counted is None or counted.key != _key(job) or "seeds" not in job.companions:
        return job
    return replace(job, renumber=partial(_in_frame, (counted.last.data, counted.first.data)))


def _in_frame(earlier: Sequence[Array], key: tuple[int | slice, ...], labels: Array) -> Array:
    return renumbered([each[key] for each in earlier], labels)


def _key(job: SolveRequest) -> object:
    region = job.region
    return repr(job.arguments), region.box, region.level, region.orientation.shown
