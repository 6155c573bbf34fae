"""Blurred samples. Each notes its PSF, which a panel then starts from."""

import numpy as np
from skimage import data

from napari_variational.compute import gaussian_psf, motion_psf, pillbox_psf
from napari_variational.compute.numerics.jit import Array
from napari_variational.samples import blurred_stacks
from napari_variational.samples.blurred_phantoms import degraded, shake, thin_shapes, with_impulses
from napari_variational.widgets.samples import suited_by
from napari_variational.widgets.sources.layer_files import PSF_KEY, LayerData

__all__ = ["blurred_shapes", "defocused_camera", "shaken_camera", "speckled_camera", "widefield"]


def defocused_camera() -> list[LayerData]:
    """Camera, out of focus."""
    return [_layer("camera, pillbox 4", degraded(data.camera(), pillbox_psf(4), 2), "pillbox:4")]


def shaken_camera() -> list[LayerData]:
    """Camera, shaken, with its PSF."""
    psf = shake()
    return [  # napari fits its view to the first layer, and an empty panel takes it
        _layer("shaken", degraded(data.camera(), psf, 2), "shake PSF"),
        (psf, {"name": "shake PSF", "visible": False}, "image"),
    ]


def speckled_camera() -> list[LayerData]:
    """Camera, blurred, with salt and pepper."""
    blurred = degraded(data.camera(), gaussian_psf(1), 0)
    return [
        _layer("camera, gaussian 1", with_impulses(blurred, 0.3), "gaussian:1", noise="impulse")
    ]


def blurred_shapes() -> list[LayerData]:
    """Thin shapes in motion."""
    image = degraded(np.where(thin_shapes(), 200, 60), motion_psf(13, 25), 10)
    return [_layer("shapes, motion 13 at 25°", image, "motion:13,25")]


def widefield() -> list[LayerData]:
    """A widefield stack."""
    psf = f"widefield:{blurred_stacks.APERTURE},{blurred_stacks.WAVELENGTH}"
    place = {"scale": blurred_stacks.SPACING, "units": ("µm",) * 3}
    state = {"name": "widefield stack", "metadata": {PSF_KEY: psf}}
    return [(blurred_stacks.widefield_stack()[0], state | place, "image")]


def _layer(name: str, image: Array, psf: str, **settings: str) -> LayerData:
    metadata = {PSF_KEY: psf} | suited_by(**settings)
    state = {"name": name, "contrast_limits": (0, 255), "metadata": metadata}
    return image.astype(np.float32), state, "image"
