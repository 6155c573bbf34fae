import itertools

import numpy as np
import pytest
from cases import dice
from skimage import data, segmentation

from napari_variational import compute
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.segmentation import phase_kernels
from napari_variational.compute.segmentation.partition import FourPhases, Partition
from napari_variational.samples.phantoms import nested, noisy

METHODS = ["convex", "level_set"]
Y, X = np.mgrid[:96, :128]
LEFT, RIGHT = np.hypot(Y - 48, X - 34) < 22, np.hypot(Y - 48, X - 94) < 22
DISCS = noisy(LEFT | RIGHT, 0.3)


def energy(image, inside, weight):
    side = inside.astype(float)
    dy, dx = np.diff(side, axis=0, append=side[-1:]), np.diff(side, axis=1, append=side[:, -1:])
    parts = [image[part] for part in (inside, ~inside) if part.any()]
    return sum(part.var() * part.size for part in parts) + weight * np.hypot(dy, dx).sum()


@pytest.mark.parametrize("name", ["camera", "coins", "page"])
def test_energy_is_no_worse_than_scikit_images(name):
    image = getattr(data, name)()[::2, ::2].astype(float)
    image = (image - image.min()) / np.ptp(image)
    result = compute.chan_vese(image, weight=0.25)
    assert result.energy[-1] == pytest.approx(energy(image, result.foreground, 0.25), rel=1e-4)
    assert result.energy[-1] <= 1.01 * energy(image, segmentation.chan_vese(image), 0.25)


@pytest.mark.parametrize("seed", range(4))
def test_convex_finds_the_best_labels_of_a_line(seed):
    line = noisy(np.repeat([0, 1, 0], 4), 0.35, seed)[None]
    result = compute.chan_vese(line, weight=0.3, tol=0, max_iter=60)
    every = (np.array([bits]) for bits in itertools.product([False, True], repeat=12))
    assert result.energy[-1] == pytest.approx(min(energy(line, e, 0.3) for e in every), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("weight", "spacing", "kept"), [(4, 1, True), (10, 1, False), (10, 3, True)]
)
def test_a_disc_survives_while_its_area_pays_for_its_rim(method, weight, spacing, kept):
    disc = np.hypot(Y - 48, X - 64) < 16  # contrast 1: it pays up to weight / spacing = radius / 2
    result = compute.chan_vese(disc, weight=weight, spacing=spacing, method=method)
    if kept or method == "level_set":  # a local method holds on to it up to twice that weight
        assert dice(result.foreground, disc) > (0.95 if kept else 0.8)
    else:
        assert len(np.unique(result.labels)) == 1


@pytest.mark.parametrize("coding", [Partition, FourPhases])
def test_force_is_what_a_voxel_saves_by_changing_sides(coding):
    rng = np.random.default_rng(0)
    f = rng.random((1, 1, 6, 7), np.float32)
    partition = coding(f, Grid((1, 6, 7)), rng.integers(4, size=(1, 6, 7), dtype=np.uint8), 4)
    sides = [partition.side(j, partition.phase) for j in range(partition.functions)]
    assert np.array_equal(partition.decode(sides), partition.phase)
    for j in range(partition.functions):
        costs = []
        for sign in (False, True):
            others = (
                sides if coding is FourPhases else [np.full((1, 6, 7), k < j) for k in range(3)]
            )
            phase = partition.decode([*others[:j], np.full((1, 6, 7), sign), *others[j + 1 :]])
            costs.append((f[0] - partition.means[phase, 0]) ** 2)
        force = np.empty((1, 6, 7), np.float32)
        partition.force(j, sides, force)
        np.testing.assert_allclose(force, costs[0] - costs[1], atol=1e-5)


def test_curve_evolution_moves_a_circle_by_its_curvature():
    grid = Grid((1, 96, 128))
    phi = ((30 - np.hypot(Y - 48, X - 64)) / 2).astype(np.float32).ravel()
    band = np.flatnonzero(np.abs(phi) < 0.05).astype(np.int32)
    moved, geometry = (
        np.empty(len(band), np.float32),
        (np.array(grid.strides), np.array(grid.gains)),
    )
    phase_kernels.flow_step(
        0, len(band), moved, band, phi, 0 * phi, grid.links, *geometry, 1.0, 0.01, None
    )
    np.testing.assert_allclose((moved - phi[band]) / 0.01 * np.pi, -1 / 30, rtol=0.08)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [compute.multilayer, compute.chan_vese])
def test_four_nested_phases_at_twice_the_noise(model, method):
    truth = nested((48, 48, 48))
    result = model(noisy(truth, 0.5), phases=4, method=method)
    assert np.mean(result.labels == truth) >= 0.97
    np.testing.assert_allclose(result.means, [1, 2, 3, 4], atol=0.1)
    np.testing.assert_allclose(result.image, result.means[result.labels - 1], rtol=1e-5)
    assert not hasattr(result, "foreground")


@pytest.mark.parametrize("method", METHODS)
def test_energy_falls(method):
    start = np.hypot(Y - 48, X - 34) < 7
    history = compute.chan_vese(DISCS, method=method, init=start).energy
    assert history[-1] < history[0]
    assert np.diff(history).max() < 1e-3 * history[0]  # what counting whole voxels adds


@pytest.mark.parametrize("method", METHODS)
def test_level_sets_are_the_boundaries(method):
    result = compute.multilayer(data.camera()[::4, ::4], phases=5, method=method)
    assert len(result.level_sets) == 4
    for level, phi in enumerate(result.level_sets, 1):
        assert np.array_equal(phi > 0, result.labels > level)


