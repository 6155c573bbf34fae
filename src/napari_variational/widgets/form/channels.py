"""Choosing the channels that are solved together with a panel's image."""

from collections.abc import Sequence

import numpy as np
from magicgui import widgets
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtWidgets import QSizePolicy

from napari_variational.io.request import chosen
from napari_variational.widgets.sources.layer_files import channel_layers, channel_place
from napari_variational.widgets.sources.region import orientation_of, world_matrix

_TIP = "<p>Solve this channel together with the image, so that they share their edges.</p>"


class ChannelChoice:
    changed = Signal()

    def __init__(self) -> None:
        self._boxes: dict[Layer, widgets.CheckBox] = {}
        self._order: list[Layer] = []
        self.widget = widgets.Container(labels=False, label="With", visible=False)
        self.widget.margins = (0, 0, 0, 0)
        self.widget.native.layout().setSpacing(0)

    @property
    def value(self) -> list[Layer]:
        """The image and the ticked channels in their order, or none if the image is alone."""
        unticked = [layer for layer, box in self._boxes.items() if not box.value]
        chosen = [layer for layer in self._order if layer not in unticked]
        return chosen if len(chosen) > 1 else []

    @value.setter
    def value(self, layers: Sequence[Layer]) -> None:
        for layer, box in self._boxes.items():
            box.value = layer in layers

    def offer(self, source: Layer | None, layers: Sequence[Layer]) -> None:
        before, self._order = self.value, [] if source is None else _channels(source, layers)
        others = [layer for layer in self._order if layer is not source]
        if others != list(self._boxes):
            self.widget.clear()
            self._boxes = {
                layer: widgets.CheckBox(value=layer in before and source in before, tooltip=_TIP)
                for layer in others
            }
            for box in self._boxes.values():
                box.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
                box.changed.connect(lambda _: self.changed.emit())
                self.widget.append(box)
            self.widget.visible = bool(others)
        for layer, box in self._boxes.items():
            box.text = _own_part(layer.name, source.name if source else "").replace("&", "&&")
        if self.value != before:
            self.changed.emit()


def numbers(layers: Sequence[Layer]) -> tuple[int, ...]:
    """As a recipe has them: from 1 in their file. None unless all are channels of a file."""
    places = [place for layer in layers if (place := channel_place(layer))]
    return tuple(index + 1 for index, _ in places) if len(places) == len(layers) else ()


def named(choices: Sequence[int | str], source: Layer, layers: Sequence[Layer]) -> list[Layer]:
    """The channels of the source's file that a recipe asks for."""
    if (own := channel_place(source)) is None:
        return [source]
    siblings = channel_layers(source, layers)
    by_number = dict(zip(numbers(siblings), siblings, strict=True))
    wanted = [chosen("channel", choice, own[1]) + 1 for choice in choices]
    if missing := [number for number in wanted if number not in by_number]:
        raise ValueError(f"The recipe is for channel {missing[0]}, whose layer is not open.")
    return [by_number[number] for number in wanted]


def _channels(source: Layer, layers: Sequence[Layer]) -> list[Layer]:
    """Those of its file, or else those that napari has split: additive, and on the same grid."""
    images = [layer for layer in layers if _fits(layer, source)]
    if len(siblings := channel_layers(source, images)) > 1:
        return siblings
    return [
        layer
        for layer in images
        if layer is source or "additive" in (layer.blending, source.blending)
    ]


def _fits(layer: Layer, source: Layer) -> bool:
    return (
        isinstance(layer, Image)
        and ("params" in layer.metadata) == ("params" in source.metadata)
        and not set(orientation_of(layer).shown) & set("CS")
        and np.array_equal(layer.level_shapes, source.level_shapes)
        and np.allclose(world_matrix(layer), world_matrix(source))
    )


def _own_part(name: str, other: str) -> str:
    """Without the first words that it shares with the other name, which are the file's."""
    words, others = name.split(" "), other.split(" ")
    while len(words) > 1 and others and words[0] == others[0] and not words[1].isdigit():
        words, others = words[1:], others[1:]
    return " ".join(words)
