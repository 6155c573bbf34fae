"""The noise of an image, as the models find it."""

from numpy.typing import ArrayLike

from napari_variational.compute.core import memory
from napari_variational.compute.core.declaration import checked_array, shared_parameter
from napari_variational.compute.core.layout import Layout, array_like
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.noise.noise_report import MeasuredNoise
from napari_variational.compute.numerics import blas

_FOOTPRINT = 22  # bytes a value: read, in floating point, and normalised


def measure_noise(
    image: ArrayLike, *, mask: ArrayLike | None = None, channel_axis: int | None = None
) -> MeasuredNoise:
    """Measure the kind, level and correlation of an image's noise: what ``noise="auto"`` uses.

    Parameters
    ----------
    image : array_like
        A 2D or 3D image.
    mask : array_like, optional
        The voxels to look at.
    channel_axis : int, optional
        The axis that holds colours or channels, which are measured one by one.

    Returns
    -------
    noise : MeasuredNoise
        With ``kind``, ``sigma``, ``gain``, ``offset`` and ``correlation``, in the image's units.
    """
    voxels = array_like("image", image)
    layout = Layout.of(tuple(voxels.shape), shared_parameter("channel_axis").check(channel_axis))
    size = _FOOTPRINT * layout.voxels * layout.channels
    memory.require(size, f"measure_noise on an image of shape {layout.shape}")
    inside = checked_array(shared_parameter("mask"), mask, layout)
    with blas.single_threaded():
        return Problem.of(voxels, layout, None, inside).with_any_noise().noise_found()
