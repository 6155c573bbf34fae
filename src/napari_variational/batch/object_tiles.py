"""Objects in tiles. Each tile keeps its pieces, and those that meet at a seam become one object."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.tiling import Box, Tiling
from napari_variational.batch.workers import Task
from napari_variational.compute.measure.object_table import joined_row, object_numbers, object_rows
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import files
from napari_variational.io.ome_zarr import Store
from napari_variational.io.picture import Picture
from napari_variational.jobs.frames import Frames, Index
from napari_variational.jobs.segmented import Row, Segmented, in_world

Place = Mapping[str, slice]
Piece = tuple[int, int]  # a tile's number, and a label in that tile


def keep_pieces(
    part: Frames, labels: Array, inner: Place, target: Place, folder: ProgressFolder, note: str
) -> list[Row]:
    """Save a tile's own labels and those that cross its seams. Returns a row for each piece."""
    core = tuple(inner[letter] for letter in part.space)
    own = np.zeros_like(labels)
    own[core] = labels[core]
    with files.replacing(_path(folder, note)) as file:
        np.savez_compressed(file, labels=own[core], **dict(_crossings(labels, core)))  # type: ignore[arg-type]
    channels = Segmented(part, part.indices[0], own).channels()
    rows = object_rows(own, channels, (1.0,) * own.ndim, part.space.lower())
    seen, seed_of = np.bincount(labels.ravel()), np.zeros(labels.max() + 1, np.uint64)
    if (seeds := part.companions().get("seeds")) is not None:
        marks = seeds.arranged(part.space)
        seed_of[labels[marks > 0]] = marks[marks > 0]
    for row in rows:
        row |= {"seen": int(seen[row["label"]]), "seed": int(seed_of[row["label"]])}
        for letter in part.space:
            row[f"centroid_{letter.lower()}"] += target[letter].start - inner[letter].start
    return rows


def stitch(
    frames: Frames, index: Index, tiling: Tiling, folder: ProgressFolder, notes: Sequence[str]
) -> tuple[list[Row], list[Task]]:
    """A frame's table, and the tasks that write its labels. `notes` are those of its tiles."""
    pieces = {
        (tile, row["label"]): row
        for tile, note in enumerate(notes)
        for row in folder.read(note).get("pieces", ())
    }
    solved = {tile: _path(folder, notes[tile]) for tile, _ in pieces}
    links = [*_at_seams(tiling, solved), *_by_seeds(pieces)]
    groups = [
        group for group in _groups(list(pieces), links) if _is_agreed([pieces[it] for it in group])
    ]
    rows = [joined_row([pieces[piece] for piece in group]) for group in groups]
    means = [sum(it for name, it in row.items() if name.startswith("mean")) for row in rows]
    seeds = [max(pieces[piece]["seed"] for piece in group) for group in groups]
    numbers = object_numbers(np.array(means), np.array(seeds, np.uint64)).tolist()
    renamed: dict[int, dict[int, int]] = defaultdict(dict)
    for group, row, number in zip(groups, rows, numbers, strict=True):
        row["label"] = number
        for tile, label in group:
            renamed[tile][label] = number
    tasks: list[Task] = []
    for tile, (core, _) in enumerate(tiling):
        if tile in renamed and folder.read(f"joined-{notes[tile]}") is None:
            target = frames.place(index) | dict(zip(frames.space, core, strict=True))
            tasks.append(partial(_write, folder, notes[tile], renamed[tile], frames.space, target))
    return in_world(sorted(rows, key=lambda row: row["label"]), frames, index), tasks


def _path(folder: ProgressFolder, note: str) -> Path:
    return folder.path / "notes" / f"{note}.npz"


def _crossings(labels: Array, core: Box) -> Iterator[tuple[str, Array]]:
    """For each seam, the label where the voxels on both sides have the same, and elsewhere 0."""
    for axis, along in enumerate(core):
        for side, at in (("low", along.start), ("high", along.stop)):
            if 0 < at < labels.shape[axis]:
                before, after = (labels[*core[:axis], i, *core[axis + 1 :]] for i in (at - 1, at))
                yield f"{side}{axis}", np.where(before == after, after, 0)


def _at_seams(tiling: Tiling, solved: Mapping[int, Path]) -> Iterator[tuple[Piece, Piece]]:
    """Pieces that share most of a cross-section. A stray voxel does not join two neighbours."""
    counts = [len(cuts) - 1 for cuts in tiling.cuts]
    for tile, axis in itertools.product(solved, range(len(counts))):
        stride = int(np.prod(counts[axis + 1 :]))
        if tile // stride % counts[axis] == counts[axis] - 1 or tile + stride not in solved:
            continue
        with np.load(solved[tile]) as first, np.load(solved[tile + stride]) as second:
            faces = np.stack([first[f"high{axis}"].ravel(), second[f"low{axis}"].ravel()])
        pairs, shared = np.unique(faces[:, faces.all(axis=0)], axis=1, return_counts=True)
        areas = [np.bincount(face)[own] for face, own in zip(faces, pairs, strict=True)]
        for ours, theirs in pairs[:, 2 * shared > np.minimum(*areas)].T.tolist():
            yield (tile, ours), (tile + stride, theirs)


def _by_seeds(pieces: Mapping[Piece, Row]) -> Iterator[tuple[Piece, Piece]]:
    first: dict[int, Piece] = {}
    for piece, row in pieces.items():
        if row["seed"]:
            yield first.setdefault(row["seed"], piece), piece


def _groups(pieces: list[Piece], links: Sequence[tuple[Piece, Piece]]) -> list[list[Piece]]:
    from scipy.cluster.hierarchy import DisjointSet

    sets = DisjointSet(pieces)
    for first, second in links:
        sets.merge(first, second)
    return sorted(sorted(group) for group in sets.subsets())


def _is_agreed(rows: Sequence[Row]) -> bool:
    """No sliver of something that the tile which holds most of it took for debris."""
    voxels = sum(row["voxels"] for row in rows)
    return any(row["seed"] or 2 * voxels > row["seen"] for row in rows)


def _write(
    folder: ProgressFolder, note: str, renamed: Mapping[int, int], space: str, target: Place
) -> None:
    folder.check_shared()
    with np.load(_path(folder, note)) as saved:
        labels = saved["labels"]
    numbers = np.zeros(labels.max() + 1, labels.dtype)
    numbers[list(renamed)] = list(renamed.values())
    store = Store(folder.path / "labels")
    box = tuple(target.get(letter, slice(None)) for letter in store.axes)
    with files.writing(folder.path.parent):
        store.put(box, Picture(numbers[labels], space).arranged(store.axes))
    folder.write(f"joined-{note}", True)
