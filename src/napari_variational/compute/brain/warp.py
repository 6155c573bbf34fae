"""The smooth warp that follows the affine map."""

from collections.abc import Generator

import numpy as np

from napari_variational.compute.brain import likelihood, template
from napari_variational.compute.brain.affine_fit import Fit
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.likelihood import Likelihood
from napari_variational.compute.brain.overview import Overview
from napari_variational.compute.brain.volume import Volume


def warp(overview: Overview, fit: Fit, sigmas: tuple[int, ...]) -> Generator[None, None, Volume]:
    """What is added to the affine map's positions, over the scan.

    It takes a Gauss–Newton step for each of `sigmas`, which say how smooth that is.
    """
    lattice, coarse = overview.lattice, overview.lattice.coarser(6.0)
    points = lattice.points()
    distance = template.anatomy().at(fit.places(points))[..., template.DISTANCE]
    near = (overview.seen > 0.5) & (distance < Fitted.reach)
    points, bins = points[near], likelihood.binned(overview.flat[near])
    start, histograms = fit.places(points), fit.histograms[None]
    moves, field = np.zeros((3, *coarse.shape), np.float32), np.zeros(lattice.shape, np.float32)
    for sigma in sigmas:
        places = start + Volume(coarse, list(moves)).at(points)
        found = Likelihood.of(places[None], bins, histograms, 0.0)
        histograms, slopes, sums = found.histograms(0.0, fit.has_skull), found.slopes[0], []
        for values in (np.einsum("ij,ij->i", slopes, slopes), *slopes.T):
            field[near] = values
            sums.append(coarse.blurred(lattice.resampled(field, coarse), sigma * fit.size))
        stiffness, *pulls = sums
        stiffness += Fitted.warp_damping * np.average(stiffness, weights=stiffness + 1e-9) + 1e-9
        for move, pull in zip(moves, pulls, strict=True):
            move += np.clip(Fitted.warp_pace * pull / stiffness, -2, 2)
            move[...] = coarse.blurred(move, Fitted.warp_diffusion * fit.size)
        yield
    return Volume(coarse, list(moves))
