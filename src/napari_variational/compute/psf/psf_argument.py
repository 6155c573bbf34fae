"""The `psf` and `noise` parameters: from what a user gives to a kernel on the grid.

A PSF is an array, or the name of a shape with its numbers, such as "gaussian:1.5". A name is built
on the image's own voxel size, so the same text serves Python, the command, recipes and panels.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np

from napari_variational.compute.core.layout import Layout, array_like
from napari_variational.compute.core.parameters import (
    NOISE_HELP,
    About,
    Arguments,
    Params,
    Value,
    suggestion,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.inverse import blur, canvas
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf import measured_psf, optics, psf_checks
from napari_variational.compute.psf.measured_psf import MeasuredPsf
from napari_variational.compute.psf.psf_shapes import gaussian_psf, motion_psf, pillbox_psf

SHAPES = ("gaussian", "pillbox", "motion")
OPTICS = ("aperture", "wavelength", "immersion", "sample", "depth")
_FLAT = 1e300  # the voxel size along an axis of length 1
ANY_MICROSCOPE = "microscope"  # of the kind that the file states
_FORMS = "gaussian:WIDTH (or a width for each axis), pillbox:RADIUS or motion:LENGTH,ANGLE"
_HELP = (
    f"The point spread function: an image of a blurred point or of beads; {_FORMS}; or "
    "widefield:APERTURE,WAVELENGTH, and likewise confocal and two_photon, with immersion=, "
    "sample= and depth= as needed. Lengths are in the units of the spacing."
)

Psf = Annotated[Any, About(_HELP, array="kernel", label="PSF")]
OptionalPsf = Annotated[
    Array | None,
    About(f"{_HELP} Without one, the image is taken to be sharp.", array="kernel", label="PSF"),
]
Noise = Annotated[
    Literal["auto", "gaussian", "photon", "rician", "impulse"],
    About(
        f"{NOISE_HELP} impulse suits voxels that are plainly wrong, such as salt and pepper, also "
        "on top of Gaussian noise."
    ),
]


def is_named(text: str) -> bool:
    """Whether text has the form of a built PSF, rather than of a file's name."""
    return is_optical(text) or bool(re.fullmatch(r"\s*(\d+\s*=\s*)?[A-Za-z]{2,}\s*:[^/\\]*", text))


def is_optical(text: str) -> bool:
    """Whether text names a kind of microscope."""
    return _first_word(text) in (*optics.KINDS, ANY_MICROSCOPE)


def is_sized_for_stack(psf: Value, shape: Sequence[int]) -> bool:
    """Whether it names a PSF that grows with the stack, up to `optics.FARTHEST`."""
    is_stack = sum(size > 1 for size in shape) == 3
    return is_stack and isinstance(psf, str) and _first_word(psf) in ("widefield", ANY_MICROSCOPE)


def parse_optics(text: str) -> Params:
    """The arguments of `microscope_psf` that text such as "confocal:1.4,0.52,depth=9" states."""
    kind = _first_word(text)
    stated: Params = {} if kind == ANY_MICROSCOPE else {"kind": kind}
    parts = re.sub(r"\s*=\s*", "=", text.partition(":")[2]).replace(",", " ").split()
    for place, part in enumerate(parts):
        name, _, number = part.rpartition("=")
        name = name or OPTICS[min(place, len(OPTICS) - 1)]
        if name not in OPTICS:
            raise ValueError(f"psf has no setting {name!r}. {suggestion(name, OPTICS)}")
        if name in stated:
            raise ValueError(f"psf is {text!r}, which gives {name} twice. Give it once.")
        try:
            stated[name] = float(number)
        except ValueError:
            raise ValueError(f"psf has {name} {number!r}, but that must be a number.") from None
    return stated


def optics_text(settings: Arguments) -> str:
    """The inverse of `parse_optics`."""
    numbers = ",".join(f"{name}={settings[name]:.10g}" for name in OPTICS if name in settings)
    return f"{settings.get('kind', ANY_MICROSCOPE)}:{numbers}".removesuffix(":")


def _first_word(text: str) -> str:
    return text.partition(":")[0].strip().lower().replace("-", "_")


def parse(text: str) -> tuple[str, tuple[float, ...]]:
    """The shape and the numbers of a built PSF."""
    word, _, rest = text.partition(":")
    shape = word.strip().lower()
    if shape not in SHAPES:
        raise ValueError(f"psf has no shape {word!r}. {suggestion(shape, SHAPES + optics.KINDS)}")
    try:
        numbers = tuple(float(part) for part in rest.replace(",", " ").split())
    except ValueError:
        numbers = ()
    if not 1 <= len(numbers) <= (2 if shape == "motion" else 3):
        raise ValueError(f"psf is {text!r}, but must be {_FORMS}.")
    return shape, numbers


def by_label(text: str) -> dict[int, str]:
    """The PSFs in text such as "1=gaussian:2; 2=motion:9,0"; none if it names no label."""
    if "=" not in text or is_optical(text):
        return {}
    entries = [part.partition("=") for part in text.split(";") if part.strip()]
    named = {int(label): psf.strip() for label, _, psf in entries if label.strip().isdecimal()}
    if not entries or len(named) < len(entries):
        raise ValueError(
            f"psf is {text!r}, but must name each label once, as in 1=gaussian:2;2=motion:9,0."
        )
    return named


