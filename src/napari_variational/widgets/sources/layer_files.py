"""The readers and writers that napari is offered."""

import re
import uuid
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.io import files, lazy
from napari_variational.io.picture import Channel, Picture
from napari_variational.io.request import SeveralImagesError
from napari_variational.jobs.sources import channel_names
from napari_variational.widgets.sources import series_dialog
from napari_variational.widgets.sources.orientation import KEY, LayerState, Orientation

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

LayerData = tuple[Any, dict[str, Any], str]

PSF_KEY = "variational_psf"  # in a sample's metadata: a built PSF, or the name of a layer
FILE_KEY = "variational_file"  # in a layer's metadata: the path, series and axes it was read with
_CHANNEL_KEY = "variational_channel"
_PAINTABLE = 1 << 26  # labels up to so many voxels are read whole; a pyramid cannot be painted on
_MOST_CHANNELS = 12  # more, as in a spectrum, stay on a slider
_COLOURS = {"00FF00": "green", "FF00FF": "magenta", "00FFFF": "cyan", "FFFF00": "yellow"}
_COLOURS |= {"FF0000": "red", "0000FF": "blue", "FFFFFF": "gray"}
_LABELS_NAME = re.compile(r"(^|[\W_])([ad]?seg|segmentation|labels?|mask)$", re.IGNORECASE)


@dataclass(frozen=True)
class _ChannelOf:
    """Marks a layer as one channel of an opened picture."""

    whole: Picture = field(compare=False, repr=False)  # with no values
    index: int
    opening: str  # the same file may be open twice


def reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    # A list is a stack of files, which napari's own reader assembles.
    return _read if isinstance(path, str) and files.can_read(Path(path)) else None


def open_file(viewer: "Viewer", path: Path, axes: str = "") -> list["Layer"]:
    """With this reader, so that napari does not ask which to use."""
    return add(viewer, _layers_in(path, axes))


def add(viewer: "Viewer", layers: Iterable[LayerData]) -> list["Layer"]:
    from napari.layers import Layer

    return [viewer.add_layer(Layer.create(*layer)) for layer in layers]


def _read(name: str) -> list[LayerData]:
    return _layers_in(Path(name)) or [(None,)]  # type: ignore[list-item]  # napari's "nothing"


def _layers_in(path: Path, axes: str = "") -> list[LayerData]:
    stem = files.split_name(path)[0]
    try:
        return from_file(as_layers(files.read(path, axes=axes), stem), path, None, axes)
    except SeveralImagesError as error:
        names = error.names
        if (chosen := series_dialog.ask(path.name, names)) is None:
            raise
    layers = []
    for at in chosen:
        picture = files.read(path, series=at + 1, axes=axes)
        layers += from_file(as_layers(picture, f"{stem} {names[at] or at + 1}"), path, at + 1, axes)
    return layers


def from_file(
    layers: list[LayerData], path: Path, series: int | str | None = None, axes: str = ""
) -> list[LayerData]:
    """napari knows a layer's file only if it called the reader itself."""
    for _, state, _ in layers:
        state["metadata"][FILE_KEY] = (str(path.absolute()), series, axes)
    return layers


def as_layers(picture: Picture, name: str) -> list[LayerData]:
    """A named, coloured layer for each channel."""
    whole_numbers = picture.data.dtype.kind in "biu" and not picture.channel
    if whole_numbers and _LABELS_NAME.search(name):
        picture = replace(picture, is_labels=True)
    if picture.is_labels and picture.data.size <= _PAINTABLE:
        picture = replace(picture, data=np.asarray(picture.data), coarser=())
    count = picture.size("C")
    if picture.is_labels or "S" in picture.axes or not 1 < count <= _MOST_CHANNELS:
        return [as_layer(picture, name)]
    whole, opening, layers = Orientation.of(picture).template, uuid.uuid4().hex, []
    for index, channel in enumerate(picture.channels or [Channel()] * count):
        label = f"{name} {channel.name or f'channel {index + 1}'}"
        data, state, kind = as_layer(picture.taken("C", index), label)
        state["metadata"][_CHANNEL_KEY] = _ChannelOf(whole, index, opening)
        # Black would hide the channel, and programs write white for all where none was chosen.
        is_told = len({each.colour for each in picture.channels}) > 1 and channel.colour.strip("0")
        colour = channel.colour if is_told else list(_COLOURS)[index % len(_COLOURS)]
        state |= {"colormap": _COLOURS.get(colour, f"#{colour.lower()}"), "blending": "additive"}
        layers.append((data, state, kind))
    return layers


