"""A panel's settings as Python for napari's console."""

from collections.abc import Mapping

import numpy as np
from napari.layers import Layer

from napari_variational.compute.psf.measured_psf import MeasuredPsf
from napari_variational.jobs.frames import Frames
from napari_variational.widgets.running.worker import SolveRequest
from napari_variational.widgets.sources.region import Region, orientation_of, world_matrix

_MOST_VALUES = 1 << 16  # of an array that is written out


def script(job: SolveRequest, layers: Mapping[str, Layer], shown: str) -> str:
    """Code that gives what the panel gives, for one frame. Names enter it only through `repr`."""
    region, model = job.region, job.model
    frames = Frames(job.picture(), model, job.arguments)
    defaults = {name: parameter.default for name, parameter in model.parameters.items()}
    settings = job.arguments | frames.geometry()
    if isinstance(psf := frames.arguments.get("psf"), str):
        settings["psf"] = psf  # with the optics that the file states
    elif isinstance(psf, MeasuredPsf) and (psf.changes or "psf" not in layers):
        if psf.values.size > _MOST_VALUES:
            raise ValueError("This PSF is too large for Python code. Save a recipe instead.")
        settings["psf"] = psf.values
        layers = {name: layer for name, layer in layers.items() if name != "psf"}
    arguments = {
        name: repr(value.tolist() if isinstance(value, np.ndarray) else value)
        for name, value in settings.items()
        if name not in layers and (isinstance(value, np.ndarray) or value != defaults[name])
    }
    if set(frames.geometry()["spacing"]) == {1}:
        del arguments["spacing"]
    level = "" if region.level is None else f"[{region.level}]"
    lines = ["import numpy as np", "from napari_variational import compute", ""]
    if frames.series and len(frames.indices) > 1:
        lines.append("# The first of the series; the panel solves each in this way.")
    parts = [
        _taken(f"{_layer(source)}.data{level}", region, frames, region.orientation.shown)
        for source in job.sources
    ]
    lines.append(
        f"image = np.stack([{', '.join(parts)}])" if job.channels else f"image = {parts[0]}"
    )
    letters = region.orientation.shown.replace("S", "")
    for name, layer in layers.items():
        if getattr(layer, "nshapes", None) == 0:
            continue
        if model.parameters[name].about.array == "kernel":
            data = _kernel(layer, frames.space)
        elif hasattr(layer, "shape_type"):
            shape = tuple(map(int, job.source.data.shape[: len(letters)]))
            to_image = f"{_layer(job.source)}.world_to_data(drawn.data_to_world(point))"
            lines += [
                "from napari.layers import Shapes",
                f"drawn = {_layer(layer)}",
                f"outlines = [np.array([{to_image} for point in shape]) for shape in drawn.data]",
                f"{name} = Shapes(outlines, shape_type=drawn.shape_type).to_labels({shape})",
            ]
            data = _taken(name, region, frames, letters, "C")
        else:
            _check_same_grid(layer, job)
            data = _taken(f"{_layer(layer)}.data", region, frames, letters[-layer.ndim :], "C")
        lines.append(f"{name} = {data}")
        arguments[name] = name
    call = ", ".join(["image", *(f"{name}={text}" for name, text in arguments.items())])
    lines += [f"result = compute.{model.name}({call})", f"output = {shown}"]
    return "\n".join(lines) + "\n"


def _check_same_grid(layer: Layer, job: SolveRequest) -> None:
    count, own = layer.ndim, world_matrix(job.source)
    shape = job.region.array.shape[: job.source.ndim][-count:]
    aligned = np.allclose(world_matrix(layer), own[-count - 1 :, -count - 1 :])
    if not aligned or layer.data.shape != shape:
        raise ValueError(f"For Python code, “{layer.name}” must have the image's shape and scale.")


def _kernel(layer: Layer, space: str) -> str:
    """The expression for a PSF layer, with its axes in the order in which the image is solved."""
    orientation = orientation_of(layer)
    letters = orientation.shown.replace("S", "")
    text = f"np.asarray({_layer(layer)}.data{'[0]' * layer.multiscale})"
    if layer.rgb:
        text += "[..., :3].mean(axis=-1)"
    if flips := tuple(map(letters.index, orientation.flipped)):
        text = f"np.flip({text}, {flips})"
    if not set(letters) <= set(space):
        return text
    order = tuple(letters.index(letter) for letter in space if letter in letters)
    return text if order == tuple(sorted(order)) else f"{text}.transpose{order}"


def _layer(layer: Layer) -> str:
    return f"viewer.layers[{layer.name!r}]"


def _taken(data: str, region: Region, frames: Frames, letters: str, dropped: str = "") -> str:
    """The expression for the frame's part of an array, in the order in which it is solved."""
    boxes = dict(zip(region.orientation.shown, region.box, strict=False))
    sizes = dict(zip(region.orientation.shown, region.array.shape, strict=True))
    parts, kept = [], ""
    for letter in letters:
        box = boxes.get(letter, slice(0, 3))
        if letter in frames.series + dropped:
            parts.append(str(box.start))
        else:
            parts.append(":" if box == slice(0, sizes[letter]) else f"{box.start}:{box.stop}")
            kept += letter
    text = f"np.asarray({data}" + (f"[{', '.join(parts)}])" if set(parts) != {":"} else ")")
    if flips := tuple(
        kept.index(letter) for letter in region.orientation.flipped if letter in kept
    ):
        text = f"np.flip({text}, {flips})"
    order = tuple(kept.index(letter) for letter in frames.picture.axes if letter in kept)
    return text if order == tuple(sorted(order)) else f"{text}.transpose{order}"
