import numpy as np
import pytest
from skimage import data

from napari_variational import compute
from napari_variational.samples.phantoms import nested, noisy


def estimate(image, **more):
    return compute.rof(image, max_iter=1, **more).params["sigma"]


@pytest.mark.parametrize("shape", [(256, 256), (48, 48), (1, 2000), (3, 80, 80), (40, 40, 40)])
def test_pure_noise(shape):
    assert estimate(noisy(np.zeros(shape), 3)) == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("name", ["camera", "brick", "gravel", "coins"])
def test_texture_is_not_taken_for_noise(name):
    assert estimate(noisy(getattr(data, name)(), 10)) == pytest.approx(10, rel=0.12)


def test_a_zero_background_does_not_hide_the_noise():
    phases = nested((64, 64, 64))
    assert estimate(np.where(phases > 2, noisy(50.0 * phases, 5), 0)) == pytest.approx(5, rel=0.1)


def test_edges_of_a_clean_image_are_not_noise():
    image = 50.0 * nested((128, 128))
    assert estimate(image) == pytest.approx(0.02 * image.std(), rel=0.1)
