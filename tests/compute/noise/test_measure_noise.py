import io

import nibabel
import numpy as np
import pytest
from cases import blobs, psnr, with_noise
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.io import imread
from threadpoolctl import threadpool_info, threadpool_limits

from napari_variational import compute
from napari_variational.compute.core import artefacts
from napari_variational.compute.core.results import notes_of
from napari_variational.compute.noise import noise_kind
from napari_variational.compute.numerics.grid import Grid
from napari_variational.samples.phantoms import nested, noisy

CAMERA = data.camera()[40:296, 130:386].astype(float)


def specimen(shape=(256, 256)):
    """Smooth, from 0 to 1, on a dark ground."""
    field = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=shape), 5)
    return np.maximum(field, 0) / field.max()


def counts(expected):
    return np.random.default_rng(0).poisson(expected).astype(float)


@pytest.mark.parametrize("sigma", [10, 50])
@pytest.mark.parametrize("name", ["camera", "brick", "clock"])
def test_white_noise_is_gaussian(name, sigma):
    found = compute.measure_noise(noisy(getattr(data, name)(), sigma))
    assert (found.kind, found.gain, found.offset, found.correlation) == ("gaussian", 0, 0, 0)
    assert found.sigma == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize("shape", [(256, 256), (24, 64, 64)])
@pytest.mark.parametrize("peak", [4, 100, 1000])
def test_gain_and_offset(peak, shape):
    found = compute.measure_noise(100 + 2.4 * counts(peak * (specimen(shape) + 0.02)))
    assert (found.kind, found.correlation) == ("photon", 0)
    assert found.gain == pytest.approx(2.4, rel=0.1)
    assert found.offset == pytest.approx(100, abs=0.5 + 0.01 * peak)


def test_read_noise_lowers_the_offset():
    found = compute.measure_noise(noisy(100 + 2 * counts(200 * specimen()), 4))
    assert found.offset == pytest.approx(100 - 4**2 / 2, abs=1)


def test_saturation_does_not_bend_the_gain():
    image = np.minimum(2.4 * counts(300 * specimen() + 2), 255)
    assert np.mean(image == 255) > 0.05
    assert compute.measure_noise(image).gain == pytest.approx(2.4, rel=0.1)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda image: np.clip(image, 0, 255).astype(np.uint8),
        lambda image: 20 * np.rint(image / 20),
        lambda image: image * (nested(image.shape) > 1),
    ],
    ids=["clipped", "few levels", "stripped"],
)
def test_what_storage_does_to_white_noise(spoil):
    found = compute.measure_noise(spoil(noisy(CAMERA, 25)))
    assert found.kind == "gaussian"
    assert found.sigma == pytest.approx(25, rel=0.1)


def test_jpeg_does_not_hide_the_noise():
    stored = io.BytesIO()
    Image.fromarray(noisy(CAMERA, 15).clip(0, 255).astype(np.uint8)).save(
        stored, "jpeg", quality=50
    )
    image = np.array(Image.open(stored))
    assert psnr(compute.rof(image).image, CAMERA) > psnr(image, CAMERA) + 2.5


def test_correlated_noise_is_seen_whole_and_removed():
    clean = 200 * specimen()
    image = with_noise(clean, "correlated")
    found = compute.measure_noise(image)
    assert (found.sigma, found.correlation) == pytest.approx((6, 0.6), rel=0.12)
    white = compute.rof(image, noise="gaussian").image
    assert psnr(compute.rof(image).image, clean) > psnr(white, clean) + 2.5


def test_the_rician_floor_is_taken_off():
    clean = 25.0 * (nested((40, 48, 48)) - 1)
    image = with_noise(clean, "rician")
    found, restored = compute.measure_noise(image), compute.rof(image).image
    assert found.kind == "rician"
    assert found.sigma == pytest.approx(6, rel=0.05)
    assert restored[clean == 0].mean() < 0.4 * 6 < 1.2 * 6 < image[clean == 0].mean()


