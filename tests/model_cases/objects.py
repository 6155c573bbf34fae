import numpy as np
from cases import Case

from napari_variational.samples import object_phantoms, phantoms


def spots(shape=(48, 56)):
    """A few objects, two of which touch, in whole numbers that fit a byte."""
    clean, _ = object_phantoms.nuclei(shape, count=5, radius=min(7, min(shape) / 2.5), seed=1)
    return np.rint(np.clip(phantoms.noisy(clean, 4), 0, 255))


CASES = [Case("objects", image=spots)]
