import nibabel as nib
import numpy as np
import pytest
import tifffile
from cases import blobs
from nibabel.eulerangles import euler2mat
from npe2 import PluginManifest

from napari_variational import compute
from napari_variational.cli import main
from napari_variational.compute.core import catalogue
from napari_variational.io import files
from napari_variational.widgets import launch
from napari_variational.widgets.sources import layer_files
from napari_variational.widgets.sources.region import SLICE

MANIFEST = PluginManifest.from_distribution(launch.PLUGIN)
AFFINES = {
    "ras": [[1, 0, 0, -7], [0, 2, 0, -9], [0, 0, 3, -20]],
    "lia": [[-1, 0, 0, 7], [0, 0, 3, -20], [0, -2, 0, 9]],
    "oblique": np.c_[euler2mat(0.2, 0.1, 0) @ np.diag([1, -2, 3]), [1, 2, 3]],
}


@pytest.fixture(autouse=True)
def _plugin(npe2pm):
    npe2pm.register(MANIFEST)


@pytest.fixture(params=AFFINES)
def scan(request, tmp_path):
    affine = np.vstack([AFFINES[request.param], [0, 0, 0, 1]])
    image = nib.Nifti1Image(blobs((12, 14, 16), 3).astype(np.int16), affine)
    nib.save(image, tmp_path / "scan.nii.gz")
    return nib.load(tmp_path / "scan.nii.gz")


def test_every_model_has_its_manifest_entry():
    entries = {(w.command.split(".")[1], w.display_name) for w in MANIFEST.contributions.widgets}
    models = {(name, catalogue.load(name).title) for name in compute.__all__}
    assert entries == models | {("start_here", "Start here"), ("measure", "Measure objects")}


def test_every_sample_opens(viewer):
    for sample in MANIFEST.contributions.sample_data:
        layers = viewer.open_sample(launch.PLUGIN, sample.key)
        assert layers and all(np.ptp(layer.data) > 0 for layer in layers)
        assert sample.key != "brain" or "McGill" in layers[0].metadata["credit"]
        viewer.layers.clear()


def test_a_scan_opens_upright_and_is_saved_as_it_came(viewer, scan, tmp_path):
    (layer,) = viewer.open(scan.get_filename(), plugin=launch.PLUGIN)
    upright = np.asarray(nib.as_closest_canonical(scan).dataobj).T[::-1, ::-1, ::-1]
    assert np.array_equal(layer.data, upright)
    assert layer.axis_labels == ("S→I", "A→P", "R→L")
    assert str(layer.units[0]) == "millimeter"
    painted = viewer.add_labels(
        layer.data // 100, scale=layer.scale, translate=layer.translate, units=layer.units
    )
    for saved, expected in [(layer, scan.dataobj), (painted, np.asarray(scan.dataobj) // 100)]:
        saved.save(str(tmp_path / "out.nii.gz"), plugin=launch.PLUGIN)
        back = nib.load(tmp_path / "out.nii.gz")
        assert np.array_equal(back.dataobj, expected)
        assert np.array_equal(back.affine, scan.affine)
    assert type(viewer.open(tmp_path / "out.nii.gz", plugin=launch.PLUGIN)[0]) is type(painted)


def test_the_command_replays_a_panel_exactly(
    viewer, scan, open_panel, settle, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    viewer.open(scan.get_filename(), plugin=launch.PLUGIN)
    panel = open_panel("rof")
    panel.controls["strength"].value = 2
    panel.run()
    settle(panel).save("panel.nii", plugin=launch.PLUGIN)
    panel.recipes.save(tmp_path / "r.toml")
    assert main(["run", "rof", "scan.nii.gz", "-o", "command.nii", "--recipe", "r.toml"]) == 0
    assert np.array_equal(nib.load("panel.nii").dataobj, nib.load("command.nii").dataobj)


def test_a_saved_slice_lies_where_it_was_cut(viewer, scan, open_panel, settle, tmp_path):
    viewer.open(scan.get_filename(), plugin=launch.PLUGIN)
    panel = open_panel("rof")
    viewer.dims.set_current_step(0, 3)
    panel.scope.value, panel.controls["strength"].value = SLICE, 0
    panel.run()
    settle(panel).save(str(tmp_path / "slice.nii"), plugin=launch.PLUGIN)
    cut = nib.load(tmp_path / "slice.nii")
    corner = np.rint(np.linalg.solve(scan.affine, cut.affine)[:3, 3]).astype(int)
    box = tuple(map(slice, corner, corner + cut.shape))
    np.testing.assert_allclose(cut.get_fdata(), scan.get_fdata()[box], atol=1e-3)


def test_a_hyperstack_keeps_its_axes_and_voxel_size(viewer, open_panel, settle, tmp_path):
    stack = np.broadcast_to(blobs((5, 12, 14))[:, None], (2, 5, 3, 12, 14)).astype(np.uint16)
    tags = {"axes": "TZCYX", "spacing": 2.0, "unit": "um", "finterval": 30}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(2, 2), metadata=tags)
    layers = viewer.open(tmp_path / "a.tif", plugin=launch.PLUGIN)
    assert [layer.name for layer in layers] == ["a channel 1", "a channel 2", "a channel 3"]
    assert layer_files.channel_layers(layers[1], viewer.layers) == layers
    layer = layers[-1]
    sizes = dict(zip(layer.axis_labels, layer.scale, strict=True))
    assert sizes == {"t": 30, "z": 2, "y": 0.5, "x": 0.5}
    panel = open_panel("chan_vese")
    panel.run()
    assert settle(panel).data.shape == layer.data.shape
    layer.save(str(tmp_path / "b.tif"), plugin=launch.PLUGIN)
    before, after = files.read(tmp_path / "a.tif"), files.read(tmp_path / "b.tif")
    assert np.array_equal(after.data, stack[:, :, -1])
    assert (after.axes, after.spacing, after.unit) == ("TZYX", before.spacing, "um")


def test_the_bare_command_shows_a_brain_being_segmented(viewer, settle, monkeypatch):
    monkeypatch.setattr("napari.Viewer", lambda: viewer)
    panel = launch.sample_brain()
    assert len(np.unique(settle(panel).data)) == 4
    assert panel.bar.live.value and "right" in viewer.canvas.overlays.text.text
