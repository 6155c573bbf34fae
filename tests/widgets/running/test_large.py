import dask.array as da
import nibabel as nib
import numpy as np
import pytest
import zarr
from cases import blobs

from napari_variational import compute
from napari_variational.batch import tile_tasks
from napari_variational.io import files, lazy
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture
from napari_variational.widgets.sources.layer_files import reader
from napari_variational.widgets.sources.region import SLICE, VISIBLE, WHOLE

PLUGIN = "napari-variational"


@pytest.fixture
def applied(qtbot):
    def finished(panel, path):
        panel.whole_volume.apply(path)
        qtbot.waitUntil(lambda: panel.whole_volume.idle, timeout=120_000)
        return panel.bar.status.text()

    return finished


@pytest.mark.parametrize("wrap", [lambda array: array, da.from_zarr], ids=["zarr", "dask"])
def test_a_preview_reads_only_the_chunks_in_view(
    wrap, viewer, open_panel, settle, qtbot, monkeypatch
):
    reads, get = [], zarr.storage.MemoryStore.get

    def counted(store, key, *more, **options):
        reads.append(key)
        return get(store, key, *more, **options)

    monkeypatch.setattr(zarr.storage.MemoryStore, "get", counted)
    volume = zarr.create_array({}, shape=(2000,) * 3, chunks=(20, 200, 200), dtype="u1")
    volume[999, 400:800, 400:800] = blobs((400, 400))
    source = viewer.add_image(wrap(volume), contrast_limits=(0, 255), visible=False)
    panel = open_panel("rof")
    qtbot.waitUntil(lambda: panel.scope.value == VISIBLE)
    viewer.dims.set_point(0, 999)
    source.corner_pixels = np.array([[0, 450, 450], [0, 549, 699]])
    reads.clear()
    panel.run()
    layer = settle(panel)
    assert sorted(reads) == ["c/49/2/2", "c/49/2/3"]
    region = panel.shown.job.region
    assert np.asarray(region.picture().data).any() and len(reads) == 2  # as for a slider's move
    assert layer.translate.tolist() == [999, 434, 434]
    assert np.array_equal(layer.data[0], compute.rof(volume[999, 434:566, 434:716]).image)


def test_ome_zarr_opens_lazily_and_saves(tmp_path, viewer):
    volume = blobs((6, 40, 44))
    picture = Picture(
        volume, "ZYX", Geometry({"Z": 2, "Y": 0.5, "X": 0.5}, "um", origin={"Y": 3.0})
    )
    files.write(tmp_path / "a.zarr", picture)
    (layer,) = viewer.open(tmp_path / "a.zarr", plugin=PLUGIN)
    assert layer.multiscale and isinstance(layer.data[0], da.Array)
    assert lazy.view(layer.data[0]).path == tmp_path / "a.zarr"
    assert (layer.scale.tolist(), layer.translate.tolist()) == ([2, 0.5, 0.5], [0, 3, 0])
    layer.save(str(tmp_path / "b.zarr"), plugin=PLUGIN)
    back = files.read(tmp_path / "b.zarr")
    assert np.array_equal(back.data, volume) and back.spacing == picture.spacing


def test_the_whole_volume_lies_on_its_source(tmp_path, viewer, open_panel, applied, settle):
    volume = blobs((20, 24, 28)).astype(np.float32) + np.arange(28, dtype=np.float32)
    nib.save(nib.Nifti1Image(volume, np.diag([1, -2, 1, 1])), tmp_path / "a.nii")
    ((data, state, _),) = reader(str(tmp_path / "a.nii"))(str(tmp_path / "a.nii"))
    source = viewer.add_image(data, **state)
    panel = open_panel("rof")
    panel.scope.value = SLICE
    assert applied(panel, tmp_path / "out.zarr") == "Wrote out.zarr."
    layer = viewer.layers[-1]
    assert layer.multiscale and panel.scope.value == SLICE
    assert np.array_equal(layer.extent.world, source.extent.world)
    panel.scope.value = WHOLE
    panel.run()
    assert np.array_equal(layer.data[0].compute(), settle(panel).data)
    assert "exists already" in applied(panel, tmp_path / "out.zarr")


def test_a_stopped_run_goes_on(tmp_path, viewer, open_panel, applied, monkeypatch):
    viewer.add_image(da.from_array(np.stack([blobs()] * 3)), axis_labels="tyx")
    panel, solve = open_panel("chan_vese"), tile_tasks.solve

    def stopping(*arguments):
        panel.whole_volume.stop()
        solve(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(tile_tasks, "solve", stopping)
        assert applied(panel, tmp_path / "out.zarr").startswith("Stopped.")
    assert not (tmp_path / "out.zarr").exists()
    assert applied(panel, tmp_path / "out.zarr") == "Wrote out.zarr."
    assert np.array_equal(viewer.layers[-1].data[0][2].compute(), compute.chan_vese(blobs()).labels)
