"""Dealing the pictures of a frame out to layers."""

from typing import ClassVar, Protocol

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.layers.result_layers import ResultLayers, title
from napari_variational.widgets.running.request import Frame
from napari_variational.widgets.sources.orientation import LayerState


class Taste(Protocol):
    """How a panel wants its outputs shown."""

    hidden_outputs: ClassVar[tuple[str, ...]]
    fill_opacity: ClassVar[float]

    def wants(self, output: str) -> bool: ...
    def presented(self, name: str, data: Array) -> Array: ...


class Presenter:
    def __init__(self, layers: ResultLayers, taste: Taste) -> None:
        self._layers, self._taste = layers, taste
        self._channel_keys: set[str] = set()

    def show(self, frame: Frame) -> None:
        layers, taste, job = self._layers, self._taste, frame.job
        for name in filter(taste.wants, frame.pictures):
            kind, picture = job.model.outputs[name].kind, frame.pictures[name]
            if kind == "levels":
                for index, values in enumerate(picture.data):
                    data = job.region.layer_data(picture.derived(values, picture.axes[1:]))
                    layers.show(f"{name} {index + 1}", kind, data, frame)
                continue
            data = picture.data if kind == "kernel" else job.region.layer_data(picture)
            is_new, style = layers.existing(name, frame) is None, self._style(name)
            if kind == "labels" and frame.outlines is not None:
                style["opacity"] = taste.fill_opacity
            layer = layers.show(name, kind, taste.presented(name, data), frame, **style)
            if is_new and kind == "labels" and frame.outlines is None:
                layer.contour = 1
        self._show_other_channels(frame)

    def _show_other_channels(self, frame: Frame) -> None:
        job, keys = frame.job, set()
        for channel, pictures in frame.other_channels.items():
            for name in filter(self._taste.wants, pictures):
                kind, data = job.model.outputs[name].kind, job.region.layer_data(pictures[name])
                style = self._style(name) | {"name": title(job, channel, name)}
                keys.add(key := f"{name} {id(channel)}")
                self._layers.show(key, kind, data, frame, channel, **style)
        for key in self._channel_keys - keys:
            self._layers.remove(key)
        self._channel_keys = keys

    def _style(self, name: str) -> LayerState:
        return {"visible": False} if name in self._taste.hidden_outputs else {}
