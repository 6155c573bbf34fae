import dask.array as da
import numpy as np
import pytest
from cases import dice
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.graph import MCP_Geometric

from benchmarks import stroke_tools
from benchmarks.tools import peak_bytes
from napari_variational.compute import grow_from_seeds
from napari_variational.compute.segmentation.seeded import geodesic
from napari_variational.samples.cell_phantoms import cells
from napari_variational.samples.phantoms import noisy

Y, X = np.mgrid[:120, :240]
LEFT, RIGHT = np.hypot(Y - 60, X - 50) < 30, np.hypot(Y - 60, X - 112) < 30
IMAGE = noisy(100.0 * (LEFT | RIGHT), 20)


def strokes():
    seeds = (abs(np.hypot(Y - 60, X - 50) - 40) < 1).astype(np.uint8)
    seeds[60, 35:65] = 2
    return seeds


@given(st.integers(0, 1000), st.sampled_from([(1, 9, 11), (5, 6, 7)]))
def test_geodesic_distance_is_that_of_dijkstra(seed, shape):
    random = np.random.default_rng(seed)
    cost, steps = random.uniform(0.1, 5, shape).astype("f4"), tuple(random.uniform(1, 3, 3))
    sources = np.zeros(shape, bool)
    sources.flat[random.integers(cost.size, size=2)] = True
    expected = MCP_Geometric(cost, sampling=steps).find_costs(np.argwhere(sources))[0]
    np.testing.assert_allclose(geodesic.distance(sources, cost, steps, 20), expected, rtol=1e-5)


@pytest.mark.parametrize("zoom", [1, 4])
def test_what_is_equally_bright_does_not_come_along(zoom):
    image, seeds, truth = (np.kron(it, np.ones((zoom, zoom))) for it in (IMAGE, strokes(), LEFT))
    steps = list(grow_from_seeds.steps(image, seeds=seeds))
    assert dice(steps[-1].labels == 2, truth > 0) > 0.97 and steps[-1].converged
    for step in (steps[0], steps[-1]):  # at the larger size, the first is a draft
        assert np.array_equal(step.labels[seeds > 0], seeds[seeds > 0])
        assert np.array_equal(step.level_sets[0] > 0, step.labels == 2)
        assert dice(step.labels == 2, truth > 0) > 0.9


def test_structures_that_touch_keep_their_numbers_and_any_channel_can_part_them():
    seeds = np.pad(np.zeros((110, 150), np.uint16), ((5, 5), (5, 85)), constant_values=1)
    seeds[60, 25:35], seeds[60, 95:130] = 300, 7
    image = np.stack([IMAGE, noisy(100.0 * RIGHT, 20)], -1)
    labels = grow_from_seeds(image, seeds=seeds, channel_axis=-1).labels
    assert dice(labels == 300, LEFT) > 0.97 and dice(labels == 7, RIGHT) > 0.97


def test_a_dab_changes_the_outline_only_near_it():
    bar = (abs(Y - 60) < 12) & (abs(X - 120) < 100)
    image = noisy(ndimage.gaussian_filter(100.0 * bar, 3), 15)
    seeds = (abs(ndimage.distance_transform_edt(~bar) - 10) < 1).astype(np.uint8)
    seeds[60, 40:200] = 2
    before = grow_from_seeds(image, seeds=seeds)
    seeds[51:54, 48:53] = 1
    after = grow_from_seeds(image, seeds=seeds)
    changed = before.labels != after.labels
    assert changed[:, :90].sum() > 30 and changed[:, 90:].sum() <= 2
    assert after.params == before.params


def test_a_bubble_grows_to_the_edge_or_to_its_reach():
    seeds = 2 * (np.hypot(Y - 60, X - 50) < 3)
    assert dice(grow_from_seeds(noisy(100.0 * LEFT, 30), seeds=seeds).labels == 2, LEFT) > 0.97
    near = grow_from_seeds(IMAGE, seeds=seeds, reach=7.5, spacing=0.5).labels == 2
    assert dice(near, np.hypot(Y - 60, X - 50) < 17.5) > 0.93


@pytest.mark.parametrize("is_filled", [True, False])
def test_outlines_are_filled_in_between_their_slices(is_filled):
    z, y, x = np.ogrid[:25, -24:24, -24:24]
    tube = np.hypot(y - 3 * np.sin(z / 2), x) < 10
    drawn = tube if is_filled else tube & ~ndimage.binary_erosion(tube, np.ones((1, 3, 3)))
    result = grow_from_seeds(noisy(60.0 * tube, 20), seeds=2 * drawn * (z % 6 == 0))
    assert result.params["seed_kind"] == "outlines" and dice(result.labels == 2, tube) > 0.96


def test_broad_patches_are_outlines_even_where_the_image_has_no_edge():
    z, y, x = np.ogrid[-12:13, -20:20, -20:20]
    ball = z * z + y * y + x * x < 13**2
    result = grow_from_seeds(noisy(np.zeros(ball.shape), 1), seeds=2 * ball * (z % 4 == 0))
    assert result.params["seed_kind"] == "outlines" and dice(result.labels == 2, ball) > 0.9


def test_nuclei_grow_to_their_membranes_in_memory_that_does_not_grow_with_them():
    peaks = []
    for count in (9, 225):
        membranes, nuclei, truth = cells((330, 330), count)
        assert np.mean(grow_from_seeds(membranes, seeds=nuclei).labels == truth) > 0.95
        peaks.append(peak_bytes(lambda: grow_from_seeds(membranes, seeds=nuclei)))  # noqa: B023
    assert peaks[1] < 1.3 * peaks[0]


def test_cells_end_where_their_cytoplasm_fades():
    nuclei = np.select([np.hypot(Y - 60, X - at) < 9 for at in (40, 105)], [1, 2])
    labels = grow_from_seeds(IMAGE, seeds=nuclei, seed_kind="nuclei", reach=50).labels
    assert dice(labels == 1, LEFT) > 0.93 and dice(labels == 2, RIGHT) > 0.93


def test_only_the_box_around_the_strokes_is_read():
    def fail(block):
        raise AssertionError("it lies beyond the reach")

    far = da.zeros((120, 4000), chunks=-1).map_blocks(fail, meta=np.empty((0, 0)))
    image, seeds = da.hstack([IMAGE, far]), np.pad(strokes(), ((0, 0), (0, 4000)))
    labels = grow_from_seeds(image, seeds=seeds).labels
    assert np.array_equal(labels[:, :240], grow_from_seeds(IMAGE, seeds=strokes()).labels)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs seeds"),
        ({"seeds": 0 * strokes()}, "off the image"),
        ({"seeds": strokes() == 1}, "only the outside"),
        ({"seeds": strokes(), "mask": RIGHT}, "outside the mask"),
        ({"seeds": strokes(), "seed_kind": "outlines"}, "needs a volume"),
    ],
)
def test_seeds_that_mark_nothing_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        grow_from_seeds(IMAGE, **arguments)


@pytest.mark.usefixtures("reference_data")
def test_corrections_improve_a_real_spleen():
    case = next(stroke_tools.structures("CT organs"))
    first, *_, last = (
        dice(it, case.truth) for _, it in stroke_tools.session(case, stroke_tools.ours)
    )
    assert 0.85 < first < last > 0.93
