"""`texture_map`, `texture_denoise` and `decompose`, all at their defaults, with σ estimated. ROF is
tuned for each image: the best of 22 weights, by PSNR. SNR is the clean image's variance over the
mean squared error, as in Li's paper, whose Lena and Barbara have 256² pixels where ours have 512².
The constants of `texture_denoise` were chosen on these photographs and Set12. Times are for the
512² camera with σ = 10. NL-means is scikit-image's, in fast mode with patch 5 and distance 10.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, stats
from skimage.restoration import denoise_nl_means

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.phantoms import noisy, shapes
from napari_variational.samples.textured_phantoms import BLUR_5X5, beside_flat, disc, stripes

DB = "{:.2f} dB"
# Mostly alike all over, so that one weight already suits the whole image.
UNIFORM = ("moon", "text", "clock", "immunohistochemistry", "gravel", "cell")


def maps() -> Iterator[Row]:
    for name in ("gravel", "grass"):
        clean, textured = beside_flat(tools.grey(name))
        found = compute.texture_map(noisy(clean, 10)).texture
        on, off = found[textured], found[~textured]
        area = stats.mannwhitneyu(on, off).statistic / (on.size * off.size)
        what = f"`texture_map`, flat beside {name}, σ = 10"
        yield Row(f"{what}: AUC", area, "{:.3f}", at_least=0.95)
        yield Row(f"{what}: difference of the means", on.mean() - off.mean(), at_least=0.5)


def decompositions() -> Iterator[Row]:
    inside, waves = disc((256, 256)), stripes((256, 256))
    texture = compute.decompose(100 * inside + 25 * waves).texture
    correlation = np.corrcoef(texture.ravel(), waves.ravel())[0, 1]
    yield Row("`decompose`, disc and stripes: correlation", correlation, "{:.3f}", at_least=0.9)

    def kept(image: Array) -> float:
        return float(image[inside].mean() - image[~inside].mean())

    note = f"ROF at weight 25: {kept(compute.rof(100 * inside, weight=25).image):.1f} %"
    value = kept(compute.decompose(100 * inside).cartoon)
    yield Row("`decompose`, clean disc: contrast kept", value, "{:.1f} %", 99, note=note)
    phantom = 60 + 120.0 * (shapes() > 0)
    for name, sharp, target in (("phantom", phantom, 2), ("camera", tools.grey("camera"), None)):
        image = noisy(ndimage.convolve(sharp, BLUR_5X5), 2)
        cartoon = compute.decompose(image, psf=BLUR_5X5).cartoon
        gain = tools.psnr(cartoon, sharp) - tools.psnr(image, sharp)
        yield Row(f"`decompose`, {name}, 5 × 5 blur, σ = 2: gain", gain, DB, target)


def speeds() -> Iterator[Row]:
    image = noisy(tools.grey("camera"), 10)
    rof = tools.seconds(lambda: compute.rof(image))
    times = {}
    for name, limit in (("texture_denoise", 5), ("decompose", 20)):
        times[name] = tools.seconds(lambda name=name: getattr(compute, name)(image))
        note = f"{1e3 * times[name]:.0f} ms against {1e3 * rof:.0f} ms"
        yield Row(f"`{name}`: time over `rof`", times[name] / rof, "{:.1f} ×", None, limit, note)
    peer = tools.seconds(lambda: denoise_nl_means(image, 5, 10, h=8, sigma=10), 3)
    yield tools.speed_up("`texture_denoise` against NL-means", times["texture_denoise"], peer, 3)


def gains(images: dict[str, Array], sigma: float) -> dict[str, Array]:
    """Over tuned ROF, for each image: with derivatives, and with local variance."""
    found = {}
    for name, clean in images.items():
        image = noisy(clean, sigma)
        scores = [
            tools.psnr(compute.texture_denoise(image, detector=detector).image, clean)
            for detector in ("derivatives", "local_variance")
        ]
        found[name] = np.array(scores) - tools.tuned_rof(image, clean, sigma)
    return found


def gain_row(name: str, sigma: float, scores: list[Array], target: float | None) -> Row:
    ours, gilboa = np.mean(scores, axis=0)
    what = f"`texture_denoise` over tuned ROF, {name}, σ = {sigma}"
    return Row(what, ours, DB, target, note=f"by local variance {gilboa:.2f}")


def beside_the_paper(images: dict[str, Array]) -> Iterator[Row]:
    for name, key, sigma, target, printed in (
        ("cameraman", "01", 10, 20.6, "noisy 15.9, ROF 19.3, theirs 20.6"),
        ("Lena", "08", 10, None, "noisy 14.3, ROF 18.2, theirs 19.5"),
        ("Barbara", "09", 20, None, "noisy 8.1, ROF 12.1, theirs 13.0, Gilboa 13.2"),
    ):
        clean = images[key]
        image = noisy(clean, sigma)
        results = (
            image,
            compute.rof(image, rule="discrepancy").image,
            compute.texture_denoise(image).image,
            compute.texture_denoise(image, detector="local_variance").image,
        )
        before, rof, ours, gilboa = (
            10 * np.log10(clean.var() / tools.rmse(result, clean) ** 2) for result in results
        )
        note = f"noisy {before:.1f}, ROF {rof:.1f}, Gilboa {gilboa:.1f}; in the paper {printed}"
        yield Row(f"`texture_denoise`, {name}, σ = {sigma}: SNR", ours, DB, target, note=note)


def rows() -> Iterator[Row]:
    yield from maps()
    yield from decompositions()
    yield from speeds()
    uniform = {name: tools.grey(name) for name in UNIFORM}
    for sigma in (10, 20):
        yield gain_row("8 photographs", sigma, [*gains(tools.photographs(), sigma).values()], 0.2)
        yield gain_row("6 uniform images", sigma, [*gains(uniform, sigma).values()], None)
    images = tools.set12()
    yield from beside_the_paper(images)
    for sigma in (10, 20):
        found = gains(images, sigma)
        yield gain_row("cameraman", sigma, [found["01"]], 0.3)
        yield gain_row("Barbara", sigma, [found["09"]], 0.3)
        yield gain_row("Set12", sigma, [*found.values()], 0.2)
