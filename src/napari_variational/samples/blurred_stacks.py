"""Generated fluorescence stacks, and what a camera makes of them."""

import numpy as np

from napari_variational.compute import microscope_psf
from napari_variational.compute.numerics.jit import Array

APERTURE, WAVELENGTH, SPACING = 1.4, 0.52, (0.25, 0.1, 0.1)  # of the sample; lengths in µm

Shape = tuple[int, int, int]


def threads(shape: Shape, count: int, seed: int = 0) -> Array:
    """Thin, gently bent filaments that lie mostly in the plane."""
    from scipy import ndimage

    rng, scene = np.random.default_rng(seed), np.zeros(shape, np.float32)
    steps = 4 * max(shape)
    for _ in range(count):
        turn = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.02, steps))
        rise = np.full(steps, rng.normal(0, 0.12))
        path = np.cumsum([rise, np.sin(turn), np.cos(turn)], axis=1).T / 4
        at = np.rint(path - path[steps // 2] + rng.uniform(0.2, 0.8, 3) * shape).astype(int)
        np.add.at(scene, tuple(at[((at >= 0) & (at < shape)).all(axis=1)].T), rng.uniform(0.5, 1))
    return ndimage.gaussian_filter(scene / 4, 0.6)


def spots(shape: Shape, count: int, seed: int = 0) -> Array:
    from scipy import ndimage

    rng, scene = np.random.default_rng(seed), np.zeros(shape, np.float32)
    at = (rng.uniform(0.1, 0.9, (count, 3)) * shape).astype(int)
    scene[tuple(at.T)] = rng.uniform(0.5, 1, count)
    return ndimage.gaussian_filter(scene, 0.8)


def cells(shape: Shape, count: int, seed: int = 0, *, hollow: bool = False) -> Array:
    """Flattened balls with a grainy filling, or only their membranes."""
    from scipy import ndimage

    rng, scene = np.random.default_rng(seed), np.zeros(shape, np.float32)
    grain = ndimage.gaussian_filter(rng.normal(size=shape), 1.5)
    for _ in range(count):
        centre, radii = rng.uniform(0.2, 0.8, 3) * shape, rng.uniform((4, 8, 8), (7, 13, 13))
        axes = np.ix_(
            *((np.arange(n) - c) / r for n, c, r in zip(shape, centre, radii, strict=True))
        )
        distance = np.sqrt(sum(map(np.square, axes)))
        body = np.exp(-np.square((distance - 1) / 0.1)) if hollow else distance < 1
        np.maximum(scene, rng.uniform(0.5, 1) * body, out=scene)
    return ndimage.gaussian_filter(scene * np.exp(0.15 * grain / grain.std()), 0.5, output="f")


def blurred(scene: Array, psf: Array) -> Array:
    """As `scipy.ndimage.convolve` with mirrored borders, for a PSF that is too large for that."""
    from scipy import signal

    wide = np.pad(scene, [((size - 1) // 2, size // 2) for size in psf.shape], "symmetric")
    return np.maximum(signal.fftconvolve(wide, psf / psf.sum(), "valid"), 0)


def in_darkness(scene: Array, psf: Array) -> Array:
    """Blurred, with no light around it."""
    from scipy import signal

    return np.maximum(signal.fftconvolve(scene.astype("f4"), psf.astype("f4"), "same"), 0)


def photographed(
    scene: Array, psf: Array, peak: float, background: float = 0.0, seed: int = 0
) -> tuple[Array, Array]:
    """Photon counts whose signal peaks at `peak`, and the sharp scene on the same scale."""
    light = blurred(scene.astype(float), psf)
    factor = peak / light.max()
    counts = np.random.default_rng(seed).poisson(factor * light + background)
    return counts.astype(np.float32), (factor * scene + background).astype(np.float32)


def widefield_stack() -> tuple[Array, Array]:
    """Membranes, threads and spots as a widefield microscope sees them, and as they are."""
    shape = 32, 96, 96
    scene = cells(shape, 5, 4, hollow=True) + 5 * threads(shape, 7, 1) + 20 * spots(shape, 14)
    psf = microscope_psf(
        aperture=APERTURE, wavelength=WAVELENGTH, spacing=SPACING, shape=(63, 127, 127)
    )
    light = in_darkness(scene, psf)
    counts = np.random.default_rng(0).poisson(1000 * light / light.max() + 10)
    sharp = scene * (1000 * light.sum() / light.max() / scene.sum()) + 10
    return (2 * counts + 100).astype(np.uint16), (2 * sharp + 100).astype(np.float32)
