import numpy as np
from cases import Case

PSF = np.array([[1, 2, 1], [2, 24, 3], [0, 2, 1]], np.float32)

CASES = [
    Case("nonlocal_restore"),
    Case("nonlocal_restore", "means", {"regularizer": "means", "patch_distance": 3}),
    Case("nonlocal_restore", "groups", {"regularizer": "groups"}),
    Case(
        "nonlocal_restore",
        "impulse_psf",
        {"regularizer": "tv", "noise": "impulse", "psf": PSF, "patch_distance": 3},
    ),
]