@pytest.mark.parametrize("name", ["rof", "texture_denoise", "ambrosio_tortorelli", "tv_exact"])
def test_photon_noise_is_removed_better_and_brightness_is_kept(name):
    clean = 100 * specimen((128, 128)) + 2
    image, model = 8 * counts(clean / 8), getattr(compute, name)
    result = model(image, **{"levels": 256} if name == "tv_exact" else {})
    assert result.params["noise"] == "photon"
    assert psnr(result.image, clean) > psnr(model(image, noise="gaussian").image, clean) + 2
    assert result.image.mean() == pytest.approx(image.mean(), rel=0.01)


def test_dim_phases_are_told_apart_beside_bright_ones():
    phases = nested((160, 160))
    levels = 0.3 + 1.5 * np.arange(4)
    result = compute.multilayer(5 * counts(levels[phases - 1]), phases=4)
    assert np.mean(result.labels != phases) < 0.03
    assert result.means == pytest.approx(5 * levels, rel=0.1)


def test_correlated_noise_is_neither_texture_nor_an_outline():
    inside = nested((128, 128)) > 1
    image = with_noise(10.0 * inside, "correlated")
    assert compute.texture_map(image).texture.mean() < 0.1
    assert np.mean(compute.chan_vese(image).foreground != inside) < 0.02


@pytest.mark.parametrize("kind", ["photon", "rician", "correlated"])
def test_what_is_found_depends_neither_on_units_nor_on_a_hot_pixel(kind):
    image = with_noise(200 * specimen() + 22 * (kind == "photon"), kind)
    found, expected = compute.measure_noise(image), compute.rof(image).image
    assert found.kind == kind or found.correlation
    a, b = 1e-3, 0 if kind == "rician" else -7
    np.testing.assert_allclose((compute.rof(a * image + b).image - b) / a, expected, atol=0.02)
    image[100, 100] = 2e5
    assert compute.measure_noise(image).sigma == pytest.approx(found.sigma, rel=0.01)
    assert np.sqrt(np.mean(np.square(compute.rof(image).image - expected)[110:])) < 0.3


def test_channels_are_measured_one_by_one():
    light = 100 * specimen() + 2
    image = np.stack([2 * counts(light), 50 + 7 * counts(light), noisy(light, 5)], axis=-1)
    found = compute.measure_noise(image, channel_axis=-1)
    assert found.kind == "photon"
    assert found.gain == pytest.approx([2, 7, 0], rel=0.1)
    assert found.sigma[2] == pytest.approx(5, rel=0.05)
    restored = compute.rof(image, channel_axis=-1).image
    assert restored.mean(axis=(0, 1)) == pytest.approx(image.mean(axis=(0, 1)), rel=0.01)


def test_only_the_mask_is_looked_at():
    left = np.indices(CAMERA.shape)[1] < 128
    image = np.where(left, noisy(CAMERA, 10), noisy(CAMERA, 40))
    assert compute.measure_noise(image, mask=left).sigma == pytest.approx(10, rel=0.1)
    assert compute.measure_noise(np.where(left, np.nan, image)).sigma == pytest.approx(40, rel=0.1)


@pytest.mark.parametrize(
    ("image", "more", "message"),
    [
        (CAMERA[:0], {}, "empty"),
        (CAMERA, {"mask": CAMERA < 0}, "mask is empty"),
        (CAMERA, {"channel_axis": 5}, "channel_axis"),
    ],
)
def test_bad_input_is_named(image, more, message):
    with pytest.raises(ValueError, match=message):
        compute.measure_noise(image, **more)


PHOTONS = 100 + 2.4 * counts(60 * specimen((128, 128)) + 1)


@pytest.mark.parametrize("given", [{"weight": 5}, {"sigma": 7}])
def test_a_given_value_means_gaussian(given):
    result = compute.rof(PHOTONS, **given)
    assert (result.params["noise"], result.params["tol"]) == ("gaussian", 0.0015)
    assert np.array_equal(result.image, compute.rof(PHOTONS, noise="gaussian", **given).image)


