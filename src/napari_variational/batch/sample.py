"""A small sample that stands for a whole volume, chosen after one pass over the volume."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_variational.batch.frames import Frames
from napari_variational.compute.declaration import Model
from napari_variational.compute.operators.grid import Grid
from napari_variational.compute.operators.jit import Array
from napari_variational.compute.problem import Layout
from napari_variational.compute.solvers import tv_weight
from napari_variational.io.ome_zarr import boxes
from napari_variational.io.picture import Picture

Place = dict[str, slice]  # by letter

VOXELS = 1 << 22  # in a sample
_PORTION = 1 << 22  # voxels that a task of the survey reads, unless the chunks are larger
_LARGEST_PORTION = 1 << 25
_KEPT = 1 << 18  # blocks that a survey reports
# The columns of a table of blocks. The corner follows, and one column for each layer of strokes.
_WEIGHT, _MEAN, _SPREAD, _CORNER = range(4)


class Survey(NamedTuple):
    checksum: int  # of every value read
    is_complete: bool  # no voxel is masked or NaN
    blocks: Array


def block_sides(model: Model[Any], shape: Sequence[int]) -> list[int]:
    side = 32 if sum(size > 1 for size in shape) == 3 else 64
    if any(output.kind == "kernel" for output in model._outputs.values()):
        side *= 2 if side == 32 else 4  # a blur shows only in blocks far wider than itself
    return [min(side, size) for size in shape]


def portions(frames: Frames) -> Iterator[Place]:
    """A frame in parts of whole blocks, which cut through few of the file's chunks."""
    unit, shape = block_sides(frames.model, frames.shape), frames.shape
    sides = [side * -(-chunk // side) for side, chunk in zip(unit, frames.chunks, strict=True)]
    sides = list(map(min, sides, shape))
    while math.prod(sides) > _LARGEST_PORTION:
        axis = int(np.argmax(sides))
        sides[axis] = unit[axis] * max(sides[axis] // (2 * unit[axis]), 1)
    for axis in reversed(range(len(sides))):
        sides[axis] = min(sides[axis] * max(_PORTION // math.prod(sides), 1), shape[axis])
    return (dict(zip(frames.space, box, strict=True)) for box in boxes(shape, sides))


def survey(part: Frames, place: Place, whole: Sequence[int]) -> Survey:
    """Read one portion of a frame of shape `whole`, and describe its blocks."""
    checksum, arrays = 0, {}
    for name, picture in {"": part.picture, **part.companions()}.items():
        values = np.ascontiguousarray(picture.arranged(_channel_first(part, picture)))
        checksum, arrays[name] = zlib.crc32(values.data, checksum), values
    image, mask = arrays.pop(""), arrays.pop("mask", None)
    step = 2 if mask is None else 1  # a mask may be one voxel thin
    every = (slice(None, None, step),) * len(whole)
    sides = block_sides(part.model, whole)
    starts = [np.arange(0, size, side) for size, side in zip(part.shape, sides, strict=True)]

    def sums(values: Array, step: int) -> Array:
        for axis, along in reversed(list(enumerate(starts))):
            values = np.add.reduceat(values, along // step, axis, dtype=np.float64)
        return values.ravel()

    with np.errstate(invalid="ignore", over="ignore"):
        channels = image[:3] if part.channel == "S" else image if part.channel else image[None]
        grey = channels[:, *every].mean(axis=0, dtype=np.float64)
        valid = np.isfinite(grey) if mask is None else np.isfinite(grey) & (mask != 0)
        grey[~valid] = 0
        count = sums(valid, step)
        mean, square = (sums(values, step) / np.maximum(count, 1) for values in (grey, grey**2))
        spread = np.sqrt(np.fmax(square - mean**2, 0))
    corners = np.meshgrid(*starts, indexing="ij")
    table = np.column_stack(
        [
            count > 0,
            mean,
            spread,
            *(at.ravel() + place[a].start for a, at in zip(part.space, corners, strict=True)),
            *(sums(strokes != 0, 1) for strokes in arrays.values()),
        ]
    )[count > 0]
    share = math.prod(part.shape) / math.prod(whole)
    return Survey(
        checksum, bool(valid.all()), _thinned(table, max(round(_KEPT * share), 4), len(whole))
    )


def choose(surveys: Sequence[Survey], frames: Frames, voxels: float) -> list[Place]:
    """Blocks with the volume's mix of brightness and contrast, `voxels` in all."""
    sides, table = (
        block_sides(frames.model, frames.shape),
        np.concatenate([entry.blocks for entry in surveys]),
    )
    if not len(table):
        raise ValueError("image has no finite value, or the mask is empty. Pass finite data.")
    table = _thinned(table, max(int(voxels // math.prod(sides)), 2), len(sides))
    return _places(frames, table[:, _CORNER : _CORNER + len(sides)], sides)


def trials(frames: Frames) -> list[Place]:
    """Blocks that begin where a run in memory would try its weights, so that both find the same.

    They would upset the mix that means and a PSF need.
    """
    layout, sides = Layout.of(frames.shape, None), block_sides(frames.model, frames.shape)
    kinds = {output.kind for output in frames.model._outputs.values()}
    if kinds & {"labels", "kernel"}:
        return []
    found = tv_weight.trial_blocks(Grid(layout.zyx(frames.shape)))[0]
    corners = np.zeros((len(found), len(sides)), int)
    corners[:, layout.axes] = found[:, -len(layout.axes) :]
    return _places(frames, corners, sides)


def mosaic(blocks: Sequence[Frames], whole: Sequence[int]) -> tuple[Frames, Array]:
    """The blocks on a grid, and their corners in it as (z, y, x).

    Masked voxels part them, so that no seam passes for an edge.
    """
    first, sides = blocks[0], block_sides(blocks[0].model, whole)
    counts = [1] * len(sides)
    free = [axis for axis, side in enumerate(sides) if side < whole[axis]] or [0]
    while math.prod(counts) < len(blocks):
        counts[min(free, key=counts.__getitem__)] += 1
    sizes = {a: n * (side + 1) - 1 for a, n, side in zip(first.space, counts, sides, strict=True)}

    def joined(pictures: list[Picture]) -> Any:
        axes = pictures[0].axes
        shape = [sizes.get(letter, pictures[0].size(letter)) for letter in axes]
        data = np.ma.array(np.zeros(shape, pictures[0].data.dtype), mask=True)
        for cell, picture in zip(np.ndindex(*counts), pictures, strict=False):
            at = {a: i * (side + 1) for a, i, side in zip(first.space, cell, sides, strict=True)}
            key = tuple(slice(at.get(a, 0), at.get(a, 0) + picture.size(a)) for a in axes)
            data[key] = np.asarray(picture.data)
        return data

    companions = {
        name: replace(other, data=joined([block.companions()[name] for block in blocks]).data)
        for name, other in first.companions().items()
    }
    picture = replace(first.picture, data=joined([block.picture for block in blocks]))
    layout = Layout.of(tuple(sizes.values()), None)
    corners = [layout.zyx(np.add(sides, 1) * cell, 0) for cell in np.ndindex(*counts)]
    return Frames(picture, first.model, first.arguments | companions), np.array(corners)


def _places(frames: Frames, corners: Array, sides: Sequence[int]) -> list[Place]:
    return [
        {a: slice(at, at + side) for a, at, side in zip(frames.space, corner, sides, strict=True)}
        for corner in corners.astype(int).tolist()
    ]


def _channel_first(part: Frames, picture: Picture) -> str:
    return (part.channel if part.channel in picture.axes else "") + part.space


def _thinned(table: Array, count: int, ndim: int) -> Array:
    """About `count` rows, evenly spread over brightness and, at each brightness, over contrast."""
    if len(table) <= count:
        return table
    table = table[np.argsort(table[:, _MEAN], kind="stable")]
    total = table[:, _WEIGHT].sum()
    band = np.cumsum(table[:, _WEIGHT]) * (math.isqrt(count) / total) // (1 + 1e-9)
    table = table[np.lexsort((table[:, _SPREAD] * (-1) ** band, band))]
    marks = (np.arange(count) + 0.5) * (total / count)
    rows, hits = np.unique(np.searchsorted(np.cumsum(table[:, _WEIGHT]), marks), return_counts=True)
    # A small specimen in a dark volume, or a few strokes, would slip between the marks.
    rare = set()
    for extreme in (sign * table[:, _MEAN] + 2 * table[:, _SPREAD] for sign in (1, -1)):
        if extreme.max() - extreme[rows].max() > 0.5 * np.ptp(extreme[rows]):
            rare.add(int(extreme.argmax()))
    rare |= {int(strokes.argmax()) for strokes in table[:, _CORNER + ndim :].T}
    kept = table[[*rows, *sorted(rare - set(rows))]]
    kept[:, _WEIGHT] = 0
    kept[: len(rows), _WEIGHT] = hits * (total / count)
    return kept
