"""What an image's objects are like: bright or dark, how large, and how strong.

Every threshold is tried. Each round region votes for its size with its outline, and the regions of
the other sign vote against it, since noise and texture make as many of those.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_variational.compute.counting.coarse import Steps
from napari_variational.compute.counting.fitted import Fitted
from napari_variational.compute.counting.regions import Octave, Regions, octaves
from napari_variational.compute.numerics.jit import Array

_USUAL_DIAMETER = 10.0  # reported where there is nothing to measure
_MOST = 1000  # regions that are looked at one by one
_SPECK = 150  # voxels
_SIZES = np.arange(0.9, 9, 0.1)  # the logarithms of the diameters that are tried


class Survey(NamedTuple):
    """Lengths are in steps of the finest axis. Intensities are those of `sign` times the image."""

    sign: int  # +1 for bright objects, −1 for dark ones
    diameter: float
    widest: float  # the largest diameter among the clear, round objects
    height: float  # of a typical object over its surroundings; 0 if there is only noise
    base: float  # the level of empty space
    has_pits: bool = False  # objects of the other sign, which lie below `base`
    holders: float = 0.0  # the diameter of regions that hold most objects, many in each
    shelf: float = 0.0  # how far what surrounds a typical object lies above what is further off
    is_faint: bool = False  # nothing stands out in this image; any height is another's


def all_regions(
    grey: Array, steps: Steps, inside: Array | None
) -> Generator[None, None, list[Octave]]:
    """No argument of the model enters them, so they serve every move of a slider."""
    found = []
    for octave in octaves(_without_specks(grey, inside), steps, inside):
        found.append(octave)
        yield
    return _capped(found)


def support(found: list[Octave], sign: int) -> float:
    """The votes for the best size of objects with this sign."""
    return max(float(_tally(octave, sign, _SIZES).max()) for octave in found)


def survey(
    found: list[Octave], sign: int | None, diameter: float | None, sensitivity: float
) -> Survey:
    """`sign` and `diameter` are measured unless given."""
    is_given = diameter is not None
    if sign is None or diameter is None:
        sign, diameter = _elected(found, sign, diameter, sensitivity)
    # All else follows from these two, so that a result's own values give it again.
    size = np.log([diameter])
    scores = [_near(it.regions[sign], it.regions[sign].vote, size)[0] for it in found]
    octave, quiet = found[int(np.argmax(scores))], found[min(1, len(found) - 1)].image
    values = sign * quiet.ravel()[:: quiet.size // 16384 | 1].astype(float)
    base = float(np.quantile(values, 0.1))
    if not any(_tally(it, sign, size, sensitivity).any() for it in found):
        return Survey(sign, diameter, 0.0, 0.0, base, is_faint=True)
    own = octave.regions[sign]
    weights = own.vote * _nearness(own, size[0])
    kept = np.argsort(-weights, kind="stable")[: min(np.sum(weights > 0.01 * weights.max()), _MOST)]
    own, weights = own.only(kept), weights[kept]
    near, far = _around(octave, own, sign, 0.8, 0.25), _around(octave, own, sign, 4, 0.5)
    heights, shelf = np.maximum(own.mean - near, own.step), _central(near - far, weights)
    height, middle = _central(heights, weights / own.step), float(np.median(values))
    is_level = np.mean(np.abs(values - middle) < 0.1 * height) > 0.4
    has_pits = bool(is_level and support(found, -sign) > 0.2 * max(scores))
    typical = own.only(weights > 0.05 * weights[0])
    widest, holders = _larger(
        found, sign, diameter, typical._replace(centre=typical.centre * octave.cell)
    )
    if holders and is_given and support(found, sign) < 1.5 * max(scores):
        holders = 0.0  # the user has confirmed what the image suggests
    return Survey(
        sign, diameter, widest, height, middle if has_pits else base, has_pits, holders, shelf
    )


def _elected(
    found: list[Octave], sign: int | None, diameter: float | None, sensitivity: float
) -> tuple[int, float]:
    sizes = _SIZES if diameter is None else np.log([diameter])
    ballots = [
        (votes.max(), each, octave, sizes[votes.argmax()])
        for each in ([sign] if sign else [1, -1])
        for octave in found
        for votes in [_tally(octave, each, sizes, sensitivity)]
    ]
    most, sign, octave, size = max(ballots, key=lambda ballot: ballot[0])
    if diameter is not None or most <= 0:
        return sign, diameter or _USUAL_DIAMETER
    own = octave.regions[sign]
    mean = np.average(np.log(own.diameter), weights=own.vote * _nearness(own, size))
    return sign, float(np.float32(np.exp(mean)))


def _tally(octave: Octave, sign: int, sizes: Array, sensitivity: float | None = None) -> Array:
    """The votes for each size, less the other sign's. With `sensitivity`, 0 where noise would do.

    A few objects show by outlines that are far steeper than the background, and a crowd that
    leaves no background by its lead over the other sign.
    """
    own, other = octave.regions[sign], octave.regions[-sign]
    pro, contra = _near(own, own.vote, sizes), _near(other, other.vote, sizes)
    if sensitivity is None:
        return np.maximum(pro - contra, 0)
    ease = math.sqrt(sensitivity)
    few = _near(own, own.vote * octave.is_steep(own, ease), sizes)
    few -= 0.5 * _near(other, other.vote * ~octave.is_steep(other, ease), sizes)
    chance = np.sqrt(sum(_near(it, it.vote**2, sizes, 2) for it in (own, other)))
    is_crowd = (pro - contra) * ease > Fitted.lead * chance
    is_crowd &= pro * ease > Fitted.majority * contra
    return np.maximum(np.where(is_crowd, pro - contra, few), 0)


def _near(regions: Regions, values: Array, sizes: Array, power: float = 1) -> Array:
    """For each size, the sum of `values` over the regions that are about as large."""
    sums = np.bincount(np.rint(20 * np.log(regions.diameter)).astype(int), values)
    away = (np.arange(len(sums)) / 20 - sizes[:, None]) / Fitted.alike
    return np.asarray(np.exp(-power * away**2 / 2) * (np.abs(away) < 3) @ sums, float)


def _capped(found: list[Octave]) -> list[Octave]:
    """So that one very bright object, such as a dead cell, does not outvote all others."""
    steep = [own.only(it.is_steep(own)) for it in found for own in it.regions.values()]
    every = Regions(*map(np.concatenate, zip(*steep, strict=True)))
    if len(every.step):
        most = Fitted.cap * _central(every.step, every.vote / every.step**0.75)
        for octave in found:
            for each in octave.regions.values():
                each.vote[:] *= np.minimum(most / each.step, 1) ** 1.5
    return found


def _without_specks(grey: Array, inside: Array | None) -> Array:
    """Clipped a little beyond the range that more voxels reach than dust would have."""
    values = grey.ravel() if inside is None else grey[inside]
    few = min(_SPECK, len(values) // 50)
    ranks = [few, len(values) // 2, len(values) - 1 - few]
    low, middle, high = np.partition(values, ranks)[ranks]
    room = 0.5 * max(high - middle, middle - low)
    return np.clip(grey, low - room, high + room) if room else grey


def _nearness(regions: Regions, size: float | Array) -> Array:
    return np.exp(-np.square((np.log(regions.diameter) - size) / Fitted.alike) / 2)


def _around(octave: Octave, regions: Regions, sign: int, reach: float, share: float) -> Array:
    """A quantile of a ring around each region, whose radius is `reach` diameters."""
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = np.column_stack([0 * turns, np.sin(turns), np.cos(turns)]) / octave.cell
    at = regions.centre[:, None] + (reach * regions.diameter[:, None, None] + 1) * ring
    at = np.clip(np.rint(at).astype(int), 0, np.subtract(octave.image.shape, 1))
    return np.asarray(np.quantile(sign * octave.image[*np.moveaxis(at, -1, 0)], share, axis=1))


def _central(values: Array, weights: Array) -> float:
    """The weighted mean of the middle half, which does not jump as a median would."""
    order = np.argsort(values, kind="stable")
    ends = np.clip(np.cumsum(np.r_[0, weights[order]]) / weights.sum(), 0.25, 0.75)
    return float(2 * np.diff(ends) @ values[order])


def _larger(
    found: list[Octave], sign: int, diameter: float, typical: Regions
) -> tuple[float, float]:
    """`Survey.widest` and `holders`. Large regions are objects, unless they hold typical ones."""
    from scipy.spatial import KDTree

    clear = []
    for octave in found:
        own = octave.regions[sign]
        own = own.only((own.diameter > 2 * diameter) & octave.is_steep(own))
        clear.append(own._replace(centre=own.centre * octave.cell))
    large = Regions(*map(np.concatenate, zip(*clear, strict=True)))
    large = large.only(np.argsort(-large.vote, kind="stable")[:_MOST])
    if not len(large.vote):
        return 0.0, 0.0
    held = KDTree(typical.centre).query_ball_point(large.centre, large.diameter / 2)
    counts = np.array([len(each) for each in held])
    is_object = (large.roundness > 0.6) & (large.step > typical.step.mean() / 2)
    plain = large.diameter[is_object & (counts == 0)]
    widest = float(plain.max()) if len(plain) > 0.6 * is_object.sum() else 0.0
    is_full = (counts >= 5) & (large.roundness > 0.3) & (large.step > typical.step.mean() / 4)
    if len({at for each in held[is_full] for at in each}) < len(typical.vote) / 2:
        return widest, 0.0
    return widest, _central(large.diameter[is_full], large.vote[is_full])
