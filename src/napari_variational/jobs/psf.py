"""How a PSF meets the picture that it is to deblur."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_variational.compute.core.parameters import Value
from napari_variational.compute.psf import psf_argument
from napari_variational.compute.psf.measured_psf import MeasuredPsf
from napari_variational.io import units
from napari_variational.io.picture import SPACE, Picture


def for_picture(value: Value, picture: Picture, spacing: Sequence[float] | None) -> Value:
    """A file's PSF on the picture's voxels, or a microscope's with what the picture states.

    `spacing` is the user's. Any other PSF is returned as it is.
    """
    steps = {a: picture.step(a) for a in picture.spacing if a in picture.space}
    if spacing and len(spacing) in (1, len(picture.space)):
        steps = dict(
            zip(picture.space, np.resize(spacing, len(picture.space)).tolist(), strict=True)
        )
    elif not has_voxel_size(picture):
        steps = {}
    if isinstance(value, Picture):
        return _measured(value, picture, steps)
    if isinstance(value, str) and psf_argument.is_optical(value):
        return _optical(value, picture, steps)
    return value


def _measured(other: Picture, picture: Picture, steps: dict[str, float]) -> Value:
    other = replace(other, data=np.asarray(other.data))
    if "S" in other.axes:
        grey = other.axes.replace("S", "")
        other = replace(other, data=other.arranged(grey + "S")[..., :3].mean(-1), axes=grey)
    if any(a not in picture.space and other.size(a) > 1 for a in other.axes):
        return other.data  # a PSF for each region; the model says if it is not
    axes = "".join(a for a in SPACE if a in other.axes and a in picture.space)
    own = wanted = None
    if steps and has_voxel_size(other):
        wanted = tuple(steps.get(a, 1.0) for a in axes)
        own = tuple(
            units.converted(other.step(a), other.unit, picture.unit)
            if a in other.spacing and a in steps
            else size
            for a, size in zip(axes, wanted, strict=True)
        )
    measured = MeasuredPsf.of(other.arranged(axes), own, wanted)
    order = [axes.index(a) for a in picture.space if a in axes]
    return replace(measured, values=measured.values.transpose(order))


def _optical(text: str, picture: Picture, steps: dict[str, float]) -> Value:
    given, stated = psf_argument.parse_optics(text), picture.optics()
    if given.get("kind", stated.get("kind")) == "two_photon":
        stated.pop("wavelength", None)  # that is the emitted light's, and the laser's is needed
    elif "wavelength" not in given and len({each.wavelength for each in picture.channels}) > 1:
        raise ValueError(
            "the channels have different wavelengths, and so different PSFs. Deblur one channel "
            "at a time, or give one wavelength for all."
        )
    if not all(a in steps or picture.size(a) == 1 for a in picture.space):
        raise ValueError(
            "the PSF of a microscope needs the voxel size, which the image does not state. "
            "Give spacing, in the unit of the wavelength."
        )
    text = psf_argument.optics_text(stated | given)
    if picture.space in (SPACE, "YX"):
        return text
    letters = SPACE if picture.size("Z") > 1 else "YX"
    spacing = [steps.get(a, min(steps.values())) for a in letters]
    stack = [picture.size(a) for a in letters] if set(SPACE) <= set(picture.space) else []
    built = psf_argument.built(text, spacing, stack)
    summed = built.sum(
        tuple(i for i, a in enumerate(letters) if a not in picture.space), keepdims=True
    )
    return MeasuredPsf(Picture(summed, letters).arranged(picture.space))


def has_voxel_size(picture: Picture) -> bool:
    """Steps of 1 are what programs write for want of a size."""
    return any(picture.step(a) != 1 for a in picture.space)
