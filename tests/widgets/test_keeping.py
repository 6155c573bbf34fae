"""No work of the user's is lost, and what is shown says whether it is up to date."""

import numpy as np
from clicks import canvas_of, enter, press
from discs import DISCS, LEFT
from napari.layers import Labels
from qtpy.QtTest import QTest

from napari_variational import compute
from napari_variational.widgets.running import precompile
from napari_variational.widgets.samples import suited_by


def test_painting_on_a_result_becomes_seeds_or_else_a_layer(viewer, open_panel, settle):
    viewer.add_image(DISCS, name="discs")
    panel = open_panel("chan_vese")
    panel.run()
    labels = settle(panel)
    labels.brush_size = 5
    labels.paint((5, 48), 1)
    labels.paint((32, 24), 0)
    painted = labels.data.copy()
    panel.run()
    seeds = panel.controls["seeds"].value
    assert (seeds.data[5, 48], seeds.data[32, 24], seeds.data[60, 5]) == (2, 1, 0)
    assert np.array_equal(settle(panel).data[seeds.data > 0], painted[seeds.data > 0])

    labels.paint((58, 48), 7)  # no phase, so no seed
    painted = labels.data.copy()
    panel.run()
    assert settle(panel).data[58, 48] == 0
    assert np.array_equal(viewer.layers["discs chan_vese painted"].data, painted)


def test_a_model_without_seeds_keeps_the_painting_in_a_layer(viewer, open_panel, settle):
    viewer.add_image(DISCS, scale=(2, 3))
    panel = open_panel("ambrosio_tortorelli")
    panel.output_boxes["thin_edges"].value = True
    panel.run()
    settle(panel)
    labels = panel.layers.get("thin_edges")
    unpainted = labels.data.copy()
    labels.paint((5, 48), 1)
    painted = labels.data.copy()
    panel.run()
    settle(panel)
    assert labels.data[:10].sum() <= unpainted[:10].sum() + 5 < painted[:10].sum()
    (kept,) = (it for it in viewer.layers if isinstance(it, Labels) and it is not labels)
    assert np.array_equal(kept.data, painted) and kept.scale.tolist() == [2, 3]


def test_a_typed_strength_solves_or_marks_the_result_stale(viewer, open_panel, settle):
    source = viewer.add_image(DISCS)
    panel = open_panel("rof")
    press(panel, "Live")
    layer = settle(panel)
    enter(panel.controls["strength"], "2.5")
    assert settle(panel).metadata["params"]["strength"] == 2.5
    np.testing.assert_allclose(layer.data, compute.rof(DISCS, strength=2.5).image, atol=0.02)

    def is_marked():
        assert panel.bar.stale.isVisibleTo(panel) == layer.metadata["stale"]
        return layer.metadata["stale"]

    press(panel, "Live")
    assert not is_marked()
    enter(panel.controls["strength"], "3")
    assert is_marked() and panel.idle
    enter(panel.controls["strength"], "2.5")
    assert not is_marked()
    source.data = DISCS[::-1]
    assert is_marked()
    press(panel, "Run")
    settle(panel)
    assert not is_marked()

    for shown in (False, True):
        QTest.keyClick(canvas_of(viewer), "q")
        assert layer.visible == shown and source.visible


def test_a_reopened_panel_goes_on_where_it_was(viewer, open_panel, settle, monkeypatch):
    compiled = []
    monkeypatch.setattr(precompile, "in_background", compiled.append)
    source = viewer.add_image(-DISCS)
    first = open_panel("chan_vese")
    first.controls["strength"].value, first.dark_objects.value = 2, True
    first.run()
    labels = settle(first)
    viewer.window.remove_dock_widget(first)
    labels.paint((5, 48), 1)
    viewer.add_image(DISCS, name="selected meanwhile")

    second = open_panel("chan_vese")
    assert second.source.value is source and second.arguments() == first.arguments()
    assert second.dark_objects.value and second.bar.status.text().startswith("Settled")
    second.run()
    assert settle(second) is labels and labels.data[LEFT].mean() > 0.95 and labels.data[5, 48]
    added = {layer.name for layer in viewer.layers} - {source.name, "selected meanwhile"}
    assert added == {labels.name, f"{labels.name} contours", f"{source.name} corrections"}
    assert compiled == ["chan_vese"] * 2

    sample = viewer.add_image(DISCS, metadata=suited_by(phases=4, geometry="polar", other=1))
    second.source.value = sample
    assert [second.controls[name].value for name in ("phases", "geometry")] == [4, "polar"]
    second.source.value = source
    assert second.arguments() == first.arguments()
