import numpy as np
import pytest
from cases import dice, psnr, with_noise
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from napari_variational import compute
from napari_variational.compute.deblurring.kernel_fit import KernelFit
from napari_variational.compute.inverse.admm import Deconvolution
from napari_variational.compute.inverse.blur import blur_for
from napari_variational.compute.numerics.grid import Grid
from napari_variational.samples import phantoms
from napari_variational.samples.blurred_phantoms import degraded, shake, thin_shapes, with_impulses

CAMERA = data.camera()[::2, ::2][20:170, 50:200].astype(float)
REGULARIZERS = ["ms_tv", "ms_h1", "tv"]


def test_without_blur_tv_is_rof_with_the_same_weight():
    image, geometry = phantoms.noisy(CAMERA[:60, :60], 20), {"spacing": (2, 2), "weight": 30}
    found = compute.deblur(image, psf=[[1]], regularizer="tv", tol=1e-6, **geometry)
    expected = compute.rof(image, tol=1e-4, **geometry)
    np.testing.assert_allclose(found.image, expected.image, atol=0.3)
    assert found.energy[-1] == pytest.approx(expected.energy[-1], rel=1e-3)


@pytest.mark.parametrize("regularizer", REGULARIZERS)
def test_restores_a_lopsided_blur_lowers_the_energy_and_finds_the_edges(regularizer):
    image = degraded(CAMERA, shake(), 2)
    result = compute.deblur(image, psf=shake(), regularizer=regularizer)
    flipped = compute.deblur(image, psf=shake()[::-1, ::-1], regularizer=regularizer)
    assert psnr(result.image, CAMERA) > max(psnr(image, CAMERA), psnr(flipped.image, CAMERA)) + 6
    assert result.energy[-1] < result.energy[0]
    jumps = ndimage.gaussian_gradient_magnitude(CAMERA, 1)
    assert result.edges[jumps > 35].mean() > max(0.5, 4 * result.edges[jumps < 1].mean())


def test_a_photograph_with_unknown_surroundings_does_not_ring():
    scene = data.camera()[::2, ::2].astype(float)
    image, clean = (a[60:160, 90:190] for a in (degraded(scene, shake(), 2), scene))
    error = compute.deblur(image, psf=shake()).image - clean
    rim = np.pad(np.zeros((84, 84), bool), 8, constant_values=True)
    assert error[rim].std() < 0.6 * (image - clean)[rim].std()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(1, 6))
