"""Frames that lend each other their signal."""

import tracemalloc
from functools import partial

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_variational import compute
from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.numerics.filters import blurred
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.motion import Cells, Search, Tracker

GROUPS = partial(compute.nonlocal_restore, regularizer="groups")
MODELS = pytest.mark.parametrize(
    "model", [compute.rof, compute.hessian_denoise, compute.nonlocal_restore, GROUPS]
)


def scene(shape=(72, 80), seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return 12 * np.exp(0.5 * field / field.std())


def counted(clean):
    return np.random.default_rng(1).poisson(clean).astype(np.float32)


def one_by_one(model, movie, **arguments):
    return np.stack([model(frame, **arguments).image for frame in movie])


def gain(model, clean, **arguments):
    """In dB, over frame by frame."""
    movie = counted(clean)
    results = one_by_one(model, movie, **arguments), model(movie, time_axis=0, **arguments).image
    alone, together = (np.mean(np.square(image - clean)) for image in results)
    return 10 * np.log10(alone / together)


@MODELS
def test_a_still_scene_gains(model):
    assert gain(model, np.stack([scene()] * 4)) > 3


def test_a_drifting_scene_is_followed():
    wide = scene((110, 110))
    assert gain(compute.rof, np.stack([wide[3 * t :, 5 * t :][:72, :80] for t in range(5)])) > 3


def test_volumes_are_followed():
    wide = scene((16, 44, 44))
    clean = np.stack([wide[t:, 2 * t :, :][:12, :36] for t in range(4)])
    assert gain(compute.hessian_denoise, clean, spacing=(1.2, 1, 1)) > 1.5


def test_the_weight_falls_less_in_a_smooth_scene():
    smooth = ndimage.zoom(scene((6, 12, 12)), 3)
    assert gain(compute.rof, np.stack([smooth] * 4)) > 2.5


def test_unrelated_frames_lose_nothing():
    assert gain(compute.hessian_denoise, np.stack([scene(seed=t) for t in range(4)])) > -0.1


@MODELS
def test_a_flash_keeps_its_height_and_its_frame(model):
    y, x = np.ogrid[-36:36, -40:40]
    dark = scene() + np.random.default_rng(1).normal(0, 3, (3, 72, 80))
    lit = dark.copy()
    lit[1] += 15 * np.exp(-(y**2 + x**2) / (2 * 1.5**2))
    alone = (model(lit[1]).image - model(dark[1]).image)[36, 40]
    rise = (model(lit, time_axis=0).image - model(dark, time_axis=0).image)[:, 35:38, 39:42]
    assert rise[1, 1, 1] > 0.9 * alone
    assert rise[::2].mean() < 0.1 * 15


@pytest.mark.parametrize("noise", ["photon", "gaussian"])
def test_bleaching_keeps_each_mean(noise):
    clean = scene() * np.geomspace(1, 0.5, 4)[:, None, None]
    movie = counted(clean)
    image = compute.rof(movie, time_axis=0, noise=noise).image
    np.testing.assert_allclose(image.mean(axis=(1, 2)), movie.mean(axis=(1, 2)), rtol=0.005)
    assert gain(compute.rof, clean, noise=noise) > 2


@MODELS
def test_params_give_the_same_result_and_one_frame_is_solved_alone(model):
    movie = counted(np.stack([scene((40, 48))] * 2))
    result = model(movie, time_axis=0)
    assert result.converged and len(result.energy) == result.iterations
    assert np.array_equal(model(movie, **result.params).image, result.image)
    assert np.array_equal(model(movie[:1], time_axis=0).image[0], model(movie[0]).image)


def test_axes_in_any_order_and_lazy_input():
    movie = counted(np.stack([[scene((40, 48)), scene((40, 48), 1)]] * 3))
    expected = GROUPS(movie, across_time=True, channel_axis=1)
    turned = GROUPS(da.from_array(movie.transpose(1, 2, 3, 0)), time_axis=-1, channel_axis=0)
    assert np.array_equal(turned.image, expected.image.transpose(1, 2, 3, 0))
    assert np.array_equal(turned.edges, expected.edges.transpose(1, 2, 0))


def test_steps_are_frames_and_a_result_is_a_warm_start():
    movie = counted(np.stack([scene()] * 3))
    first, _, last = compute.rof.steps(movie, time_axis=0)
    assert np.array_equal(first.image[1:], movie[1:]) and not first.converged
    assert np.array_equal(last.image, compute.rof(movie, time_axis=0).image)
    again = compute.rof(movie, time_axis=0, init=last)
    assert np.std(again.image - last.image) < 0.2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_what_is_masked_missing_or_blank_spreads_nowhere():
    clean = np.stack([scene()] * 6)
    movie, mask = counted(clean), np.ones(clean.shape, bool)
    movie[0], movie[1, 9, 9], movie[5] = np.nan, np.inf, 0
    movie[2, :20], mask[2, :20] = 15, False
    image = compute.rof(movie, time_axis=0, mask=mask).image
    assert (
        np.isnan(image[0]).all() and np.abs(image[5]).max() < 1e-3 and (image[2, :20] == 15).all()
    )
    assert np.count_nonzero(~np.isfinite(image[1:])) == 1
    assert np.std(image[3] - clean[3]) < 0.8 * np.std(compute.rof(movie[3]).image - clean[3])


def test_hot_pixels_leave_the_neighbours_too():
    clean = np.stack([scene()] * 3)
    movie = counted(clean)
    movie[:, 10::20, 10::20] += 400
    image = compute.rof(movie, time_axis=0, hot_pixels="remove").image
    assert np.abs(image - clean)[:, 10::20, 10::20].max() < 12


def test_working_memory_does_not_grow_with_the_length():
    def beyond_the_result(count):
        movie = counted(np.stack([scene((128, 128))] * count))
        tracemalloc.start()
        image = compute.rof(movie, time_axis=0, sigma=4, weight=3, max_iter=1).image
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - image.nbytes

    beyond_the_result(2)
    assert beyond_the_result(11) < beyond_the_result(7) + 2 * 4 * 128**2  # two frames


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time_axis": 3}, "time_axis is 3"),
        ({"time_axis": 0, "channel_axis": -3}, "must differ"),
        ({"time_axis": 0, "mask": np.ones((2, 9))}, "for all frames"),
        ({"time_axis": 0, "mask": np.zeros((8, 9))}, "mask is empty"),
        ({"time_axis": 0, "spacing": (1, 1, 1)}, "2 spatial axes"),
        ({"time_axis": 0, "init": np.ones((2, 8, 9))}, "earlier result"),
        ({"across_time": True, "psf": "gaussian:1"}, "a psf does not work across time"),
        ({"across_time": True, "noise": "impulse"}, "noise 'impulse' does not work"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        compute.nonlocal_restore.steps(np.ones((2, 8, 9)), **arguments)


def test_the_tracker_finds_a_shift_and_moves_the_frame_back():
    wide = scene((20, 70, 70)).astype(np.float32)
    own, other = wide[2:18, 9:57, 9:57].copy(), wide[1:17, 14:62, 2:50].copy()
    cells = Cells(Grid(own.shape))
    shifts = Tracker(cells, own, 1e-3, [Search(1, 12, 3, 9, 3, 1, 0.2)]).follow(other)
    assert np.mean((shifts == (1, -5, 7)).all(axis=-1)) > 0.9
    index, within = cells.moved(np.full_like(shifts, (1, -5, 7)))
    assert within.sum() == 15 * 43 * 41
    assert np.array_equal(other.take(index)[within], own[within])


def test_the_variance_under_a_gaussian():
    white = np.random.default_rng(0).normal(size=(1, 1, 500, 500))
    noise = ndimage.gaussian_filter(white, (0, 0, 0, 1))
    grid = Grid((1, 500, 500), (1, 2, 1))
    expected = Covariance.of(noise.std(), (0, 0, np.exp(-0.25))).under_gaussian(grid, 1.5)
    assert blurred(noise, grid, 1.5).var() == pytest.approx(expected, rel=0.03)
