import itertools
import math
import tracemalloc

import numpy as np
import pytest
from cases import blobs, psnr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage, special
from skimage import data

from napari_variational import compute
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.results import notes_of
from napari_variational.compute.exact.grid_flow import GridFlow
from napari_variational.samples.phantoms import nested, noisy


def huber(u, f):
    return special.huber(1.5, u - f)


def poisson(u, f):
    return u - special.xlogy(f, u)


COSTS = {"l2": lambda u, f: (u - f) ** 2 / 2, "l1": lambda u, f: abs(u - f)}
CAMERA = np.clip(np.rint(noisy(data.camera()[90:154, 200:280], 25)), 0, 255).astype(np.uint8)


def pairs_of(shape, connectivity=1, spacing=None, mask=None):
    """Flat ends and cost of each pair, straight from the docs page."""
    ndim, gains = len(shape), 1 / np.array(spacing or (1,) * len(shape))
    share = 0.19 / (0.26 + 2 * (ndim - 1) * 0.19) * (connectivity - 1)
    index = np.arange(math.prod(shape)).reshape(shape)
    padded = np.pad(index if mask is None else np.where(mask, index, -1), 1, constant_values=-1)
    found = []
    for step in itertools.product((-1, 0, 1), repeat=ndim):
        axes = np.flatnonzero(step)
        if step <= (0,) * ndim or len(axes) > connectivity:
            continue
        cost = share * gains[axes].min()
        if len(axes) == 1:
            gain = gains[axes[0]]
            cost = gain - 2 * share * np.minimum(gain, np.delete(gains, axes)).sum()
        other = np.roll(padded, step, range(ndim))
        both = (padded >= 0) & (other >= 0)
        found.append((padded[both], other[both], np.full(both.sum(), cost)))
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def energy(u, f, fidelity, weight, pairs, mask=None):
    """Of flat images along the last axis."""
    u, (p, q, cost) = np.asarray(u, float), pairs
    misfit = COSTS.get(fidelity, fidelity)(u, f.ravel().astype(float))
    misfit = misfit if mask is None else misfit[..., mask.ravel()]
    return misfit.sum(axis=-1) + weight * (abs(u[..., p] - u[..., q]) @ cost)


@st.composite
def tiny_problems(draw):
    shape = draw(st.sampled_from([(2, 2), (2, 3), (3, 2), (2, 4), (3, 3), (2, 2, 2)]))
    top = {4: 10, 6: 4}.get(math.prod(shape), 2)
    image = draw(arrays(np.uint8, shape, elements=st.integers(0, top), fill=st.nothing()))
    geometry = {
        "connectivity": draw(st.sampled_from([1, 2])),
        "spacing": draw(st.tuples(*[st.sampled_from([1, 0.5, 2])] * len(shape))),
        "mask": draw(st.none() | arrays(bool, shape, fill=st.nothing()).filter(np.any)),
    }
    weight = draw(st.sampled_from([0, 0.25, 0.5, 1, 1e9]) | st.floats(0.01, 3))
    return image, draw(st.sampled_from(["l2", "l1", huber, poisson])), weight, geometry


@settings(max_examples=200, deadline=None, derandomize=True)
@given(tiny_problems())
def test_no_image_has_less_energy(problem):
    image, fidelity, weight, geometry = problem
    result = compute.tv_exact(image, fidelity=fidelity, weight=weight, **geometry)
    terms = (image, fidelity, weight, pairs_of(image.shape, **geometry), geometry["mask"])
    every = np.indices((int(image.max()) + 1,) * image.size).reshape(image.size, -1).T
    found = energy(result.image.ravel(), *terms)
    assert found == pytest.approx(energy(every, *terms).min(), abs=1e-9)
    assert result.energy[-1] == pytest.approx(found, abs=1e-9)