@pytest.mark.parametrize("model", [compute.multilayer, compute.chan_vese])
def test_colours_that_meet_at_a_junction(model):
    truth = 2 * (Y > 40) + (X > 70)
    colours = np.array([[0.1, 0.1, 0.1], [0.8, 0, 0], [0, 0.9, 0], [0.1, 0.1, 0.9]])
    result = model(noisy(colours[truth], 0.2), phases=4, channel_axis=-1)
    assert np.mean(result.labels == truth + 1) > 0.99
    np.testing.assert_allclose(result.means, colours, atol=0.03)


@pytest.mark.parametrize("radius", [7, 32])
@pytest.mark.parametrize("sign", [1, -1])
def test_level_set_picks_out_the_object_that_it_starts_on(radius, sign):
    start = np.hypot(Y - 48, X - 34) < radius
    result = compute.chan_vese(sign * DISCS, method="level_set", init=start)
    assert dice(result.foreground == (sign > 0), LEFT) > 0.98
    assert np.array_equal(result.level_sets[0] > 0, result.foreground)
    assert dice(compute.chan_vese(DISCS, init=start).foreground, LEFT | RIGHT) > 0.98


@pytest.mark.parametrize(("inner", "outer", "sigma"), [(12, 22, 0), (5, 22, 0.3), (19, 22, 0.3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_outline_around_a_ring_finds_its_hole_and_no_other_object(inner, outer, sigma, sign):
    radius = np.hypot(Y - 48, X - 34)
    ring, other = (radius > inner) & (radius < outer), np.hypot(Y - 48, X - 94) < 8
    image = noisy(sign * (ring | other), sigma)
    result = compute.chan_vese(image, method="level_set", init=radius < 30)
    assert result.converged
    assert dice(result.foreground == (sign > 0), ring) > 0.97
    moved = compute.chan_vese(image, method="level_set", init=result, strength=0.9)
    assert dice(moved.foreground == (sign > 0), ring) > 0.97


def test_a_hole_begins_small_and_expands():
    radius = np.hypot(Y - 48, X - 64)
    image = noisy((radius > 20) & (radius < 38), 0.1)
    steps = list(compute.chan_vese.steps(image, method="level_set", init=radius < 44))
    shares = np.array([np.mean(~step.foreground[radius < 20]) for step in steps])
    assert shares[0] == 0
    assert shares[-1] > 0.99
    assert np.count_nonzero((shares > 0) & (shares < 0.9)) >= 2
    assert np.diff(steps[-1].energy).max() < 1e-3 * steps[-1].energy[0]


def test_an_outline_around_a_shell_finds_its_cavity():
    radius = np.linalg.norm(np.indices((32, 32, 32)) - 15.5, axis=0)
    shell = (radius > 7) & (radius < 12)
    result = compute.chan_vese(noisy(shell, 0.2), method="level_set", init=radius < 15)
    assert dice(result.foreground, shell) > 0.97


def test_an_outline_on_one_slice_grows_through_a_volume():
    ball = nested((32, 32, 32)) > 2
    start = np.zeros(ball.shape, bool)
    start[16, 11:21, 11:21] = True
    result = compute.chan_vese(noisy(ball, 0.4), method="level_set", init=start)
    assert dice(result.foreground, ball) > 0.95


def test_starts_with_a_stroke_a_phase_or_with_too_few():
    truth = np.minimum(nested((64, 64)), 3)
    image, strokes = noisy(truth, 0.2), np.zeros(truth.shape, int)
    strokes[0, :5], strokes[32, 5:9], strokes[32, 28:36] = 7, 2, 5
    for start in (strokes, truth > 1):
        result = compute.multilayer(image, method="level_set", init=start)
        assert np.mean(result.labels == truth) > 0.99
    for start, message in [(0 * strokes, "no outline"), (np.indices((64, 64))[0], "63 labels")]:
        with pytest.raises(ValueError, match=message):
            compute.multilayer(image, init=start)


@pytest.mark.parametrize("method", METHODS)
def test_what_a_large_strength_erased_comes_back(method):
    erased = compute.chan_vese(DISCS, strength=100, method=method)
    assert dice(erased.foreground, LEFT | RIGHT) < 0.8
    back = compute.chan_vese(DISCS, init=erased, method=method)
    assert np.mean(back.labels == compute.chan_vese(DISCS, method=method).labels) > 0.999


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "phases"), [(compute.chan_vese, 2), (compute.chan_vese, 4), (compute.multilayer, 4)]
)
def test_seeds_are_kept(model, phases, method):
    truth = np.minimum(nested((64, 64)), phases)
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[30:34, 30:34], seeds[2, 2:8] = 1, phases
    result = model(noisy(truth, 0.2), phases=phases, method=method, seeds=seeds)
    assert np.array_equal(result.labels[seeds > 0], seeds[seeds > 0])
    assert np.mean(result.labels == truth) > 0.98
    with pytest.raises(ValueError, match="seeds holds the label"):
        model(truth, phases=phases, seeds=seeds + 1)


def test_a_few_bright_beads_are_objects_not_outliers():
    beads = np.zeros((256, 256), bool)
    beads[40:44, 50:54] = beads[200:204, 120:124] = True
    result = compute.chan_vese(noisy(500.0 * beads, 2))
    assert np.array_equal(result.foreground, beads)
    assert result.means[1] == pytest.approx(500, abs=2)
