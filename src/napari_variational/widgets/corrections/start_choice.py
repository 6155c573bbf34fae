"""Where a segmentation starts: by itself, from a pattern, or from the user's drawing."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import reduce
from typing import Protocol

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Layer

from napari_variational.compute.core.parameters import Value
from napari_variational.compute.numerics.jit import Array
from napari_variational.io.picture import SPACE
from napari_variational.widgets.colours import PINK, for_labels
from napari_variational.widgets.form.controls import Control, LayerChoice
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.sources.region import orientation_of

AUTOMATIC, CIRCLES, BOX = "Automatic", "Grid of circles", "Box"
DRAWN, OTHER = "Shapes that I draw", "Another layer"
_KEY = "variational_start"  # in the metadata of a layer that was made here
_TIP = (
    "<p>Where the contours begin. A pattern or a drawing sets Method to level_set, which moves "
    "them from there.</p>"
)


def circles(shape: Sequence[int], steps: Sequence[float]) -> Array:
    """Balls on a grid, about eight along the longest side."""
    pitch = max(np.multiply(shape, steps).max() / 8, 6 * min(steps))
    squares = []
    for size, step in zip(shape, steps, strict=True):
        own = size / max(round(size * step / pitch), 1)
        squares.append((((np.arange(size) + 0.5) % own - own / 2) * step) ** 2)
    across = reduce(np.add.outer, squares[1:], np.zeros(()))
    return np.array([across < (0.35 * pitch) ** 2 - along for along in squares[0]])


def box(shape: Sequence[int], _: Sequence[float]) -> Array:
    inside = np.zeros(shape, bool)
    inside[tuple(slice(size // 10, size - size // 10) for size in shape)] = True
    return inside


_PATTERNS: dict[str, Callable[[Sequence[int], Sequence[float]], Array]] = {
    CIRCLES: circles,
    BOX: box,
}


class Host(Protocol):
    viewer: Viewer
    bar: RunBar
    source: LayerChoice
    controls: dict[str, Control]

    def changing(self) -> AbstractContextManager[None]: ...
    def add_layer_to_paint(self, purpose: str, **style: Value) -> Layer: ...
    def add_layer_to_draw(self, name: str) -> Layer: ...


class StartChoice:
    """A start is always a layer, so that it can be seen, edited, saved and put in a script."""

    def __init__(self, host: Host) -> None:
        self._host, self._init = host, host.controls["init"]
        self.widget = widgets.ComboBox(
            choices=(AUTOMATIC, CIRCLES, BOX, DRAWN, OTHER), label="Start", tooltip=_TIP
        )
        self.widget.changed.connect(self._choose)
        self._init.on_change(self._follow)
        host.source.on_change(self._follow_source)

    def _choose(self, kind: str) -> None:
        host = self._host
        if kind == OTHER:
            host.bar.say(f"Choose it under Advanced ▸ {self._init.parameter.label}.")
            return
        with host.bar.reporting_errors(), host.changing():
            self._init.value = None if kind == AUTOMATIC else self._layer(kind)
            if (method := host.controls.get("method")) is not None:
                method.value = method.parameter.default if kind == AUTOMATIC else "level_set"
        self._follow()

    def _layer(self, kind: str) -> Layer:
        host = self._host
        layers, mark = host.viewer.layers, (kind, getattr(host.source.value, "unique_id", None))
        layer = next((each for each in layers if each.metadata.get(_KEY) == mark), None)
        if layer is None:
            layer = host.add_layer_to_draw("start") if kind == DRAWN else self._pattern(kind)
            layer.metadata[_KEY] = mark
        if kind == DRAWN:
            layers.selection.active, layer.mode = layer, "add_ellipse"
            host.bar.say("Drag on the image to draw round or within each object.")
        return layer

    def _pattern(self, kind: str) -> Layer:
        layers = self._host.viewer.layers
        active, colours = layers.selection.active, for_labels(PINK)
        layer = self._host.add_layer_to_paint(kind.lower(), colormap=colours, visible=False)
        is_space = [letter in SPACE for letter in orientation_of(layer).shown]
        shape, steps = (np.compress(is_space, each) for each in (layer.data.shape, layer.scale))
        pattern = _PATTERNS[kind](shape.tolist(), np.abs(steps).tolist())
        layer.data[...] = pattern.reshape(np.where(is_space, layer.data.shape, 1))
        layers.selection.active = active
        return layer

    def _follow(self) -> None:
        layer = self._init.value
        with self.widget.changed.blocked():
            self.widget.value = (
                AUTOMATIC if layer is None else layer.metadata.get(_KEY, (OTHER,))[0]
            )

    def _follow_source(self) -> None:
        """A pattern was made to fit the image before."""
        if self.widget.value in _PATTERNS:
            self.widget.value = AUTOMATIC
