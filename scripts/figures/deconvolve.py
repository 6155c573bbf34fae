import numpy as np

from napari_variational import compute
from napari_variational.samples import blurred_stacks
from napari_variational.samples.blurred_stacks import APERTURE, SPACING, WAVELENGTH
from scripts.figures import save_row


def views(stack, top):
    """A slice from above, and under it one from the side."""
    side = np.repeat(stack[:, 48], 2, axis=0)[8:-8]
    both = np.vstack([stack[16], np.full((1, stack.shape[2]), np.inf), side])
    return 255 * np.clip((both - 120) / (top - 120), 0, 1) ** 0.7


def draw() -> None:
    stack, sharp = blurred_stacks.widefield_stack()
    found = compute.deblur(stack, psf=f"widefield:{APERTURE},{WAVELENGTH}", spacing=SPACING).image
    top = np.percentile(sharp, 99.9)
    panes = {
        "Simulated, from above and the side": views(stack, stack.max()),
        "deblur": views(found, top),
        "The truth": views(sharp, top),
    }
    save_row("deconvolve", panes)