def channel_place(layer: "Layer") -> tuple[int, list[str]] | None:
    """Of a layer that is one channel of a file: its index there, and the names of all."""
    mark = layer.metadata.get(_CHANNEL_KEY)
    return None if mark is None else (mark.index, channel_names(mark.whole))


def channel_layers(layer: "Layer", layers: Iterable["Layer"]) -> list["Layer"]:
    """The layers that are channels of the same opened picture, in its order."""
    if (own := layer.metadata.get(_CHANNEL_KEY)) is None:
        return [layer]
    found = {own.index: layer}
    for other in layers:
        mark = other.metadata.get(_CHANNEL_KEY)
        if mark and mark.opening == own.opening and other.data.shape == layer.data.shape:
            found.setdefault(mark.index, other)
    return [found[index] for index in sorted(found)]


def as_layer(picture: Picture, name: str) -> LayerData:
    orientation = Orientation.of(picture)
    levels = [
        lazy.as_dask(orientation.layer_data(replace(picture, data=level)))
        for level in (picture.data, *picture.coarser)
    ]
    data = levels if picture.coarser else levels[0]
    state = orientation.layer_state() | {"name": name, "multiscale": bool(picture.coarser)}
    if picture.is_labels:
        return data, state, "labels"
    return data, state | {"rgb": "S" in picture.axes}, "image"


def as_opened(layer: "Layer") -> Picture | None:
    """The picture of a layer that shows a whole file, and has not been moved since."""
    noted = layer.metadata.get(KEY)
    if not isinstance(noted, Orientation) or noted.template.series or noted.template.channel:
        return None
    data, state = layer.data[0] if layer.multiscale else layer.data, noted.layer_state()
    is_unmoved = (
        data.shape == tuple(map(noted.template.size, noted.shown))
        and np.allclose([layer.scale, layer.translate], [state["scale"], state["translate"]])
        and np.allclose(layer.rotate, np.eye(layer.ndim))
        and np.allclose(layer.affine.affine_matrix, np.eye(layer.ndim + 1))
    )
    return noted.picture(lazy.view(data), state) if is_unmoved else None


def write_image(path: str, data: Voxels, state: LayerState) -> list[str]:
    return _write(Path(path), picture_of(data, state))


def write_labels(path: str, data: Voxels, state: LayerState) -> list[str]:
    return _write(Path(path), replace(picture_of(data, state), is_labels=True, channels=()))


def _write(path: Path, picture: Picture) -> list[str]:
    files.write(path, picture)
    if caveat := files.caveat(path, picture):
        warnings.warn(f"{path.name}: {caveat}", stacklevel=2)
    return [str(path)]


def picture_of(data: Voxels, state: LayerState) -> Picture:
    data = data[0] if state.get("multiscale") else data
    data = lazy.view(data) if hasattr(data, "shape") else np.asarray(data)
    ndim = data.ndim - bool(state.get("rgb"))
    state = {"scale": [1] * ndim, "translate": [0] * ndim, "units": [""] * ndim, **state}
    if KEY not in state.get("metadata", {}):
        state["metadata"] = _metadata_of_scan_under(data.shape, state)
    picture = Orientation.of_layer(data.shape, state).picture(data, state)
    return replace(picture, is_labels=False)


def _metadata_of_scan_under(shape: tuple[int, ...], state: LayerState) -> dict[str, Any]:
    """A layer painted over a scan has no header of its own, and is saved on that scan's grid."""
    import napari

    viewer = napari.current_viewer()
    for layer in viewer.layers if viewer is not None else ():
        if (
            KEY in layer.metadata
            and tuple(layer.data.shape) == shape
            and np.array_equal(np.shape(layer.scale), np.shape(state["scale"]))
            and np.allclose([layer.scale, layer.translate], [state["scale"], state["translate"]])
        ):
            return {KEY: layer.metadata[KEY]}
    return {}
