"""Bringing a second image onto the first one's grid, by where both lie in the world."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from napari_variational.compute.core import memory
from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import lazy
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import SPACE, Picture

_SLACK = 0.01  # of a voxel, anywhere in the image: less is a header's rounding


def on_grid(name: str, other: Picture, picture: Picture, *, labels: bool = True) -> Picture:
    """`other` at the voxels of `picture`, with a `caution` if that took more than flips and swaps.

    Where the files give no way to relate the two, it is returned as it is.
    """
    same_shape = _shape(other) == _shape(picture)
    if same_shape and other.geometry == picture.geometry:
        return other
    are_oriented = other.geometry.oriented and picture.geometry.oriented
    if same_shape and are_oriented and _states_no_place(other):
        notice = f"{name} was matched voxel by voxel, as its affine is the identity."
        return replace(other, geometry=picture.geometry).cautioned(notice)
    own, target = _comparable(other, picture)
    if own is None:
        if not same_shape:
            return other
        return replace(other, geometry=picture.geometry).cautioned(_doubt(name, other, picture))
    to_other = np.linalg.solve(own.affine, target.affine)
    if not _meet(to_other, _shape(picture), _shape(other)):
        raise ValueError(
            f"{name} and the image do not overlap: {name} lies at {_extent(own, other)}, and the "
            f"image at {_extent(target, picture)}. Register one to the other, or check the files."
        )
    rest = "".join(letter for letter in other.axes if letter not in SPACE)
    data = other.arranged(rest + "XYZ")
    placed = replace(other, axes=rest + "XYZ", geometry=picture.geometry, coarser=())
    if (exact := _rearranged(data, to_other, _shape(picture))) is not None:
        return replace(placed, data=exact)
    values = lazy.view(
        _Resampled(data, to_other, _shape(picture), labels), getattr(data, "path", None)
    )
    if isinstance(picture.data, np.ndarray):
        memory.require(2 * values.size * values.dtype.itemsize, f"Resampling {name}")
        values = np.asarray(values)
    return replace(placed, data=values).cautioned(
        f"{name} has another grid than the image ({_grid(own, other)}, against "
        f"{_grid(target, picture)}), and was resampled{' by nearest voxel' * labels}."
    )


def _states_no_place(picture: Picture) -> bool:
    """Scripts save arrays with an identity affine for want of another."""
    return bool(np.array_equal(picture.geometry.affine, np.eye(4)))


def _comparable(other: Picture, picture: Picture) -> tuple[Geometry | None, Geometry]:
    """Both geometries in one world, or None for the first if there is none."""
    target = picture.geometry
    own = other.geometry.in_unit(target.unit) if target.unit else other.geometry
    if own.oriented and target.oriented:
        return own, target
    measured = bool(other.unit and picture.unit) and not (own.stages or target.stages)
    if own.oriented or target.oriented or not measured:
        return None, target
    if own.is_placed and target.is_placed:
        # A coordinate that only one file states cannot tell them apart, nor can a plane's depth.
        flat = "Z" * (other.size("Z") == picture.size("Z") == 1)
        shared = [a for a in "XYZ" if a in own.origin and a in target.origin and a not in flat]
        own, target = (replace(g, origin={a: g.origin[a] for a in shared}) for g in (own, target))
        return replace(
            own, spacing={**own.spacing, **dict.fromkeys(flat, target.step("Z"))}
        ), target
    if _shape(other) == _shape(picture):
        return None, target
    if own.origin and target.origin and own.is_placed != target.is_placed:
        return own, target  # a crop, and the whole whose origin really is 0
    return _over_the_same_field(own, other, picture), target


def _over_the_same_field(own: Geometry, other: Picture, picture: Picture) -> Geometry | None:
    """With no position, another voxel size can still be told: both span the same lengths."""
    voxel_map = np.eye(4)
    for axis, letter in enumerate("XYZ"):
        sizes, steps = (
            (other.size(letter), picture.size(letter)),
            (own.step(letter), picture.step(letter)),
        )
        if sizes == (1, 1):
            continue
        same_step = np.isclose(*steps, rtol=1e-3, atol=0)
        apart = abs(sizes[0] * steps[0] - sizes[1] * steps[1])
        if 1 in sizes or apart >= max(steps) or (same_step and sizes[0] != sizes[1]):
            return None
        ratio = steps[0] / steps[1]
        voxel_map[axis, axis], voxel_map[axis, 3] = ratio, (ratio - 1) / 2
    return own.with_affine(picture.geometry.affine @ voxel_map, oriented=False)


def _doubt(name: str, other: Picture, picture: Picture) -> str:
    """About laying an image of the same shape on the picture, voxel by voxel."""
    if picture.geometry.oriented != other.geometry.oriented:
        lacking = name if picture.geometry.oriented else "the image"
        return f"{name} was matched voxel by voxel, as {lacking} states no left and right."
    own = other.geometry.in_unit(picture.unit)
    letters = [a for a in "XYZ" if a in own.spacing and a in picture.spacing and other.size(a) > 1]
    ratios = [own.step(letter) / picture.step(letter) for letter in letters]
    if other.unit and picture.unit and not np.allclose(ratios, 1, rtol=1e-2, atol=0):
        return (
            f"{name} has the image's shape but another voxel size, and was matched voxel by voxel."
        )
    return ""


def _shape(picture: Picture) -> tuple[int, ...]:
    return tuple(map(picture.size, "XYZ"))


def _corners(matrix: Array, low: Array, high: Array) -> Array:
    """Of a box, as rows, after the matrix."""
    corners = np.array(list(itertools.product(*zip(low, high, strict=True))))
    return np.asarray(corners @ matrix[:3, :3].T + matrix[:3, 3])


def _outline(matrix: Array, shape: tuple[int, ...]) -> Array:
    return _corners(matrix, np.full(3, -0.5), np.subtract(shape, 0.5))


def _meet(matrix: Array, shape: tuple[int, ...], other_shape: tuple[int, ...]) -> bool:
    """Whether no face of either box parts them."""
    for corners, sizes in (
        (_outline(matrix, shape), other_shape),
        (_outline(np.linalg.inv(matrix), other_shape), shape),
    ):
        below, above = (
            corners.max(0) < _SLACK - 0.5,
            corners.min(0) > np.subtract(sizes, 0.5 + _SLACK),
        )
        if (below | above).any():
            return False
    return True


def _rearranged(data: Voxels, matrix: Array, shape: tuple[int, ...]) -> Voxels | None:
    """A view, if swaps, flips and a crop give the very voxels."""
    whole, lead = np.rint(matrix).astype(int), data.ndim - 3
    edges = np.abs(whole[:3, :3])
    is_swap = (edges.sum(0) == 1).all() and (edges.sum(1) == 1).all()
    if not is_swap or np.abs(_outline(matrix - whole, shape)).max() > _SLACK:
        return None
    order, key = edges.argmax(0).tolist(), []
    for axis, (source, size) in enumerate(zip(order, shape, strict=True)):
        first, way = int(whole[source, 3]), int(whole[source, axis])
        last = first + way * (size - 1)
        if min(first, last) < 0 or max(first, last) >= data.shape[lead + source]:
            return None
        key.append(slice(first, None if last + way < 0 else last + way, way))
    return data.transpose([*range(lead), *(lead + source for source in order)])[(..., *key)]


@dataclass(frozen=True, eq=False)
class _Resampled:
    """Each part is computed when it is asked for, so that tiles can use it. 0 lies outside."""

    source: Voxels  # its last axes are X, Y and Z
    matrix: Array  # from own indices to the source's
    sizes: tuple[int, ...]
    nearest: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.source.shape[:-3], *self.sizes)

    @property
    def dtype(self) -> np.dtype:
        dtype = self.source.dtype
        return dtype if self.nearest and dtype.kind != "f" else np.promote_types(dtype, np.float32)

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        from scipy import ndimage

        picks = [np.arange(size)[part] for size, part in zip(self.sizes, key[-3:], strict=True)]
        first, last = (np.array([np.ravel(pick)[end] for pick in picks]) for end in (0, -1))
        counts = [np.size(pick) for pick in picks]
        reached = _corners(self.matrix, first, last)
        limits = np.subtract(self.source.shape[-3:], 1)
        low = np.clip(np.floor(reached.min(0)), 0, limits).astype(int)
        high = np.clip(np.ceil(reached.max(0)), 0, limits).astype(int)
        block = self.source[(*key[:-3], *map(slice, low, high + 1))]
        memory.require(2 * block.size * self.dtype.itemsize, "Resampling")
        block = np.asarray(block, self.dtype)
        strides = np.maximum(last - first, 1) / np.maximum(np.subtract(counts, 1), 1)
        # The nudge settles a point halfway between two voxels alike in every part.
        offset = (self.matrix @ [*first, 1])[:3] - low + 1e-6
        out = np.zeros((*block.shape[:-3], *counts), self.dtype)
        for at in np.ndindex(*block.shape[:-3]):
            ndimage.affine_transform(
                block[at],
                self.matrix[:3, :3] * strides,
                offset,
                output=out[at],
                order=0 if self.nearest else 1,
                mode="grid-constant",
            )
        return out.reshape([*block.shape[:-3], *(np.size(p) for p in picks if np.ndim(p))])


def _extent(geometry: Geometry, picture: Picture) -> str:
    corners = _outline(geometry.affine, _shape(picture))
    spans = zip("xyz", corners.min(0), corners.max(0), strict=True)
    shown = [f"{a} {low:.5g} to {high:.5g}" for a, low, high in spans]
    count = 3 if geometry.oriented or "Z" in picture.axes else 2
    return f"{', '.join(shown[:count])} {geometry.unit}".strip()


def _grid(geometry: Geometry, picture: Picture) -> str:
    sizes = " × ".join(str(picture.size(letter)) for letter in picture.space)
    steps = " × ".join(f"{geometry.step(letter):.4g}" for letter in picture.space)
    return f"{sizes} voxels of {steps} {geometry.unit}".strip()
