"""A small sample that stands for a whole volume, chosen after one pass over the volume."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_variational.compute.core.layout import Layout
from napari_variational.compute.denoising import tv_weight
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf.optics import FARTHEST
from napari_variational.compute.psf.psf_argument import is_sized_for_stack
from napari_variational.io.ome_zarr import boxes
from napari_variational.io.picture import Picture
from napari_variational.jobs.frames import Context, Frames
from napari_variational.jobs.segmented import counts_objects

Place = dict[str, slice]  # by letter

VOXELS = 1 << 22  # in a sample
_PORTION = 1 << 22  # voxels that a task of the survey reads, unless the chunks are larger
_LARGEST_PORTION = 1 << 25
_KEPT = 1 << 16  # blocks that a survey reports
_QUANTILES = 48  # that describe a block
# The columns of a table of blocks: how many blocks a row stands for, how many voxels it has, their
# mean, deviation and quantiles. The corner follows, and one column for each layer of strokes.
_WEIGHT, _COUNT, _MEAN, _SPREAD, _FIRST_QUANTILE = range(5)
_CORNER = _FIRST_QUANTILE + _QUANTILES


class Survey(NamedTuple):
    checksum: int  # of every value read
    is_complete: bool  # no voxel is masked or NaN
    blocks: Array


def least_overlap(frames: Frames, shape: Sequence[int]) -> int:
    """With this much, a PSF that is sized for its stack is the same in every part of it."""
    return FARTHEST if is_sized_for_stack(frames.arguments.get("psf"), shape) else 0


def block_sides(frames: Frames, shape: Sequence[int]) -> list[int]:
    model = frames.model
    side = 32 if sum(size > 1 for size in shape) == 3 else 64
    if any(output.kind == "kernel" for output in model.outputs.values()):
        side *= 2 if side == 32 else 4  # a blur shows only in blocks far wider than itself
    elif counts_objects(model):
        side *= 3 if side == 32 else 8  # and so does the size of an object
    return [min(max(side, least_overlap(frames, shape) + 1), size) for size in shape]


def portions(frames: Frames) -> Iterator[Place]:
    """A frame in parts of whole blocks, which cut through few of the file's chunks."""
    unit, shape = block_sides(frames, frames.shape), frames.shape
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
    channels = image[:3] if part.channel == "S" else image if part.channel else image[None]
    # Every second voxel will do, unless there is a mask, which may be one voxel thin.
    every = (slice(None, None, 2 if mask is None else 1),) * len(whole)
    origin, rows, is_complete = [place[letter].start for letter in part.space], [], True
    for box in boxes(part.shape, block_sides(part, whole)):
        with np.errstate(invalid="ignore", over="ignore"):
            grey = channels[:, *box][:, *every].mean(axis=0, dtype=np.float64)
            valid = np.isfinite(grey) if mask is None else np.isfinite(grey) & (mask[box] != 0)
            values = np.sort(grey[valid])
            is_complete &= values.size == grey.size
            if values.size:
                ranks = (2 * np.arange(_QUANTILES) + 1) * values.size // (2 * _QUANTILES)
                corner = np.add(origin, [along.start for along in box])
                strokes = [np.count_nonzero(array[box]) for array in arrays.values()]
                described = [1, values.size, values.mean(), values.std()]
                rows.append(np.concatenate([described, values[ranks], corner, strokes]))
    table = np.reshape(rows, (-1, _CORNER + len(whole) + len(arrays)))
    if len(table) > (count := max(round(_KEPT * math.prod(part.shape) / math.prod(whole)), 4)):
        spread, weights, rare = _spread_out(table, count, len(whole))
        table = table[[*spread, *rare]]
        table[:, _WEIGHT] = [*weights, *[0] * len(rare)]
    return Survey(checksum, is_complete, table)


