"""Across time against frame by frame, in dB of PSNR, both at their defaults. The still scenes are
four raw frames each from FMD, against the mean of 50. The moving ones are clean movies with up to 8
photons a pixel; every fifth frame is scored. `rof` was not tuned on the two-photon scene.

A ghost is the share of a neighbouring frame's difference that a result holds, beyond what frame by
frame shows. The flash is a Gaussian spot with σ = 1.5 pixels and five times the noise's height.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import tifffile
from skimage import io

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.compute.core.movie import SPAN

MODELS = {
    "`rof`": compute.rof,
    "`hessian_denoise`": compute.hessian_denoise,
    "`nonlocal_restore`": compute.nonlocal_restore,
    "`groups`": partial(compute.nonlocal_restore, regularizer="groups"),
}
GAIN = "{:+.2f} dB"


def still() -> dict[str, tuple[Array, Array]]:
    folder, movies = tools.reference_folder(), {}
    for path in sorted((folder / "movies").glob("still_*.tif")):
        name = path.stem.removeprefix("still_")
        truth = io.imread(folder / f"fluorescence/fmd/{name}_truth.png")
        movies[name] = tifffile.imread(path), truth.astype(float)
    return movies


def moving(name: str) -> tuple[Array, Array]:
    clean = tifffile.imread(tools.reference_folder() / f"movies/{name}.tif").astype(float)
    clean = np.maximum(clean - np.percentile(clean, 1), 0)
    clean = 8 * clean / np.percentile(clean, 99.8) + 0.3
    return np.random.default_rng(0).poisson(clean), clean


def _gain(together: Array, alone: Array, clean: Array) -> float:
    errors = (np.square(each - clean).mean(axis=(1, 2)) for each in (alone, together))
    return float(np.mean(10 * np.log10(np.divide(*errors))))


def rows() -> Iterator[Row]:
    scenes, scored = still(), np.arange(2, 15, 5)
    for title, model in MODELS.items():

        def alone(movie: Array, model=model) -> Array:
            return np.stack([model(frame).image for frame in movie])

        def together(movie: Array, model=model) -> Array:
            return model(movie, time_axis=0).image

        gains = {name: _gain(together(raw), alone(raw), it) for name, (raw, it) in scenes.items()}
        note = ", ".join(f"{name} {gain:+.2f}" for name, gain in gains.items())
        yield Row(f"{title}: still scenes", np.mean([*gains.values()]), GAIN, 2.5, note=note)
        for name in ("golgi", "mitosis"):
            raw, clean = moving(name)
            ours, single, truth = together(raw)[scored], alone(raw[scored]), clean[scored]
            yield Row(f"{title}: {name}", _gain(ours, single, truth), GAIN, 0.3)
            others = (clean[scored + way] - truth for way in (-1, 1))
            ghost = max(np.vdot(ours - single, it) / np.vdot(it, it) for it in others)
            yield Row(f"{title}: {name}, ghost", ghost, "{:.1%}")

        light = scenes["Confocal_BPAE_G"][1][192:320, :128] / 4 + 1
        dark = np.random.default_rng(0).poisson([light] * (SPAN + 2)).astype(float)
        lit, spots = dark.copy(), np.s_[16::32, 16::32]
        offsets = np.square(np.arange(128) % 32 - 16)
        flash = 5 * np.sqrt(light) * np.exp(-np.add.outer(offsets, offsets) / (2 * 1.5**2))
        lit[2] += flash
        rise = (together(lit) - together(dark))[:, *spots].sum(axis=(1, 2)) / flash[spots].sum()
        single = (alone(lit[2:3]) - alone(dark[2:3]))[0][spots].sum() / flash[spots].sum()
        yield Row(
            f"{title}: a flash's height, over frame by frame", rise[2] / single, "{:.0%}", 0.9
        )
        yield Row(f"{title}: its leak", max(rise[1], rise[3]), "{:.1%}", at_most=0.1)

        raw = np.random.default_rng(0).poisson(np.geomspace(1, 0.5, 6)[:, None, None] * light)
        moved = np.abs(together(raw).mean(axis=(1, 2)) / raw.mean(axis=(1, 2)) - 1).max()
        yield Row(f"{title}: bleaching moves a frame's mean by", moved, "{:.2%}", at_most=0.01)
