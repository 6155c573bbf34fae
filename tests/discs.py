"""Two discs in noise, on which the panels are tried."""

import numpy as np

from napari_variational.samples.phantoms import noisy

_Y, _X = np.mgrid[:64, :96]
LEFT, RIGHT = np.hypot(_Y - 32, _X - 24) < 15, np.hypot(_Y - 32, _X - 70) < 15
DISCS = noisy(LEFT | RIGHT, 0.2)
