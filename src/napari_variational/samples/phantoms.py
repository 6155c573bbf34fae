"""Generated images whose truth is known."""

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.numerics.jit import Array


def noisy(clean: Voxels, sigma: float, seed: int = 0) -> Array:
    return clean + np.random.default_rng(seed).normal(0, sigma, np.shape(clean))


def coordinates(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """From −1 to 1 along each axis."""
    return tuple(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij", sparse=True))


def shapes(size: int = 256) -> Array:
    """A disc, a square, a ring and a triangle, as labels 1 to 4 on 0."""
    y, x = coordinates((size, size))
    regions = [
        np.hypot(y + 0.45, x + 0.45) < 0.33,
        np.maximum(abs(y + 0.45), abs(x - 0.45)) < 0.28,
        abs(np.hypot(y - 0.45, x + 0.45) - 0.26) < 0.1,
        (y < 0.75) & (abs(x - 0.45) < 0.6 * (y - 0.12)),
    ]
    return np.select(regions, [1, 2, 3, 4]).astype(np.uint8)


def polar(phases: int = 2, shape: tuple[int, int] = (128, 256)) -> Array:
    """Inclusions in a unit disc, indexed (r, θ), in 2 or 4 levels from 100 to 200.

    One covers the origin, and one lies across θ = 0.
    """
    r = np.linspace(0, 1, shape[0])[:, None]
    z = r * np.exp(2j * np.pi * np.arange(shape[1]) / shape[1])
    level = np.zeros(shape, int)
    level[np.abs(z + 0.12 - 0.1j) < 0.3] = 1
    level[np.abs(z - 0.62) < 0.22] = 2
    level[(np.abs(z.real + 0.25) < 0.3) & (np.abs(z.imag + 0.58) < 0.16)] = 3
    return np.array([100.0, 133, 167, 200] if phases == 4 else [100.0, 200, 200, 200])[level]


def nested(shape: tuple[int, ...] = (96, 96, 96)) -> Array:
    """Four phases, 1 to 4, each inside the last, with wavy boundaries."""
    axes = coordinates(shape)
    radius = np.sqrt(sum(axis**2 for axis in axes)) + 0.05 * np.sin(6 * axes[-1]) * np.cos(
        5 * axes[-2]
    )
    return (4 - np.digitize(radius, [0.35, 0.62, 0.88])).astype(np.uint8)
