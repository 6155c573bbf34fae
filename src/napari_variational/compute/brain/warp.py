"""The smooth warp that follows the affine map, and the shading that the brain itself shows."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.brain import likelihood, template
from napari_variational.compute.brain.affine_fit import Fit
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.likelihood import Likelihood
from napari_variational.compute.brain.overview import Overview
from napari_variational.compute.brain.template import DISTANCE, GREY, WHITE
from napari_variational.compute.brain.volume import Volume
from napari_variational.compute.numerics.jit import Array


class Warp(NamedTuple):
    """Its arrays lie on the overview's lattice."""

    shifts: Volume  # over the scan: what is added to the affine map's positions
    gain: Array  # the shading that the overview has left
    maps: Array  # the template's anatomy


def warp(overview: Overview, fit: Fit, sigmas: tuple[int, ...]) -> Generator[None, None, Warp]:
    """A Gauss–Newton step for each of `sigmas`, which say how smooth it is."""
    lattice, coarse = overview.lattice, overview.lattice.coarser(6.0)
    places = fit.places(lattice.points())
    maps = template.anatomy().at(places)
    is_seen = overview.seen > 0.5
    near = is_seen & (maps[..., DISTANCE] < Fitted.warp_reach)
    points, flat, start = lattice.points()[near], overview.flat[near], places[near]
    moves, histograms = np.zeros((3, *coarse.shape), np.float32), fit.histograms[None]
    shifts, field = Volume(coarse, list(moves)), np.zeros(lattice.shape, np.float32)

    def smooth(values: Array, sigma: float) -> Array:
        field[near] = values
        return coarse.blurred(lattice.resampled(field, coarse), sigma * fit.size)

    # Tissue is compared with the template's mixture, so that anatomy does not pass for shading.
    own = maps[near]
    usable = own[:, GREY] + own[:, WHITE] > 0.8
    design = np.column_stack([np.ones(len(own)), own[:, WHITE] - own[:, GREY]])
    log, trust = np.log(np.maximum(flat, 0.05)), np.float32(usable)
    shading, gain = np.zeros(len(own)), np.zeros(lattice.shape, np.float32)
    for _ in range(3 * usable.any()):
        weighted = design.T * trust
        levels = np.linalg.solve(weighted @ design + 1e-3 * np.eye(2), weighted @ (log - shading))
        misfit = log - design @ levels
        sums = (smooth(each, Fitted.shading_sigma) for each in (trust * misfit, trust))
        gain = coarse.resampled(next(sums) / (next(sums) + 1e-3), lattice)
        shading = gain[near]
        trust = usable / (1 + np.square((misfit - shading) / Fitted.shading_outlier))
    gain = np.exp(gain)
    bins = likelihood.binned(flat / gain[near])
    for sigma in sigmas:
        found = Likelihood.of((start + shifts.at(points))[None], bins, histograms, 0.0)
        histograms, slopes = found.histograms(0.0, fit.has_skull), found.slopes[0]
        stiffness = smooth(np.einsum("ij,ij->i", slopes, slopes), sigma)
        stiffness += Fitted.warp_damping * np.average(stiffness, weights=stiffness + 1e-9) + 1e-9
        for move, slope in zip(moves, slopes.T, strict=True):
            move += np.clip(Fitted.warp_pace * smooth(slope, sigma) / stiffness, -2, 2)
            move[...] = coarse.blurred(move, Fitted.warp_diffusion * fit.size)
        shifts = Volume(coarse, list(moves))
        yield
    return Warp(shifts, gain, template.anatomy().at(places + shifts.at(lattice.points())))
