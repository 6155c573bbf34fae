import warnings

import numpy as np
import pytest
import tifffile
from skimage import data

from napari_variational import compute
from napari_variational.compute.core.results import notes_of

ROWS, COLUMNS = np.indices((64, 72))
HOT = ([0, 9, 9, 30, 63, 41, 20], [0, 10, 11, 71, 30, 50, 40])  # a corner, a pair, two borders


def camera(light):
    return (100 + 2 * np.random.default_rng(0).poisson(light)).astype(np.uint16)


def spot(width, row=45, column=20):
    return np.exp(-((ROWS - row) ** 2 + (COLUMNS - column) ** 2) / (2 * width**2))


def removed(image, **more):
    return compute.rof(image, strength=0, hot_pixels="remove", **more).image


@pytest.mark.parametrize("shape", [(64, 72), (5, 64, 72)])
def test_they_go_and_nothing_else_changes(shape):
    good = camera(np.broadcast_to(10 + COLUMNS, shape))
    image = good.copy()
    image[..., *HOT] = [900, 60000, 50000, 700, 500, 400, 2000]
    result = removed(image)
    assert np.abs(result - good)[..., *HOT].max() < 60
    result[..., *HOT] = good[..., *HOT]
    np.testing.assert_allclose(result, good, atol=0.1)
    assert image[..., 0, 0].min() == 900


@pytest.mark.parametrize("width", [0.6, 1, 2])
@pytest.mark.parametrize("height", [50, 5000])
def test_spots_and_thin_lines_stay(width, height):
    line = (ROWS == 15) & (abs(COLUMNS - 40) < 12)
    image = camera(10 + height * (spot(width) + spot(width, 45.5, 50) + line))
    np.testing.assert_allclose(removed(image), image, atol=0.1)


def test_a_dead_pixel_is_filled_in_its_own_channel_and_not_from_outside_the_mask():
    image = np.stack([camera(200 + 0 * ROWS), camera(400 + 0 * ROWS)], axis=-1).astype(float)
    image[20, 20, 1], image[:, 21:24] = 0, np.nan
    result = removed(image, channel_axis=-1)
    assert result[20, 20] == pytest.approx([image[20, 20, 0], 900], rel=0.05)


@pytest.mark.parametrize("photons", [0.02, 0.3])
def test_single_photons_are_not_hot(photons):
    image = np.random.default_rng(0).poisson(photons * data.cell()[200:456, 250:506] / 255)
    np.testing.assert_allclose(removed(image, noise="gaussian"), image, atol=1e-3)


def test_a_photograph_gets_no_warning():
    with warnings.catch_warnings(action="error"):
        assert compute.rof(data.brick()).converged


@pytest.mark.parametrize("name", ["rof", "hessian_denoise", "nonlocal_restore", "deblur"])
def test_a_cameras_are_counted_and_removed(name, reference_data):
    image, model = tifffile.imread(reference_data / "files/hot_pixels.tif"), getattr(compute, name)
    more = {"max_iter": 2} | ({"psf": "gaussian:1"} if name == "deblur" else {})
    with pytest.warns(UserWarning, match="Found 47 hot pixels"):
        model(image, **more)
    result = model(image, hot_pixels="remove", **more)
    assert result.image.max() < 250
    assert "Removed 47 hot pixels." in notes_of(result).remarks
    assert not notes_of(result).cautions
