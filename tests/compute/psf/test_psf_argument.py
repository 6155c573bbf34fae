import numpy as np
import pytest
from scipy import ndimage

from napari_variational import compute
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.inverse.blur import normalised
from napari_variational.compute.psf import psf_argument


def kernel_for(value, shape, spacing=None):
    return psf_argument.kernel_for(
        Problem.of(np.zeros(shape), Layout.of(shape, None), spacing, None), value
    )


@pytest.mark.parametrize("size", [64, 65])
def test_padding_and_scale_do_not_change_a_psf(size):
    small, padded = np.random.default_rng(0).random((4, 5)), np.zeros((size, size))
    padded[30:34, 30:35] = 1e200 * small
    np.testing.assert_allclose(normalised(padded), normalised(small))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.zeros((3, 3)), "all zero"),
        (np.zeros((0, 3)), "empty"),
        ([[1, np.nan]], "NaN"),
        ([[1, -1]], "positive sum"),
        (np.ones((3, 3), complex), "complex"),
        (np.ones((3, 3, 3)), "3 axes"),
        ("gauss:2", "Did you mean 'gaussian'"),
        ("gaussian:wide", "must be gaussian:WIDTH"),
        ("gaussian:-1", "negative"),
        ("gaussian:1,2,3", "3 values"),
        ("pillbox:1e9", "voxels wide"),
        ("motion:9,nan", "angle"),
        ("1=motion:9", "needs regions"),
    ],
)
def test_a_bad_psf_is_refused(value, message):
    with pytest.raises(ValueError, match=message):
        kernel_for(value, (20, 20))


def test_gaussian_is_scipys_in_physical_units():
    point = np.zeros((5, 13, 25))
    point[2, 6, 12] = 1
    expected = ndimage.gaussian_filter(point, (0.5, 1.5, 3), mode="constant")
    built = compute.gaussian_psf((1, 0.75, 1.5), spacing=(2, 0.5, 0.5))
    np.testing.assert_allclose(built, expected, atol=1e-12)
    named = kernel_for("gaussian:1,0.75,1.5", (9, 9, 9), (2, 0.5, 0.5))
    np.testing.assert_allclose(named, expected, atol=1e-7)
    assert compute.gaussian_psf(1).shape == (9, 9)
    assert compute.gaussian_psf(0).shape == (1, 1)


def test_pillbox_has_the_area_of_its_disc():
    assert 1 / compute.pillbox_psf(4).max() == pytest.approx(16 * np.pi, rel=0.01)
    ball = compute.pillbox_psf(4, spacing=(2, 1, 1))
    assert 1 / ball.max() == pytest.approx(4 / 3 * np.pi * 32, rel=0.01)
    assert compute.pillbox_psf(0).tolist() == [[1]]


def test_motion_follows_its_angle():
    np.testing.assert_allclose(compute.motion_psf(9), np.full((1, 9), 1 / 9))
    np.testing.assert_allclose(compute.motion_psf(2, 90), [[0.25], [0.5], [0.25]])
    np.testing.assert_allclose(compute.motion_psf(5 * 2**0.5, 45), np.eye(5)[::-1] / 5, atol=1e-8)


def test_a_psf_with_fewer_axes_blurs_along_the_last():
    assert kernel_for(np.ones((3, 5)), (9, 9, 9)).shape == (1, 3, 5)
    assert kernel_for("gaussian:1,0.5", (9, 9, 9)).shape == (1, 9, 5)
    assert kernel_for("gaussian:1", (9, 1, 9)).shape == (1, 9, 9)
