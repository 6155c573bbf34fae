"""Small volumes with a place in space, and the ways between their grids."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel


@dataclass(frozen=True, eq=False)
class Lattice:
    """The positions of voxels: evenly spaced along each of three axes."""

    lines: tuple[Array, ...]

    @classmethod
    def centred(cls, shape: Sequence[int], steps: Sequence[float] | Array) -> "Lattice":
        """Its middle is the origin, so that a flipped array has the same positions."""
        pairs = zip(shape, steps, strict=True)
        return cls(tuple((np.arange(size) - (size - 1) / 2) * step for size, step in pairs))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.lines))

    @property
    def steps(self) -> Array:
        return np.array([line[1] - line[0] if len(line) > 1 else 1.0 for line in self.lines])

    def points(self) -> Array:
        """(z, y, x, 3)."""
        lines = (line.astype(np.float32) for line in self.lines)
        return np.stack(np.meshgrid(*lines, indexing="ij", copy=False), axis=-1)

    def part(self, slices: Sequence[slice]) -> "Lattice":
        return Lattice(tuple(line[at] for line, at in zip(self.lines, slices, strict=True)))

    def padded(self, margins: Sequence[Sequence[int]]) -> "Lattice":
        each = zip(self.lines, self.steps, margins, strict=True)
        return Lattice(
            tuple(at[0] + step * np.arange(-a, len(at) + b) for at, step, (a, b) in each)
        )

    def coarser(self, step: float) -> "Lattice":
        """Over the same box. An axis that is nearly as coarse stays as it is."""
        lines = []
        for line, own in zip(self.lines, self.steps, strict=True):
            count = len(line) if own > 0.85 * step else max(round(len(line) * own / step), 1)
            spread = (np.arange(count) - (count - 1) / 2) * own * len(line) / count
            lines.append(spread + line.mean())
        return Lattice(tuple(lines))

    def nearest(self, other: "Lattice") -> tuple[Array, ...]:
        """What picks the voxels that are nearest to those of another lattice."""
        pairs = zip(self.lines, other.lines, strict=True)
        return np.ix_(*(np.abs(own - its[:, None]).argmin(axis=1) for own, its in pairs))

    def resampled(self, values: Array, onto: "Lattice") -> Array:
        """Linear interpolation onto a finer lattice, and a mean onto a coarser one."""
        matrices = []
        for line, other, step, width in zip(
            self.lines, onto.lines, self.steps, onto.steps, strict=True
        ):
            away = np.abs(np.clip(other, line[0], line[-1])[:, None] - line)
            ramp = min(step, width) if width > step else step
            matrices.append(np.clip(((max(step, width) + step) / 2 - away) / ramp, 0, 1))
        return _along_axes(values, matrices)

    def blurred(self, values: Array, sigma: float) -> Array:
        """A Gaussian mean. As a product of matrices it costs the same for any width."""
        away = (np.abs(line[:, None] - line) / sigma for line in self.lines)
        return _along_axes(values, [np.exp(-0.5 * each**2) * (each < 5) for each in away])


def _along_axes(values: Array, matrices: list[Array]) -> Array:
    z, y, x = ((each / each.sum(axis=1, keepdims=True)).astype(np.float32) for each in matrices)
    values = np.asarray(values, np.float32)
    values = (z @ values.reshape(len(values), -1)).reshape(len(z), *values.shape[1:])
    values = y @ values
    return (values.reshape(-1, values.shape[2]) @ x.T).reshape(len(z), len(y), len(x))


class Volume:
    """Several maps on one lattice, which can be read anywhere. Their borders go on for ever."""

    def __init__(self, lattice: Lattice, maps: Sequence[Array]) -> None:
        self.lattice, self.maps = lattice, np.stack(maps, axis=-1, dtype=np.float32)

    def at(self, points: Array) -> Array:
        """(..., 3) positions give (..., maps) values."""
        flat = np.ascontiguousarray(points, np.float32).reshape(-1, 3)
        out = np.empty((len(flat), self.maps.shape[-1]), np.float32)
        origin = np.array([line[0] for line in self.lattice.lines])
        _interpolate(out, self.maps, flat, origin, 1 / self.lattice.steps)
        return out.reshape(*points.shape[:-1], -1)


@kernel
def _interpolate(out: Array, maps: Array, points: Array, origin: Array, gains: Array) -> None:
    depth, rows, columns, count = maps.shape
    for n in range(len(points)):
        z = min(max((points[n, 0] - origin[0]) * gains[0], 0.0), depth - 1.0)
        y = min(max((points[n, 1] - origin[1]) * gains[1], 0.0), rows - 1.0)
        x = min(max((points[n, 2] - origin[2]) * gains[2], 0.0), columns - 1.0)
        i, j, k = np.uint64(z), np.uint64(y), np.uint64(x)
        i1, j1 = np.uint64(min(z + 1, depth - 1.0)), np.uint64(min(y + 1, rows - 1.0))
        k1 = np.uint64(min(x + 1, columns - 1.0))
        u, v, w = np.float32(z - i), np.float32(y - j), np.float32(x - k)
        for m in range(count):
            a = maps[i, j, k, m] + w * (maps[i, j, k1, m] - maps[i, j, k, m])
            b = maps[i, j1, k, m] + w * (maps[i, j1, k1, m] - maps[i, j1, k, m])
            c = maps[i1, j, k, m] + w * (maps[i1, j, k1, m] - maps[i1, j, k, m])
            d = maps[i1, j1, k, m] + w * (maps[i1, j1, k1, m] - maps[i1, j1, k, m])
            near, far = a + v * (b - a), c + v * (d - c)
            out[n, m] = near + u * (far - near)
