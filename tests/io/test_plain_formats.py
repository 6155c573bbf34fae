"""NumPy, BMP, and the ways in which a MetaImage may hold its values."""

import gzip
import struct

import numpy as np
import pytest
import SimpleITK as itk
from PIL import Image

from napari_variational.batch.search import Search
from napari_variational.io import files, planes

VALUES = np.random.default_rng(0).integers(0, 250, (3, 8, 9)).astype(np.uint8)


@pytest.mark.parametrize("lazy_from", [0, planes.LAZY_FROM])
@pytest.mark.parametrize(
    ("values", "axes"),
    [
        (VALUES.astype(">f4"), "ZYX"),
        (np.asfortranarray(VALUES > 99), "ZYX"),
        (VALUES.T, "YXS"),
        (VALUES.T / 255, "YXC"),
    ],
)
def test_npy(tmp_path, monkeypatch, values, axes, lazy_from):
    monkeypatch.setattr(planes, "LAZY_FROM", lazy_from)
    np.save(tmp_path / "a.npy", values)
    with pytest.warns(UserWarning, match="does not name its axes"):
        picture = files.read(tmp_path / "a.npy")
    assert picture.axes == axes and np.array_equal(picture.data, values)


def test_a_pickle_is_neither_loaded_nor_taken_for_an_image(tmp_path):
    np.save(tmp_path / "a_seg.npy", {"masks": VALUES})
    np.save(tmp_path / "a.npy", VALUES)
    with pytest.raises(ValueError, match="pickled"):
        files.read(tmp_path / "a_seg.npy")
    found = Search([tmp_path], tmp_path / "out", for_brains=False).images([])
    assert [path.name for path, _ in found] == ["a.npy"]


@pytest.mark.parametrize(
    ("kind", "shape", "message"),
    [
        ("'<f4'", (10**6,) * 3, r"10\^13 voxels"),
        ("'<f4'", (1,) * 9, "7 is the most"),
        ("'<f4'", (90, 90), "cut off"),
        ("'<c8'", (1, 1), "complex"),
        ("[" * 4000 + "]" * 4000, (1, 1), "nested too deep"),
    ],
    ids=range(5),
)
def test_an_npy_that_declares_too_much(tmp_path, kind, shape, message):
    text = f"{{'descr': {kind}, 'fortran_order': False, 'shape': {shape}}}\n".encode()
    (tmp_path / "a.npy").write_bytes(
        b"\x93NUMPY\1\0" + struct.pack("<H", len(text)) + text + bytes(8)
    )
    with pytest.raises(ValueError, match=message):
        files.read(tmp_path / "a.npy")


@pytest.mark.parametrize(("mode", "shown"), [("1", "L"), ("L", "L"), ("P", "RGB"), ("RGB", "RGB")])
def test_bmp(tmp_path, mode, shown):
    image = Image.fromarray(VALUES.T).convert(mode)
    image.save(tmp_path / "a.bmp")
    assert np.array_equal(files.read(tmp_path / "a.bmp").data, image.convert(shown))


def test_a_bmp_that_declares_too_much(tmp_path):
    Image.fromarray(VALUES[0]).save(path := tmp_path / "a.bmp")
    whole = path.read_bytes()
    path.write_bytes(whole[:18] + struct.pack("<2i", 10**6, 10**6) + whole[26:])
    with pytest.raises(ValueError, match="GiB of memory"):
        files.read(path)


@pytest.mark.parametrize("name", ["a.mha", "a.mhd"])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("dtype", ["i2", "u4", "i8", "f8"])
def test_a_meta_image_that_itk_wrote(tmp_path, name, compressed, dtype):
    image = itk.GetImageFromArray(VALUES.astype(dtype))
    image.SetSpacing((0.5, 1, 2)), image.SetOrigin((1, 2, 3))
    image.SetDirection((0, 0, 1, -1, 0, 0, 0, -1, 0))
    itk.WriteImage(image, tmp_path / name, compressed)
    picture = files.read(tmp_path / name)
    assert np.array_equal(picture.data, VALUES) and picture.data.dtype == dtype
    corner = picture.geometry.affine @ (8, 7, 2, 1) * (-1, -1, 1, 1)
    assert corner[:3] == pytest.approx(image.TransformIndexToPhysicalPoint((8, 7, 2)))


@pytest.mark.parametrize(
    "lines",
    [
        "ElementDataFile = LIST\ns1.raw\ns2.raw\ns3.raw",
        "ElementDataFile = LIST 2D\ns1.raw\ns2.raw\ns3.raw",
        "ElementDataFile = s%d.raw 1 3 1",
        "ElementDataFile = s%d.raw",
        "BinaryDataByteOrderMSB = True\nElementDataFile = big.raw",
        "HeaderSize = 5\nElementDataFile = with header.raw",
        "HeaderSize = -1\nElementDataFile = with header.raw",
        "ElementByteOrderMSB = True\nElementDataFile = big.raw",
        "ElementDataFile = packed.raw",
        "BinaryData = False\nElementDataFile = LOCAL\n" + " ".join(map(str, VALUES.ravel())),
    ],
    ids=range(10),
)
def test_a_meta_image_s_data_files(tmp_path, lines):
    values = VALUES.astype("<u2")
    for at, plane in enumerate(values, 1):
        plane.tofile(tmp_path / f"s{at}.raw")
    (tmp_path / "with header.raw").write_bytes(b"12345" + values.tobytes())
    (tmp_path / "packed.raw.gz").write_bytes(gzip.compress(values.tobytes()))
    values.astype(">u2").tofile(tmp_path / "big.raw")
    path = tmp_path / "a.mhd"
    path.write_text(f"NDims = 3\nDimSize = 9 8 3\nElementType = MET_USHORT\n{lines}\n")
    assert np.array_equal(files.read(path).data, values)
    assert np.array_equal(itk.GetArrayFromImage(itk.ReadImage(path)), values)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("ndim", [2, 3, 4])
@pytest.mark.parametrize(
    "names",
    [
        ("Offset", "TransformMatrix", "ElementSpacing"),
        ("Position", "Orientation", "ElementSize"),
        ("Origin", "Rotation", "ElementSpacing"),
    ],
)
def test_a_meta_image_s_fields_mean_what_they_do_to_itk(tmp_path, names, ndim, channels):
    turn, sizes = np.eye(ndim), [5, 4, 3, 2][:ndim]
    turn[:2, :2] = [[0.6, 0.8], [-0.8, 0.6]]
    fields = {"NDims": ndim, "DimSize": sizes, "ElementNumberOfChannels": channels}
    fields |= zip(names, ([7, 8, 9, 0][:ndim], turn, [0.5, 2, 3, 4][:ndim]), strict=True)
    fields |= {"ElementType": "MET_LONG", "ElementDataFile": "LOCAL"}
    lines = (f"{name} = {' '.join(map(str, np.ravel(it)))}\r\n" for name, it in fields.items())
    values = np.arange(np.prod(sizes) * channels, dtype="<i4")
    (path := tmp_path / "a.mha").write_bytes("".join(lines).encode() + values.tobytes())
    picture, image = files.read(path), itk.ReadImage(path)
    assert np.array_equal(picture.data, itk.GetArrayFromImage(image))
    corner = picture.geometry.affine @ (4, 3, 2, 1) * ((-1, -1, 1, 1) if ndim > 2 else 1)
    expected = image.TransformIndexToPhysicalPoint((4, 3, 2, 0)[:ndim])[:3]
    assert corner[: len(expected)] == pytest.approx(expected)
