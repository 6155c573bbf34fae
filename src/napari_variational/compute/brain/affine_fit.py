"""The affine map from a scan to the template, by Gauss–Newton steps from many starts at once."""

from collections.abc import Generator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from napari_variational.compute.brain import head_classes, likelihood
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.likelihood import Likelihood
from napari_variational.compute.brain.overview import Overview
from napari_variational.compute.numerics.jit import Array

_RADIUS = 70.0  # mm; puts a map's matrix and its shift on one scale
_ARMS = np.array([_RADIUS, _RADIUS, _RADIUS, 1], np.float32)
_TOP = 60.0  # mm from the template's origin up to the top of its brain
_DIRECTIONS = {"R": (0, 1), "L": (0, -1), "A": (1, 1), "P": (1, -1), "S": (2, 1), "I": (2, -1)}


class Fit(NamedTuple):
    to_template: Array  # (3, 4)
    histograms: Array  # see `likelihood`
    score: float
    has_skull: bool

    @property
    def size(self) -> float:
        """Of the brain, in lengths of the template's."""
        return float(abs(np.linalg.det(self.to_template[:, :3])) + 1e-9) ** (-1 / 3)

    def places(self, points: Array) -> Array:
        """Where positions (..., 3) of the scan lie in the template."""
        linear, shift = np.float32(self.to_template[:, :3].T), np.float32(self.to_template[:, 3])
        return (points.reshape(-1, 3) @ linear + shift).reshape(points.shape)

    def in_scan(self, places: Array) -> Array:
        """The inverse of `places`."""
        back = np.linalg.inv(self.to_template[:, :3]).T.astype(np.float32)
        return (places - np.float32(self.to_template[:, 3])) @ back


def turn_of(orientation: str) -> Array:
    """The matrix from right, anterior and superior to the axes of an array with these codes."""
    turn = np.zeros((3, 3))
    for row, letter in zip(turn, orientation, strict=True):
        row[_DIRECTIONS[letter][0]] = _DIRECTIONS[letter][1]
    return turn


def fit(overview: Overview, orientation: str | None) -> Generator[None, None, Fit]:
    """The best of a whole head's and a stripped brain's fits. Without codes, any way up."""
    turns = _every_turn() if orientation is None else [turn_of(orientation)]
    points, flat = overview.sample()
    bins, fits = likelihood.binned(flat), []
    for has_skull in (True, False):
        maps = _starts(overview, turns, has_skull)
        histograms = np.tile(likelihood.first_histograms(has_skull=has_skull), (len(maps), 1, 1))
        for stage, (blur, count, rounds, kept) in enumerate(Fitted.stages):
            some = points[:count], bins[:count]
            maps, histograms, scores = yield from _ascend(
                maps, histograms, *some, blur, rounds, has_skull, Fitted.fixed_rounds * (stage == 0)
            )
            best = _best_distinct(maps, scores, kept * (3 if turns[1:] and kept > 1 else 1))
            maps, histograms = maps[best], histograms[best]
        fits.append(Fit(maps[0], histograms[0], float(scores[best[0]]), has_skull))
    found = max(fits, key=lambda each: each.score)

    at_scalp = head_classes.chances(0.0).at(found.places(points))[:, head_classes.SCALP]
    has_skull = bool(at_scalp @ (flat > Fitted.scalp_level) > Fitted.least_scalp * at_scalp.sum())
    return found._replace(has_skull=has_skull)


def refined(overview: Overview, found: Fit) -> Generator[None, None, Fit]:
    """On many more voxels, which are the same however the scan's axes are ordered or flipped."""
    (points, flat), (count, rounds) = overview.sample(), Fitted.last_stage
    start = found.to_template[None], found.histograms[None]
    lots = np.square(np.rint(4 * points).astype(np.int64)).sum(axis=1) * 2654435761 % 1009
    is_drawn = lots < 1009 * count / len(lots)
    some = points[is_drawn], likelihood.binned(flat[is_drawn])
    maps, histograms, _ = yield from _ascend(*start, *some, 0.0, rounds, found.has_skull)
    return found._replace(to_template=maps[0], histograms=histograms[0])


def _every_turn() -> list[Array]:
    """The template is its own mirror image, so half of the 48 will do."""
    signs = product((1, -1), repeat=3)
    turns = (
        np.eye(3)[list(order)] * sign for sign, order in product(signs, permutations(range(3)))
    )
    return [turn for turn in turns if np.linalg.det(turn) > 0]


