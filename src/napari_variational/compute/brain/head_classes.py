"""The chance of each class at each place of the template, with a head drawn around its brain."""

from functools import cache

import numpy as np

from napari_variational.compute.brain import template
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.volume import Volume
from napari_variational.compute.numerics.jit import Array

CSF, GREY, WHITE, BONE, MARROW, SCALP, AIR, BODY = range(8)
COUNT = 8


@cache
def chances(blur: float) -> Volume:
    """The classes' maps, which sum to 1, blurred by this many mm."""
    from scipy.special import expit

    if blur:
        sharp = chances(0.0)
        fine, lattice = sharp.lattice, sharp.lattice.coarser(4.0)
        maps = (fine.resampled(each, lattice) for each in np.moveaxis(sharp.maps, -1, 0))
        return Volume(lattice, [lattice.blurred(each, blur) for each in maps])
    lattice = template.anatomy().lattice.coarser(3.0)
    points = lattice.points()
    _, grey, white, distance = np.moveaxis(template.anatomy().at(points), -1, 0)
    layers = (Fitted.csf_ends, Fitted.bone_ends, Fitted.marrow_ends, Fitted.scalp_ends)
    cavity, bone, marrow, scalp, base = (
        expit((end - distance) * (1.7 / spread)) for end, spread in (*layers, Fitted.base_ends)
    )
    cavity = np.maximum(cavity, grey + white)
    bone, marrow, scalp = np.maximum.accumulate([cavity, bone, marrow, scalp])[1:]
    base, low = np.maximum(base, cavity), below_vault(points)
    vault = (1 - low) * np.array([bone - cavity, marrow - bone, scalp - marrow, 1 - scalp])
    vault[0] += low * (base - cavity)
    return Volume(lattice, [cavity - grey - white, grey, white, *vault, low * (1 - base)])


def below_vault(points: Array) -> Array:
    """From 0 to 1. The face and the neck lie under a plane from the brow to the nape."""
    return np.clip((0.3 * points[..., 1] - 42 - points[..., 2]) / 20 + 0.5, 0, 1)
