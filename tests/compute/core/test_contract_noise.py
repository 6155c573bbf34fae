"""The promises that the kind of noise can touch, for every model that knows that kind."""

import numpy as np
import pytest
from cases import EVERY_NOISE
from compute.core import test_contract as contract

pytestmark = [pytest.mark.parametrize("case", EVERY_NOISE), *contract.pytestmark[1:]]


def keeps(promise, case, **values):
    if promise.__name__ not in case.exceptions:
        promise(case, **values)


def test_units(case):
    b = 0 if "intensity_offset" in case.exceptions else -1000
    keeps(contract.test_intensity_units_do_not_matter, case, a=0.37, b=b)


def test_spoilt_voxels(case):
    keeps(contract.test_hot_pixel, case, sign=1)
    if (
        contract.test_what_is_masked_or_not_finite_neither_pulls_nor_changes.__name__
        in case.exceptions
    ):
        return
    image = case.image()
    mask = np.ones(image.shape, bool)
    mask[..., 5:9, 7:20] = False
    blank = case.main(case(np.where(mask, image, np.nan)))[mask]
    assert np.isfinite(blank).all()
    assert np.array_equal(blank, case.main(case(image, mask=mask))[mask])


def test_images_that_show_no_noise(case):
    keeps(contract.test_constant_image, case, value=7.0)
    keeps(contract.test_noise_free_image_with_two_levels, case)
    for shape in (1, 37), (2, 2):
        keeps(contract.test_odd_shapes, case, shape=shape)
