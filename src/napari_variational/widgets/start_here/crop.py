"""The part of a layer that previews are made on: around the middle of the view."""

from dataclasses import dataclass, replace

import numpy as np
from napari import Viewer
from napari.layers import Image

from napari_variational.compute.numerics.jit import Array
from napari_variational.io.picture import SPACE, Picture
from napari_variational.widgets.sources.region import WHOLE, Region

_MOST_VOXELS = 1 << 25  # of a whole volume; a head at 0.8 mm has fewer


@dataclass(frozen=True)
class Crop:
    region: Region
    plane: tuple[int | slice, ...]  # the part of the region that is on the screen
    is_transposed: bool
    aspect: float  # a voxel's height over its width

    @classmethod
    def of(cls, layer: Image, viewer: Viewer, side: int | None) -> "Crop":
        """With no `side`, all of the present time point, unless that is too large to wait for."""
        dims, whole = viewer.dims, Region.of(layer, viewer.dims, WHOLE)
        letters = whole.orientation.shown[: layer.ndim]
        space = [axis for axis, letter in enumerate(letters) if letter in SPACE]
        if side is None and np.prod(np.take(whole.shape, space), dtype=float) > _MOST_VOXELS:
            side = 512
        in_order = [axis - (dims.ndim - layer.ndim) for axis in dims.order]
        shown = [axis for axis in in_order if axis in space][-2:]
        if len(shown) < 2:
            raise ValueError(f"The layer “{layer.name}” has no plane to show.")
        middle = np.array(dims.point, float)
        middle[list(dims.displayed)] = viewer.scene.camera.center[-len(dims.displayed) :]
        point = np.clip(np.rint(layer.world_to_data(middle)), 0, np.subtract(whole.shape, 1))
        box: list[slice] = []
        plane: list[int | slice] = []
        for axis, (at, size) in enumerate(zip(map(int, point), whole.shape, strict=True)):
            if axis in shown and side is not None:
                first = max(min(at - side // 2, size - side), 0)
                box.append(slice(first, min(first + side, size)))
            elif letters[axis] == "C" or (axis in space and side is None):
                box.append(slice(0, size))
            else:
                box.append(slice(at, at + 1))
            plane.append(slice(None) if axis in shown else at - box[-1].start)
        height, width = np.abs(np.take(layer.scale, shown))
        return cls(
            replace(whole, box=tuple(box)), tuple(plane), shown[0] > shown[1], height / width
        )

    def is_like(self, other: "Crop") -> bool:
        same_view = (self.plane, self.is_transposed) == (other.plane, other.is_transposed)
        return same_view and self.region.same_place(other.region)

    def on_screen(self, picture: Picture) -> Array:
        """Rows, columns and perhaps colours."""
        values = np.asarray(self.region.layer_data(picture)[self.plane])
        return values.swapaxes(0, 1) if self.is_transposed else values