def one_cut_a_level(image, fidelity, weight, pairs):
    maxflow = pytest.importorskip("maxflow")
    cost, f = COSTS.get(fidelity, fidelity), image.ravel().astype(float)
    u = np.full(f.size, f.min())
    for level in np.arange(f.min(), f.max()):
        graph = maxflow.Graph[float]()
        nodes = graph.add_grid_nodes(f.shape)
        graph.add_edges(*pairs[:2], weight * pairs[2], weight * pairs[2])
        rise = np.clip(cost(level + 1, f) - cost(level, f), -1e6, 1e6)
        graph.add_grid_tedges(nodes, np.maximum(rise, 0), np.maximum(-rise, 0))
        graph.maxflow()
        u[graph.get_grid_segments(nodes)] = level + 1
    return u


@pytest.mark.parametrize(
    ("image", "fidelity", "weight", "geometry"),
    [
        (CAMERA, "l2", 20, {}),
        (CAMERA, "l1", 1.3, {"connectivity": 2}),
        (data.coins()[30:90, 20:90], poisson, 0.11, {"spacing": (2, 1)}),
        (blobs((9, 12, 14)).astype(np.int16) - 100, "l2", 9, {"connectivity": 2}),
        (blobs((9, 12, 14)).astype(np.uint8), huber, 0.9, {"spacing": (4, 1, 2)}),
    ],
)
def test_energy_is_that_of_one_cut_a_level(image, fidelity, weight, geometry):
    pairs = pairs_of(image.shape, **geometry)
    ours = compute.tv_exact(image, fidelity=fidelity, weight=weight, **geometry).image.ravel()
    both = [ours, one_cut_a_level(image, fidelity, weight, pairs)]
    found, expected = energy(both, image, fidelity, weight, pairs)
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("fidelity", ["l2", "l1"])
def test_the_result_does_not_depend_on_the_starting_flow(fidelity, monkeypatch):
    """At these weights many minimisers tie."""
    arguments = {"fidelity": fidelity, "weight": 20 if fidelity == "l2" else 0.5}
    expected = compute.tv_exact(CAMERA, **arguments).image
    monkeypatch.setattr(GridFlow, "relax", lambda *_: iter(()))
    assert np.array_equal(compute.tv_exact(CAMERA, **arguments).image, expected)


@pytest.mark.parametrize("connectivity", [1, 2])
@pytest.mark.parametrize("ndim", [2, 3])
def test_an_edge_along_an_axis_costs_the_same_with_diagonals(ndim, connectivity):
    """Each side of a step moves by weight / (spacing · depth), away from the image's rim."""
    image = np.zeros((8,) + (60,) * (ndim - 1), np.uint16)
    image[4:] = 10_000
    spacing = (2,) + (1,) * (ndim - 1)
    result = compute.tv_exact(image, weight=8000, connectivity=connectivity, spacing=spacing)
    np.testing.assert_allclose(result.image[:4].mean(), 1000, rtol=0.015 * (connectivity - 1))


def test_a_disc_stays_a_disc():
    disc = np.hypot(*(np.indices((80, 80)) - 39.5)) < 20
    u = compute.tv_exact(disc * np.uint8(200), weight=100, connectivity=2).image
    assert np.array_equal(u > 100, disc)
    assert np.ptp(u[~disc]) <= 1 and np.ptp(u[ndimage.binary_erosion(disc)]) <= 1
    assert u[40, 40] == pytest.approx(200 - 2 * 100 / 20, abs=1)


def test_l1_removes_by_size_and_keeps_contrast():
    image = np.full((40, 70), 10, np.uint8)
    image[5:17, 5:17], image[5:17, 30:42] = 11, 250
    expected = image.copy()
    image[25:32, 5:12], image[25:32, 30:37] = 11, 250
    # A square goes when its side is less than 4 · weight.
    assert np.array_equal(compute.tv_exact(image, fidelity="l1", weight=2).image, expected)


