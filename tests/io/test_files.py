import pickle
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
import tifffile
from nibabel.eulerangles import euler2mat
from PIL import Image

from napari_variational.io import files, tiff
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture

RNG = np.random.default_rng(0)
OBLIQUE = nib.affines.from_matvec(euler2mat(0.1, 0.2, 0) @ np.diag([-0.9, 1.5, 2]), [10, -20, 5])


@pytest.mark.parametrize("name", ["a.nii", "scan é 1.NII.GZ"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("shape", [(5, 6, 7), (5, 6, 7, 1), (5, 6, 7, 3), (5, 6)])
def test_nifti_round_trip(tmp_path, name, order, shape):
    raw = RNG.integers(-500, 3000, shape).astype(np.int16)
    source = nib.Nifti1Image(raw, None, nib.Nifti1Header(endianness=order), dtype=np.int16)
    source.set_qform(OBLIQUE, "scanner")
    source.set_sform(OBLIQUE + np.diag([0, 0.1, 0, 0]), "mni")
    source.header.set_xyzt_units("micron", "msec")
    source.header.set_slope_inter(0.25, -7)
    (tmp_path / name).write_bytes(source.to_bytes())
    picture = files.read(tmp_path / name)
    np.testing.assert_array_equal(picture.data.reshape(shape), raw * 0.25 - 7)
    assert (picture.unit, picture.time_unit) == ("um", "ms")
    assert (picture.step("X"), picture.step("Y")) == pytest.approx((0.9, 1.6), abs=0.01)

    files.write(tmp_path / "out.nii.gz", picture)
    back = nib.load(tmp_path / "out.nii.gz")
    assert np.array_equal(back.dataobj.get_unscaled(), raw)
    assert (back.dataobj.slope, back.dataobj.inter) == (0.25, -7)
    assert back.header.get_xyzt_units() == ("micron", "msec")
    for form in ("get_qform", "get_sform"):
        (matrix, code), (old, old_code) = (getattr(i.header, form)(True) for i in (back, source))
        assert code == old_code
        np.testing.assert_allclose(matrix, old, atol=1e-5)

    labels = picture.derived((picture.data > 0) * 70001, picture.axes, is_labels=True)
    files.write(tmp_path / "labels.nii", labels)
    stored = files.read(tmp_path / "labels.nii")
    assert stored.is_labels and stored.data.dtype.kind == "i"
    assert np.array_equal(stored.data, labels.data)


def test_mgz_and_nifti_convert_both_ways(tmp_path):
    values = RNG.integers(0, 255, (5, 6, 7)).astype(np.uint8)
    nib.save(nib.MGHImage(values, OBLIQUE), tmp_path / "0.mgz")
    for source, target in [("0.mgz", "1.mgz"), ("1.mgz", "2.nii"), ("2.nii", "3.mgz")]:
        files.write(tmp_path / target, files.read(tmp_path / source))
        back = nib.load(tmp_path / target)
        assert np.array_equal(back.dataobj, values)
        np.testing.assert_allclose(back.affine, OBLIQUE, atol=1e-4)


@pytest.mark.parametrize("name", ["a.tif", "b é.TIFF", "c.ome.tif", "d.nii"])
@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "i4", "f4", "f8"])
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX", "TZCYX", "CYX"])
def test_axes_and_voxel_size_survive(tmp_path, name, dtype, axes):
    values = RNG.integers(0, 200, (2, 5, 3, 4, 3)[-len(axes) :]).astype(dtype)
    spacing = {a: size for a, size in {"T": 5, "Z": 2, "Y": 0.25, "X": 0.5}.items() if a in axes}
    files.write(tmp_path / name, Picture(values, axes, Geometry(spacing, "um", "s")))
    back = files.read(tmp_path / name)
    assert np.array_equal(back.arranged(axes), values)
    assert back.data.dtype == values.dtype.newbyteorder("=")
    assert {a: back.step(a) for a in spacing} == pytest.approx(spacing)
    assert back.unit == "um"


def test_tiffs_from_other_programs(tmp_path):
    stack, path = RNG.integers(0, 999, (5, 8, 9)).astype(np.uint16), tmp_path / "a.tif"
    tags = {"axes": "ZYX", "spacing": 2.5, "unit": "micron"}
    tifffile.imwrite(path, stack, imagej=True, byteorder=">", resolution=(4, 2), metadata=tags)
    picture = files.read(path)
    assert (picture.spacing, picture.unit) == ({"Z": 2.5, "Y": 0.5, "X": 0.25}, "um")
    assert np.array_equal(picture.data, stack)
    tags = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeZ": 300, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite(path, stack, ome=True, metadata=tags)
    assert files.read(path).spacing == pytest.approx({"X": 0.1, "Z": 0.3})
    tifffile.imwrite(path, stack, compression="lzw", resolution=(72, 72))
    assert (files.read(path).axes, files.read(path).spacing) == ("ZYX", {})


