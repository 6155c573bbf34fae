"""From the file to the saved result, by the menus, the mouse and the keys of a real window."""

import csv
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from cases import blobs, dice
from clicks import answering, canvas_of, choose, drag, drag_on_image, enter, menu_entry, press
from discs import DISCS, LEFT, RIGHT
from napari.layers import Labels
from qtpy.QtCore import QPointF
from qtpy.QtGui import QColor

from napari_variational import compute
from napari_variational.cli import main
from napari_variational.compute.core import catalogue
from napari_variational.io import files
from napari_variational.samples import phantoms
from napari_variational.widgets import launch
from napari_variational.widgets.views.painter import pixels
from napari_variational.widgets.views.planes.dock import TITLE


@pytest.fixture
def viewer(make_napari_viewer, qtbot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    viewer = make_napari_viewer(show=True)
    viewer.window.resize(1366, 768)
    qtbot.waitUntil(canvas_of(viewer).isValid)
    return viewer


def begin(viewer, path, model):
    viewer.open(path, plugin=launch.PLUGIN)
    return viewer.window.add_plugin_dock_widget(launch.PLUGIN, catalogue.load(model).title)[1]


def test_denoise_one_channel_of_a_stack_and_then_two(viewer, settle):
    stack = np.stack([blobs((6, 30, 32)), 255 - blobs((6, 30, 32))[::-1]], 1).astype(np.float32)
    notes = {"axes": "ZCYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite("cells.ome.tif", stack, metadata=notes)
    panel = begin(viewer, "cells.ome.tif", "rof")
    dapi, gfp = viewer.layers
    choose(panel.source.widget, gfp.name)
    enter(panel.controls["strength"], "2")
    press(panel, "Run")
    layer = settle(panel)
    assert layer.colormap == gfp.colormap and (dapi.visible, gfp.visible) == (True, False)
    assert set(viewer.layers.selection) == {layer}
    answering(menu_entry(viewer, "File", "Save Selected").trigger, "clean.tif")
    saved = files.read(Path("clean.tif"))
    assert np.array_equal(saved.data, compute.rof(stack[:, 1], strength=2).image)

    press(panel, "Save recipe", "gfp")
    assert main(["run", "rof", "cells.ome.tif", "--recipe=gfp.toml", "-o", "again.tif"]) == 0
    assert np.array_equal(files.read(Path("again.tif")).data, saved.data)

    press(panel, "DAPI")
    press(panel, "Run")
    both = compute.rof(stack, strength=2, channel_axis=1).image
    assert np.array_equal(settle(panel).data, both[:, 1])
    assert np.array_equal(viewer.layers[f"{dapi.name} rof"].data, both[:, 0])
    press(panel, "Before (Q)")
    assert [each for each in viewer.layers if each.visible] == [dapi, gfp]
    choose(panel.source.widget, dapi.name)
    press(panel, "Load", "gfp.toml")
    assert panel.job().sources == [gfp]


def test_segment_an_image_and_correct_it_by_painting(viewer, settle):
    tifffile.imwrite("discs.tif", DISCS.astype(np.float32))
    panel = begin(viewer, "discs.tif", "chan_vese")
    press(panel, "Run")
    assert dice(settle(panel).data == 1, LEFT | RIGHT) > 0.98
    choose(panel.brush.phase, "Object")
    press(panel, "Paint")
    drag_on_image(viewer, (32, 36), (32, 47), (32, 58))
    assert settle(panel).data[32, 20:75].all()
    choose(panel.brush.phase, "Background")
    drag_on_image(viewer, (15, 70), (32, 70), (49, 70))
    corrected = settle(panel).data
    assert not corrected[15:50, 70].any() and corrected[32, 47]
    press(panel, "Measure and export")
    press(panel, "Labels", "result.tif")
    settle(panel)
    (reopened,) = viewer.open("result.tif", plugin=launch.PLUGIN)
    assert isinstance(reopened, Labels) and np.array_equal(reopened.data, corrected + 1)


def test_inspect_a_brain_in_three_planes_and_export_its_volumes(viewer, settle, qtbot):
    truth = np.pad(phantoms.nested((20, 22, 24)) - 1, ((0, 5), (3, 0), (0, 1)))
    scan = (np.abs(phantoms.noisy(50.0 * truth, 3)) * (truth > 0)).astype(np.float32)
    affine = np.array([[-2, 0, 0, 7], [0, 2, 0, -20], [0, 0, 3, 9], [0, 0, 0, 1]])
    nib.save(nib.Nifti1Image(scan, affine), "t1.nii.gz")
    panel = begin(viewer, "t1.nii.gz", "brain_tissue")
    choose(panel.controls["contrast"].widget, "T1")  # nested balls do not show it
    press(panel, "Three planes")
    planes = viewer.window.dock_widgets[TITLE]
    press(panel, "Run")
    labels = settle(panel)
    qtbot.waitUntil(lambda: planes.idle)
    assert [pane.title for pane in planes.panes] == ["Axial", "Coronal", "Sagittal"]

    voxel = np.argwhere(truth == 3).mean(axis=0).round().astype(int)
    shown = np.subtract(truth.shape, 1) - voxel
    point = labels.data_to_world((shown[2], shown[1], voxel[0]))
    for pane in planes.panes[:2]:
        drag(pane, pane.to_screen().map(QPointF(*(point[axis] for axis in pane.axes[::-1]))))
        qtbot.waitUntil(lambda: planes.idle)
    assert viewer.dims.point == point
    x, y, z = affine[:3] @ [*voxel, 1]
    assert x < 0 < z
    place, value, label = planes.readout.text().split("   |   ")
    sides = f"{-x} L, {abs(y)} {'PA'[int(y >= 0)]}, {z} S"
    assert place == f"Voxel {', '.join(map(str, voxel))}  at {sides} mm"
    assert (value, label) == (f"t1: {scan[tuple(voxel)]:.5g}", "label 3 (White matter)")
    for pane in planes.panes:
        for colour in panel.colours[1:]:
            away = np.abs(pixels(pane.image) - np.array(QColor(colour).getRgb()[:3])).max(axis=-1)
            assert (away < 40).sum() > 10

    press(panel, "Table", "volumes")
    settle(panel)
    with Path("volumes.csv").open() as file:
        rows = list(csv.DictReader(file))
    expected = np.bincount(truth.ravel())[1:] * 12 / 1000
    np.testing.assert_allclose([float(row["volume_ml"]) for row in rows], expected, rtol=0.05)

    panel.set_arguments({"tol": 0, "max_iter": 10**8})
    press(panel, "Run")
    before = planes.panes[2].image
    viewer.dims.set_point(2, point[2] + 8)
    qtbot.waitUntil(lambda: planes.panes[2].image != before, timeout=60_000)
    assert panel.runner.busy
    press(panel, "Stop")
    viewer.window.remove_dock_widget(planes)
    qtbot.waitUntil(lambda: panel.idle and planes.idle, timeout=60_000)
