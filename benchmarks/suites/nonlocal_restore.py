"""Our side runs at its defaults and estimates the noise; the peers are told σ. NL-means is
scikit-image's fast mode with patch 5 and distance 10, and the best of four widths for each image.
The photographs are cut to their central 256². BM3D is the `bm3d` package, which is not free
software and is used only where it is installed. The impulse rows blur a textured quarter of Barbara
with a Gaussian of width 1.
"""

import importlib.util
from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_nl_means

from benchmarks import tools
from benchmarks.tools import Array, NoData, Row
from napari_variational import compute
from napari_variational.compute.psf.psf_shapes import gaussian_psf, pillbox_psf
from napari_variational.samples.phantoms import nested, noisy

SIGMA = 25
GAIN = "{:+.2f} dB"
restore = compute.nonlocal_restore


def centre(image: Array, side: int) -> Array:
    return image[tuple(slice((size - side) // 2, (size + side) // 2) for size in image.shape)]


def mean_psnr(images: list[Array], **arguments: object) -> float:
    scores = [
        tools.psnr(restore(noisy(clean, SIGMA), **arguments).image, clean) for clean in images
    ]
    return float(np.mean(scores))


def tuned_means(clean: Array) -> float:
    image, widths = noisy(clean, SIGMA), SIGMA * np.array([0.45, 0.55, 0.65, 0.8])
    return tools.tuned(lambda h: denoise_nl_means(image, 5, 10, h, sigma=SIGMA), widths, clean)


def against_nl_means() -> Iterator[Row]:
    images = [centre(image, 256) for image in tools.photographs().values()]
    peer = float(np.mean([tuned_means(clean) for clean in images]))
    for regularizer, least in (("ms_tv", 0.3), ("means", -0.1)):
        ours = mean_psnr(images, regularizer=regularizer)
        what = f"8 photographs, σ = 25: `{regularizer}` over tuned NL-means"
        yield Row(what, ours - peer, GAIN, least, note=f"{ours:.2f} dB")
    for name, clean, size, distance in (
        ("512²", tools.grey("camera"), 5, 10),
        ("48³, patch 3, distance 5", 60.0 * nested((48,) * 3), 3, 5),
    ):
        yield means_speed(name, noisy(clean, SIGMA), size, distance)


def means_speed(name: str, image: Array, size: int, distance: int) -> Row:
    search = {"patch_size": size, "patch_distance": distance}
    ours = tools.seconds(lambda: restore(image, regularizer="means", **search))
    peer = tools.seconds(
        lambda: denoise_nl_means(image, h=15, sigma=SIGMA, **search), 3, warm_up=False
    )
    return tools.speed_up(f"`means`, {name}: speed against NL-means", ours, peer, 8)


def blurred_with_impulses() -> tuple[Array, dict[str, object]]:
    psf, rng = gaussian_psf(1), np.random.default_rng(0)
    image = ndimage.convolve(data.astronaut().astype(float), psf[..., None])
    image = np.where(rng.random(image.shape) < 0.3, rng.choice([0, 255], image.shape), image)
    return image, {"psf": psf, "noise": "impulse", "channel_axis": -1}


def memory() -> Iterator[Row]:
    camera = noisy(tools.grey("camera"), SIGMA)
    for name, image, arguments in (
        ("512², distance 10", camera, {}),
        ("512², distance 20", camera, {"patch_distance": 20}),
        ("512², colour", noisy(data.astronaut(), SIGMA), {"channel_axis": -1}),
        ("512², colour, with blur and impulses", *blurred_with_impulses()),
        ("80³", noisy(60.0 * nested((80,) * 3), SIGMA), {}),
    ):
        peak = tools.peak_bytes(lambda image=image, more=arguments: restore(image, **more))
        voxels = image.size // (3 if "channel_axis" in arguments else 1)
        yield Row(f"{name}: peak bytes a voxel", peak / voxels, "{:.0f}", at_most=256)


def deblurring(name: str, clean: Array) -> Row:
    psf = pillbox_psf(2)
    image = noisy(ndimage.convolve(clean, psf), 5)
    ours, local = (tools.psnr(m(image, psf=psf).image, clean) for m in (restore, compute.deblur))
    what = f"{name}, pillbox of radius 2, σ = 5: over `deblur`"
    return Row(what, ours - local, GAIN, 0.3, note=f"{ours:.2f} dB")


def impulses(name: str, clean: Array, share: float, values: Array) -> Iterator[Row]:
    psf, rng = gaussian_psf(1), np.random.default_rng(0)
    hit = rng.random(clean.shape) < share
    image = np.where(hit, rng.choice(values, clean.shape), ndimage.convolve(clean, psf))
    result = None
    for regularizer in ("ms_tv", "ms_h1", "tv"):
        arguments = {"psf": psf, "noise": "impulse", "regularizer": regularizer}
        result = restore(image, init=result, **arguments)  # which keeps the graph
        ours = tools.psnr(result.image, clean)
        local = tools.psnr(compute.deblur(image, **arguments).image, clean)
        what = f"Barbara, blur and {name}: `{regularizer}` over its local twin"
        yield Row(what, ours - local, GAIN, 0, note=f"{ours:.2f} dB")


def against_bm3d(images: list[Array]) -> Iterator[Row]:
    if importlib.util.find_spec("bm3d") is None:
        raise NoData("the bm3d package is not installed; its licence is not free")
    from bm3d import bm3d

    crops = [centre(image, 160) for image in images]
    peer = np.mean([tools.psnr(bm3d(noisy(clean, SIGMA), SIGMA), clean) for clean in crops])
    what = "Set12, central 160², σ = 25: over BM3D"
    yield Row(what, mean_psnr(crops) - peer, GAIN, note=f"BM3D has {peer:.2f} dB")
    image = noisy(tools.grey("camera"), SIGMA)
    ours = tools.seconds(lambda: restore(image), 3)
    peer = tools.seconds(lambda: bm3d(image, SIGMA), 1, warm_up=False)
    yield tools.speed_up("512²: speed against BM3D", ours, peer, 5)


def rows() -> Iterator[Row]:
    yield from against_nl_means()
    yield from memory()
    images = tools.set12()
    yield Row("Set12, σ = 25", mean_psnr([*images.values()]), "{:.2f} dB", 28.9)
    yield Row(
        "Set12, σ = 25: `means`", mean_psnr([*images.values()], regularizer="means"), "{:.2f} dB"
    )
    yield deblurring("Barbara", images["09"])
    yield deblurring("boat", images["10"])
    quarter = images["09"][256:, 256:]
    yield from impulses("30 % salt and pepper", quarter, 0.3, np.array([0, 255]))
    yield from impulses("40 % random values", quarter, 0.4, np.arange(256))
    yield from against_bm3d([*images.values()])
