"""The pre-restored image, on which patches are compared."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.core.merging import Merged
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.inverse.admm import Deconvolution
from napari_variational.compute.inverse.blur import Blur, blur_for
from napari_variational.compute.inverse.canvas import Canvas
from napari_variational.compute.inverse.krylov import conjugate_gradients
from napari_variational.compute.inverse.observation import Observation
from napari_variational.compute.noise import noise_level
from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import multiscale, nonlocal_impulses, patch_groups, patches
from napari_variational.compute.patches.nonlocal_impulses import Tally

_SLOPE = 0.3  # a photograph's usual difference between neighbours, in units of its contrast
_SWEEPS = 100  # of total variation deblurring
_ROUNDS, _STEPS = 6, 15  # of fitting and denoising, and of conjugate gradients in each


class Start(NamedTuple):
    data: Observation
    image: Array  # without impulses or hot pixels, and otherwise as it came
    spared: Array | None  # hot pixels that are not treated as noise, and so keep their values
    contrast: float  # the standard deviation of the image
    sigma: float
    level: float  # the noise that alone would leave as much in doubt as noise, blur and gaps do
    real: Covariance | None  # of noise that is not white and Gaussian, once it is stabilised
    tally: tuple[tuple[float, ...], ...]  # see `Tally`
    shares: Array | None  # see `Merged`


def lone_outliers(f: Array) -> Array:
    """Values far outside the range that neighbours support, such as hot pixels."""
    return np.abs(f - 0.5) > 1.5


def begin(
    problem: Problem,
    frames: Merged,
    kernel: Array | None,
    impulse: bool,
    sigma: float | None,
    tally: Tally,
) -> Generator[None, None, Start]:
    grid, hot = problem.grid, lone_outliers(problem.f)
    mirrored = blur_for(kernel, grid.shape) if impulse and kernel is not None else None
    f = np.where(hot, frames.f.clip(-1, 2), frames.f) if hot.any() else frames.f
    image = f = patches.filled(f, grid)
    if impulse:
        image = yield from nonlocal_impulses.iterated_median(f, grid, mirrored, tally)
    values = image.reshape(len(f), -1)[:, grid.sample(1 << 14)].clip(-0.5, 1.5)
    (contrast,) = tally(lambda: [max(math.sqrt(values.var(axis=1).mean()), 1e-4)])
    is_even = impulse or kernel is not None or not (is_real(problem) or frames.variance is not None)
    if not impulse:
        harm = problem.noise(sigma) if is_even else problem.deviation(sigma) * problem.white_factor
        deviation, share = _bounded(harm), 1.0
        usable: Array = ~np.asarray(hot.any(axis=0))
        if grid.inside is not None:
            usable &= grid.inside
        trust, spared = usable.astype(np.float32)[None], None
        if hot.any():
            spared = hot
        if hot.any() and usable.any():
            image = f = patches.filled(f, Grid(grid.shape, grid.steps, usable))
    else:
        expected, spared = image if mirrored is None else mirrored.apply(image), None
        image, trust, doubt = yield from nonlocal_impulses.clean(f, grid, expected, contrast, tally)
        trusted = max(float(trust.sum()) / (len(f) * grid.count), 0.01)
        (share,) = tally(lambda: [trusted])
        if sigma is None:  # the replaced values hold no noise
            floor = nonlocal_impulses.LEAST_NOISE * contrast
            deviation = max(noise_level.estimate(image, grid) / math.sqrt(share), floor)
        else:
            deviation = _bounded(problem.noise(sigma))
        trust /= 1 + doubt / deviation**2
    level = _level(kernel, grid, deviation, _SLOPE * contrast, share)
    real = None
    if not is_even:
        real = Covariance.of(
            _bounded(problem.deviation(sigma)), problem.correlation, problem.long_waves
        )
    blur = None if kernel is None else blur_for(kernel, grid.shape, [n // 2 for n in kernel.shape])
    data = Observation(f, trust, grid, blur)
    return Start(
        data, image, spared, contrast, deviation, level, real, tuple(tally.rows), frames.shares
    )


def is_real(problem: Problem) -> bool:
    """Whether the noise is other than white and Gaussian."""
    return any(each.kind != "gaussian" or any(each.correlation) for each in problem.channel_noise)


def _bounded(sigma: float) -> float:
    """Its square must stay within float32."""
    return min(max(sigma, 1e-6), 1e3)


def _level(kernel: Array | None, grid: Grid, sigma: float, slope: float, share: float) -> float:
    """A blur adds the error that it costs a Wiener filter, if the gradient were white noise."""
    variance = sigma**2 + (1 - share) * (slope / 3) ** 2
    if kernel is not None:
        canvas = Canvas([32 if size > 1 else 1 for size in grid.shape], kernel.shape)
        prior = 2 * canvas.laplacian(grid.steps) / (grid.ndim * slope**2) + 1e-6
        passed = np.abs(canvas.spectrum(kernel)) ** 2
        sharp, blurred = (float(np.mean(1 / (gain / sigma**2 + prior))) for gain in (1, passed))
        variance += max(blurred - sharp, 0)
    return math.sqrt(variance)


def restore(start: Start, strength: float = 1.0) -> Generator[None, None, Array]:
    """Denoise by groups of patches. Under a blur, take turns with fitting the data."""
    data, sigma, level = start.data, strength * start.sigma, start.level
    if start.real is not None:
        noise = start.real.times(strength**2)
        return (yield from multiscale.denoise(start.image, data.grid, noise, start.shares))
    if data.blur is None:
        return (yield from patch_groups.denoise(start.image, data.grid, sigma))
    guide = yield from _local_scene(start, data.blur)
    first = max(5 * math.sqrt(max(level**2 - sigma**2, 0)), level)
    for removed in np.geomspace(first, level, _ROUNDS).tolist():
        # With this stiffness the fit amplifies the noise to `removed` at most, at any frequency.
        yield from _fit(guide, data, (sigma / removed / 2) ** 2)
        guide = yield from patch_groups.denoise(guide, data.scene_grid, removed, data.corner)
    return guide


def _local_scene(start: Start, blur: Blur) -> Generator[None, None, Array]:
    """Total variation finds surroundings that do not ring; patches would keep the ringing."""
    image, grid = start.image, start.data.grid
    seen = np.ones(image.shape, np.uint8) * (True if grid.inside is None else grid.inside)
    solver = Deconvolution(image, seen, grid, [blur.kernel])
    solver.weight = math.sqrt(len(image)) * start.sigma**2 / start.level
    yield from solver.advance(_SWEEPS)
    parts = zip(solver.canvas.margins, blur.window, blur.scene_shape, strict=True)
    box = (slice(at - own.start, at - own.start + size) for (at, _), own, size in parts)
    return np.ascontiguousarray(solver.wide[:, *box])


def _fit(scene: Array, data: Observation, stiffness: float) -> Iterator[None]:
    """Move the scene towards the data, against a spring that holds it where it is."""

    def apply(direction: Array) -> Array:
        return data.normal(direction, data.trust) + stiffness * direction

    residual = data.adjoint(data.trust * data.residual(scene))
    return conjugate_gradients(scene, residual, apply, np.ones_like(scene[0]), _STEPS)
