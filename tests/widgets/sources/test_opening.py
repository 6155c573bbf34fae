"""Files as layers: their kind, channels and place, and the choice among several images."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import Labels
from napari_builtins.io import napari_write_labels
from qtpy import QtCore, QtWidgets

from napari_variational.io import files
from napari_variational.widgets import launch
from napari_variational.widgets.sources import layer_files

LABELS = np.arange(5 * 6 * 7, dtype=np.uint8).reshape(5, 6, 7) % 4


def save(layer, path):
    data, state, kind = layer.as_layer_data_tuple()
    getattr(layer_files, f"write_{kind}")(str(path), data, state)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "extension", ["nii.gz", "mgz", "tif", "ome.tif", "png", "zarr", "nrrd", "mha"]
)
def test_labels_reopen_as_labels_whatever_the_name(tmp_path, extension):
    viewer, values = ViewerModel(), LABELS[0] if extension == "png" else LABELS
    save(viewer.add_labels(values), tmp_path / f"result.{extension}")
    (layer,) = layer_files.open_file(viewer, tmp_path / f"result.{extension}")
    assert isinstance(layer, Labels) and np.array_equal(layer.data, values)


def test_so_do_labels_from_napari_s_own_writer(tmp_path):
    viewer = ViewerModel()
    napari_write_labels(str(tmp_path / "result.tif"), LABELS, {})
    assert isinstance(layer_files.open_file(viewer, tmp_path / "result.tif")[0], Labels)


def test_view_shows_a_named_coloured_layer_a_channel(viewer, reference_data, monkeypatch):
    monkeypatch.setattr("napari.Viewer", lambda: viewer)
    launch.opener(reference_data / "files/named.zarr", "rof")()
    shown = [(layer.name, layer.colormap.name) for layer in viewer.layers]
    assert shown == [("named DAPI", "blue"), ("named GFP", "green")]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["offset.zarr", "flipped.zarr", "scan_las.nii", "shear.nii"])
@pytest.mark.parametrize("extension", ["tif", "nii"])
def test_a_layer_is_saved_where_its_file_lay(reference_data, tmp_path, name, extension):
    (layer,) = layer_files.open_file(ViewerModel(), reference_data / "files" / name)
    save(layer, tmp_path / f"a.{extension}")
    before, after = map(files.read, (reference_data / "files" / name, tmp_path / f"a.{extension}"))
    assert np.array_equal(after.arranged(before.axes), before.data)
    assert after.geometry.lies_as(before.geometry)
    assert after.geometry.oriented == before.geometry.oriented


@pytest.mark.parametrize(("button", "shapes"), [("Open", [(6, 7)]), ("Cancel", [])])
def test_the_viewer_asks_which_image(qapp, tmp_path, button, shapes):
    def answer():
        dialog = qapp.activeModalWidget()
        dialog.findChild(QtWidgets.QListWidget).setCurrentRow(1)
        buttons = dialog.findChild(QtWidgets.QDialogButtonBox)
        buttons.button(getattr(buttons.StandardButton, button)).click()

    for values in (LABELS, LABELS[0]):
        tifffile.imwrite(tmp_path / "a.tif", values, append=True)
    viewer = ViewerModel()
    QtCore.QTimer.singleShot(0, answer)
    assert [
        layer.data.shape for layer in layer_files.open_file(viewer, tmp_path / "a.tif")
    ] == shapes
