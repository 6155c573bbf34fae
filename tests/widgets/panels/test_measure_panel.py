import csv

import numpy as np
import pytest
from clicks import press

from napari_variational.widgets.panels.measure import MeasurePanel

NUCLEI, FOCI = np.zeros((2, 20, 30), np.uint16)
NUCLEI[2:10, 2:10], NUCLEI[2:10, 15:25] = 1, 5
FOCI[3:5, 3:5], FOCI[7, 7], FOCI[15, 15] = 1, 2, 3
PLACE = {"scale": (0.5, 0.5), "units": "um"}


@pytest.fixture
def panel(viewer, qtbot):
    viewer.window.add_dock_widget(opened := MeasurePanel(viewer), name="Measure")
    yield opened
    qtbot.waitUntil(lambda: opened.idle)


def test_foci_per_nucleus_in_two_channels_over_time(viewer, panel, qtbot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in {"dna": 10.0 * NUCLEI, "<b>foci": 100.0 * FOCI}.items():
        movie = np.stack([values, 2 * values])
        place = {"scale": (1, 0.5, 0.5), "units": ("s", "um", "um"), "axis_labels": tuple("tyx")}
        viewer.add_image(movie, name=name, blending="additive", **place)
    foci, nuclei = (viewer.add_labels(it, **PLACE) for it in (FOCI, NUCLEI))
    panel.within.value, panel.channels.value = nuclei, list(viewer.layers[:2])
    press(panel, "Measure")
    qtbot.waitUntil(lambda: panel.idle, timeout=60_000)
    assert panel.status.text() == "6 objects. Channel 1 is dna, 2 is <b>foci."
    first = panel.table.rows[3]
    assert [first[it] for it in ("t", "area_um2", "mean_1", "mean_2")] == [1, 1, 20, 200]
    panel.table.selectRow(2)
    assert foci.selected_label == 3
    press(panel, "Save table…", "foci.csv")
    with (tmp_path / "foci_parents.csv").open() as file:
        assert [row["count"] for row in csv.DictReader(file)] == ["2", "0"] * 2
    viewer.layers.remove(foci)
    assert not panel.table.rows and not panel.save.enabled


def test_labels_of_another_shape_or_place_are_refused(viewer, panel):
    press(panel, "Measure")
    assert "Open an image and its labels" in panel.status.text()
    viewer.add_image(1.0 * NUCLEI, **PLACE)
    labels = viewer.add_labels(NUCLEI, translate=(3, 0), **PLACE)
    press(panel, "Measure")
    assert "different places" in panel.status.text()
    labels.data = NUCLEI[1:]
    press(panel, "Measure")
    assert "has shape (19, 30)" in panel.status.text()
