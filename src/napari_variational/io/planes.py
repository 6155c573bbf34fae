"""An image whose library gives it plane by plane. A large one is read only as it is needed."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import lazy, limits

LAZY_FROM = 1 << 28  # bytes

Index = tuple[int, ...]
# Opens the file and gives these planes. It must pickle, for a cluster's workers.
Fetch = Callable[[Sequence[Index]], Iterator[Array]]


def array(path: Path, counts: Sequence[int], fetch: Fetch) -> Voxels:
    """Of shape `counts`, followed by a plane's."""
    (first,) = fetch([(0,) * len(counts)])
    limits.check([*counts, *first.shape])
    planes = _Planes(tuple(counts), first.shape, first.dtype.newbyteorder("="), fetch)
    if math.prod(counts) * first.nbytes < LAZY_FROM:
        return planes[(slice(None),) * len(planes.shape)]
    return lazy.view(planes, path.absolute())


def read_if_small(values: Voxels) -> Voxels:
    return np.asarray(values) if values.size * values.dtype.itemsize < LAZY_FROM else values


@dataclass(frozen=True, eq=False)
class _Planes:
    counts: Index
    plane: Index
    dtype: np.dtype
    fetch: Fetch

    @property
    def shape(self) -> Index:
        return self.counts + self.plane

    @property
    def chunks(self) -> Index:
        return (1,) * len(self.counts) + self.plane

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        outer, inner = key[: len(self.counts)], key[len(self.counts) :]
        picks = [
            np.atleast_1d(np.arange(n)[at]).tolist()
            for n, at in zip(self.counts, outer, strict=True)
        ]
        indices = list(itertools.product(*picks))
        out = np.empty((len(indices), *np.broadcast_to(0, self.plane)[inner].shape), self.dtype)
        for at, plane in enumerate(self.fetch(indices)):
            out[at] = plane[inner]
        return out.reshape(np.broadcast_to(0, self.shape)[key].shape)
