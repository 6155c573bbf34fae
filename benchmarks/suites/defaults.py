"""Our default call against scikit-image's, both in float32, with our noise measurement included.
The image is the camera in [0, 1] with noise 0.1. The stack is the nested phantom at 32 × 256 × 256
with the same noise, blurred by a Gaussian of σ = 1.5 for deconvolution.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from skimage import restoration

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.phantoms import nested, noisy


def stacks() -> tuple[Array, Array]:
    """The noisy one and the blurred one."""
    clean = nested((32, 256, 256)) / 4
    blurred = ndimage.gaussian_filter(clean, 1.5)
    return noisy(clean, 0.1).astype(np.float32), noisy(blurred, 0.02).astype(np.float32)


def rows() -> Iterator[Row]:
    camera = noisy(tools.grey("camera") / 255, 0.1).astype(np.float32)
    stack, blurred = stacks()
    for name, image, target in (("512²", camera, 1), ("the stack", stack, 3)):
        ours = tools.seconds(lambda image=image: compute.rof(image))
        peer = tools.seconds(lambda image=image: restoration.denoise_tv_chambolle(image))
        yield tools.speed_up(f"`rof` against `denoise_tv_chambolle`, {name}", ours, peer, target)

    psf = compute.gaussian_psf((1.5, 1.5, 1.5)).astype(np.float32)
    ours = tools.seconds(lambda: compute.deblur(blurred, psf=psf), 3)
    peer = tools.seconds(lambda: restoration.richardson_lucy(blurred, psf, num_iter=30), 3)
    yield tools.speed_up("`deblur` against 30 iterations of `richardson_lucy`", ours, peer, 2)

    ours = tools.seconds(lambda: compute.nonlocal_restore(stack), 3)
    peer = tools.seconds(lambda: restoration.denoise_nl_means(stack, 3, 3, 0.08), 3)
    yield tools.speed_up(
        "`nonlocal_restore` against `denoise_nl_means(stack, 3, 3, h)`", ours, peer, 3.5
    )
