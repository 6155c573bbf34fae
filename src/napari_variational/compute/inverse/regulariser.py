"""Regularisers of the form Σ local weight · φ(|L u|), for differences L on a periodic grid.

A new one gives L, its adjoint and its spectrum, and then serves every solver. With an edge field as
the local weight, the gradient's are those of Mumford and Shah.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, SupportsFloat

import numpy as np

from napari_variational.compute.inverse import admm_kernels
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_ranges

_TINY = np.float32(1e-20)


class Split(NamedTuple):
    """The regulariser's part of ADMM; see `admm_kernels`. Its variable is `kept` · `point`."""

    point: Array  # (channel, component, z, y, x)
    kept: Array  # (z, y, x), like the others
    cost: Array  # φ(|L u|)
    local_weight: Array


@dataclass(frozen=True)
class Regulariser(ABC):
    """φ(t) is t with its corner rounded up to `rounding` (Huber), or t² if `quadratic`.

    The norm spans the channels, which makes them share their edges. `gains` are the inverse voxel
    sizes along x, y and, in a volume, z.
    """

    rounding: float = 0.0
    quadratic: bool = False
    order: ClassVar[int]  # of the differences
    threshold: ClassVar[float]  # of the split, in ranges: where ADMM converges fastest

    @abstractmethod
    def components(self, ndim: int) -> int: ...

    @abstractmethod
    def apply(self, u: Array, component: int, gains: Sequence[float]) -> Array:
        """One component of L u, as a new array."""

    @abstractmethod
    def adjoint(self, values: Array, component: int, gains: Sequence[float]) -> Array: ...

    def spectrum(self, laplacian: Array) -> Array:
        """That of LᵀL, from that of −div ∇."""
        return laplacian**self.order

    def penalty(self, weight: float) -> float:
        return weight * (0.6 if self.quadratic else 1 / self.threshold)

    def cost(self, squares: Array) -> Array:
        """φ, from |L u|²."""
        if self.quadratic:
            return squares
        length = np.sqrt(squares)
        inner = np.minimum(length, self.rounding)
        return length - inner + inner * inner / (2 * self.rounding + _TINY)

    def shrink(self, split: Split, u: Array, gains: Array, relaxation: float, cut: float) -> None:
        """Move the split towards L u, and take it through the proximal map of `cut` · φ."""
        norm, squares = np.zeros((2, *split.kept.shape), np.float32)
        for component in range(split.point.shape[1]):
            fresh, point = self.apply(u, component, gains.tolist()), split.point[:, component]
            squares += _squares(fresh)
            fresh -= split.kept * point
            fresh *= relaxation
            point += fresh
            norm += _squares(point)
        local = cut * split.local_weight
        if self.quadratic:
            split.kept[...] = 1 / (1 + 2 * local)
        else:
            split.kept[...] = 1 - local / np.maximum(np.sqrt(norm), local + self.rounding + _TINY)
        split.cost[...] = self.cost(squares)

    def gather(self, split: Split, out: Array, gains: Array) -> None:
        """Lᵀ of the split's reflection."""
        out[...], reflection = 0, 2 * split.kept - 1
        for component in range(split.point.shape[1]):
            out += self.adjoint(reflection * split.point[:, component], component, gains.tolist())


@dataclass(frozen=True)
class Gradient(Regulariser):
    """Total variation, or with `quadratic` the H¹ seminorm. Its two steps are fused kernels."""

    order = 1
    threshold = 0.08

    def components(self, ndim: int) -> int:
        return ndim

    def apply(self, u: Array, component: int, gains: Sequence[float]) -> Array:
        return gains[component] * (np.roll(u, -1, -1 - component) - u)

    def adjoint(self, values: Array, component: int, gains: Sequence[float]) -> Array:
        return gains[component] * (np.roll(values, 1, -1 - component) - values)

    def shrink(self, split: Split, u: Array, gains: Array, relaxation: float, cut: float) -> None:
        numbers = np.array([relaxation, cut, self.rounding], np.float32)
        _by_rows(admm_kernels.shrink_gradient, (u, *split), gains, *numbers, self.quadratic)

    def gather(self, split: Split, out: Array, gains: Array) -> None:
        _by_rows(admm_kernels.gather_gradient, (out, split.point, split.kept), gains)


class QuadraticBound:
    """`weight` times a rounded regulariser, for a solver that takes its bound voxel by voxel."""

    def __init__(
        self, regulariser: Regulariser, gains: Sequence[SupportsFloat], weight: float
    ) -> None:
        self.regulariser, self.weight, self._gains = regulariser, weight, list(map(float, gains))
        self._components = range(regulariser.components(len(gains)))

    def update(self, u: Array) -> float:
        """Let the bound touch at a (channel, z, y, x) image, and return the value there."""
        from scipy import ndimage

        part, gains = self.regulariser, self._gains
        squares = np.sum([_squares(part.apply(u, at, gains)) for at in self._components], axis=0)
        # The differences of the outer voxels wrap around.
        inner = tuple(slice(1, -1) if size > 1 else slice(None) for size in squares.shape)
        length, self._weights = np.sqrt(squares[inner]), np.zeros_like(squares)
        self._weights[inner] = self.weight / (2 * np.maximum(length, part.rounding))
        largest = float(part.spectrum(np.array(4 * math.hypot(*gains) ** 2)))
        self._hold = largest * ndimage.maximum_filter(self._weights, 3).ravel()
        return self.weight * float(part.cost(squares[inner]).sum(dtype=np.float64))

    def __call__(self, flat: Array) -> tuple[Array, Array]:
        """For one channel, half the bound's gradient, and a bound on half its curvature."""
        part, gains, u = self.regulariser, self._gains, flat.reshape(self._weights.shape)
        pull = np.zeros_like(u)
        for at in self._components:
            pull += part.adjoint(self._weights * part.apply(u, at, gains), at, gains)
        return pull.ravel(), self._hold


def _squares(values: Array) -> Array:
    return np.asarray(np.einsum("c...,c...->...", values, values))


def _by_rows(
    kernel: Callable[..., None], arrays: Sequence[Array], gains: Array, *more: object
) -> None:
    depth, height, width = arrays[0].shape[-3:]
    rows = (array.reshape(*array.shape[:-3], -1, width) for array in arrays)
    for_ranges(kernel, depth * height, arrays[0].size, *rows, gains, height, *more)
