"""Generated images for the Mumford–Shah models, without noise, each with its truth."""

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.samples import phantoms


def light_ramp(shape: tuple[int, ...]) -> Array:
    """Light that rises from 0 to 1 across the last two axes, and not quite evenly."""
    *_, y, x = phantoms.coordinates(shape)
    light = x + 0.4 * y + 0.2 * np.sin(2 * y)
    return np.broadcast_to((light - light.min()) / np.ptp(light), shape)


def lit_shapes(size: int = 192, contrast: float = 55, ramp: float = 110) -> tuple[Array, Array]:
    """Four shapes under a light ramp, and where they are."""
    truth = phantoms.shapes(size) > 0
    return 40 + contrast * truth + ramp * light_ramp(truth.shape), truth


def triple_junction(size: int = 192) -> tuple[Array, Array]:
    """A disc of three sectors under a light ramp, and its labels: 1 outside, then 2 to 4."""
    y, x = phantoms.coordinates((size, size))
    sector = np.floor((np.arctan2(y, x) + 0.4) * 3 / (2 * np.pi)) % 3
    truth = np.where(np.hypot(y, x) < 0.7, sector + 2, 1).astype(np.uint8)
    return 45.0 * truth - 25 + 90 * light_ramp(truth.shape), truth


def crack_tip(
    size: int = 192, angle: float = 0.5, offset: tuple[float, float] = (0, 0), amplitude: float = 90
) -> tuple[Array, Array]:
    """√r · sin(θ/2), with r = 1 at half the size, and each pixel's distance from the crack.

    The tip lies `offset` (y, x) pixels from the centre, and the crack leaves it at `angle` radians.
    """
    y, x = np.indices((size, size)) - (size - 1) / 2 - np.reshape(offset, (2, 1, 1))
    ahead = -(x + 1j * y) * np.exp(-1j * angle)
    image = 128 + amplitude * np.sqrt(ahead / (size / 2)).imag
    return image, np.where(ahead.real < 0, abs(ahead.imag), abs(ahead))