@pytest.mark.parametrize("lazy_from", [0, tiff.LAZY_FROM])
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("ome", "shape", "axes"),
    [(True, (5, 8, 9), "PZYX"), (True, (8, 9), "PYX"), (False, (8, 9), "ZYX")],
)
def test_every_image_of_a_tiff_is_read(
    tmp_path, monkeypatch, lazy_from, compression, ome, shape, axes
):
    monkeypatch.setattr(tiff, "LAZY_FROM", lazy_from)
    values = RNG.integers(0, 999, (6, *shape)).astype(np.uint16)
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=ome) as writer:
        for image in values:
            writer.write(image, compression=compression, metadata={"axes": axes[1:]})
    picture = files.read(tmp_path / "a.tif")
    assert picture.axes == axes and np.array_equal(picture.data, values)
    for key in np.s_[2, ..., 3], np.s_[4:0:-2, ..., 1:5]:
        assert np.array_equal(pickle.loads(pickle.dumps(picture.data[key])), values[key])
    files.write(tmp_path / "b.tif", picture)
    back = files.read(tmp_path / "b.tif")
    assert back.axes == axes and np.array_equal(back.data, values)


@pytest.mark.parametrize(
    ("other", "options", "is_listed"),
    [
        ((4, 5), {"subfiletype": 1}, False),  # a thumbnail
        ((4, 5), {}, True),
        ((8, 9), {"metadata": {"PhysicalSizeX": 2}}, True),
    ],
)
def test_images_of_a_tiff_that_differ_are_listed(tmp_path, other, options, is_listed):
    path = tmp_path / "a.tif"
    with tifffile.TiffWriter(path, ome="metadata" in options) as writer:
        writer.write(np.ones((8, 9), np.uint8))
        writer.write(np.zeros(other, np.uint8), **options)
    if is_listed:
        with pytest.raises(ValueError, match=r"a\.tif: holds 2 images; name one with --series: 1"):
            files.read(path)
        assert np.array_equal(files.read(path, series=2).data, np.zeros(other))
    assert np.array_equal(files.read(path, series=1 if is_listed else None).data, np.ones((8, 9)))


@pytest.mark.parametrize(
    ("named", "axes"), [("RYX", "PYX"), ("HCYX", "PCYX"), ("QZYX", "TZYX"), ("QTYX", "ZTYX")]
)
def test_only_an_unnamed_axis_is_taken_for_depth(tmp_path, named, axes):
    values = np.zeros((2, 5, 8, 9)[-len(named) :], np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="minisblack", metadata={"axes": named})
    assert files.read(tmp_path / "a.tif").axes == axes


@pytest.mark.parametrize("name", ["a.tif", "a.nii", "a.mgz", "a.zarr"])
@pytest.mark.parametrize("kind", ["image", "labels", "levels"])
@pytest.mark.parametrize("axes", ["TZYX", "TZCYX", "PTZYX", "APYX", "PYXS", "CYXS"])
def test_the_check_foresees_whether_a_format_has_room(tmp_path, name, kind, axes):
    def fails(action, *arguments):
        try:
            action(tmp_path / name, *arguments)
        except ValueError as error:
            assert "Zarr holds any" in str(error)
            return True
        return False

    source = Picture(np.ones([3] * len(axes), np.uint8), axes)
    result = source.derived(np.ones([3] * len(source.axes_of(kind)), "f4"), source.axes_of(kind))
    assert fails(files.check_writable, source, kind) == fails(files.write, result)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.nii"])
@pytest.mark.parametrize(("samples", "dtype"), [(3, "u1"), (4, "u1"), (3, "u2")])
def test_colour_round_trip(tmp_path, name, samples, dtype):
    values = RNG.integers(0, np.iinfo(dtype).max, (6, 7, samples)).astype(dtype)
    files.write(tmp_path / name, Picture(values, "YXS"))
    back = files.read(tmp_path / name)
    assert np.array_equal(back.arranged("YXS" if "S" in back.axes else "YXC"), values)


def test_jpeg_and_palette(tmp_path):
    Image.new("RGB", (9, 8), (200, 100, 0)).save(tmp_path / "a.JPG", quality=95)
    np.testing.assert_allclose(files.read(tmp_path / "a.JPG").data[3, 3], [200, 100, 0], atol=3)
    indexed = Image.new("P", (9, 8), 1)
    indexed.putpalette([0, 0, 0, 10, 20, 30])
    indexed.save(tmp_path / "p.png")
    assert files.read(tmp_path / "p.png").data[0, 0].tolist() == [10, 20, 30]
    assert files.read(tmp_path / "p.png", as_labels=True).data[0, 0] == 1


@pytest.mark.parametrize(
    "name", ["a.nii", "a.nii.gz", "a.mgz", "a.tif", "a.ome.tif", "a.png", "pages.tif"]
)
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.9, "foreign"])
def test_a_damaged_file_gets_one_line_that_names_it(tmp_path, name, kept, capfd):
    path, values = tmp_path / name, RNG.integers(0, 255, (8, 64, 64)).astype(np.uint8)
    if name == "pages.tif":
        with tifffile.TiffWriter(path) as writer:
            for page in values:
                writer.write(page, metadata=None)
    else:
        files.write(path, Picture(values[0], "YX") if "png" in name else Picture(values, "ZYX"))
    whole = path.read_bytes()
    path.write_bytes(b"some text " * 99 if kept == "foreign" else whole[: int(kept * len(whole))])
    with pytest.raises(ValueError, match=name) as caught:
        files.read(path)
    assert "\n" not in str(caught.value)
    assert capfd.readouterr().err == ""


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    path, flat = tmp_path / "a.png", Picture(np.ones((4, 4), np.uint8), "YX")
    files.write(path, flat)
    before = path.read_bytes()
    for bad in (Picture(np.ones((3, 4, 4), np.uint8), "ZYX"), replace(flat, data=flat.data / 3)):
        with pytest.raises(ValueError, match=r"a\.png: cannot be written"):
            files.write(path, bad)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before
