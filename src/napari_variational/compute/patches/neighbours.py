"""What each voxel of a nonlocal result draws on, which its panel shows."""

from dataclasses import dataclass

import numpy as np

from napari_variational.compute.core.layout import Layout
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches.nonlocal_means import NonlocalMeans
from napari_variational.compute.patches.patch_graph import PatchGraph


@dataclass(frozen=True, eq=False)
class Neighbours:
    source: PatchGraph | NonlocalMeans
    layout: Layout
    corner: tuple[int, ...] = (0, 0, 0)  # of the image, on the grid of the source

    def of(self, voxel: tuple[int, ...]) -> tuple[Array, Array]:
        """Spatial indices as rows, and their weights, of which the largest is 1."""
        layout = self.layout
        ends, weights = self.source.links(tuple(np.add(layout.zyx(voxel, 0), self.corner)))
        ends = ends - self.corner
        real = ((ends >= 0) & (ends < layout.zyx(layout.spatial))).all(axis=1) & (weights > 0)
        indices = np.zeros((np.count_nonzero(real), len(voxel)), int)
        indices[:, layout.axes] = ends[real, 3 - len(layout.axes) :]
        return indices, weights[real] / weights[real].max(initial=1e-30)