def test_each_round_halves_the_range():
    steps = list(compute.tv_exact.steps(CAMERA, weight=20))
    assert len(steps) == 8 and [step.converged for step in steps] == [False] * 7 + [True]
    for done, step in enumerate(steps, 1):
        assert len(np.unique(step.image)) <= 2**done
        assert np.abs(step.image - steps[-1].image).max() <= 128 >> done
    assert compute.tv_exact(CAMERA, weight=20, tol=3).iterations == 6
    longer = compute.tv_exact(CAMERA, weight=20, tol=0, max_iter=11)
    assert longer.iterations == 11 and np.array_equal(longer.image, steps[-1].image)


def test_a_start_shows_in_the_steps_only():
    earlier = compute.tv_exact(CAMERA, weight=18)
    first, *_, last = compute.tv_exact.steps(CAMERA, weight=20, init=earlier)
    assert np.abs(first.image - last.image).mean() < 2
    assert np.array_equal(last.image, compute.tv_exact(CAMERA, weight=20).image)


def test_more_bits_refine_the_same_solution():
    coarse = compute.tv_exact(CAMERA, weight=20)
    fine = compute.tv_exact(CAMERA.astype(np.uint16) * 257, weight=20 * 257)
    assert fine.iterations == 16 and fine.params["levels"] == 2**16
    assert 0.4 < np.abs(fine.image / 257 - coarse.image).max() <= 0.5


def test_float_images_get_the_stated_levels():
    image = noisy(CAMERA, 1)
    fine, coarse = (compute.tv_exact(image, weight=20, levels=n) for n in (None, 5))
    assert (fine.params["levels"], fine.iterations) == (4096, 12)
    assert np.isin(coarse.image.round(9), np.linspace(image.min(), image.max(), 5).round(9)).all()
    assert np.abs(coarse.image - fine.image).max() <= np.ptp(image) * (1 / 8 + 1 / 8190)
    assert len(np.unique(compute.tv_exact(CAMERA, weight=1, levels=4).image)) == 4


def test_a_scaled_integer_image_keeps_its_levels():
    assert compute.tv_exact(CAMERA / np.float32(255)).params["levels"] == 256
    result = compute.tv_exact(CAMERA / 255, weight=20 / 255)
    expected = compute.tv_exact(CAMERA, weight=20).image
    np.testing.assert_allclose(255 * result.image, expected, atol=1e-3)


@pytest.mark.parametrize("image", [CAMERA, CAMERA / 255, noisy(CAMERA, 1)])
def test_the_resolved_parameters_give_the_same_result(image):
    result = compute.tv_exact(image)
    assert np.array_equal(compute.tv_exact(image, **result.params).image, result.image)


def test_a_cluster_of_outliers_neither_coarsens_the_levels_nor_is_clipped():
    image = noisy(CAMERA, 1)
    hot = image.copy()
    hot[:3, :3] = 1e6
    expected, found = (compute.tv_exact(each, weight=15).image for each in (image, hot))
    assert np.abs(found - expected)[20:].max() < 0.1
    assert found[0, 0] == pytest.approx(1e6 - 15 * 6 / 9, abs=0.1)


def test_a_small_spot_on_a_vanishing_ground_is_no_outlier():
    image = np.exp(-np.square(np.indices((200, 200)) - 99).sum(axis=0) / 2)
    np.testing.assert_allclose(compute.tv_exact(image, weight=0).image, image, atol=1e-6)


@pytest.mark.parametrize("weight", [1e12, 1e300])
def test_a_huge_weight_gives_the_mean_or_the_median(weight):
    assert (compute.tv_exact(CAMERA, weight=weight).image == np.rint(CAMERA.mean())).all()
    assert (compute.tv_exact(CAMERA, weight=weight, fidelity="l1").image == np.median(CAMERA)).all()


