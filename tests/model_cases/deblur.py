import numpy as np
from cases import Case

PSF = {"psf": np.array([[1, 2, 1], [2, 24, 3], [0, 2, 1]], np.float32)}

CASES = [
    Case("deblur", arguments=PSF),
    Case("deblur", "h1", PSF | {"regularizer": "ms_h1"}),
    Case("deblur", "impulse", PSF | {"regularizer": "tv", "noise": "impulse"}),
]
