"""The layers that show a panel's results, updated in place."""

import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Labels, Layer, Shapes, Vectors
from napari.utils.colormaps import Colormap

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.colours import BRIGHT, for_labels
from napari_variational.widgets.layers.edits import Recorder
from napari_variational.widgets.running.worker import Frame, SolveRequest
from napari_variational.widgets.sources.orientation import LayerState

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")
_TINT = Colormap([(1, 0.45, 0, 0), (1, 0.45, 0, 1)], name="clear-orange")


@dataclass(eq=False)
class Belongings:
    """A panel's layers for one source. They pass from a closed panel to the next."""

    source: Layer = None
    layers: dict[str, Layer] = field(default_factory=dict)
    recorders: dict[str, Recorder] = field(default_factory=dict)  # of the Labels layers
    # Channels that were hidden, since their light would add to that of their result.
    covered: dict[Layer, Layer] = field(default_factory=dict)

    def forget(self, layer: Layer) -> None:
        if layer is self.source:
            self.source, self.layers = None, {}
        self.layers = {name: own for name, own in self.layers.items() if own is not layer}
        self.recorders = {name: it for name, it in self.recorders.items() if name in self.layers}
        for channel, result in list(self.covered.items()):
            if layer in (channel, result):
                channel.visible = True
                del self.covered[channel]


