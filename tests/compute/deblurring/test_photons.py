import numpy as np
import pytest
from cases import dice
from scipy import ndimage
from skimage import data

from benchmarks.richardson_lucy import best_psnr, psnr
from napari_variational import batch, compute
from napari_variational.io import files
from napari_variational.samples.blurred_phantoms import shake, thin_shapes
from napari_variational.samples.blurred_stacks import cells, photographed, threads

WIDEFIELD = compute.microscope_psf(aperture=1.4, wavelength=0.52, spacing=(0.4, 0.16, 0.16))
WIDEFIELD = WIDEFIELD[:, 11:-11, 11:-11]


def done(work):
    try:
        while True:
            next(work)
    except StopIteration as stop:
        return stop.value


def error(image, truth):
    return np.sqrt(np.mean(np.square(image - truth)))


def test_a_widefield_stack_beats_the_best_richardson_lucy_and_keeps_its_light():
    counts, truth = photographed(threads((16, 48, 48), 5), WIDEFIELD, 100, 4)
    result = compute.deblur(2 * counts + 100, psf=WIDEFIELD)
    found = (result.image - 100) / 2
    assert result.params["noise"] == "photon"
    assert result.params["background"] == pytest.approx(108, abs=2)
    assert result.image.min() >= result.params["background"] - 1e-3
    assert found.sum() == pytest.approx(counts.sum(), rel=0.02)
    assert psnr(found, truth) > best_psnr(counts, WIDEFIELD, truth, 4)


@pytest.mark.parametrize("width", [0.7, 1.2, 2.5])
def test_the_weight_suits_narrow_and_wide_psfs(width):
    psf, scene = compute.gaussian_psf(width)[None], cells((16, 96, 96), 9).sum(0, keepdims=True)
    counts, truth = photographed(scene, psf, 100)
    assert psnr(compute.deblur(counts, psf=psf).image, truth) > best_psnr(counts, psf, truth)


def test_light_from_outside_does_not_ring_at_the_faces():
    psf, inner = compute.gaussian_psf((1.5, 1.5, 1.5)), np.s_[10:22, 8:-8, 8:-8]
    counts, truth = (each[inner] for each in photographed(cells((32, 56, 56), 6), psf, 2000, 20))
    found = compute.deblur(counts, psf=psf, noise="photon").image
    for face in (0, -1):
        assert error(found[face], truth[face]) < error(counts[face], truth[face])


def test_a_given_background_is_the_floor_under_any_noise_but_impulses():
    image = 50 + ndimage.gaussian_filter(100.0 * thin_shapes()[:64, :64], 1.5)
    image += np.random.default_rng(0).normal(0, 3, image.shape)
    result = compute.deblur(image, psf="gaussian:1.5", background=50)
    assert result.image.min() == pytest.approx(50, abs=0.1)
    truth = 50 + 100 * thin_shapes()[:64, :64]
    assert error(result.image, truth) < 0.75 * error(image, truth)
    with pytest.raises(ValueError, match="brighter than the whole image"):
        compute.deblur(image, psf="gaussian:1.5", background=500)
    with pytest.raises(ValueError, match="no use with impulse"):
        compute.deblur(image, psf="gaussian:1.5", background=50, noise="impulse")


@pytest.mark.parametrize("psf", [shake(), compute.gaussian_psf(1.5)])
def test_a_photograph_loses_nothing_by_its_photon_noise_being_known(psf):
    counts, truth = photographed(data.camera()[:256:2, 150:406:2], psf, 1000)
    known, even = (compute.deblur(counts, psf=psf, noise=kind) for kind in ("photon", "gaussian"))
    assert psnr(known.image, truth) > psnr(even.image, truth) - 0.05


def test_segmenting_counts_finds_the_true_means():
    truth, psf = thin_shapes()[:96], compute.gaussian_psf(2)
    counts = np.random.default_rng(0).poisson(ndimage.convolve(np.where(truth, 40.0, 2), psf))
    result = compute.deblur_segment(counts, psf=psf)
    assert result.params["noise"] == "photon"
    assert dice(result.foreground, truth) > 0.95
    np.testing.assert_allclose(result.means, [2, 40], rtol=0.06)


def test_tiles_agree_with_the_whole_under_a_psf_as_deep_as_the_stack(tmp_path):
    counts, truth = photographed(threads((10, 16, 240), 20), WIDEFIELD, 200, 5)
    whole = compute.deblur(counts, psf=WIDEFIELD).image
    path = batch.run("deblur", counts, tmp_path / "out.zarr", psf=WIDEFIELD, tile=120)
    tiled = np.asarray(files.read(path).data)
    assert len(WIDEFIELD) >= len(counts)
    assert error(tiled, whole) < 0.15 * error(whole, truth)
