import numpy as np
import pytest
from cases import psnr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from skimage import data, io, restoration

from napari_variational import compute
from napari_variational.samples.phantoms import nested, noisy


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


@pytest.fixture(scope="module")
def photo():
    return noisy(data.camera()[100:196, 200:296] / 255, 0.1)


@pytest.mark.parametrize(("spacing", "shift"), [(1, 0.075), (3, 0.025)])
@pytest.mark.parametrize(
    ("shape", "axis"), [((32,), 0), ((32, 9), 0), ((5, 32), 1), ((32, 4, 5), 0)]
)
def test_a_step_moves_by_weight_over_width(shape, axis, spacing, shift):
    step = (np.indices(shape)[axis] >= 16).astype(float)
    spacings = [spacing if a == axis else 1 for a in range(len(shape))]
    result = compute.rof(step, weight=1.2, spacing=spacings)
    np.testing.assert_allclose(result.image, np.where(step, 1 - shift, shift), atol=1e-3)


def test_equal_channels_share_one_edge():
    step = np.tile(np.arange(32) >= 16, (4, 8, 1)).astype(float)
    result = compute.rof(step, weight=1.2, channel_axis=0)
    np.testing.assert_allclose(result.image[..., 0], 0.075 / np.sqrt(4), atol=1e-3)


@pytest.mark.parametrize("volume", [False, True])
def test_agrees_with_scikit_image(photo, volume):
    image = noisy(nested((14, 16, 18)) / 4, 0.1) if volume else photo
    peer = restoration.denoise_tv_chambolle(image, weight=0.1, eps=0, max_num_iter=4000)
    assert rmse(compute.rof(image, weight=0.1).image, peer) < 1e-3
    assert rmse(compute.rof(image, weight=0.1, tol=1e-4).image, peer) < 2e-4


@pytest.mark.parametrize("weight", [0.01, 0.1, 1.0])
@pytest.mark.parametrize("tol", [1e-2, 1.5e-3])
def test_the_stopping_rule_bounds_the_error(photo, weight, tol):
    exact = compute.rof(photo, weight=weight, tol=0, max_iter=1500).image
    result = compute.rof(photo, weight=weight, tol=tol)
    assert result.converged
    assert rmse(result.image, exact) <= tol * min(np.ptp(photo), 12 * weight)


@pytest.mark.parametrize("fidelity", ["l2", "l1"])
def test_energy_is_the_stated_one_in_the_images_units(photo, fidelity):
    image = 200 * photo - 30
    result = compute.rof(image, weight=1.5, spacing=(2, 3), fidelity=fidelity)
    u = result.image
    dy, dx = np.diff(u, axis=0, append=u[-1:]) / 2, np.diff(u, axis=1, append=u[:, -1:]) / 3
    misfit = np.abs(u - image).sum() if fidelity == "l1" else 0.5 * np.sum((u - image) ** 2)
    assert result.energy[-1] == pytest.approx(misfit + 1.5 * np.hypot(dy, dx).sum(), rel=1e-4)


@given(st.integers(0, 999), st.floats(0.3, 3))
def test_l1_reaches_the_energy_of_a_linear_program(seed, weight):
    f = np.random.default_rng(seed).random(20)
    terms = np.vstack([np.eye(20), weight * np.diff(np.eye(20), axis=0)])
    offset, slack = np.r_[f, np.zeros(19)], -np.eye(39)
    bounds = np.block([[terms, slack], [-terms, slack]])
    best = optimize.linprog(np.r_[np.zeros(20), np.ones(39)], bounds, np.r_[offset, -offset])
    assert compute.rof(f, fidelity="l1", weight=weight).energy[-1] == pytest.approx(best.fun, 3e-3)


@given(st.integers(0, 999), st.floats(0.01, 2))
def test_keeps_the_mean_and_the_range(seed, weight):
    f = np.random.default_rng(seed).random((9, 11))
    u = compute.rof(f, weight=weight).image
    assert u.mean() == pytest.approx(f.mean(), abs=1e-5)
    assert f.min() - 1e-3 <= u.min() <= u.max() <= f.max() + 1e-3


