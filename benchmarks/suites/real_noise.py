"""Single raw frames from microscopes, against the mean of 50 (FMD: Zhang et al., CVPR 2019) or of
400 (W2S: Zhou et al., ECCV Workshops 2020). Ours run at their defaults. The tuned Gaussian filter
has the best of 13 widths for each image. W2S is scored after a least-squares line to its truth.
The defaults were chosen on these frames, though every third scene had less of a say. FMD's second
frames show six of the scenes again.
Rician noise is added to 32 slices of the MNI template, and white noise to Set12.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import io

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.phantoms import noisy

DB = "{:.2f} dB"
WIDTHS = np.geomspace(0.5, 4, 13)
MODELS = {
    "rof": compute.rof,
    "hessian_denoise": compute.hessian_denoise,
    "groups": partial(compute.nonlocal_restore, regularizer="groups"),
    "nonlocal_restore": compute.nonlocal_restore,
}


def frames(folder: str, number: int = 1) -> list[tuple[Array, Array]]:
    paths = sorted((tools.reference_folder() / "fluorescence" / folder).glob(f"*_{number}.png"))
    truths = [
        path.with_name(path.name.removesuffix(f"{number}.png") + "truth.png") for path in paths
    ]
    return [
        (io.imread(path).astype(np.float32), io.imread(truth).astype(float))
        for path, truth in zip(paths, truths, strict=True)
    ]


def fitted_psnr(image: Array, truth: Array) -> float:
    line = np.polyfit(image.ravel().astype(float), truth.ravel(), 1)
    return tools.psnr(np.polyval(line, image), truth)


def microscope(
    name: str,
    pairs: list[tuple[Array, Array]],
    score: Callable[[Array, Array], float],
    margins: dict[str, float],
) -> Iterator[Row]:
    """`margins` are the targets: for rof over the plain filter, and else over the tuned one."""

    def row(what: str, scores: Array, target: float | None = None) -> Row:
        aside = np.arange(len(scores)) % 3 == 2
        note = f"{scores[~aside].mean():.2f}, every third scene {scores[aside].mean():.2f}"
        return Row(f"{name}: {what}", scores.mean(), DB, target, note=note)

    plain = np.array([score(gaussian_filter(frame, 1), truth) for frame, truth in pairs])
    tuned = np.array([max(score(gaussian_filter(f, w), it) for w in WIDTHS) for f, it in pairs])
    yield row("the raw frame", np.array([score(*pair) for pair in pairs]))
    yield row("Gaussian filter, σ = 1", plain)
    yield row("Gaussian filter, tuned", tuned)
    for title, model in MODELS.items():
        results = [(model(frame).image, frame, truth) for frame, truth in pairs]
        ours = np.array([score(image, truth) for image, _, truth in results])
        peer = (plain if title == "rof" else tuned).mean()
        yield row(f"`{title}`", ours, peer + margins[title] if title in margins else None)
        what = f"{name}: `{title}` over the filter of σ = 1, on its worst scene"
        yield Row(what, min(ours - plain), "{:+.2f} dB", -0.3 if "rof" in margins else None)
        moved = max(abs(image.mean() / frame.mean() - 1) for image, frame, _ in results)
        yield Row(f"{name}: `{title}` moves the mean intensity by", moved, "{:.2%}", at_most=0.01)


def blank_regions() -> Iterator[Row]:
    changes = []
    for frame, _ in frames("fmd") + frames("w2s"):
        sigma = compute.measure_noise(frame).sigma
        for width, value in ((8, 0), (120, 0), (120, 255)):
            padded = np.pad(frame, width, constant_values=value)
            changes.append(abs(compute.measure_noise(padded).sigma / sigma - 1))
    yield Row("a black or saturated rim moves σ by", max(changes), "{:.1%}", at_most=0.1)


def rician() -> Iterator[Row]:
    from nilearn.datasets import load_mni152_template

    clean = load_mni152_template(resolution=1).get_fdata(dtype=np.float32)[..., 74:106]
    for share in (0.03, 0.1):
        sigma = share * np.percentile(clean[clean > 0], 85)
        real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *clean.shape))
        scan, name = np.hypot(clean + real, imaginary), f"Rician noise of {share:.0%}"
        error = abs(compute.measure_noise(scan).sigma / sigma - 1)
        yield Row(f"{name}: error of σ", error, "{:.1%}", at_most=0.15)
        ours, white = (compute.rof(scan, noise=kind).image for kind in ("auto", "gaussian"))
        ground = ours[clean == 0].mean() / sigma
        yield Row(f"{name}: background after `rof`", ground, "{:.2f} σ", at_most=0.6)
        gain = 20 * np.log10(tools.rmse(white, clean) / tools.rmse(ours, clean))
        yield Row(f'{name}: `rof` over its `noise="gaussian"`', gain, "{:+.1f} dB")


def white_noise() -> Iterator[Row]:
    as_white = partial(compute.rof, noise="gaussian", tol=0.0015)
    for sigma in (10, 25, 50):
        pairs = [(noisy(clean, sigma), clean) for clean in tools.set12().values()]
        found = [compute.measure_noise(image) for image, _ in pairs]
        white = sum(each.kind == "gaussian" and not each.correlation for each in found)
        yield Row(f"Set12, σ = {sigma}: found to be white", white, "{:.0f} of 12", 12)
        ours, told = (
            np.mean([tools.psnr(denoise(image).image, clean) for image, clean in pairs])
            for denoise in (compute.rof, as_white)
        )
        what = f"Set12, σ = {sigma}: `rof` over being told so and solving closely"
        yield Row(what, ours - told, "{:+.2f} dB", -0.05)


def rows() -> Iterator[Row]:
    margins = {"rof": 0.8, "hessian_denoise": 0.3, "nonlocal_restore": 0.4}
    yield from microscope("FMD", frames("fmd"), tools.psnr, margins)
    yield from microscope("FMD, second frames", frames("fmd", 2), tools.psnr, {})
    margins = {"hessian_denoise": 0, "nonlocal_restore": 0}
    yield from microscope("W2S", frames("w2s"), fitted_psnr, margins)
    yield from blank_regions()
    yield from rician()
    yield from white_noise()
