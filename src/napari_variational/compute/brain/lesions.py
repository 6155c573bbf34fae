"""Noticing a large lesion: tissue that is unlike both the template and the brain's other side."""

from typing import NamedTuple

import numpy as np

from napari_variational.compute.brain import template
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.registration import Registration
from napari_variational.compute.brain.template import GREY, WHITE
from napari_variational.compute.brain.volume import Lattice, Volume
from napari_variational.compute.numerics.jit import Array


class Lesion(NamedTuple):
    ml: float  # of its most unusual part
    is_right: bool  # in the template

    def in_words(self, *, knows_sides: bool) -> str:
        side = ("the left", "the right")[self.is_right] if knows_sides else "one side"
        return (
            f"At least {self.ml:.0f} ml on {side} of the brain look unlike healthy tissue. There "
            "is no class for lesions, so they are counted as CSF, grey or white matter. Look at "
            "the scan, and leave them out with a mask."
        )


def largest(corrected: Array, inside: Array, box: Lattice, placed: Registration) -> Lesion | None:
    from scipy import ndimage

    # The template's lattice is its own mirror image.
    lattice, coarse = Lattice.centred((40, 48, 42), (4, 4, 4)), box.coarser(3.0)
    places = lattice.points()
    points = placed.affine.in_scan(places - placed.shifts.at(placed.affine.in_scan(places)))
    sums = [np.pad(box.resampled(each, coarse), 1) for each in (corrected * inside, inside)]
    values, share = np.moveaxis(Volume(coarse.padded([[1, 1]] * 3), sums).at(points), -1, 0)
    maps = template.anatomy().at(places)
    tissue = (share > 0.95) & (maps[..., GREY] + maps[..., WHITE] > Fitted.lesion_tissue)
    if np.count_nonzero(tissue := tissue & tissue[::-1]) < 1000:
        return None
    values = np.log(np.maximum(values / np.median(values[tissue]), 0.05))
    design = np.stack([np.ones(lattice.shape), maps[..., GREY], maps[..., WHITE]], axis=-1)
    misfit = values - design @ np.linalg.lstsq(design[tissue], values[tissue])[0]
    # A sulcus is far out but thin, and a lesion is out all through.
    limit = Fitted.lesion_limit * np.median(np.abs(misfit[tissue]))
    misfit = np.clip(misfit / (limit + 1e-3), -1, 1) * tissue
    misfit = lattice.blurred(misfit, Fitted.lesion_blur)
    misfit /= np.maximum(lattice.blurred(tissue, Fitted.lesion_blur), 0.7)
    unusual = np.minimum(np.abs(misfit), np.sign(misfit) * (misfit - misfit[::-1]))
    pieces, count = ndimage.label(tissue & (unusual > Fitted.lesion_level))
    if not count:
        return None
    piece = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    ml = np.count_nonzero(piece) * lattice.steps.prod() * placed.affine.size**3 / 1000
    return (
        Lesion(float(ml), bool(places[piece][:, 0].mean() > 0)) if ml > Fitted.lesion_ml else None
    )
