import numpy as np
import pytest
from cases import dice
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from skimage import data, measure

from benchmarks.object_tools import matched_f1
from napari_variational import compute
from napari_variational.compute.counting.coarse import Coarse
from napari_variational.compute.counting.pieces import Pieces
from napari_variational.samples.object_phantoms import nuclei
from napari_variational.samples.phantoms import noisy

CLEAN, TRUTH = nuclei((160, 160), 16)
IMAGE = noisy(CLEAN, 8)
Y, X = np.mgrid[:120, :160]


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


def vignette(side):
    light = np.exp(-np.square(np.linspace(-1, 1, side)))
    return np.outer(light, light)


ROW = sum(disc(20, x, 12) for x in (20, 60, 100, 140)) * 100.0  # sets what is typical


def test_dim_bright_and_touching_objects_under_uneven_light():
    result = compute.objects(IMAGE)
    assert result.count == TRUTH.max() == result.labels.max() == len(result.table)
    assert matched_f1(result.labels, TRUTH) == 1
    assert dice(result.labels > 0, TRUTH > 0) > 0.96
    assert result.params["diameter"] == pytest.approx(22, rel=0.2)
    assert np.array_equal(result.level_sets[0] > 0, result.labels > 0)
    whole = compute.objects(IMAGE, split=False)
    assert whole.count == ndimage.label(result.labels)[1] < result.count


def test_each_object_is_outlined_at_its_own_level():
    levels = [200, 100, 50, 25]
    sharp = sum(level * disc(60, 20 + 40 * k, 12) for k, level in enumerate(levels))
    table = compute.objects(noisy(ndimage.gaussian_filter(sharp * 1.0, 1.5), 2)).table
    assert [row["diameter"] for row in table] == pytest.approx([24] * 4, rel=0.08)


def test_dark_objects_are_the_bright_ones_of_the_negative():
    bright, dark = compute.objects(IMAGE), compute.objects(-IMAGE)
    assert dark.count == bright.count and matched_f1(dark.labels, bright.labels) == 1
    both = noisy(100 + ROW - 80 * disc(80, 80, 12), 3)
    counts = [compute.objects(both, polarity=kind).count for kind in ("auto", "bright", "dark")]
    assert counts == [4, 4, 1]


@pytest.mark.parametrize("sigma", [0, 20])
def test_coins(sigma):
    assert compute.objects(noisy(data.coins(), sigma)).count == 24


@pytest.mark.parametrize("sign", [1, -1])
def test_a_black_rim_is_no_part_of_the_picture(sign):
    image = 400 + sign * IMAGE
    padded = compute.objects(np.pad(image, ((0, 30), (12, 12))))
    assert padded.count == TRUTH.max() and matched_f1(padded.labels[:-30, 12:-12], TRUTH) == 1
    turned = ndimage.rotate(image, 15, order=0)
    assert compute.objects(turned).count == TRUTH.max()


def test_hot_pixels_and_a_vignette_are_not_the_objects():
    hot = np.where(np.random.default_rng(0).random(IMAGE.shape) < 0.004, 2000, IMAGE)
    for image in (hot, IMAGE + 150 * vignette(160)):
        assert matched_f1(compute.objects(image).labels, TRUTH) > 0.9


def test_a_crowd_without_a_background_is_counted_once_it_is_described():
    assert compute.objects(data.gravel()[:128, :128], polarity="bright", diameter=14).count > 30


def test_a_fibre_is_dropped_unless_it_is_marked():
    fibre = (abs(Y - 80) < 16) & (abs(X - 80) < 72)
    image = noisy(ROW + 100 * fibre, 3)
    assert compute.objects(image).count == 4
    assert compute.objects(image, seeds=disc(80, 80, 3)).labels[fibre].all()


def test_a_stain_is_outlined_within_its_paler_rim():
    stained = sum(disc(y, x, 11) for y in (30, 90) for x in (30, 80, 130))
    density = ndimage.gaussian_filter(stained * 1.0, 2)[..., None] * [1.5, 3, 0.8]
    result = compute.objects(noisy(240 * np.exp(-density), 2), channel_axis=-1)
    assert [row["diameter"] for row in result.table] == pytest.approx([22] * 6, rel=0.08)


def test_objects_on_black_are_not_taken_for_a_padded_picture():
    assert compute.objects(IMAGE * (TRUTH > 0)).count == TRUTH.max()
    large = (noisy(np.full(Y.shape, 100.0), 5) * disc(60, 60, 56))[:, :120]
    assert np.mean((compute.objects(large).labels == 1) == (large > 0)) > 0.99


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["white", "photons", "grainy", "ramp", "vignette", "volume"])
def test_noise_holds_no_object(kind, seed):
    rng = np.random.default_rng(seed)
    image = rng.normal(size=(20, 48, 48) if kind == "volume" else (200, 200))
    if kind == "photons":
        image = rng.poisson(2, image.shape)
    image = ndimage.gaussian_filter(image, 1.5 + 2 * seed) if kind == "grainy" else image
    image = image + np.linspace(0, 20, 200) if kind == "ramp" else image
    image = image + 20 * vignette(200) if kind == "vignette" else image
    result = compute.objects(image)
    assert result.count == 0 and result.table == [] and not result.labels.any()


