"""From the state of a form and the view to a job for the worker."""

import numpy as np
from napari.components import Dims

from napari_variational.widgets.form.model_form import Form
from napari_variational.widgets.running.movie_request import MovieRequest
from napari_variational.widgets.running.request import SolveRequest
from napari_variational.widgets.sources.region import SLICE, VISIBLE, WHOLE, Region


def job_of(form: Form, dims: Dims, scope: str) -> SolveRequest:
    model, source = form.model, form.source.value
    if source is None:
        raise ValueError("Open an image first: File ▸ Open File, or File ▸ Open Sample.")
    arguments, companions = form.arguments(), {}
    if scope == VISIBLE and arguments.get("geometry") == "polar":
        scope = SLICE  # a part of the image would be taken for the full circle
    axes, is_movie = form.axes.value, bool(arguments.get("across_time"))
    if is_movie:  # napari takes any third axis for depth
        shown = Region.of(source, dims, WHOLE, axes).orientation.shown.replace("S", "")
        axes = axes if "T" in shown else shown.replace("Z", "T")
    region = Region.of(source, dims, scope, axes)
    for name, layer in form.chosen_layers().items():
        if model.parameters[name].about.array == "kernel":
            arguments[name] = np.array(layer.data[0] if layer.multiscale else layer.data)
        elif name == "mask" or getattr(layer, "nshapes", None) != 0:  # nothing is drawn yet
            companions[name] = region.reader_of(layer)
    outputs = tuple(name for name in model.outputs if form.wants(name))
    channels = {
        layer: Region.of(layer, dims, scope, axes, like=source) for layer in form.channels.value
    }
    if channels and "C" in region.orientation.shown:
        raise ValueError("Axes names a channel axis already. Untick the other channels.")
    kind = MovieRequest if is_movie else SolveRequest
    return kind(model, source, region, arguments, companions, outputs, channels=channels)
