"""Every kind of OME-Zarr that is written passes a public validator, and comes back whole."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr

from napari_variational import batch
from napari_variational.io import files, ome_zarr, renaming
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Picture

SIZES = {"T": 2, "A": 2, "P": 3, "C": 2, "S": 3, "Z": 4, "Y": 10, "X": 12}
STAGES = tuple({"X": 100.0 * at, "Y": 5.0} for at in range(3))


def picture_with(axes, dtype="f4", is_labels=False):
    values = np.random.default_rng(0).integers(0, 200, [SIZES[a] for a in axes]).astype(dtype)
    stages = STAGES if "P" in axes else ()
    geometry = Geometry({"X": 0.5, "Y": 0.5, "Z": 2}, "um", origin=STAGES[0], stages=stages)
    channels = (Channel("DAPI", "0000FF"), Channel("GFP")) if "C" in axes else ()
    return Picture(values, axes, geometry, is_labels, channels)


def validated(path):
    """The folders of its images."""
    images = [path] if (path / "0" / ".zarray").exists() else sorted(path.glob("[0-9]*"))
    for folder in {path, *images}:
        yaozarrs.validate_zarr_store(str(folder))
    return images


@pytest.mark.parametrize(
    ("axes", "count"),
    [
        *((axes, 1) for axes in ("YX", "XYZ", "YXS", "TCZYX", "PYX", "TPZYX")),
        *[("PCYX", 3), ("PTZCYX", 3), ("PYXS", 3), ("CYXS", 2), ("APCYX", 6)],
    ],
)
def test_any_axes(tmp_path, axes, count):
    picture = picture_with(axes)
    files.write(path := tmp_path / "a.zarr", picture)
    back = files.read(path)
    assert np.array_equal(back.arranged(axes), picture.data) and back.coarser
    assert (back.geometry, back.channels) == (picture.geometry, picture.channels)
    assert len(validated(path)) == count


@pytest.mark.parametrize(("axes", "dtype"), [("ZYX", "i4"), ("YX", "?"), ("APYX", "u1")])
def test_labels_and_a_reversed_axis(tmp_path, axes, dtype):
    picture = picture_with(axes, dtype, is_labels=True)
    turned = replace(picture.geometry, direction=((1.0, 0, 0), (0, -1.0, 0), (0, 0, 1.0)))
    files.write(path := tmp_path / "a.zarr", replace(picture, geometry=turned))
    back = files.read(path)
    assert back.is_labels and back.geometry == turned and np.array_equal(back.data, picture.data)
    assert validated(path)


def test_other_programs_find_each_position_in_its_place(tmp_path):
    picture = picture_with("PCYX")
    picture.data[1] = 0
    files.write(path := tmp_path / "a.zarr", picture)
    for at, stage in enumerate(STAGES):
        image = zarr.open_group(path / str(at), mode="r")
        level = image.attrs["multiscales"][0]["datasets"][0]
        assert level["coordinateTransformations"][1]["translation"] == [0, stage["Y"], stage["X"]]
        assert np.array_equal(image["0"], picture.data[at])
    assert np.array_equal(files.read(path, series=3).data, picture.data[2])


def test_parting_is_taken_up_after_an_interruption(tmp_path, monkeypatch):
    picture, path, moves = picture_with("PCYX"), tmp_path / "a.zarr", iter(range(3))
    with monkeypatch.context() as patch:
        patch.setattr(renaming, "retried", lambda move, to: (next(moves), move(to)))
        with pytest.raises(StopIteration):
            ome_zarr.write(path, picture, path.name)
    assert not ome_zarr.is_store(path)
    ome_zarr.Store(path).finish()
    assert np.array_equal(files.read(path).data, picture.data)


def test_a_run_in_tiles_on_positions_with_channels(tmp_path):
    values = np.random.default_rng(0).normal(100, 10, (2, 2, 2, 40, 40)).astype("f4")
    files.write(tmp_path / "a.ome.tif", Picture(values, "PTCYX"))
    for name in ("out.zarr", "out.ome.tif"):
        batch.run("rof", tmp_path / "a.ome.tif", tmp_path / name, weight=3.0, tile=24)
    with tifffile.TiffFile(tmp_path / "out.ome.tif") as file:
        expected = [series.asarray() for series in file.series]
    assert np.array_equal(files.read(tmp_path / "out.zarr").arranged("PTCYX"), expected)
    assert len(validated(tmp_path / "out.zarr")) == 2
