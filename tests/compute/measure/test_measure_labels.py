import dask.array as da
import numpy as np
import pytest
from skimage import measure

from napari_variational import compute
from napari_variational.compute.measure import measure_labels
from napari_variational.samples.object_phantoms import nuclei


def scene(shape):
    labels = nuclei(shape, 6, radius=6, seed=2)[1]
    labels[..., 10:12, :] = 0  # so that some are not convex, or in two parts
    return labels, np.random.default_rng(0).uniform(0, 99, (*shape, 2))


def ball(radius, spacing):
    axes = np.ix_(*(np.arange(-radius - 2, radius + 2, step) + 0.1 for step in spacing))
    return sum(axis**2 for axis in axes) < radius**2


@pytest.mark.parametrize("spacing", [(0.5, 0.5), (0.5, 0.8), (2.0, 0.5, 0.7)])
def test_the_columns_are_those_of_regionprops(spacing):
    labels, image = scene((24, 40, 44)[-len(spacing) :])
    table = compute.measure_labels(labels, image, spacing=spacing, channel_axis=-1)
    regions = measure.regionprops(labels, image, spacing=spacing)
    assert min(row["solidity"] for row in table) < 0.9
    for row, region in zip(table, regions, strict=True):
        expected = {
            "label": region.label,
            "area" if labels.ndim == 2 else "volume": region.area,
            "diameter": region.equivalent_diameter_area,
            "centroid_y": region.centroid[-2],
            "centroid_x": region.centroid[-1],
            "axis_major": region.axis_major_length,
            "axis_minor": region.axis_minor_length,
            "solidity": region.solidity,
            "mean_1": region.intensity_mean[0],
            "min_2": region.intensity_min[1],
            "max_2": region.intensity_max[1],
            "std_2": region.intensity_std[1],
            "total_2": image[labels == region.label, 1].sum(),
        }
        if spacing[0] == spacing[1]:
            expected["perimeter"] = region.perimeter
        assert {name: row[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("spacing", [(1, 0.4), (0.4, 1), (1, 1, 1), (2, 0.5, 0.5)])
def test_the_boundary_of_a_ball(spacing):
    mask = ball(20, spacing)
    (row,) = compute.measure_labels(mask, mask, spacing=spacing)
    if mask.ndim == 2:
        assert row["perimeter"] == pytest.approx(2 * np.pi * 20, rel=0.02)
    else:
        assert row["surface"] == pytest.approx(4 * np.pi * 20**2, rel=0.02)
        assert row["axis_middle"] == pytest.approx(40, rel=0.02)


@pytest.mark.parametrize("shape", [(50, 44), (24, 40, 44)])
def test_tiles_and_large_numbers_change_nothing(shape, monkeypatch):
    labels, image = scene(shape)
    labels, parents = labels.astype(np.uint64) * 10**10, np.indices(shape)[-1] // 20
    whole = compute.measure_labels(labels, image, channel_axis=-1, within=parents)
    monkeypatch.setattr(measure_labels, "TILE", labels.size // 7)
    lazy = da.from_array(labels), da.from_array(np.moveaxis(image, -1, 0))
    assert compute.measure_labels(*lazy, channel_axis=0, within=da.from_array(parents)) == whole
    assert [row["label"] for row in whole] == np.unique(labels)[1:].tolist()


def test_a_parent_is_the_one_overlapped_most_and_nan_is_left_out():
    labels = np.array([[1, 1, 1, 1, 1, 0, 2, 0, 3.0]])
    parents = np.array([[0, 0, 4, 7, 7, 7, 0, 0, 4]])
    image = np.array([[np.nan, 2, 2, 4, 4, 9, np.nan, 9, 5]])
    table = compute.measure_labels(labels, image, within=parents)
    assert [row["parent"] for row in table] == [7, 0, 4]
    assert [row["mean_1"] for row in table] == pytest.approx([3, np.nan, 5], nan_ok=True)
    assert [row["on_border"] for row in table] == [True, False, True]


@pytest.mark.filterwarnings("error")
def test_flat_objects_in_a_volume_and_one_slice_of_a_stack():
    labels = np.zeros((3, 6, 6), int)
    labels[1, 1:4, 1:4], labels[2, 5, 5] = 1, 2
    table = compute.measure_labels(labels, labels)
    assert [(row["solidity"], row["axis_minor"]) for row in table] == [(1, pytest.approx(0))] * 2
    (row,) = compute.measure_labels(labels[1:2], labels[1:2], spacing=(5, 2, 2))
    assert (row["area"], row["centroid_x"]) == (36, 4)


@pytest.mark.parametrize(
    ("message", "labels", "image", "more"),
    [
        ("must be equal", np.ones((4, 5)), np.ones((4, 6)), {}),
        ("channel_axis", np.ones((4, 5)), np.ones((4, 5, 3)), {}),
        ("whole numbers", np.full((4, 5), 0.5), np.ones((4, 5)), {}),
        ("whole numbers", np.full((4, 5), np.inf), np.ones((4, 5)), {}),
        ("within has shape", np.ones((4, 5)), np.ones((4, 5)), {"within": np.ones((2, 2))}),
        ("spacing", np.ones((4, 5)), np.ones((4, 5)), {"spacing": (1, 1, 1)}),
    ],
)
def test_bad_input_is_named(message, labels, image, more):
    with pytest.raises(ValueError, match=message):
        compute.measure_labels(labels, image, **more)
