"""Stacks as a microscope gives them: with a PSF that is somewhat wrong, and no mirror around."""

import warnings

import numpy as np
import pytest

from benchmarks.richardson_lucy import plain
from benchmarks.suites.deblur_real import correlation
from napari_variational import batch, compute
from napari_variational.io import files
from napari_variational.samples.blurred_stacks import cells, in_darkness, photographed, threads

SPACING, OPTICS = (0.4, 0.2, 0.2), {"aperture": 1.1, "wavelength": 0.5, "immersion": 1.333}
GIVEN = {"psf": "widefield:1.1,0.5,1.333", "spacing": SPACING}


def psf_of(shape, **faults):
    return compute.microscope_psf(**OPTICS | faults, spacing=SPACING, shape=shape)


def recorded(scene, **faults):
    light = in_darkness(scene, psf_of((2 * len(scene) - 1, 63, 63), **faults))
    return 100 + 2.0 * np.random.default_rng(0).poisson(500 * light / light.max() + 10)


@pytest.fixture(scope="module")
def scene():
    return cells((20, 40, 40), 2, 3)


@pytest.mark.parametrize(
    ("faults", "part"),
    [({"aperture": 1.0}, np.s_[:]), ({"sample": 1.45, "depth": 10}, np.s_[:]), ({}, np.s_[9:])],
)
def test_a_wrong_psf_or_light_from_beyond_does_less_harm_than_in_richardson_lucy(
    scene, faults, part
):
    stack = recorded(scene, **faults)[part]
    result, peer = (
        compute.deblur(stack, **GIVEN),
        plain(stack, psf_of((2 * len(stack) - 1, 41, 41))),
    )
    assert result.params["outside"] == "solved"
    assert correlation(result.image, scene[part]) > max(correlation(peer, scene[part]), 0.85)
    assert result.image.sum() == pytest.approx(stack.sum(), rel=0.002)


def test_the_outside_is_chosen_by_the_stack_and_can_be_given(scene):
    psf = psf_of((19, 31, 31))
    stack = photographed(scene, psf, 500, 10)[0]
    found = compute.deblur(stack, psf=psf)
    assert found.params["outside"] == "mirrored"
    other = compute.deblur(stack, psf=psf, outside="solved")
    assert correlation(found.image, scene) > correlation(other.image, scene)


def test_params_give_the_same_result(scene):
    first = compute.deblur(stack := recorded(scene), **GIVEN)
    again = compute.deblur(stack, psf=GIVEN["psf"], **first.params)
    np.testing.assert_allclose(again.image, first.image, atol=1e-3 * np.ptp(first.image))


@pytest.mark.parametrize("blank", [np.s_[15:], np.s_[8:], np.s_[:, :, :6]])
def test_what_was_not_recorded_stays_blank_and_leaves_the_background_alone(scene, blank):
    stack = recorded(scene)
    stack[blank] = 0
    result = compute.deblur(stack, **GIVEN)
    assert not result.image[blank].any()
    assert result.params["background"] == pytest.approx(120, abs=12)
    assert correlation(result.image[stack > 0], scene[stack > 0]) > 0.8


def test_a_cone_that_is_cut_off_gets_a_warning(scene):
    stack = recorded(scene)
    with pytest.warns(UserWarning, match=r"holds only \d+%.*give microscope_psf a shape"):
        compute.deblur(stack, psf=psf_of((7, 15, 15)), max_iter=1)
    with warnings.catch_warnings(action="error"):
        compute.deblur(stack, psf=psf_of((39, 79, 79)), max_iter=1)
        compute.deblur(stack, psf=psf_of((7, 15, 15), kind="confocal"), max_iter=1)


@pytest.mark.parametrize(
    ("axis", "widths"), [("z", (9, 1, 1)), ("y", (1, 14, 1)), ("x", (1, 1, 14))]
)
def test_a_psf_far_wider_than_the_image_gets_a_warning(axis, widths):
    stack = np.random.default_rng(0).normal(size=(8, 16, 16))
    for psf in (compute.gaussian_psf(widths), "gaussian:{},{},{}".format(*widths)):
        with pytest.warns(UserWarning, match=f"wider than the image along {axis}"):
            compute.deblur(stack, psf=psf, max_iter=1)


def test_tiles_get_the_psf_of_the_whole_stack(tmp_path):
    stack = recorded(scene := threads((10, 16, 600), 60))
    whole = compute.deblur(stack, **GIVEN).image
    path = batch.run("deblur", stack, tmp_path / "out.zarr", tile=300, **GIVEN)
    tiled = np.asarray(files.read(path).data)
    assert correlation(whole, scene) > 0.7
    assert np.std(tiled - whole) < 0.1 * np.std(whole)