def built(text: str, spacing: Sequence[float], stack: Sequence[int] = ()) -> Array:
    """The array for a named PSF. Motion lies in the last two axes.

    A microscope's is sized for a `stack` of this shape, if one is given.
    """
    if is_optical(text):
        return _optical(text, tuple(spacing), tuple(stack[-3:]))
    shape, numbers = parse(text)
    try:
        if shape == "motion":
            return motion_psf(*numbers, spacing=spacing[-2:])
        build = gaussian_psf if shape == "gaussian" else pillbox_psf
        return build(numbers, spacing=spacing[-len(numbers) :] if numbers[1:] else spacing)
    except ValueError as error:
        raise ValueError(f"psf {text!r}: {error}") from None


@lru_cache(maxsize=2)  # a run asks for it twice, and a slider again and again
def _optical(text: str, spacing: tuple[float, ...], stack: tuple[int, ...]) -> Array:
    settings = parse_optics(text)
    if missing := [name for name in OPTICS[:2] if name not in settings]:
        raise ValueError(
            f"psf {text!r} needs the {' and the '.join(missing)}, which the image does not state. "
            f"Give both, as in {settings.get('kind', 'widefield')}:1.4,0.52."
        )
    if len(spacing) < 2 or _FLAT in spacing[-2:]:
        raise ValueError("psf of a microscope needs an image whose last two axes are y and x.")
    settings["spacing"] = spacing[-3 if spacing[0] < _FLAT else -2 :]
    try:
        shape = optics.shape_for_stack(stack, **settings) if stack else None
        return optics.microscope_psf(shape=shape, **settings)
    except ValueError as error:
        raise ValueError(f"psf {text!r}: {error}") from None


def kernel_for(problem: Problem, psf: Value, *, whole: bool = False) -> Array:
    """The checked (z, y, x) kernel, with unit sum and odd sizes.

    A microscope's is sized for the stack if `whole`, which only a solver that needs no padding
    can afford.
    """
    kernel, shape = _on_grid(psf, problem.layout, _spacing_of(problem), whole), problem.grid.shape
    cautions = [psf_checks.too_wide(kernel, shape)]
    advice = "It should be twice as deep as the stack and as wide as its cone: "
    if isinstance(psf, MeasuredPsf):
        for change in psf.changes:
            problem.remark(change)
        advice += "record more of the bead, or give the microscope's optics."
    elif isinstance(psf, str):
        advice = "Only deblur and nonlocal_restore use all of it, with scene='fluorescence'."
        if is_optical(psf) and kernel.sum(axis=0).max() > 0.8:
            cautions.append(
                "The microscope's PSF is smaller than a pixel. Give the spacing, and the "
                "wavelength in the same unit."
            )
    else:
        advice += "give microscope_psf a shape, or give the PSF as text."
        if traits := measured_psf.tidied(np.asarray(psf))[1]:
            cautions.append(
                f"The PSF {' and '.join(traits)}, and was used as given. "
                "That is corrected in a PSF that comes from a file or a layer."
            )
    if not (whole and isinstance(psf, str)):
        cautions.append(psf_checks.too_small(kernel, shape, advice))
    for text in filter(None, cautions):
        problem.caution(text)
    return kernel


def unchecked(problem: Problem, psf: Value, has_regions: bool = False) -> Array:
    """The last kernel in its usual size, with nothing said of it: enough to choose an energy by."""
    if has_regions and (psfs := several(psf, problem.layout, True)) is not None:
        psf = [[1.0], *(psfs.values() if isinstance(psfs, dict) else psfs)][-1]
    return _on_grid(psf, problem.layout, _spacing_of(problem))


def kernels_by_region(
    problem: Problem, psf: Value, regions: Array, *, whole: bool = False
) -> tuple[list[Array], Array]:
    """The kernels of the labels that occur, and for each voxel the number of its own, from 1."""
    labels, psfs = np.unique(regions).tolist(), several(psf, problem.layout, True)
    if psfs is None:
        psfs = [psf]
    if isinstance(psfs, list):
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
    psfs = {0: [1.0]} | psfs
    kernels = {label: kernel_for(problem, one, whole=whole) for label, one in psfs.items()}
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
    return canvas.Canvas(layout.zyx(layout.spatial), widest.tolist()).size / layout.voxels


def several(psf: Value, layout: Layout, has_regions: bool) -> dict[Any, Any] | list[Any] | None:
    """The PSFs of the regions, by label or in a row. None for a single PSF."""
    if isinstance(psf, str):
        return by_label(psf) or None
    if isinstance(psf, Mapping):
        return dict(psf)
    if not has_regions or isinstance(psf, MeasuredPsf):
        return None
    if isinstance(psf, list | tuple):
        return list(psf) if all(isinstance(one, str) or np.ndim(one) > 1 for one in psf) else None
    return list(np.asarray(psf)) if np.ndim(psf) > len(layout.spatial) else None


def _spacing_of(problem: Problem) -> tuple[float, ...]:
    """Along each spatial axis of the input."""
    layout = problem.layout
    steps = dict(zip(layout.axes[::-1], problem.grid.steps[::-1], strict=False))
    return tuple(problem.unit * steps.get(axis, 1.0) for axis in range(len(layout.spatial)))


def _on_grid(psf: Value, layout: Layout, spacing: Sequence[float], whole: bool = False) -> Array:
    if isinstance(psf, Mapping) or (isinstance(psf, str) and by_label(psf)):
        raise ValueError("psf has a PSF for each label, which needs regions. Give a single PSF.")
    if isinstance(psf, MeasuredPsf):
        psf = psf.values
    elif isinstance(psf, str):
        # No shape extends along an axis of length 1, whatever the voxel size there.
        steps = [h if n > 1 else _FLAT for h, n in zip(spacing, layout.spatial, strict=True)]
        psf = built(psf, steps, layout.spatial if whole else ())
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
