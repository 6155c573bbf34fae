import os
import tracemalloc
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from cases import dice
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from skimage.restoration import denoise_tv_chambolle

from napari_variational import compute
from napari_variational.compute.brain.template import template_path
from napari_variational.compute.core.results import notes_of
from napari_variational.compute.numerics.grid import Grid
from napari_variational.samples import phantoms

TRUTH = phantoms.nested((48, 52, 56)) - 1
BRAIN = TRUTH > 0


def scan(levels=(40, 100, 150), sigma=6, truth=TRUTH):
    return np.abs(phantoms.noisy(np.array([0, *levels])[truth], sigma)) * (truth > 0)


@pytest.fixture(scope="module")
def template():
    t1, grey, white = (np.asarray(nib.load(template_path(k)).dataobj) for k in ("t1", "gm", "wm"))
    grey, white = (np.float32(part) / part.max() for part in (grey, white))
    return t1, ((np.argmax([1 - grey - white, grey, white], axis=0) + 1) * (t1 > 0)).astype("u1")


def test_the_template(template):
    t1, truth = template
    compute.brain_tissue(scan())  # compiling allocates too
    tracemalloc.start()
    result = compute.brain_tissue(t1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    scores = [dice(result.labels == label, truth == label) for label in (1, 2, 3)]
    assert np.greater_equal(scores, [0.8, 0.9, 0.9]).all()
    assert peak < 64 * np.prod(np.ptp(np.nonzero(t1), axis=1) + 1)
    assert not notes_of(result).caution


@pytest.mark.skipif("VARIATIONAL_DATA" not in os.environ, reason="VARIATIONAL_DATA is not set")
def test_a_real_scan():
    folder = Path(os.environ["VARIATIONAL_DATA"]) / "brain"
    t1, truth = (nib.load(folder / f"IBSR_07{end}.nii.gz") for end in ("", "_seg"))
    result = compute.brain_tissue(t1.dataobj[..., 0], spacing=t1.header.get_zooms()[:3])
    truth = np.squeeze(truth.dataobj)
    assert np.mean([dice(result.labels == k, truth == k) for k in (2, 3)]) > 0.855


def test_the_order_and_direction_of_axes_do_not_matter(template):
    image = phantoms.noisy(template[0][::2, ::3, ::2], 8) * (template[1][::2, ::3, ::2] > 0)
    plain = compute.brain_tissue(image, spacing=(2, 3, 2))
    turned = compute.brain_tissue(image.transpose(1, 2, 0)[::-1, :, ::-1], spacing=(3, 2, 2))
    np.testing.assert_allclose(turned.fraction_volumes, plain.fraction_volumes, rtol=0.002)
    np.testing.assert_allclose(turned.volumes, plain.volumes, rtol=0.005)
    np.testing.assert_allclose(plain.volumes, np.bincount(plain.labels.ravel())[1:] * 0.012)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.permutations([1, 2, 3]), st.lists(st.integers(1, 9), min_size=3, max_size=3))
def test_three_slabs_give_exactly_their_classes(order, widths):
    truth = np.pad(np.broadcast_to(np.repeat(order, widths), (6, 7, sum(widths))), 2)
    result = compute.brain_tissue(np.array([0, 30, 80, 110])[truth])
    assert np.array_equal(result.labels, truth)
    np.testing.assert_allclose(result.means, [30, 80, 110], rtol=1e-5)
    assert (result.bias == 1).all()


def test_the_level_sets_are_two_levels_of_the_rof_minimiser():
    image, options = scan(sigma=12)[24] + 20, {"weight": 9, "correct_bias": False, "tol": 1e-4}
    result = compute.brain_tissue(image, mask=np.ones(image.shape), **options)
    outer, inner = result.level_sets
    assert np.ptp(outer - inner) < 1e-5
    assert np.array_equal(result.labels, 1 + (outer > 0) + (inner > 0))
    peer = denoise_tv_chambolle(image, weight=9, eps=1e-9, max_num_iter=3000)
    assert np.corrcoef(outer.ravel(), peer.ravel())[0, 1] > 0.9995


def test_the_bias_field_is_found():
    z, y, x = phantoms.coordinates(TRUTH.shape)
    field = np.exp(0.25 * x - 0.15 * z + 0.2 * x * y)
    image = scan() * field
    result = compute.brain_tissue(image)
    assert np.std(np.log(result.bias / field)[BRAIN]) < 0.25 * np.std(np.log(field)[BRAIN])
    assert np.mean((result.labels == TRUTH)[BRAIN]) > 0.99
    np.testing.assert_allclose(result.corrected * result.bias, image, atol=1e-3)
    means = [result.corrected[result.labels == label].mean() for label in (1, 2, 3)]
    np.testing.assert_allclose(result.means, means, rtol=1e-4)
    assert (compute.brain_tissue(image, correct_bias=False).bias == 1).all()


