from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.measure import find_contours

from napari_variational import compute
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.subvoxel import refined
from napari_variational.samples.phantoms import noisy

CENTRE = np.array([40.3, 41.1])
RADIUS = np.linalg.norm(np.indices((80, 84)) - CENTRE[:, None, None], axis=0)
MODELS = {
    "convex": compute.chan_vese,
    "level_set": partial(compute.chan_vese, method="level_set", init=RADIUS < 8),
    "multilayer": partial(compute.multilayer, phases=2),
    "piecewise_smooth": compute.piecewise_smooth,
    "piecewise_smooth, drawn": partial(compute.piecewise_smooth, init=RADIUS < 25),
    "open_curve": compute.open_curve,
}


@pytest.mark.parametrize("name", MODELS)
def test_a_disc_s_rim_is_found_finer_than_a_voxel(name):
    def errors(disc):
        phi = MODELS[name](noisy(100.0 * disc, 2)).level_sets[0]
        return np.linalg.norm(max(find_contours(phi, 0), key=len) - CENTRE, axis=1) - 30

    assert np.abs(errors(np.clip(30.5 - RADIUS, 0, 1))).max() < 0.2
    # Whole voxels hold less: their staircase is 0.24 off.
    assert np.sqrt(np.mean(errors(RADIUS < 30) ** 2)) < 0.16


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(1, 7)] * 3), st.integers(0, 99))
def test_no_voxel_changes_sides(shape, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(-2, 3, shape).astype(np.float32)
    found = refined(values, Grid(shape, inside=rng.random(shape) < 0.8))
    assert np.array_equal(found > 0, values > 0)
    assert np.all(found != 0)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_a_thin_line_keeps_its_width(width):
    values = np.full((1, 20, 30), -1, np.float32)
    values[..., 12 : 12 + width] = 1
    left, right = find_contours(refined(values, Grid(values.shape))[0], 0)
    assert abs(right[10, 1] - left[10, 1]) == pytest.approx(width, abs=0.3)
