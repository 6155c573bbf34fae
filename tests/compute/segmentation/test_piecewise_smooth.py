import numpy as np
import pytest
from cases import blobs, dice
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from benchmarks.mumford_shah_tools import iterate_energies, largest_rise, largest_step, spots
from napari_variational import compute
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.segmentation import uneven_light
from napari_variational.samples import phantoms
from napari_variational.samples.edge_phantoms import light_ramp, lit_shapes, triple_junction
from napari_variational.samples.phantoms import noisy

CLEAN, TRUTH = lit_shapes(128)
Y, X = phantoms.coordinates(TRUTH.shape)
IMAGE = noisy(CLEAN, 10)


@pytest.mark.parametrize(
    "clean",
    [
        CLEAN,
        (60 + 55 * TRUTH) * (0.4 + 1.6 * light_ramp(TRUTH.shape)),
        55 * TRUTH + 110 * np.exp(-4 * ((X - 0.3) ** 2 + Y**2)),
        CLEAN - 110 * TRUTH * (X * Y > 0),
    ],
    ids=["ramp", "multiplied", "spotlight", "bright and dark objects"],
)
def test_finds_what_chan_vese_misses(clean):
    def score(model):
        labels = model(noisy(clean, 10)).labels
        return max(dice(labels == label, TRUTH) for label in (1, 2))

    assert score(compute.piecewise_smooth) >= 0.97
    assert score(compute.chan_vese) < 0.9


def test_triple_junction():
    clean, truth = triple_junction(128)
    assert np.mean(compute.piecewise_smooth(noisy(clean, 10), phases=4).labels == truth) > 0.99


def test_spare_phases_stay_empty():
    labels = compute.piecewise_smooth(IMAGE, phases=4).labels
    assert len(np.unique(labels)) == 2
    assert dice(labels == labels.max(), TRUTH) > 0.97


def test_volume_with_a_mask():
    truth = phantoms.nested((24, 48, 48)) > 2
    mask = phantoms.nested(truth.shape) > 1
    image = noisy(55 * truth + 150 * light_ramp(truth.shape), 10)
    result = compute.piecewise_smooth(image, mask=mask, spacing=(2, 1, 1))
    assert dice(result.foreground, truth) > 0.97


@pytest.mark.parametrize("init", [None, np.hypot(Y + 0.45, X + 0.45) < 0.1], ids=["guess", "drawn"])
def test_the_energy_is_that_of_each_step(init):
    for step in compute.piecewise_smooth.steps(IMAGE, smoothness=5, init=init):
        u, side = step.image, step.foreground.astype(float)
        jumps = [np.diff(side, axis=axis, append=side.take([-1], axis)) for axis in (0, 1)]
        slopes = [np.diff(u, axis=axis, append=u.take([-1], axis)) for axis in (0, 1)]
        energy = np.sum((u - IMAGE) ** 2) + 25 * np.sum(np.square(slopes) * np.equal(jumps, 0))
        energy += step.params["weight"] * np.hypot(*jumps).sum()
        assert step.energy[-1] == pytest.approx(energy, rel=1e-4)
        assert np.array_equal(step.level_sets[0] > 0, step.foreground)


RADIUS = 64 * np.hypot(Y, X + 0.05)


@pytest.mark.parametrize(
    ("radius", "start", "light"),
    [
        (40, 4, 110 * light_ramp(TRUTH.shape)),
        (10, 5, 110 * light_ramp(TRUTH.shape)),
        (20, 45, 110 * light_ramp(TRUTH.shape)),
        (35, 5, 40 * np.sin(9 * X) * np.cos(8 * Y)),
    ],
    ids=["far", "near", "inwards", "wavy light"],
)
def test_a_drawn_contour_travels_to_the_boundary(radius, start, light):
    disc, drawn = radius > RADIUS, start > RADIUS
    steps = list(compute.piecewise_smooth.steps(noisy(55 * disc + light, 8), init=drawn))
    assert steps[-1].converged
    assert dice(steps[-1].foreground, disc) > 0.98
    assert largest_step([drawn, *(step.foreground for step in steps)]) <= 1 / 3


def test_a_surface_travels_through_a_volume():
    radius = np.linalg.norm(np.indices((28, 32, 32)) - 14.5, axis=0)
    volume = noisy(55 * (radius < 11) + 110 * light_ramp(radius.shape), 10)
    way = [step.foreground for step in compute.piecewise_smooth.steps(volume, init=radius < 4)]
    assert dice(way[-1], radius < 11) > 0.98
    assert largest_step([radius < 4, *way]) <= 1 / 3