def test_a_single_one_at_the_centre_shifts_nothing(rows, columns):
    psf = np.zeros((rows, columns))
    psf[rows // 2, columns // 2] = 1
    image = np.kron(np.random.default_rng(0).integers(0, 9, (5, 5)), np.ones((9, 9)))
    result = compute.deblur(image, psf=psf)
    assert result.image.shape == (45, 45)
    np.testing.assert_allclose(result.image, image, atol=0.1)


@pytest.mark.parametrize("regularizer", REGULARIZERS)
@pytest.mark.parametrize("psf", [compute.gaussian_psf(2), compute.motion_psf(11)])
def test_a_ramp_comes_back_at_the_borders(regularizer, psf):
    ramp = np.tile(np.linspace(0.2, 0.8, 64), (48, 1))
    result = compute.deblur(degraded(ramp, psf, 0), psf=psf, regularizer=regularizer)
    np.testing.assert_allclose(result.image, ramp, atol=0.02)


@pytest.mark.parametrize("regularizer", REGULARIZERS)
@pytest.mark.parametrize(("low", "high", "dtype"), [(1000, 40000, "u2"), (-1000, 500, "i2")])
def test_plateaus_keep_their_values(regularizer, low, high, dtype):
    clean, psf = np.tile(np.repeat([low, high], 32), (64, 1)), compute.gaussian_psf(1.5)
    image = np.rint(degraded(clean, psf, 0)).astype(dtype)
    found = compute.deblur(image, psf=psf, regularizer=regularizer).image
    np.testing.assert_allclose(found[:, np.r_[:24, 40:64]], clean[:, np.r_[:24, 40:64]], rtol=0.02)


@pytest.mark.parametrize(("random_valued", "sigma"), [(False, 0), (True, 0), (False, 5)])
def test_impulses_cost_little(random_valued, sigma):
    psf = compute.gaussian_psf(1)
    blurred = degraded(CAMERA, psf, sigma)
    image = with_impulses(blurred, 0.3, random_valued=random_valued)
    result = compute.deblur(image, psf=psf, noise="impulse")
    assert psnr(result.image, CAMERA) > psnr(ndimage.median_filter(image, 5), CAMERA) + 3
    assert psnr(result.image, CAMERA) > psnr(blurred, CAMERA) + 1
    assert result.params["sigma"] == pytest.approx(sigma, abs=1.2)


def test_channels_gain_from_sharing_their_edges():
    clean, psf = data.astronaut()[40:140, 170:270].astype(float), compute.pillbox_psf(2)
    image = degraded(clean, psf[..., None], 8)
    apart = np.dstack([compute.deblur(image[..., c], psf=psf).image for c in range(3)])
    assert psnr(compute.deblur(image, psf=psf, channel_axis=2).image, clean) > psnr(apart, clean)


def test_each_region_has_its_own_blur_and_there_is_no_seam():
    psfs = [compute.motion_psf(9, 0), compute.motion_psf(9, 90)]
    right = np.broadcast_to(np.arange(150) >= 75, CAMERA.shape)
    images = [degraded(CAMERA, psf, 2) for psf in psfs]
    singles = [compute.deblur(f, psf=psf).image for f, psf in zip(images, psfs, strict=True)]
    image, ideal = np.where(right, images[1], images[0]), np.where(right, singles[1], singles[0])
    found = compute.deblur(image, psf=psfs, regions=right).image
    assert psnr(found, CAMERA) > psnr(ideal, CAMERA) - 0.5
    assert psnr(found[:, 71:79], CAMERA[:, 71:79]) > psnr(ideal[:, 71:79], CAMERA[:, 71:79]) - 1.5
    for psf in (psfs, {7: psfs[1], 3: psfs[0]}, "3=motion:9;7=motion:9,90"):
        assert np.array_equal(compute.deblur(image, psf=psf, regions=3 + 4 * right).image, found)


def test_unlabelled_voxels_are_sharp_and_other_labels_need_a_psf():
    image, labels = CAMERA[:30, :30], np.tri(30, dtype=int)
    expected = compute.deblur(image, psf={0: [[1]], 1: "pillbox:2"}, regions=labels).image
    assert np.array_equal(compute.deblur(image, psf="pillbox:2", regions=labels).image, expected)
    for psf, message in [({1: "pillbox:2"}, "label 2"), (["pillbox:2"] * 3, "3 PSFs")]:
        with pytest.raises(ValueError, match=message):
            compute.deblur.steps(image, psf=psf, regions=labels + 1)


def test_a_warm_start_with_another_psf_or_image_is_not_misled():
    image = degraded(CAMERA, shake(), 2)
    expected = compute.deblur(image, psf=shake()).image
    for earlier in (compute.deblur(image, psf="pillbox:7"), compute.deblur(image.T, psf=shake())):
        assert np.array_equal(compute.deblur(image, psf=shake(), init=earlier).image, expected)


def test_an_enormous_weight_flattens_the_image_and_does_not_diverge():
    found = compute.deblur(CAMERA[:40, :40], psf="pillbox:2", weight=1e12).image
    np.testing.assert_allclose(found, CAMERA[:40, :40].mean(), atol=0.02 * np.ptp(CAMERA))


def test_the_kernel_step_finds_the_blur_of_a_known_image():
    sharp = np.pad(
        np.random.default_rng(0).random((1, 1, 30, 30), np.float32), [(0, 0)] * 2 + [(8, 8)] * 2
    )
    kernel, grid = shake(7)[None], Grid(sharp.shape[1:])
    f = blur_for(kernel, grid.shape).apply(sharp)
    solver = Deconvolution(f, np.ones(f.shape, np.uint8), grid, [np.full((1, 7, 7), 1 / 49)])
    solver.start_from(sharp)
    np.testing.assert_allclose(KernelFit(solver).free(0), kernel, atol=0.005)


@pytest.mark.parametrize("width", [1.5, 3])
def test_blind_finds_a_gaussians_width_in_physical_units(width):
    image = degraded(CAMERA, compute.gaussian_psf(width), 1)
    result = compute.blind_deblur(image, spacing=0.5)
    assert result.blur_sigma == result.params["blur_sigma"] == pytest.approx(width / 2, rel=0.15)
    np.testing.assert_allclose(result.psf, compute.gaussian_psf(2 * result.blur_sigma), atol=1e-6)
    assert psnr(result.image, CAMERA) > psnr(image, CAMERA) + 1.5
    assert compute.blind_deblur(image, spacing=0.5, strength=2, init=result).iterations < 12


def test_blind_finds_the_width_in_a_volume_with_long_voxels():
    clean, spacing = 50.0 * phantoms.nested((24, 48, 48)), (2, 1, 1)
    image = phantoms.noisy(ndimage.gaussian_filter(clean, (0.75, 1.5, 1.5)), 1)
    assert compute.blind_deblur(image, spacing=spacing).blur_sigma == pytest.approx(1.5, rel=0.15)


def test_blind_finds_a_free_kernel():
    image = degraded(CAMERA, shake(), 1)
    steps = list(compute.blind_deblur.steps(image, kernel="free", psf_size=21))
    for step in steps:
        assert step.psf.shape == (21, 21) and step.psf.min() >= 0
        assert step.psf.sum() == pytest.approx(1) and step.blur_sigma is None
    shifts = [(y - 2, x - 2) for y, x in np.ndindex(5, 5)]
    best = max(psnr(ndimage.shift(steps[-1].image, s, mode="nearest"), CAMERA) for s in shifts)
    assert best > psnr(image, CAMERA) + 3


@pytest.mark.parametrize("psf", [np.ones((1, 1)), compute.motion_psf(9, 90)])
def test_blind_leaves_print_alone_when_its_kernel_would_harm_it(psf):
    image = degraded(data.page()[:130, :160], psf, 2)
    with pytest.warns(UserWarning, match="PSF that was found is not used"):
        result = compute.blind_deblur(image, kernel="free")
    assert np.array_equal(result.image, image)
    assert result.psf.shape == (1, 1) and result.converged
    assert result.params["use_psf"] == "no"
    assert not np.array_equal(
        compute.blind_deblur(image, kernel="free", use_psf="yes", init=result).image, image
    )


def test_ms_h1_leaves_no_spikes():
    psf = compute.gaussian_psf(2)
    image = compute.deblur(degraded(CAMERA, psf, 2), psf=psf, regularizer="ms_h1").image
    assert image.min() > -25 and image.max() < 280


def test_segments_thin_shapes_and_finds_their_true_means():
    truth, psf = thin_shapes(), compute.motion_psf(13, 25)
    image = degraded(np.where(truth, 200, 60), psf, 10)
    result = compute.deblur_segment(image, psf=psf)
    assert dice(result.foreground, truth) >= 0.98 > dice(compute.chan_vese(image).foreground, truth)
    np.testing.assert_allclose(result.means, [60, 200], rtol=0.01)
    assert np.array_equal(result.level_sets[0] > 0, result.foreground)
    misfit = np.square(image - ndimage.convolve(result.image, psf)).sum()
    length = np.hypot(*np.gradient(ndimage.gaussian_filter(1.0 * result.foreground, 0.7))).sum()
    assert result.energy[-1] == pytest.approx(misfit + result.params["weight"] * length, rel=0.1)


def test_segments_layers_in_colour_and_keeps_seeds():
    truth, psf = phantoms.nested((96, 96)), compute.gaussian_psf(1.5)
    colours = np.array([[0, 0, 0], [20, 40, 60], [120, 60, 60], [130, 160, 90], [200, 200, 220]])
    image, seeds = degraded(colours[truth], psf[..., None], 15), np.zeros_like(truth)
    seeds[2:4, 2:4] = 3
    result = compute.deblur_segment(image, psf=psf, phases=4, channel_axis=2, seeds=seeds)
    assert np.mean(result.labels == truth) > 0.98
    assert (result.labels[seeds > 0] == 3).all()
    np.testing.assert_allclose(result.means, colours[1:], atol=3)
    assert np.array_equal(1 + sum(phi > 0 for phi in result.level_sets), result.labels)


@pytest.mark.parametrize("psf", ["gaussian:1", "gaussian:2", "motion:9,25"])
@pytest.mark.parametrize("model", [compute.deblur, compute.nonlocal_restore])
def test_what_a_wrong_psf_cannot_explain_counts_as_noise(model, psf):
    sharp = data.chelsea()[50:200, 100:300, 1].astype(float)
    image = phantoms.noisy(sharp, 1)
    result, misled = (model(image, psf=psf, sigma=sigma) for sigma in (None, 1))
    assert psnr(result.image, sharp) > psnr(misled.image, sharp) + 6
    replayed = model(image, psf=psf, sigma=result.params["sigma"])
    np.testing.assert_allclose(replayed.image, result.image, atol=0.1)


@pytest.mark.parametrize("psf", [compute.gaussian_psf(3), compute.pillbox_psf(4), shake()])
def test_the_right_psf_leaves_the_noise_estimate_alone(psf):
    image = degraded(data.gravel()[:200, :200], psf, 2)
    assert compute.deblur(image, psf=psf).params["sigma"] == compute.rof(image).params["sigma"]


@pytest.mark.parametrize(
    ("kind", "more"),
    [
        ("gaussian", {}),
        ("rician", {}),
        ("impulse", {}),
        ("photon", {"scene": "general"}),
        ("photon", {"scene": "fluorescence"}),
    ],
)
def test_the_hessian_restores_a_smooth_specimen_under_every_noise(kind, more):
    spots = np.random.default_rng(0).random((96, 96)) > 0.99
    clean = 25 + 5000 * ndimage.gaussian_filter(spots * 1.0, 2.5)
    blurred = ndimage.gaussian_filter(clean, 2)
    image = with_impulses(blurred, 0.1) if kind == "impulse" else with_noise(blurred, kind)
    hessian, tv = (
        compute.deblur(image, psf="gaussian:2", noise=kind, regularizer=name, **more).image
        for name in ("hessian", "tv")
    )
    assert psnr(hessian, clean) > psnr(blurred, clean) + 3
    assert more.get("scene") == "fluorescence" or psnr(hessian, clean) > psnr(tv, clean)


def test_the_energy_is_an_argument_and_a_weight_alone_warns():
    spots = np.random.default_rng(0).random((128, 128)) > 0.995
    image = with_noise(22 + 9000 * ndimage.gaussian_filter(spots * 1.0, 3), "photon")
    first = compute.deblur(image, psf="gaussian:2")
    assert (first.params["noise"], first.params["scene"]) == ("photon", "fluorescence")
    assert compute.deblur(image, psf="gaussian:2", scene="general").params["scene"] == "general"
    with pytest.warns(UserWarning, match="add noise='photon'"):
        alone = compute.deblur(image, psf="gaussian:2", weight=first.params["weight"])
    assert (alone.params["noise"], alone.params["scene"]) == ("gaussian", "general")
    with pytest.raises(ValueError, match="background"):
        compute.deblur(image, psf="gaussian:2", scene="general", background=20)
