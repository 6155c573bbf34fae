"""Zarr: plain arrays and OME-Zarr 0.1 to 0.6 are read lazily, and OME-Zarr 0.4 is written."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import lazy, limits, ngff, note, zarr_collection
from napari_variational.io.picture import SPACE, Picture
from napari_variational.io.request import Request, natural_order

Box = tuple[slice, ...]

# In voxels. napari's 3D view shows the last level, so it is no smaller than need be.
_COARSEST = 1 << 24


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def read(path: Path, request: Request) -> Picture:
    path = path.absolute()  # a cluster's workers have other working directories
    found = list(_images(path))
    if request.series is None and zarr_collection.is_whole(
        root := _attributes_of(path), len(found)
    ):
        request.pick([""])  # together they are one image
        return zarr_collection.joined([_image(folder, at) for folder, _, at in found], root)
    names = [
        "/".join([*folder.relative_to(path).parts, *filter(None, [name])])
        for folder, name, _ in found
    ]
    folder, _, number = found[request.pick(names)]
    return _image(folder, number)


def _image(folder: Path, number: int) -> Picture:
    import zarr

    node = zarr.open(folder, mode="r")
    if isinstance(node, zarr.Array):
        named = getattr(node.metadata, "dimension_names", None)
        named = named or node.attrs.get("_ARRAY_DIMENSIONS") or [""] * node.ndim
        limits.check(node.shape, node.chunks)
        picture = Picture(lazy.view(node, folder), ngff.letters([{"name": it} for it in named]))
        is_told = any(named) or sum(size > 1 for size in node.shape) < 3
        return picture if is_told else picture.assumed()
    attributes = _attributes_of(folder)
    pyramid = attributes["multiscales"][number]
    levels = [node[entry["path"]] for entry in pyramid["datasets"]]
    for level in levels:
        limits.check(level.shape, level.chunks)
    return ngff.picture([lazy.view(level, folder) for level in levels], pyramid, attributes)


def _attributes_of(folder: Path) -> ngff.Attributes:
    import zarr

    attributes = zarr.open(folder, mode="r").attrs.asdict()
    return dict(attributes | attributes.get("ome", {}))


def _images(folder: Path, depth: int = 0) -> Iterator[tuple[Path, str, int]]:
    """The folder, name and number of each image below a store, such as the fields of a plate."""
    import zarr

    if isinstance(zarr.open(folder, mode="r"), zarr.Array):
        yield folder, "", 0
    elif pyramids := _attributes_of(folder).get("multiscales"):
        for number, pyramid in enumerate(pyramids):
            yield folder, str(pyramid.get("name", "")) if len(pyramids) > 1 else "", number
    elif depth < 8:  # links may form a circle
        for child in sorted(folder.iterdir(), key=natural_order):
            if child.name != "OME" and is_store(child):
                yield from _images(child, depth + 1)


def write(folder: Path, picture: Picture, name: str) -> None:
    store = Store.create(folder, picture, default_chunks(picture))
    data = picture.arranged(store.axes)
    for level in range(store.levels):
        for box in store.blocks(level):
            if level:
                store.reduce(level, box)
            else:
                store.put(box, np.asarray(data[box]))
    store.finish()


def caveat(picture: Picture) -> str:
    if picture.geometry.oriented or not picture.geometry.signs:
        return "OME-Zarr holds which way the axes run in a comment, which other programs ignore."
    if zarr_collection.outer_axes(picture.axes):
        return "OME-Zarr has too few axes for it, so other programs will see several images."
    if picture.geometry.stages:
        return "OME-Zarr holds the stage's positions in a comment, which other programs ignore."
    return ""


def default_chunks(picture: Picture) -> dict[str, int]:
    is_volume = all(picture.size(letter) > 1 for letter in SPACE)
    return dict.fromkeys(SPACE, 64 if is_volume else 512)


class Store:
    """An OME-Zarr that is being written. Boxes that share no chunk may be written at once.

    Until `finish`, it is no image to any reader.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._draft = json.loads((folder / "draft.json").read_text(encoding="utf-8"))
        self.axes: str = self._draft[note.KEY]["axes"]
        self._first = self._draft.get("images", [self._draft])[0]
        self._arrays = folder / zarr_collection.WHOLE if "images" in self._draft else folder
        self.levels = len(self._first["multiscales"][0]["datasets"])

    @classmethod
    def create(cls, folder: Path, like: Picture, chunks: Mapping[str, int]) -> "Store":
        """Empty, for a picture with the shape, dtype and geometry of `like`."""
        import numcodecs
        import zarr

        outer = zarr_collection.outer_axes(like.axes)
        axes = outer + "".join(a for a in ngff.ORDER if a in like.axes + "YX" and a not in outer)
        arrays = folder / zarr_collection.WHOLE if outer else folder
        factors, dtype = _factors(like, axes), like.data.dtype
        if like.is_labels and dtype.kind == "b":  # the standard asks for integers
            dtype = np.dtype(np.uint8)
        for level, factor in enumerate(factors):
            shape = [-(-like.size(letter) // by) for letter, by in zip(axes, factor, strict=True)]
            sides = [min(chunks.get(a, 4 if a == "S" else 1), like.size(a)) for a in axes]
            zarr.create_array(
                arrays / str(level),
                shape=shape,
                dtype=dtype.newbyteorder("="),
                chunks=tuple(map(min, sides, shape)),
                fill_value=0,
                compressors=numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE),
                chunk_key_encoding={"name": "v2", "separator": "/"},
                zarr_format=2,
            )
        describe = zarr_collection.draft if outer else ngff.attributes
        draft = json.dumps(describe(like, axes, factors), indent=1)
        (folder / "draft.json").write_text(draft, encoding="utf-8")
        return cls(folder)

    @staticmethod
    def is_unfinished(folder: Path) -> bool:
        return (folder / "draft.json").is_file()

    def array(self, level: int) -> Any:
        import zarr

        return zarr.open_array(self._arrays / str(level), mode="r+", zarr_format=2)

    def put(self, box: Box, values: Array, level: int = 0) -> None:
        """Chunk by chunk: of several, Zarr would go on writing the rest after one has failed."""
        array = self.array(level)
        spans = [range(size)[part] for size, part in zip(array.shape, box, strict=True)]
        values = np.broadcast_to(values, [len(span) for span in spans])
        cuts = (
            itertools.pairwise(
                [span.start, *range(side * (span.start // side + 1), span.stop, side), span.stop]
            )
            for span, side in zip(spans, array.chunks, strict=True)
        )
        for piece in itertools.product(*cuts):
            within = (
                slice(a - span.start, b - span.start)
                for (a, b), span in zip(piece, spans, strict=True)
            )
            array[tuple(itertools.starmap(slice, piece))] = values[tuple(within)]

    def blocks(self, level: int) -> Iterator[Box]:
        """Whole chunks, a million voxels or two at a time."""
        array = self.array(level)
        sides = list(array.chunks)
        for axis in reversed(range(len(sides))):
            if self.axes[axis] in SPACE:
                sides[axis] *= max((1 << 21) // math.prod(sides), 1)
                sides[axis] = min(sides[axis], array.shape[axis])
        return boxes(array.shape, sides)

    def reduce(self, level: int, box: Box) -> None:
        """Fill a box from the level before: with means, or for labels with every second voxel."""
        finer, shape = self.array(level - 1), self.array(level).shape
        steps = [1 + (old > new) for old, new in zip(finer.shape, shape, strict=True)]
        source = (slice(s.start * by, s.stop * by) for s, by in zip(box, steps, strict=True))
        values = finer[tuple(source)]
        if "image-label" in self._first or values.dtype.kind == "b":
            values = values[tuple(slice(None, None, step) for step in steps)]
        else:
            for axis in np.flatnonzero(np.equal(steps, 2)):
                values = _halved(values, int(axis))
            values = values if finer.dtype.kind == "f" else np.rint(values)
        self.put(box, values.astype(finer.dtype, copy=False), level)

    def finish(self) -> None:
        for stray in list(self.folder.rglob("*.partial")):  # chunks whose writer was killed
            stray.unlink(missing_ok=True)
        if "images" in self._draft:
            zarr_collection.part(self.folder, self._draft)
            root = {name: value for name, value in self._draft.items() if name != "images"}
            (self.folder / ".zattrs").write_text(json.dumps(root, indent=1), encoding="utf-8")
        (self.folder / ".zgroup").write_text('{"zarr_format": 2}', encoding="utf-8")
        if "images" in self._draft:
            (self.folder / "draft.json").unlink()
        else:
            (self.folder / "draft.json").replace(self.folder / ".zattrs")


def boxes(shape: Sequence[int], sides: Sequence[int]) -> Iterator[Box]:
    along = (
        [slice(at, min(at + side, size)) for at in range(0, size, side)]
        for size, side in zip(shape, sides, strict=True)
    )
    return itertools.product(*along)


def _halved(values: Array, axis: int) -> Array:
    along = np.moveaxis(values, axis, 0)
    means = along[::2].astype(np.promote_types(values.dtype, np.float32), order="K")
    with np.errstate(invalid="ignore"):  # infinities of both signs
        means[: len(along) // 2] *= 0.5
        means[: len(along) // 2] += 0.5 * along[1::2]
    return np.moveaxis(means, 0, axis)


def _factors(picture: Picture, axes: str) -> list[list[int]]:
    """For each level, its voxels in those of the first. A coarse axis waits for the others."""
    by = dict.fromkeys(axes, 1)
    levels = [list(by.values())]
    # Some readers take a negative scale that doubles for a finer level, and refuse the image.
    is_reversed = not picture.geometry.oriented and -1 in (picture.geometry.signs or {}).values()
    while True:
        sizes = {a: -(-picture.size(a) // by[a]) for a in SPACE if picture.size(a) > by.get(a, 1)}
        small = math.prod(sizes.values()) <= _COARSEST and max(sizes.values(), default=0) <= 1024
        if not sizes or (small and (len(levels) > 1 or is_reversed)):
            return levels
        steps = {letter: picture.step(letter) * by[letter] for letter in sizes}
        by |= {a: 2 * by[a] for a, step in steps.items() if step < 1.5 * min(steps.values())}
        levels.append(list(by.values()))
