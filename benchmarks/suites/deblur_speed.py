"""`deblur` at its defaults against 30 iterations of scikit-image's `richardson_lucy`, both with a
widefield PSF as deep as the stack. The bars are simulated, and the nucleus is real. The padded grid
is that of a full convolution.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import tifffile
from skimage import restoration

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.blurred_stacks import photographed


def inputs() -> Iterator[tuple[str, Array, Array]]:
    bars, psf, pair = (
        tifffile.imread(tools.reference_folder() / f"widefield/{name}.tif")
        for name in ("bars_truth", "bars_psf", "nucleus")
    )
    for peak in (30, 3000):
        yield f"hollow bars, {peak} photons", photographed(bars, psf, peak)[0], psf
    psf = compute.microscope_psf(
        aperture=1.2, wavelength=0.455, immersion=1.333, spacing=[0.5] * 3, shape=(61, 101, 101)
    )
    yield "the nucleus", pair[:, 1].astype(np.float32), psf.astype(np.float32)


def rows() -> Iterator[Row]:
    for name, stack, psf in inputs():
        ours = partial(compute.deblur, stack, psf=psf)
        peer = partial(restoration.richardson_lucy, stack, psf / psf.sum(), 30, clip=False)
        times = tools.seconds(ours, 1), tools.seconds(peer, 1, warm_up=False)
        yield tools.speed_up(name, *times, 1)
        padded = math.prod(n + k - 1 for n, k in zip(stack.shape, psf.shape, strict=True))
        held = tools.peak_bytes(ours) / padded
        yield Row(f"{name}: memory for a voxel of the padded grid", held, "{:.0f} B", None, 60)
