"""The `psf` and `noise` parameters: from what a user gives to a kernel on the grid.

A PSF is an array, or the name of a shape with its numbers, such as "gaussian:1.5". A name is built
on the image's own voxel size, so the same text serves Python, the command, recipes and panels.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np

from napari_variational.compute.core.layout import Layout, array_like
from napari_variational.compute.core.parameters import About, Arguments, Value, suggestion
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.deblurring import blur
from napari_variational.compute.deblurring.psf_shapes import gaussian_psf, motion_psf, pillbox_psf
from napari_variational.compute.numerics.jit import Array

SHAPES = ("gaussian", "pillbox", "motion")
_FORMS = "gaussian:WIDTH (or a width for each axis), pillbox:RADIUS or motion:LENGTH,ANGLE"
_HELP = (
    f"The point spread function: an image of a blurred point, or {_FORMS}, with lengths in the "
    "units of the spacing."
)

Psf = Annotated[Any, About(_HELP, array="kernel", label="PSF")]
OptionalPsf = Annotated[
    Array | None,
    About(f"{_HELP} Without one, the image is taken to be sharp.", array="kernel", label="PSF"),
]
Noise = Annotated[
    Literal["gaussian", "impulse"],
    About(
        "gaussian suits sensor noise. impulse suits voxels that are plainly wrong, such as salt "
        "and pepper, also on top of Gaussian noise."
    ),
]


def is_named(text: str) -> bool:
    """Whether text has the form of a built PSF, rather than of a file's name."""
    return bool(re.fullmatch(r"\s*(\d+\s*=\s*)?[A-Za-z]{2,}\s*:[^/\\]*", text))


def parse(text: str) -> tuple[str, tuple[float, ...]]:
    """The shape and the numbers of a built PSF."""
    word, _, rest = text.partition(":")
    shape = word.strip().lower()
    if shape not in SHAPES:
        raise ValueError(f"psf has no shape {word!r}. {suggestion(shape, SHAPES)}")
    try:
        numbers = tuple(float(part) for part in rest.replace(",", " ").split())
    except ValueError:
        numbers = ()
    if not 1 <= len(numbers) <= (2 if shape == "motion" else 3):
        raise ValueError(f"psf is {text!r}, but must be {_FORMS}.")
    return shape, numbers


def by_label(text: str) -> dict[int, str]:
    """The PSFs in text such as "1=gaussian:2; 2=motion:9,0"; none if it names no label."""
    if "=" not in text:
        return {}
    entries = [part.partition("=") for part in text.split(";") if part.strip()]
    named = {int(label): psf.strip() for label, _, psf in entries if label.strip().isdecimal()}
    if not entries or len(named) < len(entries):
        raise ValueError(
            f"psf is {text!r}, but must name each label once, as in 1=gaussian:2;2=motion:9,0."
        )
    return named


def built(text: str, spacing: Sequence[float]) -> Array:
    """The array for a named PSF. Motion lies in the last two axes."""
    shape, numbers = parse(text)
    try:
        if shape == "motion":
            return motion_psf(*numbers, spacing=spacing[-2:])
        build = gaussian_psf if shape == "gaussian" else pillbox_psf
        return build(numbers, spacing=spacing[-len(numbers) :] if numbers[1:] else spacing)
    except ValueError as error:
        raise ValueError(f"psf {text!r}: {error}") from None


def kernel_for(problem: Problem, psf: Value) -> Array:
    """The checked (z, y, x) kernel, with unit sum and odd sizes."""
    return _on_grid(psf, problem.layout, _spacing_of(problem))


def kernels_by_region(problem: Problem, psf: Value, regions: Array) -> tuple[list[Array], Array]:
    """The kernels of the labels that occur, and for each voxel the number of its own, from 1."""
    labels, psfs = np.unique(regions).tolist(), several(psf, problem.layout, True)
    if psfs is None:
        psfs = [psf]
    if isinstance(psfs, list):
        problem.settled["psfs in a row"] = True
        named = labels[1:] if labels[0] == 0 and len(labels) == len(psfs) + 1 else labels
        if len(named) != len(psfs):
            raise ValueError(
                f"regions has {len(labels)} labels, and psf has {len(psfs)} PSFs. "
                "Give one for each label."
            )
        psfs = dict(zip(named, psfs, strict=True))
    if missing := [label for label in labels if label and label not in psfs]:
        raise ValueError(f"regions has the label {missing[0]}, which has no psf. Give it one.")
    if len(labels) > 255:
        raise ValueError(f"regions has {len(labels)} labels, and 255 is the most. Merge some.")
    kernels = {label: kernel_for(problem, one) for label, one in ({0: [1.0]} | psfs).items()}
    numbers = np.searchsorted(np.array(labels, regions.dtype), regions).astype(np.uint8) + 1
    return [kernels[label] for label in labels], numbers


def canvas_ratio(layout: Layout, values: Arguments) -> float:
    """For a footprint: the voxels of the blur's canvas, for each voxel of the image."""
    psf, spacing = values["psf"], values["spacing"] or (1.0,)
    if len(spacing) != len(layout.spatial):
        spacing = spacing[:1] * len(layout.spatial)
    psfs = several(psf, layout, values.get("regions") is not None)
    if psf is None or psfs == {}:
        return 1.0
    each = psfs.values() if isinstance(psfs, dict) else psfs or [psf]
    widest = np.max([_on_grid(one, layout, spacing).shape for one in each], axis=0)
    return blur.Canvas(layout.zyx(layout.spatial), widest.tolist()).size / layout.voxels


def several(psf: Value, layout: Layout, has_regions: bool) -> dict[Any, Any] | list[Any] | None:
    """The PSFs of the regions, by label or in a row. None for a single PSF."""
    if isinstance(psf, str):
        return by_label(psf) or None
    if isinstance(psf, Mapping):
        return dict(psf)
    if not has_regions:
        return None
    if isinstance(psf, list | tuple):
        return list(psf) if all(isinstance(one, str) or np.ndim(one) > 1 for one in psf) else None
    return list(np.asarray(psf)) if np.ndim(psf) > len(layout.spatial) else None


def _spacing_of(problem: Problem) -> tuple[float, ...]:
    """Along each spatial axis of the input."""
    layout = problem.layout
    steps = dict(zip(layout.axes[::-1], problem.grid.steps[::-1], strict=False))
    return tuple(problem.unit * steps.get(axis, 1.0) for axis in range(len(layout.spatial)))


def _on_grid(psf: Value, layout: Layout, spacing: Sequence[float]) -> Array:
    if isinstance(psf, Mapping) or (isinstance(psf, str) and by_label(psf)):
        raise ValueError("psf has a PSF for each label, which needs regions. Give a single PSF.")
    if isinstance(psf, str):
        # No shape extends along an axis of length 1, whatever the voxel size there.
        psf = built(
            psf, [h if n > 1 else 1e300 for h, n in zip(spacing, layout.spatial, strict=True)]
        )
    kernel, count = np.asarray(array_like("psf", psf)), len(layout.spatial)
    while kernel.ndim > count and 1 in kernel.shape:
        kernel = kernel.squeeze(kernel.shape.index(1))
    if kernel.ndim > count:
        raise ValueError(
            f"psf has {kernel.ndim} axes (shape {kernel.shape}), but the image has {count} spatial "
            "axes. Give one grey PSF with no more axes than that."
        )
    kernel = blur.normalised(kernel.reshape((1,) * (count - kernel.ndim) + kernel.shape))
    flat = tuple(axis for axis in range(count) if axis not in layout.axes)
    return kernel.sum(axis=flat).reshape(layout.zyx(kernel.shape))
