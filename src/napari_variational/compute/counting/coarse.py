"""Smooth fields, kept on cells of a few voxels, where wide filters cost little."""

import numpy as np

from napari_variational.compute.numerics.jit import Array

Steps = tuple[float, ...]


class Coarse:
    """Cells of at most `cell` a side. Lengths are in steps of the finest axis."""

    def __init__(self, shape: tuple[int, ...], steps: Steps, cell: float) -> None:
        self._shape = shape
        self._factors = [max(int(cell / step), 1) for step in steps]
        self._cell = np.multiply(self._factors, steps)

    def means(self, values: Array) -> Array:
        values = values.astype(np.float32, copy=False)
        for axis, factor in enumerate(self._factors):
            if factor > 1:
                along = np.moveaxis(values, axis, 0)
                total = along[::factor].copy(order="K")
                for first in range(1, factor):
                    part = along[first::factor]
                    total[: len(part)] += part
                    total[len(part) :] += along[-1]
                values = np.moveaxis(total / np.float32(factor), 0, axis)
        return values

    def blurred(self, cells: Array, width: float) -> Array:
        from scipy import ndimage

        if width < 6 * self._cell.min():
            return ndimage.gaussian_filter(cells, width / self._cell, truncate=3)
        wider = Coarse(cells.shape, tuple(self._cell), width / 3)
        return wider.voxels(wider.blurred(wider.means(cells), width))

    def window(self, length: float) -> list[int]:
        return [2 * round(length / size / 2) + 1 for size in self._cell]

    def voxels(self, cells: Array) -> Array:
        """By linear interpolation."""
        for axis in reversed(range(cells.ndim)):
            if (factor := self._factors[axis]) > 1:
                last = cells.shape[axis] - 1
                at = np.clip((np.arange(self._shape[axis]) + 0.5) / factor - 0.5, 0, last)
                below = at.astype(int)
                share = (at - below).astype(np.float32).reshape(-1, *[1] * (cells.ndim - axis - 1))
                rise = np.diff(cells, axis=axis, append=cells.take([last], axis)).take(below, axis)
                rise *= share
                rise += cells.take(below, axis)
                cells = rise
        return cells
