"""A first φ for an open curve: from the image, or from a stroke."""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from napari_variational.compute.edges.curve_kernels import FAR
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.membrane import smoothed

WIDE = 9.0
_STEP_RESPONSE = 0.14  # the band-pass image's peak beside a step of height 1
_CAPTURE = 12  # how far to its sides a stroke claims an edge, in voxels
_MOST_POINTS = 3000


class Detail(NamedTuple):
    """The image's band-pass, which changes sign across each edge."""

    values: Array
    strong: Array  # where it stands out from the noise

    def jump(self, where: Array | None = None) -> float:
        """The height of the strong edges."""
        chosen = np.abs(self.values[self.strong if where is None else self.strong & where])
        return float(np.quantile(chosen, 0.95)) / _STEP_RESPONSE if len(chosen) else 0.0


def detail(f: Array, wide: Array, grid: Grid, sigma: float) -> Generator[None, None, Detail]:
    """`wide` is `f` smoothed at the stiffness `WIDE`."""
    fine = yield from smoothed((yield from smoothed(f, grid, 1.0)), grid, 1.0)
    fine -= wide
    flat = fine.reshape(len(f), -1)
    sample = flat[:, grid.sample(1 << 14)].astype(np.float64)
    colour = np.linalg.eigh(sample @ sample.T)[1][:, -1]  # along which the edges differ most
    values = np.tensordot(np.float32(colour * np.sign(colour.sum() or 1)), fine, 1)
    least = max(0.5 * sigma, 0.1 * float(np.quantile(np.abs(colour @ sample), 0.999)), 1e-4)
    return Detail(values, np.abs(values) > least)


