"""Polar data and their result drawn as a disc, beside the unrolled layers."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from magicgui import widgets
from napari import Viewer

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.form.controls import Control
from napari_variational.widgets.layers.result_layers import ResultLayers
from napari_variational.widgets.running.worker import Frame, SolveRequest

_NAMES = ("disc of the data", "disc")


@lru_cache(maxsize=2)
def _samples(rows: int, columns: int) -> tuple[Array, Array, Array]:
    y, x = np.ogrid[1 - rows : rows, 1 - rows : rows]
    ring = np.rint(np.hypot(y, x)).astype(int)
    ray = np.rint(np.arctan2(-y, x) * columns / (2 * np.pi)).astype(int) % columns
    return np.minimum(ring, rows - 1), ray, ring < rows


def as_disc(data: Array, axis: int = 0, outside: float = 0) -> Array:
    """Axes `axis` and `axis + 1`, from (r, θ) to (y, x). θ runs anticlockwise from the right."""
    ring, ray, within = _samples(*data.shape[axis : axis + 2])
    lead: Any = (slice(None),) * axis
    disc = data[(*lead, ring, ray)]
    disc[(*lead, ~within)] = outside
    return disc


class DiscView:
    def __init__(
        self,
        viewer: Viewer,
        layers: ResultLayers,
        geometry: Control,
        presented: Callable[[str, Array], Array],
    ) -> None:
        self._viewer, self._layers = viewer, layers
        self._geometry, self._presented = geometry, presented
        self._drawn_for: SolveRequest | None = None  # the job whose data the first disc shows
        self.box = widgets.CheckBox(
            text="Show as a disc", tooltip="Also draw the polar data and the result as a disc."
        )
        geometry.on_change(self.offer)

    def show(self, frame: Frame) -> None:
        region = frame.job.region
        if not (self.box.value and frame.job.arguments["geometry"] == "polar"):
            for name in _NAMES:
                self._layers.remove(name)
            return
        axis = len(region.shape) - 2
        if 1 in region.shape[axis:] or "C" in region.orientation.shown[axis:]:
            raise ValueError("A disc needs r and θ as the layer's last two axes.")
        scale, translate = (np.array(region.placement[key]) for key in ("scale", "translate"))
        translate[-1] += 1.05 * scale[-1] * region.shape[-1]
        scale[-1] = scale[-2]
        place = {"scale": scale, "translate": translate}
        if self._drawn_for is not frame.job or self._layers.get(_NAMES[0]) is None:
            data = np.asarray(region.array[region.box])
            disc = as_disc(data, axis, np.nanmin(data))
            self._layers.show(_NAMES[0], "image", disc, frame, **place)
            self._drawn_for = frame.job
        name, output = next(iter(frame.job.model.outputs.items()))
        data = self._presented(name, region.layer_data(frame.pictures[name]))
        is_new, is_labels = self._layers.get(_NAMES[1]) is None, output.kind == "labels"
        disc = as_disc(data, axis, 0 if is_labels else np.nanmin(data))
        layer = self._layers.show(_NAMES[1], output.kind, disc, frame, **place)
        if is_new:
            if is_labels:
                layer.contour = 1
            self._viewer.reset_view()

    def offer(self) -> None:
        self.box.visible = self._geometry.value == "polar"
