"""What the image alone tells `piecewise_smooth`: its light, a first segmentation, and a weight."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.noise import noise_level
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.membrane import Membrane
from napari_variational.compute.numerics.primal_dual import rough_tv
from napari_variational.compute.segmentation import clustering, uneven_light
from napari_variational.compute.segmentation.partition import Partition, usual_weight
from napari_variational.compute.segmentation.smooth_partition import SmoothPhases, smooth_phases

_STANDS_OUT = 5.0  # standard deviations of the denoised background


class Guess(NamedTuple):
    phase: Array
    light: uneven_light.Illumination
    weight: float  # the automatic one
    misfit: float  # the energy without the length
    length: float
    uncut: float  # the energy without any boundary


def first_guess(
    f: Array, grid: Grid, count: int, stiffness: float, sigma: float, *, to_travel: bool
) -> Generator[None, None, Guess]:
    """Classes by value under each guess at the light, and of those the one of least energy.

    A contour that is `to_travel` has nothing but the light to go by, so then more lights are tried,
    and each is judged by how much of the image it explains.
    """
    f = np.clip(f, 0, 1)  # or a hot pixel would claim a class
    rough = max(noise_level.rough_estimate(f, grid), 1e-3)
    denoised = yield from rough_tv(f, grid, 3 * rough * (len(f) / grid.norm_squared) ** 0.5)
    whole = Membrane(f, grid, stiffness, denoised)
    yield from whole.relax(0.02)
    uncut = whole.energy()
    del whole
    trials: list[Guess] = []
    clearest = 0.0
    for light in (yield from uneven_light.lights(f, grid, wavy=to_travel)):
        for phase in _classes(light.flattened(denoised, grid), grid, count, first=not trials):
            partition = smooth_phases(f, grid, phase, count, stiffness)
            partition.membrane.u[...] = denoised
            misfit = yield from partition.fit(0.05)
            length = partition.length()
            usual, weight = _weights(partition, sigma, (uncut - misfit) / max(length, 1))
            clearest = max(clearest, usual)
            trials.append(Guess(phase, light, weight, misfit, length, uncut))
    # They are compared at the weight of the clearest, which a noisy partition cannot afford.
    return min(
        trials,
        key=lambda guess: (
            (_unexplained(f, grid, guess, count) if to_travel else guess.misfit)
            + clearest * guess.length
        ),
    )


def _unexplained(f: Array, grid: Grid, guess: Guess, count: int) -> float:
    """The misfit of the guess's light with one level for each phase."""
    levels = Partition(guess.light.taken_from(f), grid, guess.phase, count).means
    residual = guess.light.shone_on(clustering.filled(levels, guess.phase)) - f
    sample = residual.reshape(len(f), -1)[:, grid.sample(1 << 16)]
    return float(np.square(sample).mean(axis=1).sum()) * grid.count


def _classes(flat: Array, grid: Grid, count: int, *, first: bool) -> list[Array]:
    found = [clustering.cluster(flat, grid, count)]
    if count == 4 and first:  # spare phases are better left empty than given to the noise
        found += [clustering.cluster(flat, grid, fewer) for fewer in (2, 3)]
    at = grid.sample(1 << 14)
    if count == 2 and first:
        # Bright and dark objects on one background are also two phases to this model.
        objects = clustering.cluster(flat, grid, 3) != 1
        if objects.ravel()[at].mean() < 0.5:
            found.append(objects.view(np.uint8))
    rest = 1 - np.bincount(found[0].ravel()[at]).max() / len(at)
    if (spots := _spots(flat, grid, rest)) is not None:
        found.append(spots)
    return found


def _spots(flat: Array, grid: Grid, rest: float) -> Array | None:
    """Two phases, parted at half the height of what stands out from the background.

    k-means would rather split a noisy background than give a class to so few voxels. It has done so
    if the share outside its largest class, `rest`, is mostly within the noise. Otherwise None.
    """
    grey = flat.mean(axis=0)
    sample = grey.ravel()[grid.sample(1 << 14)]
    level = np.median(sample)
    spread = 1.48 * np.median(np.abs(sample - level))
    if np.mean(np.abs(sample - level) > 3 * spread) > rest / 2:
        return None
    grey -= level
    if grid.inside is not None:
        grey *= grid.inside
    peaks = grey[np.abs(grey) > _STANDS_OUT * spread + 1e-3]
    if len(peaks) < 3**grid.ndim:
        return None
    sign = 1 if peaks.sum() > 0 else -1
    return (grey > sign * np.quantile(sign * peaks[sign * peaks > 0], 0.75) / 2).view(np.uint8)


def _weights(partition: SmoothPhases, sigma: float, gain: float) -> tuple[float, float]:
    """The usual weight, and the one to use where a unit of length saves `gain`."""
    grid = partition.grid
    at = grid.sample(1 << 14)
    u, f = (
        values.reshape(len(values), -1)[:, at] for values in (partition.membrane.u, partition.f)
    )
    scatter = max(sigma, 0.8 * float(np.sqrt(np.mean(np.square(u - f)))))
    # Of four phases, some pair is usually much closer than the typical one.
    contrast = partition.jump * (1 if len(partition.means) == 2 else 0.7)
    # Small objects cannot pay the usual weight. They get the least that still quells the noise.
    affordable = max(0.5 * gain, 1.2 * usual_weight(scatter, scatter, grid))
    usual = usual_weight(scatter, contrast, grid)
    return usual, min(usual, affordable)
