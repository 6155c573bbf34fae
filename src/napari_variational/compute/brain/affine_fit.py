"""The affine map from the template to a scan, by Gauss–Newton steps from many starts at once."""

from collections.abc import Generator
from functools import cache
from itertools import permutations, product

import numpy as np

from napari_variational.compute.brain import template
from napari_variational.compute.brain.overview import Overview
from napari_variational.compute.brain.template import DISTANCE
from napari_variational.compute.brain.volume import Volume
from napari_variational.compute.numerics.jit import Array

USUAL_SIZE = 0.91  # of an adult's brain, in lengths of the template's
_RADIUS = 70.0  # mm; puts a map's matrix and its shift on one scale
_TOP = 76.0  # mm from the template's origin up to the top of its brain
_DIRECTIONS = {"R": (0, 1), "L": (0, -1), "A": (1, 1), "P": (1, -1), "S": (2, 1), "I": (2, -1)}
_TILT = np.radians(28)


def turn_of(orientation: str) -> Array:
    """The matrix from right, anterior and superior to the axes of an array with these codes."""
    turn = np.zeros((3, 3))
    for row, letter in zip(turn, orientation, strict=True):
        row[_DIRECTIONS[letter][0]] = _DIRECTIONS[letter][1]
    return turn


def fit(
    overview: Overview, orientation: str | None, *, has_skull: bool, thorough: bool
) -> Generator[None, None, Array]:
    """The (3, 4) map that explains most of the scan. The outline finds it; tissues refine it."""
    turns = _every_turn() if orientation is None else [turn_of(orientation)]
    maps, more = _starts(overview, turns, has_skull, thorough), 3 if thorough else 1
    points, shares = _outline_sample(has_skull)
    scan = overview.blurred(4.0)
    for count, rounds, kept in ((500, 7, 36), (1500, 6, 12)):
        maps, scores = yield from _descend(scan, maps, points[:count], shares[:count], rounds, 3.0)
        maps = _best_distinct(maps, scores, kept * more)
    points, shares, is_deep = _tissue_sample()
    scan = overview.blurred(2.0)
    for count, rounds, kept in ((2500, 10, 2), (12000, 10, 1)):
        maps, scores = yield from _descend(scan, maps, points[:count], shares[:count], rounds, 0.3)
        # The edge of the head can pass for that of the brain, but then nothing within is in place.
        _, deep = yield from _descend(scan, maps, points[is_deep], shares[is_deep, :3], 0, 0.0)
        maps = _best_distinct(maps, scores + 2 * deep, kept)
    return maps[0]


def _every_turn() -> list[Array]:
    """The template is its own mirror image, so half of the 48 will do."""
    signs = product((1, -1), repeat=3)
    turns = (
        np.eye(3)[list(order)] * sign for sign, order in product(signs, permutations(range(3)))
    )
    return [turn for turn in turns if np.linalg.det(turn) > 0]


