"""The readers and writers that napari is offered."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.io import files, lazy, ome_zarr
from napari_variational.io.picture import Picture
from napari_variational.widgets.orientation import KEY, LayerState, Orientation

LayerData = tuple[Any, dict[str, Any], str]

PSF_KEY = "variational_psf"  # in a sample's metadata: a built PSF, or the name of a layer
_LABELS_NAME = re.compile(r"(^|[\W_])([ad]?seg|segmentation|labels?|mask)$", re.IGNORECASE)


def reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    # A list is a stack of files, which napari's own reader assembles.
    if not isinstance(path, str):
        return None
    return _read if Path(path).is_file() or ome_zarr.is_store(Path(path)) else None


def _read(path: str) -> list[LayerData]:
    picture, name = files.read(Path(path)), files.split_name(Path(path))[0]
    whole_numbers = picture.data.dtype.kind in "biu" and "S" not in picture.axes
    if whole_numbers and _LABELS_NAME.search(name):
        picture = replace(picture, is_labels=True)
    return [as_layer(picture, name)]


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


def write_image(path: str, data: Voxels, state: LayerState) -> list[str]:
    files.write(Path(path), picture_of(data, state))
    return [path]


def write_labels(path: str, data: Voxels, state: LayerState) -> list[str]:
    files.write(Path(path), replace(picture_of(data, state), is_labels=True))
    return [path]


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
            return dict(layer.metadata)
    return {}