def test_l1_removes_impulses_and_keeps_contrast():
    clean = np.where(nested((80, 80)) > 2, 180.0, 60.0)
    rng = np.random.default_rng(0)
    image = np.where(rng.random(clean.shape) < 0.1, rng.choice([0, 255], clean.shape), clean)
    assert np.mean(np.abs(compute.rof(image, fidelity="l1").image - clean) < 2) > 0.96


def test_discrepancy_leaves_a_residual_of_sigma(photo):
    result = compute.rof(photo, rule="discrepancy", sigma=0.1)
    assert np.std(result.image - photo) == pytest.approx(0.1, rel=5e-3)
    flat = compute.rof(photo, rule="discrepancy", sigma=5).image  # more than there is to remove
    assert np.ptp(flat) < 0.01


@pytest.mark.parametrize("name", ["coins", "gravel", "chelsea"])
@pytest.mark.parametrize("sigma", [10, 25])
def test_automatic_weight_is_near_the_best(name, sigma):
    clean = getattr(data, name)()[:300, :300]
    image, axis = noisy(clean, sigma), -1 if clean.ndim == 3 else None
    result = compute.rof(image, channel_axis=axis)
    weights = result.params["weight"] * 1.2 ** np.arange(-4, 5)
    best = max(psnr(compute.rof(image, weight=w, channel_axis=axis).image, clean) for w in weights)
    assert psnr(result.image, clean) > best - 0.3


def test_set12(reference_data):
    cleans = [io.imread(path) for path in sorted(reference_data.glob("set12/*.png"))]
    assert np.mean([psnr(compute.rof(noisy(c, 25)).image, c) for c in cleans]) > 28.0


def test_more_strength_is_smoother_even_on_a_clean_image():
    clean = np.where(nested((64, 64)) > 2, 1.0, 0.0)
    spans = [np.ptp(compute.rof(clean, strength=s).image) for s in (0, 1, 5, 20)]
    assert spans[0] == 1
    assert (np.diff(spans) < 0).all()


def test_params_replay_the_result(photo):
    result = compute.rof(photo, strength=2, spacing=(2, 3))
    np.testing.assert_allclose(compute.rof(photo, **result.params).image, result.image, atol=1e-6)


def test_a_warm_start_saves_iterations(photo):
    earlier, cold = compute.rof(photo, weight=0.3), compute.rof(photo, weight=0.32)
    assert compute.rof(photo, weight=0.32, init=earlier).iterations < cold.iterations
    assert compute.rof(photo, weight=0.3, init=earlier).iterations <= 2


def test_a_warm_start_from_another_mask_or_image_is_still_right(photo):
    mask = np.ones(photo.shape, bool)
    mask[20:40] = False
    earlier = compute.rof(5 * photo.T + 3, weight=0.6)
    warm = compute.rof(photo, weight=0.1, mask=mask, init=earlier)
    assert rmse(warm.image, compute.rof(photo, weight=0.1, mask=mask).image) < 2e-3
    with pytest.raises(ValueError, match="init has shape"):
        compute.rof(photo[:50], init=earlier)


def test_a_masked_array_keeps_its_mask(photo):
    masked = np.ma.masked_greater(photo, 0.8)
    assert np.array_equal(compute.rof(masked).image, compute.rof(photo, mask=photo <= 0.8).image)


def test_a_warm_start_takes_no_automatic_value_from_another_image():
    quiet, loud = (noisy(50.0 * nested((96, 96)), sigma) for sigma in (2, 20))
    assert compute.rof(loud, init=compute.rof(quiet)).params == compute.rof(loud).params


def test_the_default_call_stops_early_and_loses_nothing():
    clean = data.camera()
    image = noisy(clean, 25)
    rough, close = compute.rof(image), compute.rof(image, noise="gaussian", tol=0.0015)
    assert rough.converged and rough.iterations < close.iterations / 2
    assert psnr(rough.image, clean) > psnr(close.image, clean) - 0.05
    assert compute.rof(image, strength=3, max_iter=1).params["tol"] == 0.0015