def _starts(overview: Overview, turns: list[Array], has_skull: bool) -> Array:
    """Each hangs from the top of the head, which a long neck does not move."""
    from scipy.spatial.transform import Rotation

    tilts = np.array(list(product((0, -1, 1), repeat=3)))
    tilts = tilts[np.abs(tilts).sum(axis=1) <= (1 if turns[1:] else 2)] * Fitted.tilt
    usual = Fitted.usual_size
    places = [(usual, 0.0), *[(usual, Fitted.cut_off)] * has_skull]
    by_volume = usual * (overview.litres / Fitted.usual_litres[not has_skull]) ** (1 / 3)
    if abs(by_volume / usual - 1) > 0.15:
        places.append((float(np.clip(by_volume, 0.55, 1.2)), 0.0))
    coarse = overview.lattice.coarser(8.0)
    tissue = coarse.points()[overview.lattice.resampled(overview.flat > 0.5, coarse) > 0.4]
    tissue = tissue if len(tissue) else np.zeros((1, 3))
    starts = []
    for turn, tilt in product(turns, Rotation.from_rotvec(tilts, degrees=True).as_matrix()):
        matrix = turn @ tilt
        up = matrix[:, 2]
        heights = tissue @ up
        top = heights.max()
        for size, beyond in places:
            level = top + beyond - size * (_TOP + Fitted.scalp_ends[0] * has_skull)
            middle = tissue[heights >= min(level - 20 * size, top)].mean(axis=0)
            middle += (level - middle @ up) * up
            starts.append(np.column_stack([matrix.T, -matrix.T @ middle]) / size)
    return np.array(starts)


def _ascend(
    maps: Array,
    histograms: Array,
    points: Array,
    bins: Array,
    blur: float,
    rounds: int,
    has_skull: bool,
    fixed: int = 0,
) -> Generator[None, None, tuple[Array, Array, Array]]:
    """The maps, their histograms, and their likelihoods less what an unlikely shape costs.

    The histograms stay as they are for the first `fixed` rounds.
    """
    lifted, count = np.column_stack([points, np.ones(len(points), np.float32)]), len(maps)
    # From the twelve unknowns of a step to the change of strain, and from that to its cost.
    symmetric = np.zeros((3, 3, 3, 4))
    for i, j in product(range(3), repeat=2):
        symmetric[i, j, i, j] += 0.5 / _RADIUS
        symmetric[i, j, j, i] += 0.5 / _RADIUS
    straining, size = symmetric.reshape(9, 12), np.outer(np.eye(3), np.eye(3)) / 3
    cost = Fitted.shape_stiffness * (np.eye(9) - size) + Fitted.size_stiffness * size
    velocity, pace = np.zeros((count, 12)), np.full((count, 1), Fitted.pace)
    for done in range(rounds + 1):
        places = lifted @ maps.astype(np.float32).transpose(0, 2, 1)
        found = Likelihood.of(places, bins, histograms, blur)
        squares, axes = np.linalg.eigh(maps[:, :, :3] @ maps[:, :, :3].transpose(0, 2, 1))
        logs = np.log(np.maximum(squares, 1e-6) * Fitted.usual_size**2) / 2
        strain = ((axes * logs[:, None]) @ axes.transpose(0, 2, 1)).reshape(count, 9)
        if done == rounds:
            break
        if done >= fixed:
            histograms = found.histograms(blur, has_skull)
        design: Array = np.empty((count, 3, 4, len(points)), np.float32)
        design[:, :, 3] = found.slopes.transpose(0, 2, 1)
        np.multiply(
            design[:, :, 3:], places.transpose(0, 2, 1)[:, None] / _RADIUS, design[:, :, :3]
        )
        design = design.reshape(count, 12, -1)
        normal = design @ design.transpose(0, 2, 1) / len(points) + 1e-5 * np.eye(12)
        normal += straining.T @ cost @ straining
        pull = design.mean(axis=2) - strain @ cost @ straining
        # Momentum carries a map from afar, and one that has overshot slows down.
        newton = np.linalg.solve(normal, pull[..., None])[..., 0]
        onward = (pull * velocity).sum(axis=1, keepdims=True) >= 0
        pace = np.where(onward, pace, 0.7 * pace)
        velocity = np.clip(pace * newton + Fitted.momentum * onward * velocity, -8, 8)
        step = velocity.reshape(count, 3, 4) / _ARMS
        maps = maps + step[:, :, :3] @ maps
        maps[:, :, 3] += step[:, :, 3]
        yield
    return maps, histograms, found.mean_log - ((strain @ cost) * strain).sum(axis=1) / 2


def _best_distinct(maps: Array, scores: Array, count: int) -> list[int]:
    kept: list[int] = []
    for at in np.argsort(-scores, kind="stable"):
        if all(np.abs((maps[at] - maps[other]) * _ARMS).max() > 5 for other in kept):
            kept.append(int(at))
        if len(kept) == count:
            break
    return kept
