import warnings

import numpy as np
from cases import Case
from scipy import ndimage

from napari_variational.samples import phantoms


def soft_blobs(shape=(40, 44)):
    clean = 60.0 + 120 * (phantoms.nested(shape) > 1)
    return np.rint(phantoms.noisy(ndimage.gaussian_filter(clean, 1.2), 1))


class MayDecline(Case):
    """Some of the contract's images are sharp, and so get the warning that no PSF is used."""

    def __call__(self, image, **more):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The PSF that was found is not used")
            return super().__call__(image, **more)


UNSTEADY = dict.fromkeys(["steady_under_rim", "steady_under_speck"], "a sharp edge refutes the PSF")
CASES = [
    Case("blind_deblur"),
    MayDecline(
        "blind_deblur", "free", {"kernel": "free", "psf_size": 7}, soft_blobs, exceptions=UNSTEADY
    ),
]
