"""A second solver for the Ambrosio–Tortorelli energy, and the scores of edges and curves."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any
from unittest import mock

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg
from skimage import draw, segmentation

from benchmarks.tools import Array
from napari_variational.compute.core.results import Result
from napari_variational.compute.numerics.membrane import Lowest


class SparseSolver:
    """The `ms_h1` energy of a grey image, by alternating conjugate-gradient solves in float64."""

    def __init__(self, image: Array, params: dict[str, Any]) -> None:
        self.f, self.weight, self.width = image.ravel(), params["weight"], params["edge_width"]
        self.price = params["edge_contrast"] ** 2 / math.sqrt(
            (1 + 2.4 * self.weight) * (1 + 4 * self.width**2)
        )
        self.differences = []
        for axis, size in enumerate(image.shape):
            step = sparse.diags_array(
                [np.r_[-np.ones(size - 1), 0], np.ones(size - 1)], offsets=[0, 1]
            )
            before, after = math.prod(image.shape[:axis]), math.prod(image.shape[axis + 1 :])
            along = sparse.kron(sparse.eye_array(before), step, format="csr")
            self.differences.append(sparse.kron(along, sparse.eye_array(after), format="csr"))

    def energy(self, u: Array, v: Array) -> float:
        u, v = u.ravel(), v.ravel().astype(float)
        edges = self.price * ((1 - v) ** 2 + self.width**2 * self._squared_gradient(v))
        regulariser = v**2 * self._squared_gradient(u) + edges
        return float(np.sum((u - self.f) ** 2 + self.weight * regulariser) / 2)

    def alternate(self, start: Array) -> Iterator[tuple[Array, Array]]:
        """Flat u and v after each pair of solves, each of which starts from the last."""
        u, ones = start.ravel().astype(float), np.ones(self.f.size)
        v, identity = ones, sparse.eye_array(self.f.size, format="csr")
        screen = identity + self.width**2 * self._laplacian(ones)
        while True:
            matrix = screen + sparse.diags_array(self._squared_gradient(u) / self.price)
            v = cg(matrix.tocsr(), ones, v)[0]
            u = cg((identity + self._laplacian(self.weight * v**2)).tocsr(), self.f, u)[0]
            yield u, v

    def _squared_gradient(self, values: Array) -> Array:
        return np.sum([(along @ values) ** 2 for along in self.differences], axis=0)

    def _laplacian(self, weights: Array) -> Any:
        return sum(along.T @ (sparse.diags_array(weights) @ along) for along in self.differences)


def edge_scores(found: Array, regions: Array) -> tuple[float, float]:
    """Precision and recall within 2 pixels of the boundaries of `regions`."""
    truth = segmentation.find_boundaries(regions, mode="inner")
    return _share_near(found, truth), _share_near(truth, found)


def crack_scores(curve: Array, distance: Array) -> tuple[float, float, int]:
    """The share of the curve within 2 pixels of the crack, that of the crack covered, and loops."""
    loops = ndimage.label(ndimage.binary_fill_holes(curve) & ~curve)[1]
    return float(np.mean(distance[curve] <= 2)), _share_near(distance <= 0.5, curve), loops


def half_stroke(size: int, angle: float, offset: Any, aside: float = 5, at: float = 0.25) -> Array:
    """A stroke beside `crack_tip`'s crack and half as long, from the share `at` of its length."""
    tip, along = (size - 1) / 2 + np.asarray(offset), np.array([np.sin(angle), np.cos(angle)])
    length = np.min(np.where(along > 0, size - 1 - tip, tip) / np.maximum(abs(along), 1e-9))
    ends = tip + np.outer([at, at + 0.5], length * along) + aside * along[::-1] * (1, -1)
    stroke = np.zeros((size, size), bool)
    stroke[draw.line(*np.clip(np.rint(ends), 0, size - 1).astype(int).ravel())] = True
    return stroke


def spots(seed: int) -> Array:
    """Six spots of radius 3, anywhere in 128²."""
    y, x = np.indices((128, 128))
    centres = np.random.default_rng(seed).uniform(8, 120, (6, 2))
    return np.any([np.hypot(y - row, x - column) <= 3 for row, column in centres], axis=0)


def largest_step(regions: list[Array]) -> float:
    """The most voxels that change in one step, over those that differ between start and end."""
    changes = [np.count_nonzero(before ^ after) for before, after in pairwise(regions)]
    return max(changes) / np.count_nonzero(regions[0] ^ regions[-1])


def _share_near(voxels: Array, others: Array) -> float:
    if not (voxels.any() and others.any()):
        return 0.0
    return float(np.mean(ndimage.distance_transform_edt(~others)[voxels] <= 2))


def iterate_energies(solve: Callable[[], Result]) -> Array:
    """The energy of each iterate. The sharp models report only the lowest so far."""
    with mock.patch.object(
        Lowest, "is_beaten_by", autospec=True, side_effect=Lowest.is_beaten_by
    ) as spy:
        reported = solve().energy
    return np.array([call.args[1] for call in spy.call_args_list]) if spy.called else reported


def largest_rise(energies: Array) -> float:
    """From one iterate to the next, as a share of the energy."""
    return float((np.diff(energies) / energies[:-1]).max(initial=0))
