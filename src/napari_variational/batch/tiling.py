"""Cutting a volume into tiles that fit in memory and waste little on their overlap."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Box = tuple[slice, ...]

_READ_COST = 0.03  # of decoding a voxel, against solving one
_NEARLY = 1.04  # the least work; within this, the smallest tile wins
# Some models take patches at every second or third voxel, and tiles must take the same ones.
_LATTICE = 6


@dataclass(frozen=True)
class Tiling:
    """Each list has an entry for each axis. Cuts fall between the output's chunks."""

    cuts: list[list[int]]  # from 0 to the size
    overlap: list[int]
    chunks: list[int]

    @classmethod
    def regular(cls, shape: Sequence[int], overlap: list[int], side: int, chunk: int) -> "Tiling":
        """Tiles of a given side, with chunks as near to `chunk` as that allows."""
        divisors = [n for n in range(chunk // 4, 2 * chunk + 1) if side % n == 0]
        chunk = min(divisors, key=lambda n: abs(math.log(n / chunk)), default=side)
        return cls([_cuts(size, side, 0) for size in shape], overlap, [chunk] * len(shape))

    @classmethod
    def cheapest(
        cls,
        shape: Sequence[int],
        overlap: list[int],
        voxels: float,
        chunk: int,
        stored: Sequence[int],
    ) -> "Tiling":
        """Near the least work with at most `voxels` in a tile, for input chunks of `stored`."""

        def smallest(chunk: int) -> int:
            return math.prod(_widest(n, chunk, rim) for n, rim in zip(shape, overlap, strict=True))

        while chunk > 16 and smallest(chunk) > voxels:
            chunk //= 2
        voxels = max(voxels, smallest(chunk))
        options = [_options(*axis, chunk) for axis in zip(shape, overlap, stored, strict=True)]
        fitting = [
            choice
            for choice in itertools.product(*options)
            if math.prod(axis.widest for axis in choice) <= voxels
        ]
        bearable = _NEARLY * min(_cost(choice)[0] for choice in fitting)
        good = (choice for choice in fitting if _cost(choice)[0] <= bearable)
        best = min(good, key=lambda choice: _cost(choice)[::-1])
        return cls([axis.cuts for axis in best], overlap, [chunk] * len(shape))

    @property
    def largest(self) -> int:
        """Voxels in the largest tile, with its overlap."""
        return math.prod(
            max(part.stop - part.start for part in _padded(cuts, rim))
            for cuts, rim in zip(self.cuts, self.overlap, strict=True)
        )

    def __iter__(self) -> Iterator[tuple[Box, Box]]:
        """What each tile writes, and what it reads."""
        cores = itertools.product(*(map(slice, cuts, cuts[1:]) for cuts in self.cuts))
        return zip(cores, itertools.product(*map(_padded, self.cuts, self.overlap)), strict=True)


class _Axis(NamedTuple):
    cuts: list[int]
    widest: int
    solved: float  # the tiles' lengths together
    decoded: int  # likewise, out to the ends of the stored chunks


def _cost(axes: Sequence[_Axis]) -> tuple[float, int]:
    """The work, and the voxels in a tile."""
    solved, decoded = math.prod(a.solved for a in axes), math.prod(a.decoded for a in axes)
    return solved + _READ_COST * decoded, math.prod(a.widest for a in axes)


def _options(size: int, rim: int, stored: int, chunk: int) -> list[_Axis]:
    """For each side, the best start: cuts at the stored chunks' ends would read both neighbours."""

    def axis(side: int, shift: int) -> _Axis:
        cuts = _cuts(size, side, shift)
        parts = _padded(cuts, rim)
        decoded = sum(-(-part.stop // stored) - part.start // stored for part in parts) * stored
        if len(parts) == 1:
            return _Axis(cuts, size, size, decoded)
        # Reckoned as for an endless axis, so that a tile's memory hardly depends on the volume.
        return _Axis(cuts, _widest(size, side, rim), size * (side + 2 * rim) / side, decoded)

    most = -(-size // chunk)
    counts = {min(n, most) for n in (*range(1, 13), *(2**power for power in range(4, 16)))}
    return [
        min(
            (axis(count * chunk, shift * chunk) for shift in range(min(count, 3))),
            key=lambda option: _cost([option]),
        )
        for count in sorted(counts)
    ]


def _widest(size: int, side: int, rim: int) -> int:
    return min(side + 2 * rim + _LATTICE - 1, size)


def _cuts(size: int, side: int, shift: int) -> list[int]:
    return [0, *range(side - shift, size, side), size]


def _padded(cuts: Sequence[int], rim: int) -> list[slice]:
    return [
        slice(max(start - rim, 0) // _LATTICE * _LATTICE, min(stop + rim, cuts[-1]))
        for start, stop in itertools.pairwise(cuts)
    ]
