"""Which of two energies suits a blurred image."""

from typing import Annotated, Literal

import numpy as np

from napari_variational.compute.core.parameters import About
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.deblurring.background import binned, bins_for
from napari_variational.compute.numerics.jit import Array

Scene = Annotated[
    Literal["auto", "fluorescence", "general"],
    About(
        "fluorescence is light that cannot fall below its background, and is smoothed as photon "
        "counts are. general suits photographs and MRI. The weight means something else in each. "
        "auto goes by the noise, the PSF and how much of the picture is bright."
    ),
]

_FILLED = 0.6  # of the range: the median lies lower even in a field that cells fill
_LOPSIDED = 0.5  # of a kernel's mass
_HAZY = 0.3  # of a kernel's mass, in its faint part


def is_fluorescence(
    problem: Problem, kernel: Array, scene: str, *, weight: float | None, any_picture: bool
) -> bool:
    """With `any_picture`, an image of photons is one even if it looks like a photograph."""
    if scene == "fluorescence" and problem.noise_asked.kind == "impulse":
        raise ValueError("scene 'fluorescence' has no use with impulse noise. Choose general.")
    if scene != "auto":
        return scene == "fluorescence"
    if weight is not None and problem.noise_asked.is_assumed:
        _warn_of_weight(problem, kernel, any_picture)
    return _suits_light(problem, kernel, any_picture)


def _suits_light(problem: Problem, kernel: Array, any_picture: bool) -> bool:
    # Under any noise, the haze of a widefield stack is undone only if light cannot be negative.
    haze = kernel[kernel < 0.01 * kernel.max()].sum()
    is_hazy = problem.noise_asked.kind == "auto" and len(kernel) > 1 and haze > _HAZY
    if not (problem.photon_noise or is_hazy):
        return False
    return (
        any_picture or problem.grid.ndim == 3 or not (_is_motion(kernel[0]) or _is_filled(problem))
    )


def _warn_of_weight(problem: Problem, kernel: Array, any_picture: bool) -> None:
    """A weight that an automatic run reported would be some hundred times off here."""
    measured = problem.with_any_noise()
    is_light = _suits_light(measured, kernel, any_picture)
    if is_light or measured.photon_noise:
        add = "noise='photon'" if measured.photon_noise else "scene='fluorescence'"
        problem.caution(
            "With weight given, noise='auto' means gaussian, which this image would not get by "
            f"itself. If the weight is one that a result reported, add {add}, or pass all its "
            "params. To keep this result, add noise='gaussian'."
        )


def _is_motion(kernel: Array) -> bool:
    """Whether it is unlike the product of its profiles, which any round or oval spot resembles."""
    rows, columns = kernel.sum(axis=1), kernel.sum(axis=0)
    is_line = min(kernel.shape) == 1 < max(kernel.shape)
    return is_line or bool(np.abs(kernel - np.outer(rows, columns)).sum() > _LOPSIDED)


def _is_filled(problem: Problem) -> bool:
    bins, inside = bins_for(problem.grid.shape), problem.grid.inside
    coarse = binned(problem.tamed.mean(axis=0), bins)
    if inside is not None:
        share = binned(inside, bins)
        coarse = coarse[share == share.max()]
    low, middle, high = np.percentile(coarse, [1, 50, 99.5])
    return bool(middle - low > _FILLED * (high - low))
