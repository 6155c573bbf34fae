"""A panel's settings, after those of the panels that it reads, as Python for napari's console."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from napari.layers import Layer

from napari_variational.compute.core import catalogue
from napari_variational.compute.psf.measured_psf import MeasuredPsf
from napari_variational.io.chain import INPUT
from napari_variational.jobs.frames import Frames
from napari_variational.widgets.recipes.lineage import Lineage, Traced
from napari_variational.widgets.recipes.origins import made_of
from napari_variational.widgets.running.worker import SolveRequest
from napari_variational.widgets.sources.region import Region, orientation_of, world_matrix

_MOST_VALUES = 1 << 16  # of an array that is written out


class _Solved(NamedTuple):
    variable: str
    job: SolveRequest
    frames: Frames


class _NotSolvedError(Exception):
    """A step reads a frame that the code of the step before does not solve."""


def script(job: SolveRequest, lineage: Lineage, shown: str) -> tuple[str, list[str]]:
    """Code that gives what the panels give, for one frame, and cautions about it.

    Names enter it only through `repr`.
    """
    *earlier, last = lineage.steps
    notes = lineage.notes if earlier else []
    try:
        steps = _steps([*map(_job_of, earlier), job], lineage)
    except _NotSolvedError:
        steps = _step(_solved("result", job), last.others, {})
        notes = ["It is this step alone, since the one before covers other time points or axes."]
    imports = ["import numpy as np", "from napari_variational import compute", ""]
    return "\n".join([*imports, *steps, f"output = {shown}", ""]), notes


def _steps(jobs: Sequence[SolveRequest], lineage: Lineage) -> list[str]:
    lines, solved = list[str](), list[_Solved]()
    for at, (job, traced) in enumerate(zip(jobs, lineage.steps, strict=True)):
        own = _solved("result" if job is jobs[-1] else lineage.chain.name_of(at), job)
        links, parts = traced.step.links, {}
        for name, link in links.items():
            for layer in traced.images if name == "image" else [traced.others[name]]:
                if link != INPUT:
                    parts[layer] = _part(solved[link.step], layer, own)
        lines += [""] * bool(at) + _step(own, traced.others, parts)
        solved.append(own)
    return lines


def _solved(variable: str, job: SolveRequest) -> _Solved:
    return _Solved(variable, job, Frames(job.picture(), job.model, job.arguments))


def _looped(frames: Frames) -> str:
    """The axes of which the code takes one entry."""
    return frames.series.replace(frames.time, "")


def _job_of(traced: Traced) -> SolveRequest:
    """An earlier step's, on the part of its image that it was solved on."""
    origin = traced.origin
    regions = {
        layer: replace(it, array=layer.data if it.level is None else layer.data[it.level])
        for layer, it in zip(traced.images, origin.regions, strict=True)
    }
    model, source = catalogue.load(origin.recipe.model), traced.images[0]
    channels = regions if len(regions) > 1 else {}
    return SolveRequest(model, source, regions[source], origin.arguments, channels=channels)


def _part(giver: _Solved, layer: Layer, taker: _Solved) -> str:
    """The expression for what a step reads of the result that `layer` shows."""
    made, region = made_of(layer), taker.job.region
    assert made is not None
    text, kind = f"{giver.variable}.{made.output}", giver.job.model.outputs[made.output].kind
    if kind == "kernel":
        return text
    shown = region.orientation.shown.replace("S", "")
    boxes = dict(zip(shown, region.box, strict=True))
    sizes = dict(zip(shown, region.array.shape, strict=False))
    is_elsewhere = any(
        boxes[it].start or (it not in _looped(taker.frames) and sizes[it] > 1)
        for it in _looped(giver.frames)
        if it in boxes
    )
    if is_elsewhere or shown != giver.job.region.orientation.shown.replace("S", ""):
        raise _NotSolvedError
    parts = []
    for letter in giver.frames.picture.axes_of(kind):
        box, size = boxes.get(letter), sizes.get(letter, 0)
        if letter in _looped(giver.frames):
            continue
        if box is None:
            parts.append(":" if made.channel is None else str(made.channel))
        elif letter in _looped(taker.frames):
            solved = giver.job.region.box[shown.index(letter)]  # the code solves a whole movie
            parts.append(str(box.start + solved.start * (letter == giver.frames.time)))
        elif letter == taker.frames.time:
            parts.append(":")
        else:
            if letter in region.orientation.flipped:
                box = slice(size - box.stop, size - box.start)
            parts.append(":" if box == slice(0, size) else f"{box.start}:{box.stop}")
    text += f"[{', '.join(parts)}]" * (set(parts) != {":"})
    return f"({text} == {made.phase}).astype(np.uint8)" if made.phase else text


def _step(solved: _Solved, layers: Mapping[str, Layer], made: Mapping[Layer, str]) -> list[str]:
    """`made` has an expression for each layer that an earlier step gives."""
    variable, job, frames = solved
    region, model = job.region, job.model
    defaults = {name: parameter.default for name, parameter in model.parameters.items()}
    settings = job.arguments | frames.geometry()
    if frames.time:
        kept = [a for a in frames.picture.axes if a not in _looped(frames)]
        settings |= {"across_time": False, "time_axis": kept.index(frames.time)}
        settings["channel_axis"] = kept.index(frames.channel) if frames.channel else None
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
    lines = []
    if any(frames.picture.size(letter) > 1 for letter in _looped(frames)):
        lines.append("# The first of the series; the panel solves each in this way.")
    parts = [
        made.get(source)
        or _taken(f"{_layer(source)}.data{level}", region, frames, region.orientation.shown)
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
            data = made.get(layer) or _kernel(layer, frames.space)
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
            own = letters[-layer.ndim :]
            data = made.get(layer) or _taken(f"{_layer(layer)}.data", region, frames, own, "C")
        lines.append(f"{name} = {data}")
        arguments[name] = name
    call = ", ".join(["image", *(f"{name}={text}" for name, text in arguments.items())])
    return [*lines, f"{variable} = compute.{model.name}({call})"]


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
        if letter == frames.time:  # a frame needs those around it
            parts.append(":")
            kept += letter
        elif letter in frames.series + dropped:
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
