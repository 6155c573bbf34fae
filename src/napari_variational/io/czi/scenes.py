"""The blocks of a CZI scene, put together into planes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import limits
from napari_variational.io.czi.segments import Block, Container
from napari_variational.io.planes import Index


class Scene:
    """Its axes span the indices that occur, which need not start at 0."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        # Without scenes, the rim that a pyramid adds belongs to the image, as Zeiss has it.
        rim = [block for block in blocks if "S" not in block.spans]
        finest = max(min(block.shrinking for block in blocks), 1)
        most = finest if finest == 1 else 1.25 * finest  # sizes in a coarser level are rounded
        # Where tiles overlap, the one with the higher number lies on top.
        blocks = sorted(
            (block for block in blocks if block.shrinking <= most), key=lambda it: it.span("M")[0]
        )
        named = dict.fromkeys(a for block in blocks for a in block.spans if a not in "MS")
        self.spans = {a: _covering([block.span(a) for block in blocks]) for a in named}
        self.spans |= {a: _covering([self.spans[a], *(it.span(a) for it in rim)]) for a in "XY"}
        self.letters = "".join(a for a in "RIHVBTCZ" if len(self.spans.get(a, ())) > 1)
        whole = [self.spans[a] for a in self.letters]
        self.counts = list(map(len, whole))
        self._dtype = np.result_type(*{block.dtype for block in blocks})
        self._is_colour = any(block.samples > 1 for block in blocks)
        self._plane = (len(self.spans["Y"]), len(self.spans["X"]), 3 if self._is_colour else 1)
        limits.check([*self.counts, *self._plane[: 2 + self._is_colour]])
        self.by_plane: dict[Index, list[Block]] = {}
        for block in blocks:
            spans = [block.span(a) for a in self.letters]
            memory.require(200 * math.prod(map(len, spans)), "the list of its planes")
            for place in itertools.product(*spans):
                index = tuple(map(range.index, whole, place))
                self.by_plane.setdefault(index, []).append(block)

    def plane(self, container: Container, index: Index) -> Array:
        memory.require(2 * math.prod(self._plane) * self._dtype.itemsize, "one of its planes")
        out = np.zeros(self._plane, self._dtype)
        at = {a: self.spans[a][place] for a, place in zip(self.letters, index, strict=True)}
        for block in self.by_plane.get(index, ()):
            values = container.values(block, at)
            for axis, letter in enumerate("YX"):
                if (size := len(block.spans[letter])) != (stored := values.shape[axis]):
                    values = values.take((2 * np.arange(size) + 1) * stored // (2 * size), axis)
            top, left = (block.spans[a].start - self.spans[a].start for a in "YX")
            out[top : top + len(values), left : left + values.shape[1]] = values
        return out if self._is_colour else out[..., 0]


def _covering(spans: Sequence[range]) -> range:
    return range(min(span.start for span in spans), max(span.stop for span in spans))


def blocks_by_scene(path: Path) -> dict[int, list[Block]]:
    state = path.stat()
    return _blocks_by_scene(path, (state.st_size, state.st_mtime_ns, state.st_ctime_ns))


@lru_cache(2)
def _blocks_by_scene(path: Path, _state: tuple[int, ...]) -> dict[int, list[Block]]:
    """Kept, as a batch opens a plate once for each of its scenes."""
    found: dict[int, list[Block]] = {}
    with path.open("rb") as file:
        for block in Container(file).blocks():
            found.setdefault(block.span("S").start, []).append(block)
    return dict(sorted(found.items()))


def fetch(path: Path, scene: Scene, indices: Sequence[Index]) -> Iterator[Array]:
    with path.open("rb") as file:
        container = Container(file)
        for index in indices:
            yield scene.plane(container, index)
