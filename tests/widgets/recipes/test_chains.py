"""Panels that follow one another, as a recipe, as Python, as a file and on a folder."""

import csv
import re
import threading
import tomllib
from pathlib import Path
from shlex import split as words

import nibabel as nib
import numpy as np
import pytest
import tifffile
from cases import blobs
from clicks import press
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QPushButton

from napari_variational import compute
from napari_variational.batch import workers
from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.io.chain import INPUT, Chain, Link
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Picture
from napari_variational.jobs.job import Job
from napari_variational.widgets.recipes.folder_dialog import REPLACE, FolderDialog
from napari_variational.widgets.recipes.recipe_bar import ON_FOLDER, SAVE_RESULT
from napari_variational.widgets.sources.region import SLICE

PLUGIN = "napari-variational"
IMAGE = blobs().astype(np.uint8)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def step(open_panel, settle):
    """Opens a panel on a layer, runs it, and gives it with its result."""

    def solved(model, image, *, channels=(), layers=None, **arguments):
        panel = open_panel(model)
        panel.source.value, panel.channels.value = image, channels
        panel.set_arguments(arguments)
        for name, layer in (layers or {}).items():
            panel.choose_layer(name, layer)
        panel.run()
        return panel, settle(panel)

    return solved


@pytest.fixture
def rested(viewer, qtbot):
    def panels():
        docked = viewer.window.dock_widgets.values()
        qtbot.waitUntil(lambda: all(each.idle for each in docked), timeout=120_000)
        return [each for each in docked if hasattr(each, "model")]

    return panels


def ok(*lines):
    for line in lines:
        assert main(words(line)) == 0, line


