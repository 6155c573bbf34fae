"""The automatic choices of nonlocal restoration."""

import math
from dataclasses import dataclass

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.deblurring.photon_restoration import PhotonCalibration
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.patches import patches
from napari_variational.compute.patches.nonlocal_guide import Start


class Fitted:
    """The constants that were fitted on images, beside those of `GraphPenalty` and `GuideBlend`."""

    knee = 1.5  # noise levels: where the impulse data term turns from a parabola to a line
    least, least_for_impulses = 0.55, 0.3  # of the weight, which blur and gaps take down
    means = (0.7, 0.28, 0.6, 1.2)  # the width of its weights: a factor, a power, and two limits
    steps_in_a_stack = 4  # of conjugate gradients in an iteration, without a blur
    local, non_local = 0.8, 0.13  # under photons, the shares that the two regularisers keep


@dataclass(frozen=True, kw_only=True)
class NonlocalCalibration(Calibration):
    weight: float
    patch_size: int
    patch_distance: int
    scene: str = "general"
    usual_weight: float  # at a strength of 1
    reach: float = 0.0  # of the blur and of the guide, beyond the links
    tally: tuple[tuple[float, ...], ...] = ()  # see `Tally`
    light: PhotonCalibration | None = None


def search_on(grid: Grid, patch_size: int, patch_distance: int) -> patches.Search:
    patch, window = (patches.radii(grid, length) for length in (patch_size // 2, patch_distance))
    return patches.Search(grid, patch, window, is_ball=grid.ndim == 3)


def means_width(start: Start) -> float:
    """Faint noise asks for wider weights, relative to it, than strong noise does."""
    factor, power, low, high = Fitted.means
    return start.level * min(max(factor * (start.contrast / start.level) ** power, low), high)


def graph_level(start: Start) -> float:
    return start.level * math.sqrt(len(start.image))


def graph_share(start: Start, *, impulse: bool) -> float:
    """Blur and gaps call for less than their level alone says, and so do channels that agree."""
    sharpness = start.sigma / start.level
    least = Fitted.least_for_impulses if impulse else Fitted.least
    return float(sharpness**2 * (least + (1 - least) * sharpness**4) / len(start.image) ** 0.2)
