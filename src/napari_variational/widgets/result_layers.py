"""The layers that show a panel's results, updated in place."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.utils.colormaps import Colormap

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.colours import BRIGHT, for_labels
from napari_variational.widgets.orientation import LayerState
from napari_variational.widgets.worker import Frame

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")
_TINT = Colormap([(1, 0.45, 0, 0), (1, 0.45, 0, 1)], name="clear-orange")


class ResultLayers:
    """One layer for each name. Results for an earlier source stay in the viewer, as they are."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._layers: dict[str, Layer] = {}
        self._source: Layer = None

    def __contains__(self, layer: Layer) -> bool:
        return any(layer is own for own in self._layers.values())

    def get(self, name: str) -> Any:
        return self._layers.get(name)

    def forget(self, layer: Layer) -> None:
        self._layers = {name: own for name, own in self._layers.items() if own is not layer}
        if layer is self._source:
            self._source, self._layers = None, {}

    def remove(self, name: str) -> None:
        """Also its numbered siblings, such as the several level sets."""
        for key in [
            key for key in self._layers if key.rstrip(" 0123456789") == name or key == name
        ]:
            if (layer := self._layers.pop(key)) in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def show(self, name: str, kind: str, data: Array, frame: Frame, **style: Value) -> Layer:
        """Put `data`, which lies on the frame's region, into the layer for `name`."""
        job = frame.job
        placement = job.region.placement
        if kind == "kernel":  # at the image's scale, in its corner
            placement = {
                key: placement[key][-data.ndim :] for key in ("scale", "translate", "units")
            }
        record = {"model": job.model.name, "params": frame.result.params}
        metadata = record | ({} if kind == "kernel" else job.region.metadata)
        layer = self.existing(name, frame)
        if layer is not None and layer.data.ndim != data.ndim:
            self.remove(name)
            layer = None
        if layer is None:
            style = _style(kind, job.source) | placement | style
            return self.add(
                name,
                "labels" if kind == "labels" else "image",
                data,
                frame,
                **style,
                metadata=metadata,
            )
        for attribute in ("scale", "translate"):
            wanted = (placement | style).get(attribute)
            if wanted is not None and not np.array_equal(getattr(layer, attribute), wanted):
                setattr(layer, attribute, wanted)
        layer.data = data
        layer.metadata.update(metadata)
        if frame.final and kind in ("signed", "field", "levels", "kernel"):
            _fit_contrast(layer, kind)
        return layer

    def existing(self, name: str, frame: Frame) -> Layer:
        if frame.job.source is not self._source:
            self._source, self._layers = frame.job.source, {}
        return self._layers.get(name)

    def add(self, name: str, layer_type: str, data: Voxels, frame: Frame, **state: Value) -> Layer:
        job, layers = frame.job, self._viewer.layers
        is_main = name == next(iter(job.model.outputs))
        title = f"{job.source.name} {job.model.name}" + ("" if is_main else f" {name}")
        layer = self._layers[name] = Layer.create(data, {"name": title} | state, layer_type)
        if state.get("colormap") is _DIVERGING:
            _fit_contrast(layer, "signed")
        active = layers.selection.active
        # Images go under the panel's contours, which they would hide.
        above = [
            layers.index(own)
            for own in self._layers.values()
            if own in layers and hasattr(own, "contour")
        ]
        layers.insert(min(above) if above and layer_type == "image" else len(layers), layer)
        if not layer.visible or hasattr(active, "paint") or hasattr(active, "shape_type"):
            layers.selection.active = active
        return layer


def _style(kind: str, source: Layer) -> LayerState:
    rgb = {"rgb": bool(source.rgb)}
    if kind == "image":
        look = {} if source.rgb else {"colormap": source.colormap, "gamma": source.gamma}
        return rgb | look | {"contrast_limits": source.contrast_limits}
    if kind == "labels":
        return {"opacity": 1.0, "colormap": for_labels(*BRIGHT)}
    styles: dict[str, dict[str, Any]] = {
        "signed": rgb | {"colormap": _DIVERGING},
        "levels": {"rgb": False, "colormap": _DIVERGING},
        "map": {
            "rgb": False,
            "colormap": _TINT,
            "contrast_limits": (0, 1),
            "blending": "translucent_no_depth",
            "opacity": 0.7,
        },
    }
    return styles.get(kind, {"rgb": False})


def _fit_contrast(layer: Layer, kind: str) -> None:
    stride = max(1, round((layer.data.size / 2**16) ** (1 / layer.data.ndim)))
    values = layer.data[(slice(None, None, stride),) * layer.data.ndim]
    values = values[np.isfinite(values)]
    if values.size and (low := float(values.min())) < (high := float(values.max())):
        if kind in ("signed", "levels"):
            high = float(np.percentile(np.abs(values), 99.5)) or max(high, -low)
            low = -high
        layer.contrast_limits_range = layer.contrast_limits = (low, high)
