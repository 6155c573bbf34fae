from typing import Any

import numpy as np
from skimage import data

from napari_variational import compute
from napari_variational.samples.blurred_phantoms import degraded, shake, thin_shapes, with_impulses
from scripts.figures import save_row

VIEW = np.s_[60:316, 130:386]


def with_inset(image: Any, psf: Any) -> Any:
    """The image with its PSF, enlarged, in a corner."""
    inset, image = np.kron(255 * (psf / psf.max()) ** 0.6, np.ones((3, 3))), image.copy()
    image[: inset.shape[0], -inset.shape[1] :] = inset
    return image


def draw() -> None:
    scene, psf = data.camera(), shake(21)
    # Cut out after blurring, so that the surroundings are unknown.
    shaken = degraded(scene, psf, 2)[VIEW]
    result = compute.deblur(shaken, psf=psf)
    specks = with_impulses(degraded(scene, compute.gaussian_psf(1.5), 2)[VIEW], 0.3)
    panes = {
        "Camera shake, and its PSF": with_inset(shaken, psf),
        "deblur": result.image,
        "result.edges": 255 * result.edges,
        "Blur, salt and pepper": specks,
        'noise="impulse"': compute.deblur(specks, psf="gaussian:1.5", noise="impulse").image,
    }
    save_row("deblur", panes)

    soft = degraded(scene, compute.gaussian_psf(2), 1)[VIEW]
    gaussian, free = compute.blind_deblur(soft), compute.blind_deblur(shaken, kernel="free")
    panes = {
        "Gaussian blur of width 2": soft,
        f"blind_deblur finds {gaussian.blur_sigma:.2f}": gaussian.image,
        "Camera shake": with_inset(shaken, np.pad(psf, 5)),
        'kernel="free"': with_inset(free.image, free.psf),
    }
    save_row("blind_deblur", panes)

    psf = compute.motion_psf(13, 25)
    image = degraded(np.where(thin_shapes(), 200, 60), psf, 10)
    result = compute.deblur_segment(image, psf=psf)
    panes = {
        "chan_vese, on motion blur": (image, *compute.chan_vese(image).level_sets),
        "deblur_segment": (image, *result.level_sets),
        "result.image": result.image,
    }
    save_row("deblur_segment", panes)
