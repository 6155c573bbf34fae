from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from napari.layers import Layer

from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.samples import phantoms
from napari_variational.widgets.panels import brain_tissue
from napari_variational.widgets.sources.layer_files import as_layer
from napari_variational.widgets.sources.region import SLICE, VISIBLE

TRUTH = np.pad(phantoms.nested((20, 22, 24)) - 1, ((0, 5), (3, 0), (0, 1)))
SCAN = (np.abs(phantoms.noisy(50.0 * TRUTH, 3)) * (TRUTH > 0)).astype(np.float32)
AFFINE = np.array([[-1, 0, 0, 7], [0, 0, 3, -20], [0, 2, 0, 9], [0, 0, 0, 1]])


@pytest.fixture
def brain(viewer, open_panel, settle, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nib.save(nib.Nifti1Image(SCAN, AFFINE), "t1.nii.gz")
    viewer.add_layer(Layer.create(*as_layer(files.read(Path("t1.nii.gz")), "t1")))
    panel = open_panel("brain_tissue")
    panel.run()
    settle(panel)
    return panel


def column(panel, title):
    table = panel.measurements.table
    titles = [table.horizontalHeaderItem(at).text() for at in range(table.columnCount())]
    return [table.item(row, titles.index(title)).text() for row in range(table.rowCount())]


def test_table_comparison_and_export(brain, viewer, settle, qtbot):
    labels = settle(brain)
    assert column(brain, "") == ["CSF", "Grey matter", "White matter"]
    assert column(brain, "ml") == [f"{ml:.4g}" for ml in brain.shown.result.volumes]
    place = {"scale": labels.scale, "translate": labels.translate, "units": labels.units}
    reference = viewer.add_labels(labels.data.copy(), **place)
    brain.measurements.reference.value = reference
    settle(brain)
    assert column(brain, "Dice") == ["1.000"] * 3 and column(brain, "HD95") == ["0"] * 3
    reference.data = np.minimum(reference.data, 2)
    settle(brain)
    assert (column(brain, "Dice")[2], column(brain, "HD95")[2]) == ("0.000", "–")
    assert np.array_equal(brain.layers.get("disagreement").data, labels.data == 3)
    reference.data = reference.data * 20
    qtbot.waitUntil(lambda: brain.idle)
    assert "holds the label 40" in brain.bar.status.text()
    viewer.layers.remove(reference)
    assert brain.layers.get("disagreement") is None

    brain.exports.labels(Path("a.nii"))
    brain.exports.table(Path("a.csv"))
    brain.exports.surfaces(Path("a.ply"))
    settle(brain)
    flags = ["--output=b.nii", "--table=b.csv", "--surfaces=b.ply"]
    assert main(["run", "brain-tissue", "t1.nii.gz", *flags]) == 0
    for end in (".nii", ".csv", "_grey_matter.ply", "_white_matter.ply"):
        assert Path(f"a{end}").read_bytes() == Path(f"b{end}").read_bytes()


def test_slice_directions_and_surfaces(brain, viewer, settle, recwarn):
    labels = settle(brain)
    assert [button.text for button in brain.views.slices] == ["Axial", "Coronal", "Sagittal"]
    brain.views.slices[2].native.click()
    assert viewer.dims.axis_labels[viewer.dims.order[0]] == "R→L"
    brain.scope.value = SLICE
    brain.run()
    settle(brain)
    brain.views.surfaces.native.click()
    settle(brain)
    surface = brain.layers.get("White matter surface")
    assert surface.visible and not labels.visible
    centre = labels.data_to_world(np.argwhere(labels.data == 3).mean(axis=0))
    np.testing.assert_allclose(
        surface.data_to_world(surface.data[0].mean(axis=0)), centre, atol=0.4
    )
    brain.views.slices[0].native.click()
    assert labels.visible and viewer.layers[0].visible
    assert not surface.visible


def test_strokes_are_kept(brain, viewer, settle):
    brain.paint.native.click()
    labels, strokes = settle(brain), viewer.layers.selection.active
    at = tuple(np.argwhere(labels.data == 3).mean(axis=0).astype(int))
    strokes.paint(at, 1)
    assert (settle(brain).data[strokes.data == 1] == 1).all() and strokes.data.any()


def test_a_view_from_within_the_brain_needs_no_background(viewer, open_panel, settle):
    truth = phantoms.nested((128, 128)) - 1
    source = viewer.add_image(phantoms.noisy(50.0 * truth, 3) * (truth > 0))
    panel = open_panel("brain_tissue")
    panel.scope.value, source.corner_pixels = VISIBLE, np.array([[46, 46], [81, 81]])
    panel.run()
    assert np.array_equal(settle(panel).data, truth[panel.shown.job.region.box])
    assert settle(panel).data.all()


def test_any_segmentation_is_inspected_at_the_time_point_in_view(viewer, open_panel, settle):
    objects = np.stack([TRUTH > 0, TRUTH > 1])
    place = {"scale": (1, 2, 1, 1), "units": ("s", "um", "um", "um")}
    viewer.add_image(phantoms.noisy(~objects, 0.05), **place)
    panel = open_panel("chan_vese")
    panel.measurements.reference.value = viewer.add_labels(7 * objects.view("u1"), **place)
    panel.dark_objects.value, viewer.dims.ndisplay = True, 3
    panel.run()
    for time in (0, 1):
        viewer.dims.set_current_step(0, time)
        found = settle(panel).data[time]
        assert column(panel, "") == ["Object", "Background"]
        assert column(panel, "µm³")[0] == f"{2 * found.sum():,}"
        assert float(column(panel, "Dice")[0]) > 0.98
        centre = panel.layers.get("Object surface").data[0].mean(axis=0)
        np.testing.assert_allclose(centre, [time, *np.argwhere(found).mean(axis=0)], atol=0.3)


@pytest.mark.parametrize("meets_the_brain", [True, False])
def test_the_visible_slice_comes_first(brain, viewer, settle, monkeypatch, meets_the_brain):
    monkeypatch.setattr(brain_tissue, "_SLOW", 0)
    whole, depths = settle(brain).data.copy(), []
    viewer.dims.set_current_step(0, 12 if meets_the_brain else 0)
    assert whole[viewer.dims.current_step[0]].any() == meets_the_brain
    brain.let_go()
    brain.runner.frame.connect(lambda frame: depths.append(frame.job.region.shape[0]))
    brain.run()
    layer = settle(brain)
    assert depths.count(1) == (depths[0] == 1) == meets_the_brain
    assert np.array_equal(layer.data, whole)
    assert np.array_equal(layer.translate, brain.source.value.translate)
