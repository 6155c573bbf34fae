"""Generated images for deblurring."""

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array
from napari_variational.samples.phantoms import noisy


def degraded(clean: Voxels, psf: Array, sigma: float) -> Array:
    """Blurred, with mirrored surroundings, and then noisy."""
    from scipy import ndimage

    return noisy(ndimage.convolve(np.asarray(clean, float), psf, mode="reflect"), sigma)


def with_impulses(image: Array, density: float, *, random_valued: bool = False) -> Array:
    """With a share of the values replaced by 0 or 255, or by any value between."""
    hit, value = np.random.default_rng(1).random((2, *image.shape))
    return np.where(hit < density, 255 * (value if random_valued else value < 0.5), image)


def thin_shapes() -> Array:
    """A mask of bars, a ring, a cross and dots, all 8 pixels wide, and one large disc."""
    y, x = np.mgrid[:192, :192]
    bars = (abs(y - 45) < 32) & (x >= 12) & (x < 84) & ((x - 12) % 16 < 8)
    ring = abs(np.hypot(y - 46, x - 140) - 28) < 4
    diagonals = np.minimum(abs(y - x - 92), abs(y + x - 188)) < 4 * 2**0.5
    cross = diagonals & (np.hypot(y - 140, x - 48) < 40)
    dots = np.hypot(y - 102, (x - 104) % 20 - 10) < 4.1
    return bars | ring | cross | (dots & (x > 104) & (x < 184)) | (np.hypot(y - 150, x - 140) < 28)


def shake(size: int = 15) -> Array:
    """A lopsided PSF like that of a shaking hand."""
    time = np.linspace(0, 1, 400) ** 1.5
    path = np.array([np.sin(5 * time) * (0.3 + time), 2.2 * time + 0.4 * np.cos(8 * time)])
    path -= path.mean(axis=1, keepdims=True)
    at = np.rint((size // 2) * (1 + path / np.abs(path).max())).astype(int)
    psf = np.zeros((size, size))
    np.add.at(psf, tuple(at), 1 / len(time))
    return psf
