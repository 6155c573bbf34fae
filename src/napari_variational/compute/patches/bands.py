"""A quick denoiser that keeps each band of frequencies as far as it stands out locally.

A threshold drops detail that is everywhere a little fainter than the noise, as in much of a dim
micrograph. The power in a window shows such detail, and a Wiener gain keeps it.
"""

from collections.abc import Generator
from functools import reduce

import numpy as np

from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.numerics.filters import filtered
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import thread_count

_WIDTHS = (0.6 * 1.45 ** np.arange(6)).tolist()  # of the filters that part the bands, in voxels
_MARGIN = 1.1  # times the noise's power, since the power in a window scatters
_REACH = {2: 4.0, 3: 1.5}  # of that window in 2D and 3D, in the band's widths


def denoise(
    image: Array, grid: Grid, noise: Covariance, shares: Array | None = None
) -> Generator[None, None, Array]:
    from scipy import fft

    axes = [axis for axis in (1, 2, 3) if image.shape[axis] > 1]
    workers = thread_count()
    spectrum, power = fft.dctn(image, axes=axes, workers=workers), noise.of_cosines(grid.shape)
    pairs = list(zip(grid.shape, grid.steps, strict=True))
    squares = [np.square(np.pi * np.arange(n, dtype=np.float32) / (n * step)) for n, step in pairs]
    quartic = np.square(reduce(np.add.outer, squares) / 2)
    out, finer = image.copy(), np.float32(1)
    for width in _WIDTHS:
        coarser = np.exp(-np.minimum(quartic * width**4, 30))
        passed, finer = finer - coarser, coarser
        band = fft.idctn(spectrum * passed, axes=axes, overwrite_x=True, workers=workers)
        expected = _MARGIN * float(np.mean(passed * passed * power)) + 1e-20
        level = expected if shares is None else expected * shares
        reach = _REACH[grid.ndim] * width + 1
        tents = [np.bartlett(4 * int(reach / step) + 3)[1:-1] for step in grid.steps]
        local = filtered(np.square(band), [tent / tent.sum() for tent in tents])
        out -= band * (level / np.maximum(local, level))
        yield
    return out
