"""Simulated with the very PSF that is then given, except for the bead, which is real.

A scene is blurred with mirrored borders and scaled to a peak count. Poisson counts are drawn,
doubled, and raised by 100. `deblur` gets that at its defaults. Richardson–Lucy, with Biggs and
Andrews' acceleration, gets the true counts and background, and stops at its best iteration. The
bars, the bead and their PSFs are by Griffa, Garin and Sage (EPFL, 2010), and the planes are the
truths of FMD (Zhang and others, 2019) and W2S (Zhou and others, 2020). The weight was fitted on the
bars, on other draws of the generated scenes, and on all those planes.
"""

from collections.abc import Iterator

import numpy as np
import tifffile
from skimage import io

from benchmarks import tools
from benchmarks.richardson_lucy import best_psnr, psnr
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.blurred_stacks import cells, photographed, spots, threads

DB, SHAPE = "{:+.2f} dB", (32, 64, 64)


def scores(scene: Array, psf: Array, peak: float, background: float = 0) -> tuple[float, ...]:
    """Our PSNR, the peer's, and the share of the light that we lose or gain."""
    counts, truth = photographed(scene, psf, peak, background)
    found = (compute.deblur(2 * counts + 100, psf=psf).image - 100) / 2
    peer = best_psnr(counts, psf, truth, background)
    return psnr(found, truth), peer, abs(found.sum() / counts.sum() - 1)


def stacks() -> Iterator[Row]:
    folder, lost = tools.reference_folder() / "widefield", []
    psf, bars = (tifffile.imread(folder / f"bars_{name}.tif") for name in ("psf", "truth"))
    for name, scene, peaks, haze in (
        ("hollow bars", bars, (30, 300, 3000), 0),
        ("threads", threads(SHAPE, 12, 7), (30, 300, 3000), 0),
        ("beads on a background", spots(SHAPE, 30, 7), (100,), 10),
        ("filled cells on a background", cells(SHAPE, 5, 7), (100,), 10),
    ):
        for peak in peaks:
            ours, peer, light = scores(scene, psf, peak, haze)
            lost.append(light)
            what = f"widefield, {name}, {peak} photons: over the best Richardson–Lucy"
            yield Row(what, ours - peer, DB, 0, note=f"{ours:.1f} against {peer:.1f} dB")
    yield Row(
        "those stacks: largest change of the total light", 100 * max(lost), "{:.1f} %", None, 2
    )


def planes() -> Iterator[Row]:
    psf = compute.gaussian_psf(2)[None]
    for name, least in (("fmd", 0.3), ("w2s", 0)):
        paths = sorted(tools.reference_folder().glob(f"fluorescence/{name}/*_truth.*"))
        for peak in (30, 300):
            gains = [np.subtract(*scores(io.imread(path)[None], psf, peak)[:2]) for path in paths]
            what = f"{name.upper()}, Gaussian of σ = 2, {peak} photons: mean over the same peer"
            yield Row(what, float(np.mean(gains)), DB, least, note=f"least {min(gains):+.2f} dB")


def bead() -> Iterator[Row]:
    folder = tools.reference_folder() / "widefield"
    image, psf = (tifffile.imread(folder / name) for name in ("bead.tif", "bead_psf.tif"))
    found = compute.deblur(image, psf=psf).image

    def filling(stack: Array) -> float:
        axis = stack[18:34, 31:33, 31:33].mean(axis=(1, 2)) - np.median(stack)
        return float(100 * axis[6:9].min() / min(axis[:7].max(), axis[8:].max()))

    what = "a real hollow bead, along z: its middle against its fainter wall"
    yield Row(what, filling(found), "{:.0f} %", None, 50, note=f"input {filling(image):.0f} %")
    lost = 100 * abs(found.sum(dtype=float) / image.sum(dtype=float) - 1)
    yield Row("that bead: change of the total light", lost, "{:.1f} %", None, 2)


def stopped() -> Iterator[Row]:
    cut, whole = (
        compute.deblur(
            tifffile.imread(tools.reference_folder() / f"files/{name}.tif"),
            psf="widefield:1.4,0.52",
            spacing=(0.3, 0.1, 0.1),
        )
        for name in ("stopped", "stopped_control")
    )
    found, right = cut.params["background"], whole.params["background"]
    what = "a stopped scan: its background against the whole scan's"
    yield Row(what, abs(found - right), "{:.1f}", None, 3, f"{found:.0f} against {right:.0f}")
    yield Row(
        "the most in its empty slices", float(np.abs(cut.image[-5:]).max()), "{:.0f}", None, 0
    )


def rows() -> Iterator[Row]:
    for part in (stacks, planes, bead, stopped):
        yield from part()