def test_the_values_used_give_the_result_again():
    result = compute.rof(PHOTONS)
    np.testing.assert_allclose(compute.rof(PHOTONS, **result.params).image, result.image, atol=1e-3)


def test_a_slider_does_not_measure_again_and_the_finding_is_put_in_words(monkeypatch):
    first = compute.rof(PHOTONS)
    monkeypatch.setattr(noise_kind, "measure", lambda *_: pytest.fail("measured again"))
    (words,) = notes_of(compute.rof(PHOTONS, strength=2, init=first)).remarks
    assert (
        words == f"Found photon noise, gain {notes_of(first).statistics.noise_found['gain']:.2g}."
    )


def test_a_real_widefield_frame(reference_data):
    first, second, truth = (
        imread(reference_data / f"fluorescence/fmd/WideField_BPAE_G_{part}.png").astype(float)
        for part in (1, 2, "truth")
    )
    found = compute.measure_noise(first)
    assert found.kind == "photon"
    assert found.sigma == pytest.approx(np.std(first - second) / 2**0.5, rel=0.1)
    assert found.correlation == pytest.approx(0.58, abs=0.08)
    assert (
        psnr(compute.rof(first).image, truth) > psnr(ndimage.gaussian_filter(first, 1), truth) + 2
    )


def test_numpys_threads_change_nothing_and_are_left_as_they_were():
    image, found = blobs((200, 240)).astype(np.uint8), []
    for count in (1, 2):
        with threadpool_limits(count, "blas"):
            before = {each["filepath"]: each["num_threads"] for each in threadpool_info()}
            found.append((compute.measure_noise(image).sigma, compute.rof(image).params["weight"]))
            after = {each["filepath"]: each["num_threads"] for each in threadpool_info()}
            assert before.items() <= after.items()
    assert found[0] == found[1]


@pytest.mark.parametrize(("width", "value"), [(8, 0), (70, 0), (30, 130), (30, 65535)])
@pytest.mark.parametrize("kind", ["photon", "gaussian"])
def test_constant_regions_do_not_count(kind, width, value):
    image = 100 + with_noise(200 * specimen((128, 128)) + 22, kind)
    padded = np.pad(image, width, constant_values=value)
    found, expected = compute.measure_noise(padded), compute.measure_noise(image)
    assert (found.kind, found.sigma) == (kind, pytest.approx(expected.sigma, rel=0.05))
    weights = [compute.hessian_denoise(each).params["weight"] for each in (padded, image)]
    assert weights[0] == pytest.approx(weights[1], rel=0.1)


def test_darkness_without_a_photon_is_no_padding():
    light = 100 * np.exp(-np.square(np.hypot(*np.ogrid[-80:80, -80:80]) / 28))
    found = compute.measure_noise(counts := np.random.default_rng(0).poisson(light))
    assert (found.kind, found.gain) == ("photon", pytest.approx(1, rel=0.2))
    f = (counts / counts.max()).astype(np.float32)[None, None]
    assert artefacts.constant_regions(f, Grid((1, 160, 160))) is None


def test_tissue_counts_where_a_scanner_has_quietened_the_air():
    head, rng = np.pad(np.ones((36, 36, 36), bool), 12), np.random.default_rng(0)
    anatomy = ndimage.gaussian_filter(rng.normal(size=head.shape), 1)
    air = np.hypot(*rng.normal(0, 2, (2, *head.shape)))
    scan = np.where(
        head, 700 + 800 * anatomy + rng.normal(0, 6, head.shape), np.maximum(air - 1, 0)
    )
    assert compute.measure_noise(scan).sigma == pytest.approx(6, rel=0.2)


def test_a_real_diffusion_scan(reference_data):
    scan = np.asarray(nibabel.load(reference_data / "movies/diffusion.nii.gz").dataobj)
    assert compute.measure_noise(scan[..., 1]).sigma == pytest.approx(2.2, rel=0.2)  # by MP-PCA
