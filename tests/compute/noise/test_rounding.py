"""Matrix products round differently by library and thread count. No choice may turn on that."""

import numpy as np
import pytest
from skimage import data

from napari_variational import compute
from napari_variational.compute.noise import noise_blocks


@pytest.mark.parametrize("photons", [1, 30])
def test_the_noise_of_counts_does_not_turn_on_the_last_digit(monkeypatch, photons):
    rng, exact = np.random.default_rng(0), noise_blocks._transform
    counts = rng.poisson(data.camera()[100:260, 180:340] * (photons / 255))
    expected = compute.measure_noise(counts)

    def rounded_otherwise(sides):
        matrix, bands = exact(sides)
        return np.nextafter(matrix, rng.choice(np.float32([-9, 9]), matrix.shape)), bands

    monkeypatch.setattr(noise_blocks, "_transform", rounded_otherwise)
    found = compute.measure_noise(counts)
    assert (found.sigma, found.gain) == pytest.approx((expected.sigma, expected.gain), rel=2e-5)
