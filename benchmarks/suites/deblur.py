"""Images are blurred with mirrored borders, and noise is added afterwards. The peers are
scikit-image's `wiener` and `richardson_lucy`, and SciPy's median filter. Wiener gets the image
with tapered, mirrored margins, since it would otherwise wrap. A tuned peer has the best value of
its parameter for each image, by PSNR; `deblur` runs at its defaults. A blind result is shifted by
whole pixels to fit the truth best, and so is its input, without a rim of 15 pixels.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from skimage.restoration import richardson_lucy, wiener

from benchmarks import tools
from benchmarks.tools import Array, Row, psnr
from napari_variational import compute
from napari_variational.io import files
from napari_variational.samples.blurred_phantoms import degraded, shake, thin_shapes, with_impulses
from napari_variational.samples.phantoms import nested
from napari_variational.widgets.samples import template_path

DB = "{:.2f} dB"
GAUSSIAN_7 = compute.gaussian_psf(1)[1:-1, 1:-1] / compute.gaussian_psf(1)[1:-1, 1:-1].sum()


def tuned_wiener(image: Array, psf: Array, clean: Array) -> float:
    margin = 2 * max(psf.shape)
    wide = np.pad(image, margin, "symmetric")
    inner = np.pad(np.ones(image.shape), margin, "linear_ramp")
    wide = inner * wide + (1 - inner) * ndimage.gaussian_filter(wide, margin / 4, mode="wrap")
    window = (slice(margin, -margin),) * image.ndim

    def restore(balance: float) -> Array:
        return wiener(wide, psf, balance, clip=False)[window]

    rough = max(np.geomspace(1e-3, 0.3, 6), key=lambda balance: psnr(restore(balance), clean))
    return tools.tuned(restore, rough * np.geomspace(0.5, 2, 5), clean)


def aligned(image: Array, clean: Array) -> float:
    shifts = np.array(list(np.ndindex(13, 13))) - 6
    inner = np.s_[15:-15, 15:-15]
    return max(psnr(np.roll(image, shift, (0, 1))[inner], clean[inner]) for shift in shifts)


def speed() -> Iterator[Row]:
    psf = shake(15)
    image = degraded(tools.grey("camera"), psf, 2.55).astype(np.float32)
    peer = tools.seconds(lambda: richardson_lucy(image / 255, psf.astype(np.float32), 50), 3)
    for name, least in (("tv", 1), ("ms_tv", 1 / 3), ("ms_h1", 1 / 3)):
        ours = tools.seconds(lambda name=name: compute.deblur(image, psf=psf, regularizer=name), 3)
        what = f"512², 15 × 15 PSF, `{name}`: speed against 50 Richardson–Lucy iterations"
        yield tools.speed_up(what, ours, peer, least)
    volume = degraded(50 * nested((128,) * 3), np.ones((1, 1, 1)), 5).astype(np.float32)
    peak = tools.peak_bytes(lambda: compute.deblur(volume, psf="gaussian:1", max_iter=2))
    yield Row("128³, 9³ PSF: peak bytes a voxel", peak / volume.size, "{:.0f}", at_most=100)


def impulses() -> Iterator[Row]:
    gains = []
    for name in ("camera", "astronaut", "chelsea", "coins"):
        clean = tools.grey(name)
        image = with_impulses(degraded(clean, GAUSSIAN_7, 0), 0.3)
        median = max(psnr(ndimage.median_filter(image, size), clean) for size in (3, 5, 7))
        ours = compute.deblur(image, psf=GAUSSIAN_7, noise="impulse").image
        gains.append(psnr(ours, clean) - median)
    what = "4 photographs, Gaussian blur, 30 % salt and pepper: least gain over the tuned median"
    yield Row(what, min(gains), DB, 3, note=f"mean {np.mean(gains):.2f} dB")


def regions() -> Iterator[Row]:
    clean = tools.grey("camera")
    psfs = [compute.motion_psf(9, 0), compute.motion_psf(13, 60)]
    inside = np.hypot(*(np.indices(clean.shape) - 256)) < 150
    images = [degraded(clean, psf, 2.55) for psf in psfs]
    singles = [compute.deblur(f, psf=psf).image for f, psf in zip(images, psfs, strict=True)]
    found = compute.deblur(np.where(inside, images[1], images[0]), psf=psfs, regions=inside).image
    loss = max(psnr(single, clean) for single in singles) - psnr(found, clean)
    yield Row("two motion blurs: loss against the better single blur", loss, DB, at_most=1)
    seam = ndimage.morphological_gradient(inside.view(np.uint8), 7) > 0
    ideal = np.where(inside, singles[1], singles[0])
    loss = psnr(ideal[seam], clean[seam]) - psnr(found[seam], clean[seam])
    yield Row("the same, within 3 pixels of the seam, against each side's own blur", loss, DB)


def semi_blind() -> Iterator[Row]:
    for name in ("camera", "astronaut", "coins", "chelsea"):
        images = {w: degraded(tools.grey(name), compute.gaussian_psf(w), 1) for w in (1.5, 2, 3)}
        error = max(abs(compute.blind_deblur(f).blur_sigma / w - 1) for w, f in images.items())
        what = f"`blind_deblur`, {name}, widths 1.5 to 3: largest error of the width"
        yield Row(what, 100 * error, "{:.0f} %", at_most=15)


def segmentation() -> Iterator[Row]:
    truth, scores, errors = thin_shapes(), [], []
    for length, angle in ((10, 25), (13, 0), (13, 45)):
        psf = compute.motion_psf(length, angle)
        result = compute.deblur_segment(degraded(np.where(truth, 200, 60), psf, 10), psf=psf)
        scores.append(tools.dice(result.foreground, truth))
        errors.append(100 * np.abs(result.means / [60, 200] - 1).max())
    what = "`deblur_segment`, motion of 10 to 13 pixels, σ = 10"
    yield Row(f"{what}: least Dice", min(scores), "{:.3f}", 0.98)
    yield Row(f"{what}: largest error of a mean", max(errors), "{:.2f} %", at_most=1)


def brain() -> Iterator[Row]:
    whole = np.asarray(files.read(template_path()).data, float)
    clean = 255 / whole.max() * whole[:, :, 70:110]
    psf = compute.gaussian_psf((1, 1, 0.2))
    image = degraded(clean, psf, 2.55)
    ours = psnr(compute.deblur(image, psf=psf).image, clean)
    what = "40 slices of the MNI template, blur (1, 1, 0.2), 1 % noise: gain over tuned Wiener"
    yield Row(what, ours - tuned_wiener(image, psf, clean), DB, 0, note=DB.format(ours))


def reference_images() -> Iterator[Row]:
    images = tools.set12()
    kernels = [np.load(path) for path in sorted(tools.reference_folder().glob("kernels/*.npy"))]
    psf, boat, lena, cameraman = compute.pillbox_psf(2), images["10"], images["08"], images["01"]
    found = compute.deblur(degraded(boat, psf, 5), psf=psf).image
    yield Row("boat, pillbox of radius 2, σ = 5", psnr(found, boat), DB, 29.6)
    image = with_impulses(degraded(lena, GAUSSIAN_7, 0), 0.3)
    found = compute.deblur(image, psf=GAUSSIAN_7, noise="impulse").image
    yield Row("Lena, 7 × 7 Gaussian blur, 30 % salt and pepper", psnr(found, lena), DB, 35)
    gains = []
    for index, clean in enumerate(images.values()):
        psf = kernels[index % len(kernels)]
        image = degraded(clean, psf, 2.55)
        ours = psnr(compute.deblur(image, psf=psf).image, clean)
        gains.append(ours - tuned_wiener(image, psf, clean))
    what = "Set12, measured camera shake, σ = 2.55: mean gain over tuned Wiener"
    yield Row(what, float(np.mean(gains)), DB, 1.5, note=f"least {min(gains):.2f} dB")
    gains = []
    for psf in kernels:
        image = degraded(cameraman, psf, 1)
        found = compute.blind_deblur(image, kernel="free").image
        gains.append(aligned(found, cameraman) - aligned(image, cameraman))
    what = "`blind_deblur`, free kernel, cameraman, 8 shakes, σ = 1: median gain over the input"
    yield Row(what, float(np.median(gains)), DB, 2, note=f"least {min(gains):.2f} dB")


def harm() -> Iterator[Row]:
    gains = []
    for clean in (tools.grey("page")[:, -200:], tools.grey("text")[:, :200]):
        for psf in (shake(11), compute.motion_psf(7, 60), compute.pillbox_psf(2)):
            image = degraded(clean, psf, 2)
            with warnings.catch_warnings(action="ignore"):
                found = compute.blind_deblur(image, kernel="free").image
            gains.append(aligned(found, clean) - aligned(image, clean))
    what = "`blind_deblur`, free kernel, 6 blurred images of text: least gain over the input"
    yield Row(what, min(gains), DB, -0.2, note=f"most {max(gains):.2f} dB")


def rows() -> Iterator[Row]:
    for part in (speed, impulses, regions, semi_blind, harm, segmentation, brain, reference_images):
        yield from part()
