import numpy as np
from cases import Case, blobs

PSF = {"psf": np.array([[1, 2, 1], [2, 24, 3], [0, 2, 1]], np.float32)}
TOO_SMALL = "where too few voxels show how the noise grows, 0 is taken for darkness"


def counts(shape=(40, 44)):
    return (
        np.random.default_rng(0).poisson(np.maximum(blobs(shape) // 40 * 45 - 40, 5)).astype(float)
    )


CASES = [
    Case("deblur", arguments=PSF),
    Case("deblur", "h1", PSF | {"regularizer": "ms_h1"}),
    Case("deblur", "hessian", PSF | {"regularizer": "hessian"}),
    Case("deblur", "impulse", PSF | {"regularizer": "tv", "noise": "impulse"}),
    Case(
        "deblur",
        "photon",
        PSF | {"noise": "photon"},
        image=counts,
        exceptions={"intensity_offset": TOO_SMALL},
    ),
]
