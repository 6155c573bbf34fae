"""`nonlocal_restore` under photon and correlated noise, and in tiles."""

import numpy as np
import pytest
from cases import psnr
from scipy import fft, linalg, ndimage
from skimage import data

from napari_variational import batch, compute
from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.patches import multiscale
from napari_variational.io import files
from napari_variational.samples.phantoms import nested, noisy

restore = compute.nonlocal_restore
CAMERA = data.camera()[60:220, 170:330].astype(float)
PSF = compute.gaussian_psf(1.5)


def cells(shape=(128, 128)):
    """Soft bright blobs on a dim ground, from 5 to 200."""
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), 4).clip(0)
    return 5 + 195 * field / field.max()


def photons(clean, gain):
    return gain * np.random.default_rng(0).poisson(clean / gain).astype(float)


def tuned_gaussian(image, clean):
    return max(psnr(ndimage.gaussian_filter(image, s), clean) for s in (1, 1.4, 2, 2.8, 4))


@pytest.mark.parametrize("side", [1, 2, 5, 12])
def test_the_covariance_of_cosines_and_of_pairs_is_that_of_the_matrices(side):
    noise = Covariance.of(2, (0, 0, 0.3))
    matrix = 4 * linalg.toeplitz(0.3 ** np.arange(2 * side) ** 2)
    pairs = np.repeat(np.eye(side), 2, axis=1) / 2
    basis = fft.dct(np.eye(side), axis=0, norm="ortho")
    for found, expected in (
        (noise, matrix[:side, :side]),
        (noise.binned((1, 1, 2)), pairs @ matrix @ pairs.T),
    ):
        powers = np.diag(basis @ expected @ basis.T)
        np.testing.assert_allclose(found.of_cosines((1, 1, side)).ravel(), powers, rtol=1e-4)
        assert found.of_a_voxel == pytest.approx(expected[0, 0])


@pytest.mark.parametrize(
    ("shape", "steps"),
    [((1, 33, 50), (1, 1, 1)), ((17, 16, 19), (3, 1, 1)), ((1, 1, 40), (1,) * 3)],
)
def test_the_scales_lose_nothing_without_noise(shape, steps):
    image = np.random.default_rng(0).random((2, *shape), np.float32)
    work = multiscale.denoise(image, Grid(shape, steps), Covariance.of(1e-6))
    with pytest.raises(StopIteration) as end:
        while True:
            next(work)
    np.testing.assert_allclose(end.value.value, image, atol=1e-4)


@pytest.mark.parametrize("gain", [2, 30])
def test_photon_noise_beats_a_tuned_gaussian_and_keeps_the_mean(gain):
    clean = cells()
    image = photons(clean, gain)
    result = restore(image)
    assert result.params["noise"] == "photon"
    assert psnr(result.image, clean) > tuned_gaussian(image, clean)
    assert result.image.mean() == pytest.approx(image.mean(), rel=0.01)


def test_correlated_noise_leaves_no_blotches():
    clean = np.where(cells() > 30, 150.0, 50)
    noise = ndimage.gaussian_filter(noisy(0 * clean, 1), 0.7)
    image = clean + 20 * noise / noise.std()
    as_white = restore(image, sigma=20).image
    assert psnr(restore(image).image, clean) > psnr(as_white, clean) + 2


def test_flat_regions_under_photon_noise_beat_rof():
    clean = 20 + 50.0 * nested((96, 96))
    ours, rof = (model(photons(clean, 2)).image for model in (restore, compute.rof))
    assert psnr(ours, clean) > psnr(rof, clean) + 1


@pytest.mark.parametrize("psf", [None, PSF])
def test_strength_orders_the_results_under_photon_noise(psf):
    image, result, roughness = photons(cells((64, 64)), 2), None, []
    for strength in (0.3, 1, 4):
        result = restore(image, psf=psf, noise="photon", strength=strength, init=result)
        roughness.append(np.abs(np.diff(result.image)).mean())
    assert roughness == sorted(roughness, reverse=True)
    given = restore(image, psf=psf, noise="photon", weight=result.params["weight"])
    np.testing.assert_allclose(given.image, result.image, atol=0.01)


@pytest.mark.parametrize("regularizer", ["ms_tv", "h1"])
def test_blurred_photons_keep_their_light_and_beat_the_gaussian_data_term(regularizer):
    clean = cells((96, 96))
    image = photons(ndimage.convolve(clean, PSF), 2)
    ours, even = (
        restore(image, psf=PSF, regularizer=regularizer, noise=kind)
        for kind in ("auto", "gaussian")
    )
    assert ours.converged and ours.energy[-1] <= ours.energy[0]
    assert ours.image.min() >= 0
    assert ours.image.sum() == pytest.approx(image.sum(), rel=0.02)
    assert psnr(ours.image, clean) > psnr(even.image, clean) + 0.5


@pytest.mark.parametrize("image", [noisy(CAMERA, 25), photons(CAMERA, 10)], ids=["even", "photon"])
def test_tiles_are_as_good_as_the_whole_and_show_no_seam(image, tmp_path):
    batch.run(restore, image, tmp_path / "out.zarr", tile=80)
    tiled, whole = np.array(files.read(tmp_path / "out.zarr").data), restore(image).image
    seams = np.zeros(image.shape, bool)
    seams[76:84] = seams[:, 76:84] = True
    near, far = (
        psnr(whole[at], CAMERA[at]) - psnr(tiled[at], CAMERA[at]) for at in (seams, ~seams)
    )
    assert near <= far + 0.05
    assert psnr(tiled, CAMERA) == pytest.approx(psnr(whole, CAMERA), abs=0.05)
