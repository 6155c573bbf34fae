"""What the user is told of a count: what was decided, and what to set if it cannot be right."""

import numpy as np

from napari_variational.compute.core.problem import Problem
from napari_variational.compute.counting import stains
from napari_variational.compute.counting.calibration import Asked, ObjectCalibration
from napari_variational.compute.numerics.jit import Array

_MANY = 20  # objects
_NARROWEST = 10  # voxels across an image that could hold one
_TWO_LEVELS = 0.8  # of the variance. Noise has 0.64 between its two halves, and a ramp 0.75


def on_calibration(problem: Problem, calibration: ObjectCalibration, asked: Asked) -> None:
    if not calibration.survey.height:
        problem.remark("Nothing stands out. For a dense crowd, set the polarity and the diameter.")
    elif asked.stain == "auto" and calibration.view.is_stain:
        brown = " For the brown objects, set stain to dab." * stains.has_dab(problem)
        problem.remark(f"The image was taken for a slide, and haematoxylin is counted.{brown}")
    elif asked.polarity == "auto":
        problem.remark(f"The objects are {calibration.polarity}.")
    if len(problem.f) > 1 and not calibration.view.is_stain:
        problem.remark("The channels were mixed. If they show different things, choose one.")


def on_count(problem: Problem, calibration: ObjectCalibration, count: int, grey: Array) -> None:
    holders = calibration.survey.holders * problem.unit
    if holders and count >= _MANY and not calibration.view.is_stain:  # tissue holds its nuclei
        problem.caution(
            f"Most of the {count} objects lie inside larger ones. To count those, set diameter to "
            f"{holders:.3g}."
        )
    elif not count and sorted(grey.shape)[-2] >= _NARROWEST and _has_two_levels(grey):
        problem.caution(
            "No object was found, though the image has bright and dark regions. Set diameter and "
            "polarity, raise sensitivity, or check min_size and max_size."
        )


def _has_two_levels(grey: Array) -> bool:
    from scipy import ndimage

    values = np.sort(ndimage.uniform_filter(grey, 5).ravel()[:: grey.size // 4096 | 1]).astype(
        float
    )
    values -= values.mean()
    below = np.arange(1, len(values))
    between = np.cumsum(values)[:-1] ** 2 / (below * below[::-1])
    return bool(between.size and between.max() > _TWO_LEVELS * values.var() + 1e-12)
