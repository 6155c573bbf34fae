"""What `objects` decides by itself, the arguments that overrule it, and its warnings."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import color, measure

from benchmarks.object_tools import matched_f1, micrographs, variants
from napari_variational import compute
from napari_variational.compute.counting.picking import diameter_at
from napari_variational.compute.counting.regions import octaves
from napari_variational.samples.phantoms import noisy

Y, X = np.mgrid[:120, :160]


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


def seen(levels, labels, sigma=3):
    return noisy(ndimage.gaussian_filter(np.r_[0.0, levels][labels], 1), sigma)


EIGHT = sum((1 + k) * disc(30 + 60 * (k // 4), 20 + 40 * (k % 4), 12) for k in range(8))
NUCLEI = disc(60, 42, 34) + 2 * disc(60, 118, 34)
SPOTS = (np.hypot(Y % 12 - 6, X % 12 - 6) < 2.5) & ndimage.binary_erosion(NUCLEI, iterations=4)
SPOTTED = noisy(ndimage.gaussian_filter(80.0 * (NUCLEI > 0) + 50 * SPOTS, 1), 2)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(5, 14), st.floats(1, 1.6), st.floats(0, 3.2), st.sampled_from([1, -1]))
def test_a_region_is_the_ellipse_that_a_threshold_finds(radius, aspect, turn, sign):
    along = (Y - 50) * np.cos(turn) + (X - 70) * np.sin(turn)
    across = (X - 70) * np.cos(turn) - (Y - 50) * np.sin(turn)
    shape = np.hypot(along / aspect, across) < radius
    regions = next(octaves(sign * shape.astype(np.float32), (1, 1), None)).regions[sign]
    (truth,), best = measure.regionprops(shape.astype(int)), regions.vote.argmax()
    assert regions.diameter[best] == pytest.approx(truth.equivalent_diameter_area, abs=1.5)
    assert regions.centre[best] == pytest.approx((0, *truth.centroid), abs=0.2)
    assert regions.step[best] == pytest.approx(1 / np.sqrt(2 * np.pi), rel=0.2)  # a blurred edge


@pytest.mark.parametrize(
    "levels", [np.geomspace(100, 1000, 8), [100] + [1000] * 7, [1000] + [100] * 7]
)
def test_a_tenfold_range_of_brightness(levels):
    assert matched_f1(compute.objects(seen(levels, EIGHT)).labels, EIGHT) == 1


@pytest.mark.parametrize("apart", [21, 24])
def test_a_dim_nucleus_that_touches_one_three_times_as_bright(apart):
    truth = np.where(disc(60, 60, 12), 1, 2 * disc(60, 60 + apart, 12))
    assert matched_f1(compute.objects(seen([300, 100], truth)).labels, truth) == 1


@pytest.mark.parametrize("brightness", [3, 30, 1000])
def test_a_speck_changes_no_other_object(brightness):
    image = seen(np.linspace(60, 100, 8), EIGHT)
    image[58:63, 78:83] = 100 * brightness
    labels = compute.objects(image).labels
    labels[50:70, 70:90] = 0
    assert matched_f1(labels, EIGHT) == 1


def test_spots_do_not_set_the_scale_and_a_diameter_that_is_theirs_gets_a_warning():
    assert matched_f1(compute.objects(SPOTTED).labels, NUCLEI) == 1
    with pytest.warns(UserWarning, match=r"inside larger ones.*set diameter to 6\d"):
        compute.objects(SPOTTED, diameter=5)


def test_nothing_found_in_an_image_that_is_half_foreground_gets_a_warning():
    with pytest.warns(UserWarning, match="No object was found.*Set diameter"):
        assert compute.objects(noisy(100.0 * (X < 80), 5)).count == 0


@pytest.mark.parametrize("black", [X < 0, (X > 90) & (Y > 50), (abs(X - 80) > 60) | (Y < 9)])
def test_an_empty_field_with_black_parts(black):
    assert compute.objects(noisy(np.full(Y.shape, 150.0), 6) * ~black).count == 0


def test_an_empty_well_is_judged_by_the_contrast_of_a_full_one():
    full = compute.objects(seen([1000] * 8, EIGHT)).params
    assert full["contrast"] == pytest.approx(1000, rel=0.15)
    debris = seen([30], 1 * disc(60, 80, 11))
    assert compute.objects(debris).count == 1
    assert compute.objects(debris, contrast=full["contrast"]).count == 0


def test_sensitivity_orders_the_counts():
    image = seen([1000] * 5 + [200, 100, 35], EIGHT, 1)
    assert [compute.objects(image, sensitivity=it).count for it in (0.25, 1, 4)] == [5, 7, 8]


def test_sizes_are_those_of_the_table():
    truth = disc(60, 25, 8) + 2 * disc(60, 65, 12) + 3 * disc(60, 120, 16) + 4 * disc(20, 20, 2)
    image, spacing = seen([100] * 4, truth), (0.5, 0.4)
    areas = sorted(row["area"] for row in compute.objects(image, spacing=spacing).table)[-3:]
    kept = compute.objects(image, spacing=spacing, min_size=areas[1], max_size=areas[1])
    assert [row["area"] for row in kept.table] == [areas[1]]
    assert compute.objects(image, diameter=32, min_size=1).count == 4
    with pytest.raises(ValueError, match="above max_size"):
        compute.objects(image, min_size=9, max_size=8)


def slide(haematoxylin, eosin, dab):
    """With scikit-image's stains, and its stronger logarithm undone."""
    amounts = ndimage.gaussian_filter(np.stack([haematoxylin, eosin, dab], -1) * 1.0, (1, 1, 0))
    return np.clip(noisy(245 * np.exp(-amounts @ color.rgb_from_hed), 2), 0, 255)


