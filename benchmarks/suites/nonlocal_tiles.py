"""`nonlocal_restore` in tiles of 128 against the whole solve, on the central 384² of the camera.
Patch matches are discrete, so single voxels differ, and both results are scored against the truth.
The seam's band is the 4 pixels on each side of a cut. Its root mean square error is divided by that
of the whole solve on the same pixels, and the note gives that ratio for all other pixels.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import batch, compute
from napari_variational.io import files
from napari_variational.samples.phantoms import noisy

TILE = 128


def in_tiles(name: str, image: Array, clean: Array, psf: Array | None = None) -> Iterator[Row]:
    whole = compute.nonlocal_restore(image, psf=psf).image
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tiled.zarr")
        batch.run(compute.nonlocal_restore, image, path, tile=TILE, psf=psf)
        tiled = np.array(files.read(path).data)
    along = np.abs(np.arange(len(clean))[:, None] + 0.5 - np.arange(TILE, len(clean), TILE)) < 4
    seams = np.logical_or.outer(along.any(axis=1), along.any(axis=1))
    near, far = (
        tools.rmse(tiled[at], clean[at]) / tools.rmse(whole[at], clean[at])
        for at in (seams, ~seams)
    )
    note = f"elsewhere {far:.3f}"
    yield Row(f"{name}: error at the seams", near, "{:.3f}", at_most=far + 0.01, note=note)
    loss = tools.psnr(whole, clean) - tools.psnr(tiled, clean)
    yield Row(f"{name}: loss", loss, "{:+.3f} dB", at_most=0.05)


def rows() -> Iterator[Row]:
    clean, psf = tools.grey("camera")[64:-64, 64:-64], compute.gaussian_psf(1.5)
    blurred, rng = ndimage.convolve(clean, psf), np.random.default_rng(0)
    yield from in_tiles("σ = 25", noisy(clean, 25), clean)
    yield from in_tiles("blur of width 1.5, σ = 3", noisy(blurred, 3), clean, psf)
    yield from in_tiles("a peak of 25 photons", 10.0 * rng.poisson(clean / 10), clean)
    yield from in_tiles("that blur, a peak of 255 photons", 1.0 * rng.poisson(blurred), clean, psf)
