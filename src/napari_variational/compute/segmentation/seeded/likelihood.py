"""How much likelier an intensity is under the inside strokes nearby than under the outside ones.

Each kind of stroke has a histogram for each node of a sparse grid, in which a voxel counts for less
the further away it lies.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel
from napari_variational.compute.segmentation.seeded.fitted import Fitted

_BINS, _MOST_NODES, _MOST_SAMPLES = 48, 4000, 20_000
_FEW = 5  # voxels of dabs, which count for half
_BEYOND = 1.5  # contrasts that the bins cover on each side of the inside strokes' intensities


class Likelihood:
    """Of one channel. `lines` are the positions of the voxels along z, y and x."""

    def __init__(
        self,
        f: Array,
        lines: Sequence[Array],
        strokes: Sequence[Array],
        dabs: Sequence[Array],
        contrast: float,
        gap: float,
    ) -> None:
        """`strokes` and `dabs` each have a mask for the inside, and one for the outside."""
        low, high = np.percentile(f[strokes[0]], (2, 98))
        self._low = low - _BEYOND * contrast
        self._width = (high - low + 2 * _BEYOND * contrast) / (_BINS - 1)
        self._length = self._pitch = Fitted.locality * gap
        while math.prod(self._nodes(lines)) > _MOST_NODES:
            self._pitch *= 1.25
        apart = np.abs(np.subtract.outer(*[np.arange(_BINS)] * 2)) * self._width
        # Exponential tails put the threshold half way between two intensities, however far apart.
        spread = np.exp(-apart / (Fitted.bandwidth * contrast)).astype(np.float32)
        own, other = (
            self._density(f, lines, *each, spread) for each in zip(strokes, dabs, strict=True)
        )
        self._table = np.log((own + 1e-9) / (other + 1e-9), dtype=np.float32)

    def log_ratio(self, f: Array, lines: Sequence[Array]) -> Array:
        out = np.empty(f.shape, np.float32)
        nodes = (
            np.minimum(line / self._pitch, count - 1.001).astype(np.float32)
            for line, count in zip(lines, self._table.shape, strict=False)
        )
        _look_up(out, np.ascontiguousarray(self._bin(f)), self._table, *nodes)
        return out

    def _nodes(self, lines: Sequence[Array]) -> tuple[int, ...]:
        return tuple(int(line[-1] / self._pitch) + 2 for line in lines)

    def _bin(self, f: Array) -> Array:
        return np.clip((f - np.float32(self._low)) / np.float32(self._width), 0, _BINS - 1.001)

    def _density(
        self, f: Array, lines: Sequence[Array], strokes: Array, dabs: Array, spread: Array
    ) -> Array:
        """Strokes count for something everywhere. Dabs count as much as they, but only nearby."""
        counts = self._histograms(f, lines, strokes)
        everywhere = Fitted.remote * counts.mean(axis=(0, 1, 2))
        density = _shares(self._faded(counts, 1) + everywhere, spread)
        if dabs.any():
            counts = self._faded(self._histograms(f, lines, dabs), 2)
            near = counts.sum(axis=-1, keepdims=True)
            density += near / (near + _FEW) * _shares(counts, spread)
        return density

    def _histograms(self, f: Array, lines: Sequence[Array], marks: Array) -> Array:
        chosen = np.flatnonzero(marks)
        every = len(chosen) // _MOST_SAMPLES + 1
        where = np.unravel_index(chosen[::every], f.shape)
        places = [line[at] / self._pitch for line, at in zip(lines, where, strict=True)]
        return every * _counted([*places, self._bin(f[where])], (*self._nodes(lines), _BINS))

    def _faded(self, counts: Array, power: int) -> Array:
        for axis, size in enumerate(counts.shape[:3]):
            apart = np.abs(np.subtract.outer(*[np.arange(size)] * 2)) * self._pitch / self._length
            fading = np.exp(-(apart**power))
            fading /= fading[size // 2].sum() if power == 1 else 1
            counts = np.moveaxis(
                np.tensordot(fading.astype(np.float32), counts, (1, axis)), 0, axis
            )
        return counts


def _shares(counts: Array, spread: Array) -> Array:
    density = counts.reshape(-1, _BINS) @ spread
    return (density / (density.sum(axis=1, keepdims=True) + 1e-30)).reshape(counts.shape)


def _counted(places: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """A histogram in which each sample is shared among the nodes around it."""
    lower = [at.astype(int) for at in places]
    shares = [(1 - (at - low), at - low) for at, low in zip(places, lower, strict=True)]
    first, corners = np.ravel_multi_index(lower, shape), list(itertools.product((0, 1), repeat=4))
    nodes = [first + np.ravel_multi_index(corner, shape) for corner in corners]
    weights = [math.prod(pair[up] for pair, up in zip(shares, c, strict=True)) for c in corners]
    counts = np.bincount(np.ravel(nodes), np.ravel(weights), math.prod(shape))
    return counts.reshape(shape).astype(np.float32)


@kernel
def _look_up(out: Array, bins: Array, table: Array, zs: Array, ys: Array, xs: Array) -> None:
    one = np.float32(1)
    for z in range(len(zs)):
        k = int(zs[z])
        deep = zs[z] - np.float32(k)
        for y in range(len(ys)):
            j = int(ys[y])
            down = ys[y] - np.float32(j)
            for x in range(len(xs)):
                i, b = int(xs[x]), int(bins[z, y, x])
                across, up = xs[x] - np.float32(i), bins[z, y, x] - np.float32(b)
                total = np.float32(0)
                for corner in range(8):
                    dz, dy, dx = corner >> 2, (corner >> 1) & 1, corner & 1
                    share = (deep if dz else one - deep) * (down if dy else one - down)
                    low = table[k + dz, j + dy, i + dx, b]
                    value = low + up * (table[k + dz, j + dy, i + dx, b + 1] - low)
                    total += share * (across if dx else one - across) * value
                out[z, y, x] = total