class ResultLayers:
    """One layer for each name. Results for an earlier source stay in the viewer, as they are."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self.own = Belongings()
        self._unannounced: weakref.WeakSet[Layer] = weakref.WeakSet()

    def __contains__(self, layer: Layer) -> bool:
        return any(layer is own for own in self.own.layers.values())

    def get(self, name: str) -> Any:
        return self.own.layers.get(name)

    def forget(self, layer: Layer) -> None:
        self.own.forget(layer)

    def take_over(self, belongings: Belongings) -> None:
        self.own = belongings

    def remove(self, name: str) -> None:
        """Also its numbered siblings, such as the several level sets."""
        for key in [
            key for key in self.own.layers if key.rstrip(" 0123456789") == name or key == name
        ]:
            self._keep_painting(key)
            self.own.forget(layer := self.get(key))
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def is_painted(self, name: str) -> bool:
        return name in self.own.recorders and self.own.recorders[name].is_painted

    def show(
        self, name: str, kind: str, data: Array, frame: Frame, /, like: Layer = None, **style: Value
    ) -> Layer:
        """Put `data`, which lies on the frame's region, into the layer for `name`.

        An image looks `like` one of the job's channels, by default its source.
        """
        job = frame.job
        placement, like = job.region.placement, job.source if like is None else like
        if kind == "kernel":  # at the image's scale, in its corner
            placement = {
                key: placement[key][-data.ndim :] for key in ("scale", "translate", "units")
            }
        record = {"model": job.model.name, "params": frame.result.params}
        metadata = record | (
            {} if kind == "kernel" else job.channels.get(like, job.region).metadata
        )
        layer = self.existing(name, frame)
        if layer is not None and layer.data.ndim != data.ndim:
            self.remove(name)
            layer = None
        self._keep_painting(name)
        shown = data.copy("K") if kind == "labels" else data  # a brush must not change it
        if layer is None:
            style = _style(kind, like) | placement | style
            layer_type = "labels" if kind == "labels" else "image"
            layer = self.add(name, layer_type, shown, frame, **style, metadata=metadata)
            if kind == "labels":
                self.own.recorders[name] = Recorder(layer)
            elif layer.blending == "additive" and layer.visible and like.visible:
                like.visible, self.own.covered[like] = False, layer
        else:
            self.place(layer, placement | style)
            self._refill(layer, shown)
            layer.metadata.update(metadata)
            if frame.final and kind in ("signed", "field", "levels", "kernel"):
                _fit_contrast(layer, kind)
        if frame.final and kind == "image" and "psf" in job.model.parameters:
            _make_room(layer, like)
        return layer

    def announce(self) -> None:
        """Tell those who listen to the layers, such as a panel that reads one, of the new data."""
        while self._unannounced:
            layer = self._unannounced.pop()
            layer.events.data(value=layer.data)

    def place(self, layer: Layer, placement: LayerState) -> None:
        for attribute in ("scale", "translate"):
            if not np.array_equal(getattr(layer, attribute), placement[attribute]):
                setattr(layer, attribute, placement[attribute])

    def existing(self, name: str, frame: Frame) -> Layer:
        if frame.job.source is not self.own.source:
            self.own = Belongings(frame.job.source)
        return self.get(name)

    def add(
        self, key: str, layer_type: str, data: Voxels, frame: Frame, /, **state: Value
    ) -> Layer:
        job, layers = frame.job, self._viewer.layers
        layer = Layer.create(data, {"name": title(job, job.source, key)} | state, layer_type)
        if state.get("colormap") is _DIVERGING:
            _fit_contrast(layer, "signed")
        active = layers.selection.active
        # Images go under the panel's labels, and those under its contours, which they would hide.
        over = {"image": (Labels, Vectors), "labels": (Vectors,)}.get(layer_type, ())
        own = self.own.layers
        above = [layers.index(it) for it in own.values() if it in layers and isinstance(it, over)]
        own[key] = layer
        layers.insert(min(above, default=len(layers)), layer)
        if not layer.visible or layer_type == "vectors" or isinstance(active, Labels | Shapes):
            layers.selection.active = active
        return layer

    def _refill(self, layer: Layer, data: Array) -> None:
        """Silently where it can be: at the event, the viewer works out all its axes anew."""
        if (data.shape, data.dtype) != (layer.data.shape, layer.data.dtype):
            layer.data = data
            return
        with layer.events.data.blocker():
            layer.data = data
        self._unannounced.add(layer)

    def _keep_painting(self, name: str) -> None:
        """Strokes that could not become corrections are left in a copy of their layer."""
        if name in self.own.recorders and self.own.recorders[name].turn_over():
            selection = self._viewer.layers.selection
            active, (data, state, _) = selection.active, self.get(name).as_layer_data_tuple()
            state |= {"name": f"{state['name']} painted", "metadata": dict(state["metadata"])}
            self._viewer.add_layer(Layer.create(data.copy(), state, "labels"))
            selection.active = active


def title(job: SolveRequest, source: Layer, output: str) -> str:
    is_main = output == next(iter(job.model.outputs))
    return f"{source.name} {job.model.name}" + ("" if is_main else f" {output}")


def _style(kind: str, source: Layer) -> LayerState:
    rgb = {"rgb": bool(source.rgb)}
    if kind == "image":
        look = {} if source.rgb else {"colormap": source.colormap, "gamma": source.gamma}
        if source.blending == "additive":
            look["blending"] = "additive"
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


def _some_values(layer: Layer) -> Array:
    stride = max(1, round((layer.data.size / 2**16) ** (1 / layer.data.ndim)))
    values: Array = layer.data[(slice(None, None, stride),) * layer.data.ndim]
    return values[np.isfinite(values)]


def _make_room(layer: Layer, source: Layer) -> None:
    """Deconvolution gathers the light, and can outshine the limits that suited its source."""
    (low, high), values = layer.contrast_limits, _some_values(layer)
    if values.size and [low, high] == list(source.contrast_limits):
        peak = float(np.percentile(values, 99.9))
        if peak - low > 1.5 * (high - low):
            layer.contrast_limits_range = layer.contrast_limits = (low, peak)


def _fit_contrast(layer: Layer, kind: str) -> None:
    values = _some_values(layer)
    if values.size and (low := float(values.min())) < (high := float(values.max())):
        if kind in ("signed", "levels"):
            high = float(np.percentile(np.abs(values), 99.5)) or max(high, -low)
            low = -high
        layer.contrast_limits_range = layer.contrast_limits = (low, high)