def test_haematoxylin_is_told_from_eosin():
    nuclei = EIGHT * (EIGHT % 2)
    image = slide(1.2 * (nuclei > 0), 0.6 + 1.5 * (nuclei < EIGHT), 0 * Y)
    result = compute.objects(image, channel_axis=-1)
    assert result.params["stain"] == "haematoxylin" and matched_f1(result.labels, nuclei) == 1
    assert compute.objects(image, channel_axis=-1, stain="none").count == 8
    assert np.array_equal(compute.objects(image, **result.params).labels, result.labels)


def test_dab_is_told_from_haematoxylin():
    brown = EIGHT * (EIGHT <= 3)
    image = slide(0.9 * (EIGHT > 0), 0 * Y, 1.0 * (brown > 0))
    assert matched_f1(compute.objects(image, channel_axis=-1, stain="dab").labels, brown) == 1
    assert matched_f1(compute.objects(image, channel_axis=-1).labels, EIGHT) == 1
    with pytest.raises(ValueError, match="needs red, green and blue"):
        compute.objects(image[..., 0], stain="dab")


@pytest.mark.parametrize("ground", [0, 120])
def test_bright_objects_in_colour_are_no_slide(ground):
    image = (ground + seen([100] * 8, EIGHT))[..., None] * [0.5, 0.8, 1]
    result = compute.objects(image, channel_axis=-1)
    assert (result.params["stain"], result.count) == ("none", 8)


def test_the_diameter_at_a_point():
    image = noisy(100 + 80.0 * disc(60, 50, 30) - 60 * disc(30, 120, 9), 4)
    assert diameter_at(image, (0.5, 0.5), (70, 45), "auto") == pytest.approx(30, rel=0.1)
    assert diameter_at(image, (0.5, 0.5), (31, 118), "auto") == pytest.approx(9, rel=0.15)
    with pytest.raises(ValueError, match="no round object"):
        diameter_at(image, (1, 1), (100, 130), "auto")


def test_real_micrographs(reference_data):
    for name, image, spacing, right in micrographs():
        if image.size < 10**5:
            labels = compute.objects(image, spacing=spacing).labels
            assert right[0] <= labels.max() <= right[1], name
        if name == "grainy_three.tif":
            for kind, other, steps, (fewest, most) in variants(image, spacing, labels, right):
                assert fewest <= compute.objects(other, spacing=steps).count <= most, kind


def test_a_real_slide(reference_data):
    image, truth = (
        tifffile.imread(reference_data / "histology" / f"B0-5710{end}.tif")
        for end in ("", "_labels")
    )
    assert matched_f1(compute.objects(image, channel_axis=-1).labels, truth) > 0.65


def test_dark_spots_do_not_lower_the_background_of_bright_objects():
    image = 100 + seen([100, -70] * 4, EIGHT)
    assert matched_f1(compute.objects(image).labels, EIGHT * (EIGHT % 2)) == 1


def test_haematoxylin_of_another_shade_is_no_dab():
    density = ndimage.gaussian_filter(1.2 * (EIGHT > 0), 1)[..., None] * [0.56, 0.72, 0.41]
    image = noisy(245 * np.exp(-density), 2)
    assert compute.objects(image, channel_axis=-1, stain="dab").count == 0


def test_a_widefield_nucleus_is_not_cut_at_its_plane_of_focus(reference_data):
    stack = tifffile.imread(reference_data / "widefield" / "nucleus.tif")
    assert compute.objects(stack[:, 1]).count == 1
