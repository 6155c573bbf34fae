import os
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from napari_variational import compute
from napari_variational.cli import main
from napari_variational.compute.inverse.blur import normalised
from napari_variational.compute.psf.measured_psf import MeasuredPsf
from napari_variational.io import files
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture
from napari_variational.jobs.psf import for_picture
from napari_variational.samples.blurred_phantoms import degraded, shake, thin_shapes

SPOT = np.pad(compute.gaussian_psf(1.5), 4)
IMAGE = degraded(50 + 100 * thin_shapes()[:64, :64], SPOT, 2).astype(np.float32)


def picture(data, *steps, unit="um", **more):
    axes = "ZYX"[-data.ndim :]
    spacing = dict(zip(axes, np.resize(steps, data.ndim).tolist(), strict=True))
    return Picture(data.astype(np.float32), axes, Geometry(spacing, unit), **more)


def distance(first, second):
    first, second = map(normalised, (first, second))
    shape = np.maximum(first.shape, second.shape)
    first, second = (np.pad(psf, (shape - psf.shape)[:, None] // 2) for psf in (first, second))
    return np.abs(first - second).sum()


def deblurred(folder, image, psf, *flags):
    files.write(folder / "in.ome.tif", image)
    if isinstance(psf, Picture):
        files.write(folder / "psf.tif", psf)
        psf = folder / "psf.tif"
    words = ["run", "deblur", folder / "in.ome.tif", "--psf", psf, "-o", folder / "out.tif"]
    if main([*map(str, words), "--overwrite", *flags]):
        return None
    return np.asarray(files.read(folder / "out.tif").data)


@pytest.mark.parametrize(
    ("psf", "said"),
    [
        (picture(compute.gaussian_psf(3), 50, unit="nm"), "resampled"),
        (picture(100 + 2000 * SPOT / SPOT.max(), 0.1), "background of 100"),
        (picture(np.roll(SPOT, (-2, 4), (0, 1)), 0.1), "off centre by (-2, 4)"),
        (picture(np.fft.ifftshift(SPOT), 0.1), "corner"),
    ],
)
def test_a_psf_file_is_corrected_and_the_command_says_how(tmp_path, capsys, psf, said):
    found = deblurred(tmp_path, picture(IMAGE, 0.1), psf)
    assert said in capsys.readouterr().err
    assert np.std(found - compute.deblur(IMAGE, psf=SPOT).image) < 1.5


def test_an_array_is_used_as_given_with_a_warning():
    with pytest.warns(UserWarning, match="off centre"):
        moved = compute.deblur(IMAGE, psf=np.roll(SPOT, 3, 1)).image
    expected = np.roll(compute.deblur(IMAGE, psf=SPOT).image, -3, 1)
    assert np.std((moved - expected)[:, 8:-8]) < 2


def test_motion_keeps_its_place():
    kernels = [shake(), shake(61), np.pad(compute.motion_psf(9, 30), ((0, 6), (0, 8)))]
    if folder := os.environ.get("VARIATIONAL_DATA"):
        kernels += map(np.load, Path(folder).glob("kernels/*.npy"))
    for kernel in kernels:
        assert np.array_equal(MeasuredPsf.of(kernel, None, None).values, kernel)


def test_voxel_sizes_far_apart_are_refused():
    with pytest.raises(ValueError, match="too far from the image's"):
        for_picture(picture(SPOT, 100), picture(IMAGE, 0.1), None)


@pytest.mark.parametrize("depth", [1, 21])
def test_beads_are_averaged_without_the_clumps(depth):
    rng, widths = np.random.default_rng(0), np.array([2.0 * (depth > 1) + 1e-3, 1.5, 1.5])
    grid = [(depth // 2, y, x) for y in range(20, 130, 30) for x in range(20, 130, 30)]
    places = grid + rng.uniform(-1, 1, (16, 3)) * (depth > 1, 2, 2)
    field = np.zeros((depth, 130, 130))
    for place in [*places, *(places[:3] + np.array([0, 2, 2]))]:
        axes = np.ix_(
            *((np.arange(n) - at) / w for n, at, w in zip(field.shape, place, widths, strict=True))
        )
        field += 800 * np.exp(-0.5 * sum(map(np.square, axes)))
    found = MeasuredPsf.of(rng.poisson(field + 100).squeeze(), None, None)
    assert found.changes[0] == "The PSF is the mean of 13 of the 16 beads."
    assert distance(found.values, compute.gaussian_psf(widths).squeeze()) < 0.08


def test_the_command_takes_the_optics_from_the_file(tmp_path, capsys):
    stack = ndimage.gaussian_filter(np.random.default_rng(0).random((8, 20, 20)), 1)
    stated = {
        "channels": (Channel(wavelength=510),),
        "microscope": Microscope(1.2, 1.33, "confocal"),
    }
    image, steps = picture(stack, 0.3, 0.1, 0.1, **stated), (0.3, 0.1, 0.1)
    for text, aperture in (("microscope", 1.2), ("confocal:0.9", 0.9)):
        psf = compute.microscope_psf(
            aperture=aperture, wavelength=0.51, immersion=1.33, spacing=steps, kind="confocal"
        )
        expected = compute.deblur(image.data, psf=psf, spacing=steps, max_iter=2).image
        found = deblurred(tmp_path, image, text, "--max-iter", "2")
        np.testing.assert_allclose(found, expected, atol=1e-4)
    assert deblurred(tmp_path, Picture(image.data, "ZYX"), "confocal:1.2,0.5") is None
    assert "needs the voxel size" in capsys.readouterr().err


def test_the_optical_axis_is_z_in_any_order_of_axes():
    image = Picture(np.zeros((9, 9, 9)), "XYZ", Geometry({"X": 0.1, "Y": 0.1, "Z": 0.3}, "um"))
    psf = compute.microscope_psf(
        aperture=1, wavelength=0.5, spacing=(0.3, 0.1, 0.1), kind="confocal"
    )
    np.testing.assert_allclose(for_picture("confocal:1,0.5", image, None).values, psf.T)
