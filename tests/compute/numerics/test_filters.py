import numpy as np
import pytest
from scipy import ndimage

from napari_variational.compute.numerics.filters import blurred
from napari_variational.compute.numerics.grid import Grid


@pytest.mark.parametrize("shape", [(2, 5, 9, 7), (1, 1, 3, 2500), (1, 4, 6, 1), (1, 1, 1, 1)])
def test_a_blur_is_scipys(shape):
    image = np.random.default_rng(0).random(shape, np.float32)
    found = blurred(image, Grid(shape[1:], (2, 1, 1)), 2.2)
    expected = ndimage.gaussian_filter(image, (0, 1.1, 2.2, 2.2), truncate=3)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert not np.shares_memory(found, image)