@pytest.mark.parametrize(("shape", "grain", "slope"), [((256, 256), 2, 10), ((20, 64, 64), 1, 0)])
def test_what_smoothing_makes_of_the_faces_is_no_sign_of_objects(shape, grain, slope):
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), grain)
    assert compute.objects(image + slope * image.std() * np.linspace(-1, 1, shape[-1])).count == 0


def test_a_crowd_in_which_nothing_stands_out_is_not_noise():
    stones = data.gravel()[:256, :256]
    assert compute.objects(stones, polarity="bright").count > 100
    # The same spectrum with random phases has the stones' grain, and no edges.
    phases = np.angle(np.fft.rfft2(np.random.default_rng(0).normal(size=stones.shape)))
    grain = np.fft.irfft2(np.abs(np.fft.rfft2(stones)) * np.exp(1j * phases))
    assert compute.objects(grain, polarity="bright").count == 0


@pytest.mark.parametrize("shape", [(128, 128), (24, 60, 60)])
def test_a_blurred_crowd_under_photon_noise_is_counted(shape):
    rng = np.random.default_rng(0)
    crowd, places, centres = np.zeros(shape), np.moveaxis(np.indices(shape), 0, -1), []
    for centre in rng.uniform(0, shape, (1000, len(shape))):
        if all(np.linalg.norm(centre - other) > 14 for other in centres):
            centres.append(centre)
            crowd[np.linalg.norm(places - centre, axis=-1) < 7] = rng.uniform(50, 100)
    result = compute.objects(rng.poisson(150 + ndimage.gaussian_filter(crowd, 2.3)))
    assert result.count == pytest.approx(len(centres), rel=0.2)
    assert dice(result.labels > 0, crowd > 0) > 0.8


@pytest.mark.parametrize("radius", [3, 20, 45, 52])
def test_one_object_of_any_size(radius):
    result = compute.objects(noisy(100.0 * disc(60, 80, radius), 10))
    assert result.count == 1 and dice(result.labels > 0, disc(60, 80, radius)) > 0.9


def test_a_large_object_among_small_ones():
    small = sum(disc(y, x, 5) for y in range(10, 120, 20) for x in (10, 30, 50))
    result = compute.objects(noisy(100.0 * (small + disc(60, 115, 26)), 5))
    assert result.count == 19
    assert max(row["diameter"] for row in result.table) == pytest.approx(52, rel=0.05)


def test_a_crowd_that_fills_most_of_the_image_is_not_taken_for_its_gaps():
    places = [(12 + 21 * i, 12 * (i % 2) + 24 * j) for i in range(6) for j in range(7)]
    crowd = np.any([disc(y, x, 10.5) for y, x in places], axis=0)
    assert crowd.mean() > 0.6
    assert compute.objects(noisy(100.0 * crowd, 5)).count == len(places)


@pytest.mark.parametrize("sigma", [2, 15])
def test_a_neck_parts_objects_that_have_no_seam(sigma):
    image = noisy(ROW + 100 * (disc(80, 71, 12) | disc(80, 89, 12)), sigma)
    labels = compute.objects(image).labels
    assert labels.max() == 6 and dice(labels == labels[80, 70], disc(80, 71, 12)) > 0.9


def test_a_dim_object_beside_a_bright_one():
    sharp = ROW + np.maximum(170 * disc(80, 69, 12), 50 * disc(80, 91, 12))
    assert compute.objects(noisy(ndimage.gaussian_filter(sharp, 1), 5)).count == 6


def test_a_seam_parts_objects_that_have_no_neck():
    slab = disc(80, 68, 12) | disc(80, 92, 12) | ((abs(Y - 80) < 12) & (abs(X - 80) < 12))
    seam = 1 - 0.45 * np.exp(-np.square((X - 80) / 1.5))
    assert compute.objects(noisy(ROW + 100 * slab, 2)).count == 5
    assert compute.objects(noisy(ROW + 100 * slab * seam, 2)).count == 6


def test_a_stack_with_thick_slices():
    spacing = (2.0, 0.5, 0.5)
    clean, truth = nuclei((16, 96, 96), 10, radius=5.5, spacing=spacing)
    result = compute.objects(noisy(clean, 10), spacing=spacing)
    assert result.count == truth.max() and matched_f1(result.labels, truth) == 1
    assert result.params["diameter"] == pytest.approx(11, rel=0.25)
    volumes = [row["volume"] for row in result.table]
    assert np.mean(volumes) == pytest.approx(4 / 3 * np.pi * 5.5**3, rel=0.15)