def choose(surveys: Sequence[Survey], frames: Frames, voxels: float) -> list[Place]:
    """Blocks that together have the volume's histogram, and about `voxels`."""
    sides = block_sides(frames, frames.shape)
    table = np.concatenate([entry.blocks for entry in surveys])
    if not len(table):
        raise ValueError("image has no finite value, or the mask is empty. Pass finite data.")
    if len(table) > (count := max(int(voxels // math.prod(sides)), 2)):
        spread, _, rare = _spread_out(table, count, len(sides))
        table = table[_balanced(table, spread, rare, len(sides))]
    return _places(frames, table[:, _CORNER : _CORNER + len(sides)], sides)


def trials(frames: Frames) -> list[Place]:
    """Blocks that begin where a run in memory would try its weights, so that both find the same.

    They would upset the mix that means and a PSF need.
    """
    layout, sides = Layout.of(frames.shape, None), block_sides(frames, frames.shape)
    kinds = {output.kind for output in frames.model.outputs.values()}
    if kinds & {"labels", "kernel"} or least_overlap(frames, frames.shape):
        return []
    found = tv_weight.trial_blocks(Grid(layout.zyx(frames.shape)))[0]
    corners = np.zeros((len(found), len(sides)), int)
    corners[:, layout.axes] = found[:, -len(layout.axes) :]
    return _places(frames, corners, sides)


def mosaic(blocks: Sequence[Frames], whole: Sequence[int]) -> tuple[Frames, Array]:
    """The blocks on a grid, and their corners in it as (z, y, x).

    Masked voxels part them, so that no seam passes for an edge.
    """
    first, sides = blocks[0], block_sides(blocks[0], whole)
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
    context = None
    if first.context is not None:  # the way back from photon noise depends on how much is left
        near = joined([block.context.picture for block in blocks if block.context])
        masks = [block.context.mask for block in blocks if block.context and block.context.mask]
        mask = replace(masks[0], data=joined(masks).data) if masks else None
        context = Context(replace(first.context.picture, data=near), first.context.at, mask)
    return Frames(picture, first.model, first.arguments | companions, context), np.array(corners)


def _places(frames: Frames, corners: Array, sides: Sequence[int]) -> list[Place]:
    return [
        {a: slice(at, at + side) for a, at, side in zip(frames.space, corner, sides, strict=True)}
        for corner in corners.astype(int).tolist()
    ]


def _channel_first(part: Frames, picture: Picture) -> str:
    return (part.channel if part.channel in picture.axes else "") + part.space


def _spread_out(table: Array, count: int, ndim: int) -> tuple[list[int], Array, list[int]]:
    """Up to `count` rows, evenly spread over brightness and then over contrast, and their weights.

    Last come rows that would slip between these: a small specimen in a dark volume, or strokes.
    """
    weight, mean, spread = table[:, [_WEIGHT, _MEAN, _SPREAD]].T
    order, step = np.argsort(mean, kind="stable"), weight.sum() / count
    band = np.cumsum(weight[order]) // (step * math.sqrt(count))
    order = order[np.lexsort((spread[order] * (-1) ** band, band))]
    marks = np.searchsorted(np.cumsum(weight[order]), (np.arange(count) + 0.5) * step)
    rows, hits = np.unique(order[marks], return_counts=True)
    rare = {int(strokes.argmax()) for strokes in table[:, _CORNER + ndim :].T}
    for extreme in (2 * spread + mean, 2 * spread - mean):
        if extreme.max() - extreme[rows].max() > 0.5 * np.ptp(extreme[rows]):
            rare.add(int(extreme.argmax()))
    return rows.tolist(), hits * step, sorted(rare - set(rows.tolist()))


def _balanced(table: Array, rows: list[int], fixed: list[int], ndim: int) -> list[int]:
    """Exchange each of `rows` for the one that brings the histogram nearest to the volume's.

    Phase means follow the histogram, and a small error in them would move many labels.
    """
    quantiles, voxels = table[:, _FIRST_QUANTILE:_CORNER], table[:, _COUNT]
    low, high = np.percentile(quantiles, [0.01, 99.99]).tolist()
    levels = np.linspace(low, high, _QUANTILES)
    below = np.column_stack([(quantiles <= level).mean(axis=1) for level in levels])
    excess = voxels[:, None] * (below - np.average(below, 0, table[:, _WEIGHT] * voxels))
    own, chosen = np.square(excess).sum(axis=1), [*rows, *fixed]
    has_strokes = table[rows, _CORNER + ndim :].any(axis=1)
    for at in [*np.flatnonzero(~has_strokes)] * 2:
        others = chosen[:at] + chosen[at + 1 :]
        error = own + 2 * (excess @ excess[others].sum(axis=0))
        error[others] = np.inf
        if error.min() < error[chosen[at]]:
            chosen[at] = int(error.argmin())
    return chosen
