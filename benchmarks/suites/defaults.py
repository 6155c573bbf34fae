"""Our default call against scikit-image's, both on float32 in [0, 1], with our noise measurement
included. The number of iterations depends on the picture, so there are four inputs, and the worst
counts.

| | 512² | a stack of 32 × 256 × 256 |
| --- | --- | --- |
| real, with photon noise | a confocal frame of FMD | nuclei: the Allen Institute's `cells3d` |
| real, another specimen | a widefield frame of W2S | a widefield nucleus, mirrored to that size |
| a photograph or MRI | the camera, noise 0.1 | the MNI template, noise 0.05 |
| a phantom | shapes, noise 0.1 | nested balls, noise 0.1 |

For deconvolution the PSF is a Gaussian of σ = 1.5. The real stacks go in as they are, and the other
two are blurred with it and get noise 0.02.
"""

from collections.abc import Callable, Iterator
from functools import partial

import nibabel
import numpy as np
import tifffile
from scipy import ndimage
from skimage import io, restoration

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.compute.brain.template import template_path
from napari_variational.samples import phantoms

_STACK = (32, 256, 256)
Inputs = dict[str, Array]


def _fitted(image: Array, shape: tuple[int, ...]) -> Array:
    """The middle, or mirrored where it is too small; from 0 to 1."""
    lacks = [max(want - size, 0) for size, want in zip(image.shape, shape, strict=True)]
    image = np.pad(image, [(0, lack) for lack in lacks], "symmetric")
    starts = (np.array(image.shape) - shape) // 2
    middle = image[tuple(map(slice, starts, starts + shape))]
    return (middle / middle.max()).astype(np.float32)


def _noisy(clean: Array, sigma: float) -> Array:
    return phantoms.noisy(clean, sigma).astype(np.float32)


def stacks() -> tuple[Array, Array]:
    """The noisy phantom and the blurred one."""
    clean = phantoms.nested(_STACK) / 4
    return _noisy(clean, 0.1), _noisy(ndimage.gaussian_filter(clean, 1.5), 0.02)


def frames() -> Inputs:
    folder = tools.reference_folder() / "fluorescence"
    return {
        "confocal": _fitted(io.imread(folder / "fmd/Confocal_BPAE_G_1.png"), (512, 512)),
        "widefield": _fitted(io.imread(folder / "w2s/008_1_1.png"), (512, 512)),
        "photograph": _noisy(tools.grey("camera") / 255, 0.1),
        "phantom": _noisy(0.3 + 0.4 * (phantoms.shapes(512) > 0), 0.1),
    }


def volumes() -> tuple[Inputs, Inputs]:
    """To denoise, and to deconvolve."""
    folder = tools.reference_folder()
    real = {
        "nuclei": _fitted(tifffile.imread(folder / "micrographs/cells3d.tif"), _STACK),
        "widefield": _fitted(tifffile.imread(folder / "widefield/nucleus.tif")[:, 1], _STACK),
    }
    brain = _fitted(nibabel.load(template_path()).get_fdata().T, _STACK)
    noisy, blurred = stacks()
    return (
        real | {"MRI": _noisy(brain, 0.05), "phantom": noisy},
        real | {"MRI": _noisy(ndimage.gaussian_filter(brain, 1.5), 0.02), "phantom": blurred},
    )


def _worst(
    what: str,
    ours: Callable[[Array], object],
    peer: dict[str, float],
    inputs: Inputs,
    target: float,
) -> Row:
    repeats = 7 if max(peer.values()) < 0.5 else 3
    ratios = {
        name: peer[name] / tools.seconds(partial(ours, image), repeats)
        for name, image in inputs.items()
    }
    note = ", ".join(f"{name} {ratio:.1f}" for name, ratio in ratios.items())
    return Row(what, min(ratios.values()), "{:.1f} ×", target, note=note)


def _times(peer: Callable[[Array], object], inputs: Inputs, repeats: int) -> dict[str, float]:
    peer(next(iter(inputs.values()))[..., :32, :32])
    return {
        name: tools.seconds(partial(peer, image), repeats, warm_up=False)
        for name, image in inputs.items()
    }


def rows() -> Iterator[Row]:
    noisy, blurred = volumes()
    for name, inputs, target in (("512²", frames(), 2), ("a stack", noisy, 4)):
        peer = _times(restoration.denoise_tv_chambolle, inputs, 5)
        what = f"`rof` against `denoise_tv_chambolle`, {name}"
        yield _worst(what, compute.rof, peer, inputs, target)

    psf = compute.gaussian_psf((1.5, 1.5, 1.5)).astype(np.float32)
    peer = _times(partial(restoration.richardson_lucy, psf=psf, num_iter=30), blurred, 1)
    what = "`deblur` against 30 iterations of `richardson_lucy`"
    yield _worst(what, partial(compute.deblur, psf=psf), peer, blurred, 2)

    peer = _times(lambda stack: restoration.denoise_nl_means(stack, 3, 3, 0.08), noisy, 1)
    what = "`nonlocal_restore` against `denoise_nl_means(stack, 3, 3, h)`"
    yield _worst(what, compute.nonlocal_restore, peer, noisy, 3.5)
    groups = partial(compute.nonlocal_restore, regularizer="groups")
    yield _worst('the same, with `regularizer="groups"`', groups, peer, noisy, 8)