def test_colours_that_differ_and_a_colour_as_bright_as_its_background():
    red, green = disc(80, 40, 12), disc(80, 120, 12)
    two = noisy(np.stack([100.0 * red, 100.0 * green, 0 * ROW], -1), 4)
    assert compute.objects(two, channel_axis=-1).count == 2
    even = noisy(np.stack([ROW, 100 - ROW, 0 * ROW], -1), 4)
    assert compute.objects(even, channel_axis=-1).count == 4


def test_the_table_is_that_of_regionprops():
    colour, spacing = np.stack([IMAGE, 3 * IMAGE + 7], -1)[12:], (0.5, 0.75)
    result = compute.objects(colour, channel_axis=-1, spacing=spacing)
    regions = measure.regionprops(result.labels, colour, spacing=spacing)
    edge = np.r_[result.labels[[0, -1]].ravel(), result.labels[:, [0, -1]].ravel()]
    assert edge.any()
    for row, region in zip(result.table, regions, strict=True):
        assert row["label"] == region.label and row["on_border"] == (region.label in edge)
        assert row["area"] == pytest.approx(region.area)
        assert row["diameter"] == pytest.approx(region.equivalent_diameter_area)
        assert (row["centroid_y"], row["centroid_x"]) == pytest.approx(region.centroid)
        assert [row["mean_1"], row["mean_2"]] == pytest.approx(region.intensity_mean)
        assert row["total_2"] == pytest.approx(colour[result.labels == region.label, 1].sum())


def test_seeds_split_merge_and_add():
    image = noisy(ROW + 100 * (disc(80, 40, 12) | disc(80, 60, 12) | disc(80, 120, 14)), 3)
    plain, seeds = compute.objects(image), np.zeros(image.shape, int)
    assert plain.count == 7
    seeds[80, 112], seeds[80, 128] = 1, 2
    seeds[80, 38:63] = 3
    seeds[disc(108, 90, 6)] = 4
    result = compute.objects(image, seeds=seeds)
    assert result.count == 8 and np.array_equal(result.labels[seeds > 0], seeds[seeds > 0])
    assert np.array_equal((result.labels == 1) | (result.labels == 2), disc(80, 120, 14))
    assert dice(result.labels == 3, disc(80, 40, 12) | disc(80, 60, 12)) > 0.99
    assert matched_f1(result.labels[:40], plain.labels[:40]) == 1
    large = compute.objects(image, seeds=seeds * 10**6)
    assert large.labels.max() == 8 and matched_f1(large.labels, result.labels) == 1


def test_a_diameter_picks_the_kind_of_object_and_must_fit_the_image():
    cells = disc(60, 40, 34) | disc(60, 120, 34)
    image = noisy(60.0 * cells + 70 * (disc(55, 35, 6) | disc(65, 125, 6)), 3)
    for diameter in (12, 68):
        table = compute.objects(image, diameter=diameter / 2, spacing=0.5).table
        assert [row["diameter"] for row in table] == pytest.approx([diameter / 2] * 2, rel=0.15)
    for wrong in (1e-3, 1e6):
        with pytest.raises(ValueError, match="unit of spacing"):
            compute.objects(image, diameter=wrong)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(30, 60), st.floats(1, 6), st.floats(-2, 2))
def test_coarse_fields_keep_a_slope_away_from_the_border(size, cell, slope):
    plane = (slope * np.arange(size) + np.arange(32)[:, None]).astype(np.float32)
    coarse = Coarse(plane.shape, (2.0, 1.0), cell)
    back = coarse.voxels(coarse.means(plane))
    np.testing.assert_allclose(back[6:-9, 6:-12], plane[6:-9, 6:-12], atol=1e-3)


def test_the_sectors_of_a_disc_are_joined():
    whole = disc(60, 80, 25)
    sectors = whole * (1 + (np.arctan2(Y - 60, X - 80) * 1.5 / np.pi % 3).astype(int))
    pieces = Pieces(sectors, 3, ndimage.distance_transform_edt(whole), np.ones(whole.shape))
    assert len(set(pieces.join(whole.sum() / 3, 1)[1:])) == 1


@pytest.mark.parametrize(
    ("kind", "least"), [("fluorescent", 0.85), ("varied", 0.8), ("stained", 0.6)]
)
def test_real_nuclei(kind, least, reference_data):
    scores = []
    for path in sorted((reference_data / "nuclei").glob(f"{kind}_????????.png"))[:3]:
        image, truth = (np.array(Image.open(p)) for p in (path, f"{str(path)[:-4]}_labels.png"))
        result = compute.objects(image, channel_axis=-1 if image.ndim == 3 else None)
        scores.append(matched_f1(result.labels, truth))
    assert np.mean(scores) > least
