"""The layers that a recipe starts from, as the file that the command would read."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Layer

from napari_variational.io import lazy
from napari_variational.io.axes import renamed
from napari_variational.io.picture import Picture
from napari_variational.widgets.form.channels import numbers
from napari_variational.widgets.sources.layer_files import FILE_KEY, channel_layers
from napari_variational.widgets.sources.region import WHOLE, Region, orientation_of


class Opened(NamedTuple):
    path: Path | None
    series: int | str | None = None
    axes: str = ""  # that the user named when it was opened


def file_of(layer: Layer) -> Opened:
    if noted := layer.metadata.get(FILE_KEY):
        return Opened(Path(noted[0]), *noted[1:])
    return Opened(Path(layer.source.path) if layer.source.path else None)


def identity(images: Sequence[Layer]) -> Hashable:
    """The same for any channels of one opened file."""
    mark = _channel_mark(images[0])
    return mark.opening if numbers(images) else tuple(layer.unique_id for layer in images)


def axes_for_recipe(layer: Layer, typed: str) -> str:
    """A layer has its axes in another order than its file, and may lack that of the channels."""
    shown = orientation_of(layer).shown.replace("S", "")
    if len(typed) != len(shown):
        return typed or file_of(layer).axes
    return _with_letters(_template(layer).axes, shown, typed)


def axes_for_layer(layer: Layer, axes: str) -> str:
    """The other way round. Nothing, if they are the layer's anyway."""
    template, shown = _template(layer), orientation_of(layer).shown.replace("S", "")
    named = renamed(template, axes).axes
    if len(named) != len(template.axes):
        return axes
    typed = _with_letters(shown, template.axes, named)
    return "" if typed == shown else typed


def whole_input(viewer: Viewer, images: Sequence[Layer], typed: str) -> Picture:
    """With every channel of their file. One whose layer has been deleted is blank."""

    def picture_of(layer: Layer) -> Picture:
        return Region.of(layer, viewer.dims, WHOLE).picture()

    own, is_of_file = picture_of(images[0]), bool(numbers(images))
    if is_of_file:
        whole, layers = _template(images[0]), channel_layers(images[0], viewer.layers)
        present = dict(zip(numbers(layers), map(picture_of, layers), strict=True))
        blank = replace(own, data=np.broadcast_to(np.zeros((), own.data.dtype), own.data.shape))
        parts = [present.get(at + 1, blank) for at in range(whole.size("C"))]
    else:
        parts = list(map(picture_of, images))
    if parts[1:]:
        data, axes = lazy.stacked([part.data for part in parts]), "C" + own.axes
        own = replace(own, data=data, axes=axes, channels=())
    if is_of_file:
        axes = "".join(sorted(own.axes, key=(whole.axes + own.axes).index))
        data = own.data.transpose([own.axes.index(letter) for letter in axes])
        own = replace(own, data=data, axes=axes, channels=whole.channels)
    own = replace(own, caution="")  # which was said when it was opened
    return _as_typed(own, orientation_of(images[0]).shown.replace("S", ""), typed)


def lacks_channels(viewer: Viewer, layer: Layer) -> bool:
    mark = _channel_mark(layer)
    return mark is not None and len(channel_layers(layer, viewer.layers)) < mark.whole.size("C")


def reader_on(viewer: Viewer, image: Layer, typed: str, layer: Layer) -> Callable[[], Picture]:
    """A function that gives a mask or the like on the grid of `whole_input`."""
    read = Region.of(image, viewer.dims, WHOLE).reader_of(layer)
    return partial(_labels, read, orientation_of(image).shown.replace("S", ""), typed)


def _labels(read: Callable[[], Picture], shown: str, typed: str) -> Picture:
    picture = _as_typed(read(), shown, typed)
    if "C" in picture.axes:  # painted on any channel, or else erased on one
        channels, axis = np.asarray(picture.data), picture.axes.index("C")
        merged = np.where(channels.max(axis), channels.max(axis), channels.min(axis))
        picture = replace(picture, data=merged, axes=picture.axes.replace("C", ""))
    return picture.derived(picture.data, picture.axes, is_labels=True)


def _as_typed(picture: Picture, shown: str, typed: str) -> Picture:
    return renamed(picture, _with_letters(picture.axes, shown, typed) if typed else "")


def _with_letters(axes: str, old: str, new: str) -> str:
    return axes.translate(str.maketrans(old, new)).replace("S", "")


def _channel_mark(layer: Layer) -> Any:
    return layer.metadata.get("variational_channel")


def _template(layer: Layer) -> Picture:
    mark = _channel_mark(layer)
    return orientation_of(layer).template if mark is None else mark.whole