def cells(name, count=3):
    rows, columns = np.indices((48, 80))
    discs = sum(np.hypot(rows - 24, columns - 14 - 24 * at) < 7 for at in range(count))
    dapi = 40 + 150 * discs + np.random.default_rng(0).normal(0, 6, discs.shape)
    data = np.stack([10 * (1 + (columns - 2).clip(0, 71) // 24), dapi]).astype(np.uint8)
    named, geometry = (Channel("GFP"), Channel("DAPI")), Geometry({"X": 0.5, "Y": 0.5}, "um")
    files.write(Path(name), Picture(data, "CYX", geometry, channels=named))
    return name


def scan(name):
    affine = np.diag([1, -2, 1.5, 1]) + np.eye(4, k=3) * 7
    nib.save(nib.Nifti1Image(blobs((14, 18, 20)).astype("i2"), affine), name)
    return name


def copied(panel):
    panel.recipes.copy()
    exec(code := QApplication.clipboard().text(), scope := {"viewer": panel.viewer})
    return code, scope["output"]


def toml(name):
    return tomllib.loads(Path(name).read_text("utf-8"))


def test_denoise_count_and_measure_is_saved_replayed_and_loaded(viewer, step, open_panel, rested):
    gfp, dapi = viewer.open(cells("a.ome.tif"), plugin=PLUGIN)
    first, clean = step("rof", dapi, strength=2)
    last, labels = step("objects", clean, diameter=7)
    expected, last.recipes.measure.value = labels.data.copy(), True
    press(last, "Save recipe", "r")
    assert "ROF denoising → Count objects → Measure" in last.bar.status.text()
    ok("run r.toml a.ome.tif -o b.ome.tif")
    assert np.array_equal(tifffile.imread("b.ome.tif"), expected)
    rows = csv.DictReader(Path("b.csv").read_text("utf-8").splitlines())
    assert sorted(float(row["mean_1"]) for row in rows) == [10, 20, 30]
    code, output = copied(last)
    assert np.array_equal(output, expected) and code.count("viewer.layers") == 1

    press(last, SAVE_RESULT, "c.ome.tif")
    rested()
    assert Path("c.csv").read_bytes() == Path("b.csv").read_bytes()

    for panel in (first, last):
        panel.set_arguments({})
    for layer in list(viewer.layers)[2:]:
        viewer.layers.remove(layer)
    viewer.window.remove_dock_widget(first)
    last.source.value, last.recipes.measure.value = gfp, False
    press(last, "Load", "r.toml")
    (opened,) = set(rested()) - {last}
    assert opened.source.value is dapi and last.source.value is opened.layers.get("image")
    assert np.array_equal(last.layers.get("labels").data, expected)
    last.recipes.save(Path("again.toml"))
    assert toml("again.toml") == toml("r.toml")


def test_a_phase_as_a_mask_and_one_model_twice(viewer, step, rested):
    raw = viewer.add_image(IMAGE)
    first, clean = step("rof", raw)
    middle, labels = step("chan_vese", clean)
    middle.dark_objects.value = True
    last, result = step("rof", raw, layers={"mask": labels}, strength=3)
    last.recipes.save(Path("r.toml"))
    assert Chain.load(Path("r.toml")).steps[2].links == {
        "image": INPUT,
        "mask": Link(1, "labels", 1),
    }
    tifffile.imwrite("a.tif", IMAGE)
    ok("run r.toml a.tif -o b.tif")
    expected = result.data.copy()
    assert np.array_equal(tifffile.imread("b.tif"), expected)
    assert np.array_equal(copied(last)[1], expected)

    for panel in (first, middle):
        viewer.window.remove_dock_widget(panel)
    for layer in list(viewer.layers)[1:]:
        viewer.layers.remove(layer)
    last.recipes.load(Path("r.toml"))
    assert len(rested()) == 3
    assert np.array_equal(last.layers.get("image").data, expected)


def test_a_step_is_saved_as_it_made_its_layer_wherever_its_panel_is(viewer, step, settle):
    raw = viewer.add_image(IMAGE)
    first, clean = step("rof", raw, strength=2)
    last, _ = step("chan_vese", clean)

    def strengths():
        last.recipes.save(Path("r.toml"))
        return [it.recipe.parameters["strength"] for it in Chain.load(Path("r.toml")).steps]

    first.controls["strength"].value = 3
    assert strengths() == [2, 1] and "is stale" in last.bar.status.text()
    first.run()
    settle(first)
    viewer.window.remove_dock_widget(first)
    assert strengths() == [3, 1] and "stale" not in last.bar.status.text()
    viewer.layers.remove(raw)
    assert strengths() == [1] and "It starts from" in last.bar.status.text()


def test_panels_that_read_each_other_are_refused(viewer, step, settle):
    first, clean = step("rof", viewer.add_image(IMAGE))
    last, labels = step("chan_vese", clean)
    first.choose_layer("mask", labels)
    first.run()
    settle(first)
    last.recipes.save(Path("r.toml"))
    assert "each other" in last.bar.status.text() and not Path("r.toml").exists()


def test_python_for_a_slice_of_a_scan_that_is_shown_flipped(viewer, step, settle):
    _, clean = step("rof", viewer.open(scan("a.nii"), plugin=PLUGIN)[0])
    last, _ = step("rof", clean)
    last.scope.value = SLICE
    viewer.dims.set_current_step(0, 4)
    last.run()
    settle(last)
    code, output = copied(last)
    assert code.count("compute.rof") == 2 and np.array_equal(output, last.shown.result.image)


def test_a_movie_that_is_denoised_across_time_and_then_segmented(viewer, step):
    movie = np.random.default_rng(0).normal(IMAGE, 20, (5, *IMAGE.shape)).astype("f4")
    tifffile.imwrite("a.tif", movie)
    _, clean = step("rof", viewer.add_image(movie), across_time=True)
    last, labels = step("chan_vese", clean)
    last.recipes.save(Path("r.toml"))
    ok("run r.toml a.tif -o b.tif")
    assert np.array_equal(tifffile.imread("b.tif") == 2, labels.data)
    code, output = copied(last)
    assert "time_axis=0" in code and np.array_equal(output, labels.data[0])


def test_one_of_the_channels_that_were_denoised_together(viewer, step):
    both = viewer.open(cells("a.ome.tif"), plugin=PLUGIN)
    step("rof", both[0], channels=both)
    last, labels = step("chan_vese", viewer.layers["a DAPI rof"])
    last.recipes.save(Path("r.toml"))
    ok("run r.toml a.ome.tif -o b.tif")
    assert np.array_equal(tifffile.imread("b.tif") == 2, labels.data)
    assert np.array_equal(copied(last)[1], labels.data)


@pytest.mark.parametrize(
    ("make", "name", "flags"),
    [(scan, "a.nii", ""), (cells, "a.ome.tif", "--channel 1"), (None, "a.tif", "--axes TYX")],
)
def test_save_result_writes_what_the_command_writes(make, name, flags, viewer, step, rested):
    make(name) if make else tifffile.imwrite(name, np.stack([IMAGE] * 5))
    source = viewer.open(name, plugin=PLUGIN)[0]
    panel, _ = step("rof", source)
    panel.axes.value = "" if make else "TYX"
    panel.controls["strength"].value, panel.scope.value = 2, SLICE
    panel.run()  # from the last result, and on a part
    press(panel, SAVE_RESULT)
    rested()
    ours = name.replace("a.", "a_rof.")
    assert panel.bar.status.text() == f"Saved {ours}, with its recipe."
    ok(f"run rof {name} -o cli/{ours} --strength 2 {flags}")
    for file in (ours, f"{ours}.toml"):
        both = (re.sub(rb"uuid:[-\w]+", b"", Path(it, file).read_bytes()) for it in ("", "cli"))
        assert len(set(both)) == 1
    panel.recipes.save_result(Path(name), overwrite=True)
    rested()
    assert "is an input" in panel.bar.status.text()
    panel.axes.value = ""
    panel.recipes.load(Path(f"{ours}.toml"))
    assert panel.axes.value == ("" if make else "TYX")


def test_a_mask_is_named_if_it_is_a_file_and_saved_if_it_was_painted(viewer, step, rested):
    (source,) = viewer.open(scan("a.nii"), plugin=PLUGIN)
    inside = np.pad(np.ones((10, 14, 16), "u1"), 2)
    nib.save(nib.Nifti1Image(inside, nib.load("a.nii").affine), "a_mask.nii")
    (mask,) = viewer.open("a_mask.nii", plugin=PLUGIN)
    panel, _ = step("rof", source, layers={"mask": mask})
    for name, named in (("b", "a_mask.nii"), ("c", "c_mask.nii")):
        panel.recipes.save_result(Path(f"{name}.nii"))
        rested()
        assert toml(f"{name}.nii.toml")["files"] == {"mask": named}
        ok(f"run {name}.nii.toml a.nii -o again.nii --overwrite")
        assert Path("again.nii").read_bytes() == Path(f"{name}.nii").read_bytes()
        mask.data[:6, :5] = 0
    assert Path("b.nii").read_bytes() != Path("c.nii").read_bytes()
    panel.choose_layer("mask", None)
    panel.recipes.load(Path("c.nii.toml"))
    assert np.array_equal(panel.chosen_layers()["mask"].data, mask.data)


def test_a_psf_layer_is_saved_with_the_result_and_loaded_again(viewer, step, rested):
    tifffile.imwrite("a.tif", IMAGE)
    (source,) = viewer.open("a.tif", plugin=PLUGIN)
    panel, _ = step("deblur", source, layers={"psf": viewer.add_image(compute.gaussian_psf(1))})
    panel.recipes.save_result(Path("b.tif"))
    rested()
    ok("run b.tif.toml a.tif -o again.tif")
    assert Path("again.tif").read_bytes() == Path("b.tif").read_bytes()
    panel.psf.reset()
    panel.recipes.load(Path("b.tif.toml"))
    assert panel.chosen_layers()["psf"].name == "b_psf"


def test_saving_is_stopped_by_its_button(viewer, open_panel, rested, qtbot):
    viewer.add_image(IMAGE)
    panel = open_panel("rof")
    panel.set_arguments({"tol": 0, "max_iter": 10**8})
    press(panel, SAVE_RESULT, "a.tif")
    qtbot.wait(150)
    next(it for it in panel.findChildren(QPushButton) if it.text().startswith("Stop sav")).click()
    rested()
    assert panel.bar.status.text().startswith("Stopped.") and not list(Path().iterdir())


def started(panel, **typed):
    press(panel, ON_FOLDER)
    dialog = panel.findChild(FolderDialog)
    for name, text in typed.items():
        (dialog.files.get(name) or getattr(dialog, name)).setText(text)
    dialog.start.click()
    return panel.viewer.window.dock_widgets["Folder"]


def column(view, name):
    table = view.table
    at = [table.horizontalHeaderItem(it).text() for it in range(table.columnCount())].index(name)
    return [table.item(row, at).text() for row in range(table.rowCount())]


def click(view, file):
    cell = view.table.item(column(view, "file").index(file), 0)
    place = view.table.visualItemRect(cell).center()
    QTest.mouseClick(view.table.viewport(), Qt.MouseButton.LeftButton, pos=place)


def test_a_folder_gives_the_commands_batch_and_a_row_opens_its_image(viewer, step, rested):
    Path("plate").mkdir()
    Path("plate/<b>.tif").write_text("no image")
    cells("plate/b.ome.tif", 2)
    _, clean = step("rof", viewer.open(cells("plate/a.ome.tif"), plugin=PLUGIN)[1])
    panel, _ = step("objects", clean, diameter=7)
    view = started(panel)
    rested()
    assert view.status.text().startswith("2 of 3 done, 1 failed, in plate_results")
    assert column(view, "file") == ["<b>.tif", "a.ome.tif", "b.ome.tif"]
    assert column(view, "count") == ["", "3", "2"]

    panel.recipes.save(Path("r.toml"))
    written = Path("plate_results/b.ome.tif").stat().st_mtime_ns
    ok(
        "batch r.toml plate -o plate_results --include *.ome.tif",
        "run r.toml plate/b.ome.tif -o b.ome.tif",
    )
    assert Path("plate_results/b.ome.tif").stat().st_mtime_ns == written
    expected, before = tifffile.imread("b.ome.tif"), len(viewer.layers)

    view.table.sortItems(0, Qt.SortOrder.DescendingOrder)
    for file in ("a.ome.tif", "b.ome.tif"):
        click(view, file)
        rested()
    shown = [layer for layer in viewer.layers if layer.visible]
    assert [layer.name for layer in shown] == ["b GFP", "b DAPI", "b objects"]
    assert np.array_equal(shown[-1].data, expected) and len(viewer.layers) == before + 3
    assert np.array_equal(shown[-1].extent.world, shown[0].extent.world)
    shown[-1].paint((3, 3), 9)
    click(view, "a.ome.tif")
    rested()
    view.back.click()
    assert list(viewer.layers)[before:] == shown and clean.visible

    dialog = panel.findChild(FolderDialog)
    dialog.calibrate.setChecked(True)
    started(panel, include="b*")
    rested()
    assert REPLACE in column(view, "message")[0]
    dialog.overwrite.setChecked(True)
    started(panel)
    rested()
    stated = toml("plate_results/b.ome.tif.toml")["steps"][1]["parameters"]
    assert stated["contrast"] == panel.shown.result.params["contrast"]
    started(panel, include="c*")
    rested()
    assert "matches none" in view.status.text()


def test_a_folder_is_stopped_and_resumed(viewer, step, rested, qtbot, monkeypatch):
    Path("plate").mkdir()
    for name in "abc":
        tifffile.imwrite(f"plate/{name}.tif", IMAGE)
    tifffile.imwrite("plate/b_mask.tif", (IMAGE > 90).astype("u1"))
    mask = viewer.add_labels(np.ones_like(IMAGE))
    panel, _ = step("rof", viewer.add_image(IMAGE), layers={"mask": mask})
    run, solved, go_on = Job.run, [], threading.Event()

    def held(job, *more):
        if solved:
            assert go_on.wait(60)
        results = run(job, *more)
        solved.append(job.source.stem)
        return results

    monkeypatch.setattr(Job, "run", held)
    monkeypatch.setattr(workers, "thread_count", lambda: 1)
    view = started(
        panel, images="plate", results=str(Path("out").absolute()), mask="{name}_mask.tif"
    )
    qtbot.waitUntil(lambda: view.progress.value() == 1, timeout=60_000)
    view.button.click()
    go_on.set()
    rested()
    assert (view.status.text(), view.button.text()) == ("Stopped: 1 of 3 done.", "Resume")
    view.button.click()
    rested()
    assert sorted(solved) == ["a", "b", "c"] and column(view, "status") == ["done"] * 3
    assert np.array_equal(tifffile.imread("out/a.tif"), compute.rof(IMAGE).image)
    assert np.array_equal(tifffile.imread("out/b.tif"), compute.rof(IMAGE, mask=IMAGE > 90).image)
