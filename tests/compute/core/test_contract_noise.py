"""The promises that the kind of noise can touch, for every model that knows that kind."""

import numpy as np
import pytest
from cases import EVERY_NOISE
from compute.core import test_contract as contract

pytestmark = [pytest.mark.parametrize("case", EVERY_NOISE), *contract.pytestmark[1:]]


def keeps(promise, case, **values):
    if reason := case.exceptions.get(promise.__name__):
        pytest.skip(reason)
    promise(case, **values)


def test_units(case):
    b = 0 if "intensity_offset" in case.exceptions else -1000
    keeps(contract.test_intensity_units_do_not_matter, case, a=0.37, b=b)


def test_hot_pixel(case):
    keeps(contract.test_hot_pixel, case, sign=1)


def test_params_give_the_same_result(case):
    keeps(contract.test_params_give_the_same_result, case)


def test_what_is_not_finite_is_as_if_masked(case):
    promise = contract.test_what_is_masked_or_not_finite_neither_pulls_nor_changes
    if reason := case.exceptions.get(promise.__name__):
        pytest.skip(reason)
    image = case.image()
    mask = np.ones(image.shape, bool)
    mask[..., 5:9, 7:20] = False
    blank = case.main(case(np.where(mask, image, np.nan)))[mask]
    assert np.isfinite(blank).all()
    assert np.array_equal(blank, case.main(case(image, mask=mask))[mask])


def test_constant_image(case):
    keeps(contract.test_constant_image, case, value=7.0)


def test_noise_free_image_with_two_levels(case):
    keeps(contract.test_noise_free_image_with_two_levels, case)


@pytest.mark.parametrize("shape", [(1, 37), (2, 2)])
def test_odd_shapes(case, shape):
    keeps(contract.test_odd_shapes, case, shape=shape)