def from_image(found: Detail) -> Generator[None, None, Array]:
    """Each voxel joins the side of the nearest edge, which carries every edge straight on."""
    yield
    if not found.strong.any():
        return np.full(found.values.shape, -FAR, np.float32)
    positive = found.values > 0
    if min(positive.shape) < 8:
        positive = positive.ravel()[_nearest(found.strong)]
    else:
        # The distance transform of a volume is slow, and far from an edge half the grid will do.
        half = (slice(None, None, 2),) * 3
        near = _widened(found.strong)
        far = positive[half].ravel()[_nearest(near[half])]
        for axis, size in enumerate(positive.shape):
            far = far.take(np.arange(size) // 2, axis)
        positive = np.where(near, positive, far)
    return np.where(positive, np.float32(FAR), np.float32(-FAR))


def carried_on(found: Detail, phi: Array, near: Array) -> Generator[None, None, Array]:
    """`phi` in the region `near`, and from there on a zero set along the image's strong edges.

    A tip cannot grow along an edge that its zero set has turned away from.
    """
    if np.dot(phi[near], found.values[near]) < 0:
        phi = -phi
    sides = Detail(np.where(near, phi, found.values), found.strong | near)
    return np.where(near, phi, (yield from from_image(sides)).reshape(phi.shape))


def from_stroke(stroke: Array, smooth: Array) -> tuple[Array, Array]:
    """φ, whose zero set runs along the stroke's middle and straight on past its ends, and the strip
    beside the stroke. `smooth` is the smoothed image (channel, z, y, x)."""
    from scipy.spatial import KDTree

    voxels = np.argwhere(stroke)
    points, spacing = _thinned(voxels, stroke)
    centres, normals = _tangent_planes(points, 3 * spacing + 3, smooth)
    owner = np.zeros(stroke.shape, np.int32)
    owner[stroke] = KDTree(points).query(voxels)[1]
    nearest = _nearest(stroke)
    owner = owner.ravel()[nearest]
    phi, across, squared = np.zeros((3, *stroke.shape), np.float32)
    positions: tuple[Array, ...] = np.indices(stroke.shape, np.float32, sparse=True)
    for axis, position in enumerate(positions):
        normal = normals[:, axis].astype(np.float32)[owner]
        phi += normal * (position - centres[:, axis].astype(np.float32)[owner])
        stride = stroke.strides[axis] // stroke.itemsize
        away = position - nearest // stride % stroke.shape[axis]
        across += normal * away
        squared += away * away
    # Directly beside the stroke: not beyond its ends, though the wedges at its bends count.
    return phi, (squared < _CAPTURE**2) & (squared <= 1.2 * across * across + 4)


def _widened(region: Array) -> Array:
    """By a voxel along each axis in turn."""
    region = region.copy()
    for axis in range(3):
        along = np.moveaxis(region, axis, 0)
        along[1:] |= along[:-1]
        along[:-1] |= along[1:]
    return region


def _nearest(chosen: Array) -> Array:
    """The flat index of each voxel's nearest chosen one."""
    from scipy import ndimage

    slim = chosen[0] if len(chosen) == 1 else chosen
    at = ndimage.distance_transform_edt(~slim, return_distances=False, return_indices=True)
    flat: Any = np.ravel_multi_index(tuple(at), slim.shape)
    return flat.reshape(chosen.shape)


def _thinned(voxels: Array, stroke: Array) -> tuple[Array, float]:
    """A point for each cell that the stroke touches, and the cells' size: about half its width."""
    faces = sum(np.count_nonzero(np.diff(stroke, axis=axis)) for axis in range(3))
    size = max(1.2 * len(voxels) / max(faces, 1), 1.0)
    while True:
        cells = np.ravel_multi_index(tuple((voxels / size).astype(int).T), stroke.shape)
        _, cell, members = np.unique(cells, return_inverse=True, return_counts=True)
        if len(members) <= _MOST_POINTS:
            return np.transpose([np.bincount(cell, along) / members for along in voxels.T]), size
        size *= 1.3


def _tangent_planes(points: Array, radius: float, smooth: Array) -> tuple[Array, Array]:
    """The centre and normal of the points near each, with normals that agree along a stroke."""
    from scipy import sparse
    from scipy.spatial import KDTree

    count = len(points)
    pairs = KDTree(points).query_pairs(radius, output_type="ndarray").T
    near = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
    near = near + near.T + sparse.eye_array(count)

    def local_mean(values: Array) -> Array:
        means = near @ values.reshape(count, -1) / near.sum(axis=1)[:, None]
        return means.reshape(values.shape)

    centres = local_mean(points)
    spread = local_mean(points[:, None] * points[..., None]) - centres[:, None] * centres[..., None]
    slopes = _slopes(smooth, np.rint(points).astype(int))
    steepest = local_mean(np.einsum("cpi,cpj->pij", slopes, slopes))
    steepest /= np.trace(steepest, axis1=1, axis2=2)[:, None, None] + 1e-30
    # A line in a volume, or a dot, has many normals: the image's slope picks one.
    flat_axes = np.diag(np.equal(smooth.shape[1:], 1)) * 10 * radius**2
    normals = np.linalg.eigh(spread - 0.02 * radius**2 * steepest + flat_axes)[1][..., 0]
    return centres, _oriented(normals, pairs, slopes.sum(axis=0))


def _slopes(smooth: Array, at: Array) -> Array:
    """Central differences, as (channel, point, axis)."""
    last = np.subtract(smooth.shape[1:], 1)

    def values(shift: Array) -> Array:
        z, y, x = np.clip(at + shift, 0, last).T
        return smooth[:, z, y, x].astype(np.float64)

    return np.stack([values(step) - values(-step) for step in np.eye(3, dtype=int)], axis=-1)


def _oriented(normals: Array, pairs: Array, slopes: Array) -> Array:
    """Signs that agree along a spanning tree (Hoppe et al., 1992), and mostly point uphill."""
    from scipy import sparse
    from scipy.sparse import csgraph

    count = len(normals)
    agreement = np.abs((normals[pairs[0]] * normals[pairs[1]]).sum(axis=1))
    graph = sparse.coo_array((2 - agreement, tuple(pairs.astype(np.int32))), (count, count))
    a, b = csgraph.minimum_spanning_tree(graph).nonzero()
    # Each point appears once with each sign, so a tree falls into its two consistent orientations.
    opposed = count * ((normals[a] * normals[b]).sum(axis=1) < 0)
    ends = np.array([np.r_[a, a + count], np.r_[b + opposed, b + count - opposed]], np.int32)
    doubled = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (2 * count,) * 2)
    _, part = csgraph.connected_components(doubled, directed=False)
    uphill = (normals * slopes).sum(axis=1)
    vote = np.bincount(part, np.r_[uphill, -uphill])[part[:count]]
    keep = np.where(vote == 0, part[:count] < part[count:], vote > 0)
    return np.where(keep[:, None], normals, -normals)