def test_channels_are_solved_one_by_one():
    colour, mask = np.stack([CAMERA, CAMERA[::-1] // 2]), CAMERA > 20
    arguments = {"weight": 12, "connectivity": 2, "mask": mask}
    expected = [compute.tv_exact(channel, **arguments) for channel in colour]
    found = compute.tv_exact(colour, channel_axis=0, **arguments)
    assert np.array_equal(found.image, [result.image for result in expected])
    assert found.energy[-1] == pytest.approx(sum(result.energy[-1] for result in expected))


@pytest.mark.parametrize(
    ("name", "function"),
    [("l1", np.abs), ("l1", lambda u, f: abs(u - f)), ("l2", lambda d: d * d / 2)],
)
def test_a_function_gives_what_its_name_gives(name, function):
    named = compute.tv_exact(CAMERA, fidelity=name)
    given = compute.tv_exact(CAMERA, fidelity=function, weight=named.params["weight"])
    assert np.array_equal(given.image, named.image)
    assert given.energy[-1] == pytest.approx(named.energy[-1])
    automatic = compute.tv_exact(CAMERA, fidelity=function).params["weight"]
    assert automatic == pytest.approx(named.params["weight"], rel=0.3)


def test_infinite_costs_are_constraints():
    def within_five(d):
        return np.where(abs(d) <= 5, 0.0, np.inf)

    result = compute.tv_exact(CAMERA, fidelity=within_five, weight=1)
    assert np.abs(result.image - CAMERA).max() == 5 and np.isfinite(result.energy[-1])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    "function", [poisson, huber, np.abs, lambda d: np.hypot(d, 1), lambda d: np.float32(d) ** 2]
)
def test_rounding_is_not_taken_for_a_bend(function, scale):
    image = scale * np.abs(noisy(CAMERA[:12, :12], 1))
    assert compute.tv_exact(image, fidelity=function, levels=2**20).converged


@pytest.mark.parametrize("image", [CAMERA, CAMERA.astype(np.uint16) * 257, noisy(CAMERA, 1)])
@pytest.mark.parametrize(
    ("message", "function"),
    [
        ("not convex", lambda d: np.sqrt(abs(d))),
        ("not convex", lambda d: np.minimum(d * d, 4)),
        ("not convex", lambda d: np.log1p(d * d)),
        ("not convex", lambda u, f: -((u - f) ** 2)),
        ("Do not sum", lambda u, f: abs(u - f).sum()),
        ("np.vectorize", lambda u, f: math.fabs(u - f)),
        ("is nan for u = ", lambda d: np.sqrt(d)),
    ],
)
def test_unusable_fidelities_are_refused(image, message, function):
    with pytest.raises(ValueError, match=message):
        compute.tv_exact(image, fidelity=function)


@pytest.mark.parametrize("connectivity", [1, 2])
def test_the_automatic_weight_is_nearly_the_best(connectivity):
    clean = data.astronaut()[40:168, 160:288, 1]
    image = np.rint(noisy(clean, 20))
    scores = [
        psnr(compute.tv_exact(image, strength=strength, connectivity=connectivity).image, clean)
        for strength in (1, 0.6, 0.8, 1.25, 1.6)
    ]
    assert scores[0] > max(scores) - 0.15


@pytest.mark.parametrize(("connectivity", "most"), [(1, 80), (2, 192)])
def test_memory_of_a_whole_solve(connectivity, most):
    def peak(depth):
        volume = noisy(40 * nested((depth, 40, 40)), 10)
        tracemalloc.start()
        try:
            compute.tv_exact(volume, weight=5, levels=16, connectivity=connectivity)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)
    assert (peak(90) - peak(45)) / (45 * 40 * 40) <= most


@pytest.mark.parametrize("fidelity", ["l2", "l1", huber])
def test_a_tile_has_its_volumes_levels_and_nearly_its_values(fidelity):
    image = noisy(data.camera()[90:154, 160:320], 25)
    whole = compute.tv_exact(image, fidelity=fidelity)
    overlap = math.ceil(catalogue.load("tv_exact").reach(whole))
    run = catalogue.load("tv_exact").start(
        image[:, : 60 + overlap], notes_of(whole).shared, **whole.params
    )
    list(run)
    found, expected = run.finish().image[:, :60], whole.image[:, :60]
    assert overlap < 40
    assert np.mean(found == expected) > 0.99