def test_four_phases_from_one_small_circle():
    clean, truth = triple_junction(96)
    start = np.hypot(*np.indices(truth.shape) - np.reshape([60, 60], (2, 1, 1))) < 5
    result = compute.piecewise_smooth(noisy(clean, 10), phases=4, init=start)
    assert np.mean(result.labels == truth) > 0.97


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_contour_travels_in_colour_within_a_mask_and_keeps_its_seeds():
    disc, mask, seeds = RADIUS < 30, RADIUS < 50, 2 * (np.hypot(Y - 0.65, X) < 0.04)
    image = noisy(
        np.multiply.outer(disc, [60, -20, 10]) + 90 * light_ramp(disc.shape)[..., None], 8
    )
    result = compute.piecewise_smooth(
        image, channel_axis=-1, init=RADIUS < 5, mask=mask, seeds=seeds
    )
    assert dice(result.foreground, disc | (seeds > 0)) > 0.98
    assert result.foreground[seeds > 0].all()
    assert not result.labels[~mask].any()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("shape", [(1, 37), (2, 2), (7, 11, 13)])
@pytest.mark.parametrize("sigma", [0, 1])
def test_a_drawn_start_on_an_image_without_objects(shape, sigma):
    start = np.arange(np.prod(shape)).reshape(shape) < np.prod(shape) / 3
    result = compute.piecewise_smooth(noisy(np.ones(shape), sigma), init=start)
    assert result.converged
    assert np.isfinite(result.image).all()


def test_distant_objects_begin_small_and_grow():
    start = np.hypot(Y + 0.45, X + 0.45) < 0.08
    way = [step.foreground for step in compute.piecewise_smooth.steps(IMAGE, init=start)]
    assert dice(way[-1], TRUTH) > 0.99
    assert largest_step([start, *way]) < 0.15


@pytest.mark.parametrize("sign", [1, -1])
def test_small_spots_in_strong_noise(sign):
    for seed in range(5):
        truth = spots(seed)
        found = compute.piecewise_smooth(noisy(100 * sign * truth, 50, seed)).foreground
        assert dice(found == (sign > 0), truth) > 0.7


@pytest.mark.parametrize(
    "start",
    [
        np.hypot(Y + 0.4, X + 0.4) < 0.4,
        np.roll(TRUTH, 4, axis=0),
        np.sin(15 * X) * np.sin(15 * Y) > 0,
    ],
    ids=["outline", "shifted", "chequers"],
)
def test_rough_starts(start):
    assert dice(compute.piecewise_smooth(IMAGE, init=start).foreground, TRUTH) > 0.97


def test_a_start_is_kept_where_the_automatic_one_fails():
    """No polynomial follows this light."""
    image = noisy(55 * TRUTH + 40 * np.sin(9 * X) * np.cos(8 * Y), 5)
    assert dice(compute.piecewise_smooth(image).foreground, TRUTH) < 0.9
    started = compute.piecewise_smooth(image, init=np.roll(TRUTH, 3, axis=0))
    assert dice(started.foreground, TRUTH) > 0.97


def test_seeds_are_kept():
    seeds = np.zeros(TRUTH.shape, int)
    seeds[30:40, 30:40], seeds[2:6, 60:70] = 1, 2
    labels = compute.piecewise_smooth(IMAGE, seeds=seeds).labels
    assert np.array_equal(labels[seeds > 0], seeds[seeds > 0])


def test_a_slider_is_reversible():
    first = compute.piecewise_smooth(IMAGE)
    strong = compute.piecewise_smooth(IMAGE, strength=60, init=first)
    assert dice(strong.foreground, TRUTH) < 0.9
    assert np.array_equal(compute.piecewise_smooth(IMAGE, init=strong).labels, first.labels)


def test_the_light_is_fitted_through_the_edges():
    light = (0.5 * X - 0.3 * Y**2 + 0.2 * X * Y).astype(np.float32)
    f = noisy(light + 0.4 * TRUTH, 0.005).astype(np.float32)[None, None]
    assert np.std(uneven_light.fit(f, Grid(f.shape[1:]), 3)[0, 0] - light) < 0.005


@pytest.mark.parametrize("phases", [2, 4])
@settings(max_examples=15, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 99), st.floats(0, 20), st.floats(0.5, 30))
def test_no_iterate_raises_the_energy_by_more_than_a_voxel_s_move(
    phases, seed, strength, smoothness
):
    image = noisy(blobs((24, 28), phases), 15, seed)
    given = {"strength": strength, "phases": phases, "smoothness": smoothness}
    assert largest_rise(iterate_energies(lambda: compute.piecewise_smooth(image, **given))) < 0.03


@pytest.mark.parametrize(("seed", "smoothness"), [(31, 0.5), (5, 20), (91, 1)])
def test_a_weight_that_no_boundary_can_pay_erases_them_all(seed, smoothness):
    """The first convex steps overshoot here. Refusing them must not end the descent."""
    image = noisy(blobs((24, 28), 4), 15, seed)
    result = compute.piecewise_smooth(image, phases=4, strength=60, smoothness=smoothness)
    assert len(np.unique(result.labels)) == 1


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["strength", "sigma"])
@pytest.mark.parametrize("value", [0, 1e30])
def test_extreme_arguments(name, value):
    assert np.isfinite(compute.piecewise_smooth(blobs(), max_iter=3, **{name: value}).image).all()
