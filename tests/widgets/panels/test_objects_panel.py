import csv

import numpy as np
import pytest
import tifffile
from clicks import canvas_of, drag_on_image, press
from qtpy.QtCore import Qt

from napari_variational.samples.object_phantoms import nuclei
from napari_variational.samples.phantoms import noisy
from napari_variational.widgets import launch
from napari_variational.widgets.views.row_table import heading

CLEAN, TRUTH = nuclei((128, 128), 8)
IMAGE = noisy(CLEAN, 5)


def click_row(table, number, qtbot):
    place = table.visualRect(table.model().index(number, 0)).center()
    qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=place)


def test_the_table_is_shown_sorted_saved_and_follows_painting(
    viewer, open_panel, settle, qtbot, tmp_path
):
    viewer.add_image(IMAGE, scale=(0.5, 0.5), translate=(10, 20), units="um")
    panel = open_panel("objects")
    assert not panel.save.enabled
    panel.run()
    layer, table = settle(panel), panel.table
    assert panel.count.text().startswith("8 objects") and table.model().rowCount() == 8
    assert table.model().headerData(2, Qt.Orientation.Horizontal) == "area (µm²)"
    table.sortByColumn(2, Qt.SortOrder.DescendingOrder)
    click_row(table, 0, qtbot)
    largest = np.bincount(layer.data.ravel())[1:].argmax() + 1
    centre = np.argwhere(layer.data == largest).mean(axis=0) * 0.5 + (10, 20)
    assert layer.selected_label == largest
    assert viewer.scene.camera.center[1:] == pytest.approx(centre, abs=0.5)

    panel.save_table(tmp_path / "cells.csv")
    with (tmp_path / "cells.csv").open() as file:
        row = list(csv.DictReader(file))[largest - 1]
    assert float(row["area_um2"]) == np.count_nonzero(layer.data == largest) / 4
    assert [float(row[f"centroid_{axis}_um"]) for axis in "yx"] == pytest.approx(centre)

    half, rest = np.array_split(np.argwhere(layer.data == largest), 2)
    layer.data_setitem(tuple(half.T), 99)
    panel.run()
    labels = settle(panel).data
    assert panel.count.text().startswith("9 objects")
    (first,), (second,) = (np.unique(labels[*part.T]) for part in (half, rest))
    assert 0 < first != second > 0

    viewer.layers.remove(layer)
    assert table.model().rowCount() == 0 and not panel.save.enabled


def test_a_row_leads_to_its_time_point_and_slice(viewer, open_panel, settle, qtbot):
    stacks = [nuclei((20, 40, 40), 2, radius=5, seed=seed)[0] for seed in (0, 1)]
    viewer.add_image(noisy(np.stack(stacks), 4), scale=(1, 2, 2, 2))
    panel = open_panel("objects")
    panel.run()
    layer = settle(panel)
    assert panel.count.text().startswith("4 objects in 2 frames")
    for number, row in enumerate(panel.table.rows):
        click_row(panel.table, number, qtbot)
        at = np.rint(layer.world_to_data([*viewer.dims.point[:2], *viewer.scene.camera.center[1:]]))
        assert at[0] == row["t"] and layer.data[tuple(at.astype(int))] == row["label"]


def test_count_correct_and_save_by_clicking(
    make_napari_viewer, settle, qtbot, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("plate.tif", IMAGE.astype(np.float32))
    viewer = make_napari_viewer(show=True)
    viewer.window.resize(1366, 768)
    qtbot.waitUntil(canvas_of(viewer).isValid)
    viewer.open("plate.tif", plugin=launch.PLUGIN)
    panel = viewer.window.add_plugin_dock_widget(launch.PLUGIN, "Count objects")[1]
    press(panel, "Run")
    settle(panel)
    assert panel.count.text().startswith("8 objects")

    lone, *pair = (np.argwhere(label == TRUTH).mean(axis=0) for label in (1, 2, 3))
    press(panel, "Split and merge")
    numbers = [settle(panel).data[*centre.astype(int)] for centre in pair]
    for shift in (-5, 5):
        drag_on_image(viewer, (lone[0], lone[1] + shift))
    qtbot.waitUntil(lambda: panel.count.text().startswith("9 objects"), timeout=60_000)
    drag_on_image(viewer, *pair)
    qtbot.waitUntil(lambda: panel.count.text().startswith("8 objects"), timeout=60_000)
    labels = settle(panel).data
    (merged,) = {labels[*centre.astype(int)] for centre in pair}
    assert merged in numbers

    click_row(panel.table, [row["label"] for row in panel.table.rows].index(merged), qtbot)
    assert viewer.scene.camera.center[1:] == pytest.approx(np.mean(pair, axis=0), abs=3)
    press(panel, "Save table…")
    with (tmp_path / "plate_objects.csv").open() as file:
        sizes = [int(row["voxels"]) for row in csv.DictReader(file)]
    assert sizes == np.unique(labels, return_counts=True)[1][1:].tolist()


def test_headings():
    names = ["volume_mm3", "centroid_x_px", "mean_2", "on_border"]
    assert list(map(heading, names)) == ["volume (mm³)", "x (px)", "mean 2", "on border"]


def test_a_click_sets_the_diameter_and_a_circle_shows_it(viewer, open_panel, settle, qtbot):
    y, x = np.mgrid[:128, :128]
    image = 100.0 * (np.hypot(y - 64, x - 80) < 30) + 100 * (np.hypot(y - 20, x - 20) < 8)
    viewer.add_image(noisy(image, 4), scale=(0.5, 0.5), translate=(10, 20), units="um")
    panel = open_panel("objects")
    viewer.window._qt_window.show()
    qtbot.waitExposed(canvas_of(viewer))
    viewer.reset_view()
    panel.run()
    settle(panel)
    circle = panel.layers.get("diameter")
    assert circle.size[0] == pytest.approx(30, rel=0.1)
    press(panel, "Pick")
    drag_on_image(viewer, (20, 30))
    settle(panel)
    assert panel.controls["diameter"].value == pytest.approx(8, rel=0.1)
    assert circle.size[0] == pytest.approx(panel.controls["diameter"].value)
    assert circle.data[0] == pytest.approx((20, 30), abs=0.5)
    assert not panel.picker.button.native.isChecked()
    panel.picker.box.value = False
    assert circle not in viewer.layers
