"""The buttons that ask for a file, through Qt's own dialog."""

from pathlib import Path

import pytest
from cases import blobs
from clicks import press

from napari_variational.io import files
from napari_variational.widgets.running.whole_volume import APPLY


@pytest.fixture
def panel(viewer, open_panel, settle, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    viewer.add_image(blobs((14, 16, 18)), name="cells/1")
    panel = open_panel("chan_vese")
    panel.run()
    settle(panel)
    return panel


@pytest.mark.parametrize(
    ("text", "typed", "written"),
    [
        ("Labels", None, "cells_1_labels.nii.gz"),
        ("Labels", "mine", "mine.nii.gz"),
        ("Labels", "mine.tif", "mine.tif"),
        ("Labels", "day 1.5", "day 1.5.nii.gz"),
        ("Table", "mine", "mine.csv"),
        ("Save recipe", None, "chan_vese.toml"),
        ("Save recipe", "mine", "mine.toml"),
        (APPLY, "mine", "mine.zarr"),
    ],
)
def test_the_file_gets_the_name_and_an_extension(panel, qtbot, text, typed, written):
    press(panel, text, "")
    press(panel, text, typed)
    qtbot.waitUntil(lambda: panel.idle and panel.whole_volume.idle, timeout=120_000)
    names = {path.name for path in Path.cwd().iterdir()} - {f"{written}.toml"}  # its recipe
    assert names == {written}, panel.bar.status.text()
    if text in ("Labels", APPLY):
        assert files.read(Path(written)).data.size == 14 * 16 * 18


def test_an_added_extension_replaces_no_file(panel):
    for text, name in (("Table", "mine.csv"), ("Save recipe", "mine.toml")):
        Path(name).write_text("kept")
        press(panel, text, "mine")
        assert Path(name).read_text() == "kept"
        assert f"{name} exists" in panel.bar.status.text()


def test_a_saved_recipe_is_loaded(panel):
    panel.controls["strength"].value = 3
    press(panel, "Save recipe", "mine")
    panel.controls["strength"].value = 1
    press(panel, "Load", "mine.toml")
    assert panel.controls["strength"].value == 3
