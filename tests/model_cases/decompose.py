import numpy as np
from cases import Case

CASES = [
    Case("decompose"),
    Case("decompose", "nonconvex", {"potential": "nonconvex"}),
    Case("decompose", "blur", {"psf": np.array([[1, 2, 1], [2, 24, 3], [0, 2, 1]], np.float32)}),
]