def test_shading_that_outweighs_the_contrast(template):
    t1, truth = (part[::2, ::2, ::2] for part in template)
    x, y, _ = phantoms.coordinates(t1.shape)
    labels = compute.brain_tissue(
        phantoms.noisy(t1, 6) * np.exp(0.7 * x + 0.3 * y) * (t1 > 0)
    ).labels
    assert min(dice(labels == label, truth == label) for label in (2, 3)) > 0.88


def test_t2_reverses_the_tissues():
    result = compute.brain_tissue(scan((220, 120, 80)), contrast="t2")
    assert np.mean(result.labels == TRUTH) > 0.995
    np.testing.assert_allclose(result.means, [220, 120, 80], rtol=0.03)


@pytest.mark.parametrize("brightness", [400, 1e5])
def test_bright_vessels_do_not_take_a_class(template, brightness):
    image = template[0][::2, ::2, ::2].astype(np.float32)
    expected = compute.brain_tissue(image).labels
    image[40:50, 30:80, 40:43] = brightness
    with pytest.warns(UserWarning, match="one side of the brain look unlike healthy tissue"):
        assert np.mean((compute.brain_tissue(image).labels != expected)[image > 0]) < 0.025


def test_a_standardised_scan_has_the_same_tissues():
    image = (scan() - 70.5) / 30 * BRAIN
    assert np.mean(compute.brain_tissue(image).labels == TRUTH) > 0.995


def test_a_mask_replaces_the_zero_background():
    image = np.where(BRAIN, scan(), 500.0)
    image[24, 26, 5:8] = 0
    result = compute.brain_tissue(image, mask=BRAIN)
    assert np.array_equal(result.labels > 0, BRAIN)
    assert (result.corrected[~BRAIN] == 500).all() and (result.image[~BRAIN] == 500).all()


def test_seeds_are_kept_from_a_warm_start():
    image, seeds = scan(), np.zeros_like(TRUTH)
    seeds[24, 26, 20:36], seeds[24, 20:32, 8], seeds[22, 26, 28], seeds[0, 0, 0] = 1, 3, 2, 3
    free = compute.brain_tissue(image, strength=5)
    held = compute.brain_tissue(image, strength=5, seeds=seeds, init=free)
    painted = (seeds > 0) & BRAIN
    assert held.converged and np.array_equal(held.labels[painted], seeds[painted])
    assert not held.labels[~BRAIN].any()
    assert np.mean((held.labels != free.labels)[~painted]) < 0.001
    with pytest.raises(ValueError, match="seeds holds the label 6"):
        compute.brain_tissue(image, seeds=2 * seeds)


def test_seeds_give_the_constrained_minimum():
    image = np.repeat([[30.0, 80, 110]], 4, axis=1).repeat(3, axis=0)
    seeds = np.zeros(image.shape, int)
    seeds[1, 10] = 2
    result = compute.brain_tissue(image, seeds=seeds, weight=6, tol=1e-4, max_iter=2000)
    data, grid = np.where(seeds, 87.5, image).ravel(), Grid((1, *image.shape))

    def energy(u):
        slopes = grid.gradient(u.reshape(grid.shape))
        lengths = np.sqrt(np.square(slopes).sum(axis=0) + 1e-5)
        pull = u - data - 6 * grid.divergence(slopes / lengths).ravel()
        return 0.5 * np.square(u - data).sum() + 6 * lengths.sum(), pull

    bounds = [(62.5, 87.5) if seed else (None, None) for seed in seeds.ravel()]
    best = optimize.minimize(energy, data, jac=True, bounds=bounds, tol=1e-13)
    assert result.energy[-1] == pytest.approx(best.fun, rel=2e-3)


def test_labels_to_start_from_settle_an_unusual_brain():
    truth = np.digitize(np.indices((40, 200))[1], [5, 150, 194]).astype(np.uint8)
    start = truth * (np.indices(truth.shape)[0] == 20)
    assert np.mean(compute.brain_tissue(scan(truth=truth), init=start).labels == truth) > 0.99


@pytest.mark.parametrize("air", [np.abs, lambda noise: np.maximum(noise, 0)])
def test_a_scan_without_a_zero_background_is_refused(air):
    with pytest.raises(ValueError, match=r"no zero background.*mask"):
        compute.brain_tissue(scan() + air(phantoms.noisy(0 * TRUTH, 3)))
    with pytest.raises(ValueError, match="no brain"):
        compute.brain_tissue(0 * TRUTH)
