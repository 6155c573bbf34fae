"""Which denoiser to pick. Each runs at its defaults on 8 photographs with Gaussian noise of σ = 25,
which leaves them about 20 dB. Quality is the mean PSNR, and the time is for one of 512².
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import tools
from benchmarks.tools import Row
from napari_variational import compute
from napari_variational.samples.phantoms import noisy

DENOISERS = (
    ("rof", {}, "smooth regions with sharp edges, large volumes, or a first look"),
    ("hessian_denoise", {}, "smooth specimens, as in fluorescence"),
    ("texture_denoise", {}, "smooth regions next to texture that ROF would flatten"),
    ("tv_exact", {}, "whole grey levels, the exact minimiser, or a data term of your own"),
    ("ambrosio_tortorelli", {}, "gentle slopes without steps, and a map of the edges"),
    ("nonlocal_restore", {"regularizer": "means"}, "repeated detail, when time is short"),
    ("nonlocal_restore", {"regularizer": "groups"}, "nearly the best picture, sooner"),
    ("nonlocal_restore", {}, "the best picture, when time and memory allow"),
)


def rows() -> Iterator[Row]:
    images, camera = tools.photographs().values(), noisy(tools.grey("camera"), 25)
    for name, arguments, when in DENOISERS:
        denoise = partial(getattr(compute, name), **arguments)
        quality = np.mean([tools.psnr(denoise(noisy(clean, 25)).image, clean) for clean in images])
        time = tools.seconds(partial(denoise, camera), 3)
        title = ", ".join([f"`{name}`", *(f'`{key}="{v}"`' for key, v in arguments.items())])
        yield Row(f"{title}: for {when}", quality, "{:.2f} dB", note=f"{1e3 * time:,.0f} ms")
