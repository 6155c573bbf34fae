import pickle

import dask.array as da
import nibabel as nib
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

from napari_variational.io import files, lazy, ome_zarr, tiff
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture

VALUES = np.random.default_rng(0).integers(0, 9999, (5, 33, 40)).astype(np.uint16)


@given(st.data(), st.permutations(range(4)))
def test_a_view_is_what_numpy_would_give(data, order):
    view, plain = (
        np.flip(np.transpose(array.reshape([5, 1, 33, 40]), order), 0)
        for array in (lazy.view(da.from_array(VALUES, 20)), VALUES)
    )
    assert isinstance(view, lazy.View)
    key = data.draw(basic_indices(plain.shape))
    assert view[key].shape == plain[key].shape
    assert np.array_equal(view[key], plain[key])


@pytest.mark.parametrize("axes", ["YX", "ZYX", "XYZ", "TYX", "YXC", "YXS"])
def test_ome_zarr_round_trip(tmp_path, axes):
    values = VALUES[0] if axes == "YX" else VALUES[..., :3]
    spacing = {a: size for a, size in {"T": 5, "Z": 2, "Y": 0.25, "X": 0.5}.items() if a in axes}
    for is_labels in (False, True):  # the second replaces the first
        picture = Picture(values, axes, Geometry(spacing, "um", "s", {"X": 7.0}), is_labels)
        files.write(tmp_path / "a é.ome.zarr", picture)
        back = files.read(tmp_path / "a é.ome.zarr")
        assert isinstance(back.data, lazy.View) and np.array_equal(back.arranged(axes), values)
        assert (back.spacing, back.unit, back.origin["X"]) == (spacing, "um", 7)
        assert back.is_labels == is_labels
    assert np.isin(back.coarser[0], values).all()
    assert len(list(tmp_path.iterdir())) == 1


def test_the_pyramid_evens_out_the_voxel_size(tmp_path, monkeypatch):
    monkeypatch.setattr(ome_zarr, "_COARSEST", 300)
    files.write(tmp_path / "a.zarr", Picture(VALUES, "ZYX", Geometry({"Z": 4})))
    shapes = [level.shape for level in files.read(tmp_path / "a.zarr").coarser]
    assert shapes == [(5, 17, 20), (5, 9, 10), (3, 5, 5)]


def test_a_scan_keeps_its_coordinates_through_zarr(tmp_path):
    affine = np.array([[0, -2, 0, 9], [1, 0, 0, 8], [0, 0, 3, 7], [0, 0, 0, 1.0]])
    nib.save(nib.Nifti1Image(VALUES, affine), tmp_path / "0.nii")
    for source, target in [("0.nii", "1.zarr"), ("1.zarr", "2.nii")]:
        files.write(tmp_path / target, files.read(tmp_path / source))
    back = nib.load(tmp_path / "2.nii")
    assert np.array_equal(back.dataobj, VALUES) and np.array_equal(back.affine, affine)


def test_zarr_from_other_programs(tmp_path):
    zarr.create_array(tmp_path / "plain.zarr", data=VALUES.astype(">u2"), zarr_format=2)
    plain = files.read(tmp_path / "plain.zarr")
    assert plain.axes == "ZYX" and np.array_equal(plain.data, VALUES)

    root = zarr.create_group(tmp_path / "new.zarr")
    axes = [
        {"name": "stain", "type": "channel"},
        {"name": "y", "type": "space", "unit": "nanometer"},
        {"name": "x", "type": "space", "unit": "micrometer"},
    ]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [1, 500, 2]}]}
    ome = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    root.create_group("0", attributes={"ome": ome}).create_array("s0", data=VALUES)
    picture = files.read(tmp_path / "new.zarr")
    assert (picture.axes, picture.unit) == ("CYX", "um")
    assert picture.spacing == pytest.approx({"Y": 0.5, "X": 2})
    root.create_array("1", data=VALUES)
    with pytest.raises(ValueError, match="holds 2 images; name one"):
        files.read(tmp_path / "new.zarr")


def test_a_damaged_chunk_names_its_store(tmp_path):
    files.write(tmp_path / "a.zarr", Picture(VALUES, "ZYX"))
    (tmp_path / "a.zarr/0/0/0/0").write_bytes(b"damaged" * 9)
    with pytest.raises(ValueError, match=r"a\.zarr: a part of it cannot be read"):
        np.asarray(files.read(tmp_path / "a.zarr").data)


@pytest.mark.parametrize(
    "options",
    [{}, {"byteorder": ">"}, {"compression": "zlib"}, {"tile": (16, 16), "ome": True}],
    ids=str,
)
def test_a_large_tiff_is_lazy(tmp_path, monkeypatch, options):
    monkeypatch.setattr(tiff, "LAZY_FROM", 0)
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, VALUES, **options)
    data = files.read(path).data
    assert isinstance(data, lazy.View)
    assert np.array_equal(pickle.loads(pickle.dumps(data[1:4, 20:, 3])), VALUES[1:4, 20:, 3])
    (tmp_path / "cut.tif").write_bytes(path.read_bytes()[:8000])
    with pytest.raises(ValueError, match=r"cut\.tif"):
        files.read(tmp_path / "cut.tif")