def _starts(overview: Overview, turns: list[Array], has_skull: bool, thorough: bool) -> Array:
    """Each hangs from the top of the head, which a long neck does not move."""
    from scipy.spatial.transform import Rotation

    is_cheap = len(turns) == 1
    tilts = np.array(list(product((0, -1, 1), repeat=3)))
    tilts = tilts[np.abs(tilts).sum(axis=1) <= (3 if is_cheap else 1)]
    # Sizes, and how far the top lies beyond the scan: slices often end short of it.
    places = [(USUAL_SIZE, 0.0), *[(0.85, 18.0)] * (is_cheap or thorough)]
    if thorough:
        by_volume = USUAL_SIZE * (overview.litres / (3.0 if has_skull else 1.4)) ** (1 / 3)
        places.append((float(np.clip(by_volume, 0.55, 1.1)), -6.0))
    tissue = overview.lattice.points()[overview.flat > 0.6]
    tissue = tissue[:: len(tissue) // 5000 + 1] if len(tissue) else np.zeros((1, 3))
    starts = []
    for turn, tilt in product(turns, Rotation.from_rotvec(_TILT * tilts).as_matrix()):
        matrix = turn @ tilt
        up = matrix[:, 2]
        heights = tissue @ up
        top = np.percentile(heights, 99.7)
        for size, beyond in places:
            level = top + beyond - size * (_TOP + 10 * has_skull)
            middle = tissue[heights > level - 20 * size].mean(axis=0)
            starts.append(np.column_stack([size * matrix, middle + (level - middle @ up) * up]))
    return np.array(starts)


def _drawn(chance: Array, count: int) -> tuple[Array, ...]:
    flat = np.random.default_rng(0).choice(chance.size, count, p=chance.ravel() / chance.sum())
    return np.unravel_index(flat, chance.shape)


@cache
def _outline_sample(has_skull: bool) -> tuple[Array, Array]:
    anatomy = template.anatomy()
    lattice = anatomy.lattice.coarser(4.0)
    points = lattice.points()
    distance = anatomy.at(points)[..., DISTANCE]
    outline = lattice.blurred(template.outline(points, distance, has_skull=has_skull), 4.0)
    at = _drawn(np.interp(distance, [-20, -10, 26, 28], [0.4, 1, 1, 0]), 1500)
    return points[at], np.column_stack([outline[at], 1 - outline[at]])


@cache
def _tissue_sample() -> tuple[Array, Array, Array]:
    anatomy = template.anatomy()
    at = _drawn((anatomy.maps[..., DISTANCE] < 8).astype(float), 12000)
    points = np.column_stack([line[i] for line, i in zip(anatomy.lattice.lines, at, strict=True)])
    return points, template.layers(anatomy.maps[at]), anatomy.maps[at][:, DISTANCE] < -10


def _descend(
    scan: Volume, maps: Array, points: Array, shares: Array, rounds: int, stiffness: float
) -> Generator[None, None, tuple[Array, Array]]:
    """Raise the correlation of the scan with the best weighted sum of `shares`, for each map.

    Returns the maps, and their squared correlations less what an unlikely shape costs.
    """
    lifted = np.column_stack([points, np.ones(len(points))]).astype(np.float32)
    arms = (lifted / [_RADIUS, _RADIUS, _RADIUS, 1]).astype(np.float32)
    shares, count = shares.astype(np.float32), len(maps)
    # From the twelve unknowns of a step to the change of strain, with the size counting less.
    symmetric = np.zeros((3, 3, 3, 4))
    for i, j in product(range(3), repeat=2):
        symmetric[i, j, i, j] += 0.5 / _RADIUS
        symmetric[i, j, j, i] += 0.5 / _RADIUS
    lenient = np.eye(9) - 0.6 * np.outer(np.eye(3), np.eye(3)) / 3
    straining = lenient @ symmetric.reshape(9, 12)
    for done in range(rounds + 1):
        linear = maps[:, :, :3]
        read = scan.at(lifted @ maps.astype(np.float32).transpose(0, 2, 1))
        seen = read[..., 4].sum(axis=1, keepdims=True) + 1e-3
        weights = read[..., 4] / seen
        values = read[..., 0] - (weights * read[..., 0]).sum(axis=1, keepdims=True)
        spread = np.sqrt((weights * values**2).sum(axis=1, keepdims=True)) + 1e-4
        values /= spread
        weighted = shares.T * weights[:, None]
        gram = weighted @ shares + 1e-5 * np.eye(shares.shape[1])
        fitted = np.float32(np.linalg.solve(gram, weighted @ values[..., None])[..., 0]) @ shares.T
        explained = (weights * fitted**2).sum(axis=1)
        strain = (linear.transpose(0, 2, 1) @ linear / USUAL_SIZE**2 - np.eye(3)) / 2
        strain = strain.reshape(count, 9) @ lenient
        if done == rounds:
            break
        slopes = read[..., 1:4] @ np.float32(linear) / spread[..., None]
        design = np.ones((count, len(points), 14), np.float32)
        design[..., :12] = (slopes[..., None] * arms[:, None]).reshape(count, -1, 12)
        design[..., 12] = values
        weighted = design.transpose(0, 2, 1) * weights[:, None]
        normal = weighted @ design + 1e-5 * np.eye(14)
        # What is solved for is the step times the correlation, as in a regression on the scan.
        correlation = np.sqrt(explained)[:, None] + 0.05
        pull = (weighted @ fitted[..., None])[..., 0].astype(float) / correlation
        normal[:, :12, :12] += stiffness * straining.T @ straining
        pull[:, :12] -= stiffness * correlation * strain @ straining
        step = np.linalg.solve(normal, pull[..., None])[:, :12, 0] / correlation
        step = np.clip(1.3 * step, -8, 8).reshape(count, 3, 4) / [_RADIUS, _RADIUS, _RADIUS, 1]
        maps = maps + linear @ step
        yield
    unseen = np.maximum(0.8 - seen[:, 0] / len(points), 0)
    return maps, explained - stiffness * np.square(strain).sum(axis=1) - unseen


def _best_distinct(maps: Array, scores: Array, count: int) -> Array:
    kept: list[Array] = []
    for each in maps[np.argsort(-scores, kind="stable")]:
        if all(np.abs((each - other) * [*[_RADIUS] * 3, 1]).max() > 5 for other in kept):
            kept.append(each)
        if len(kept) == count:
            break
    return np.array(kept)
