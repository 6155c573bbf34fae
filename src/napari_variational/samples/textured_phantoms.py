"""Generated images whose texture is known."""

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.samples.phantoms import coordinates

# The blur of Chung and others (2006), section 4.1.4: a whole-numbered Gaussian of width 1.
_QUADRANT = np.array([[41, 26, 7], [26, 16, 4], [7, 4, 1]])
BLUR_5X5 = np.pad(_QUADRANT, (2, 0), "reflect") / 273


def disc(shape: tuple[int, ...], radius: float = 0.5) -> Array:
    """A disc or ball in the middle, as booleans. A radius of 1 touches the borders."""
    return np.asarray(sum(axis**2 for axis in coordinates(shape)) < radius**2)


def stripes(shape: tuple[int, ...], period: float = 8, degrees: float = 30) -> Array:
    """A plane wave from −1 to 1, along the last two axes."""
    y, x = np.indices(shape)[-2:]
    angle = np.radians(degrees)
    return np.asarray(np.sin(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period))


def beside_flat(texture: Array) -> tuple[Array, Array]:
    """`texture` with its left half replaced by its mean, and where the texture remains."""
    kept = np.indices(texture.shape)[-1] >= texture.shape[-1] // 2
    return np.where(kept, texture, texture.mean()), kept
