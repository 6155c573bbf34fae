"""MRC with IMOD's additions, and DeltaVision, which shares its header."""

import gzip
import struct

import mrcfile
import numpy as np
import pytest

from napari_variational.io import files, planes

RAMP = np.broadcast_to(np.arange(256), (2, 4, 256))
STAMP = 1146047817


def write(path, values, mode, fields=(), order="<", extended=b""):
    """`fields` are a place, a format and its numbers each."""
    header = bytearray(1024)
    shape = values.shape[: -1 if mode == 16 else None]
    sizes = (0, "4i", shape[-1], shape[-2], int(np.prod(shape[:-2])), mode)
    for place, form, *numbers in (sizes, (88, "2i", 1, len(extended)), *fields):
        struct.pack_into(order + form, header, place, *numbers)
    path.write_bytes(header + extended + values.astype(values.dtype.newbyteorder(order)).tobytes())
    return path


def test_the_reference_files(reference_data, tmp_path):
    path, packed = reference_data / "formats/EMD-3197.map", tmp_path / "a.map.gz"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    for picture in map(files.read, (path, packed)):
        assert np.array_equal(picture.arranged("ZYX"), mrcfile.read(path))
        assert (picture.unit, picture.step("X")) == ("nm", pytest.approx(1.14))
    unsigned = files.read(reference_data / "files/unsigned.rec").data
    assert (unsigned.min(), unsigned.max()) == (0, 255)


@pytest.mark.parametrize("lazy_from", [0, planes.LAZY_FROM])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("values", "mode", "fields"),
    [
        (RAMP.astype("u1"), 0, [(152, "2i", STAMP, 0), (108, "i", 20140)]),
        ((RAMP - 128).astype("i1"), 0, [(152, "2i", STAMP, 9)]),
        (RAMP.astype("u1"), 0, [(76, "2f", 0, 255)]),
        ((RAMP - 128).astype("i1"), 0, [(76, "2f", -128, 127)]),
        ((RAMP - 128).astype("i1"), 0, [(108, "i", 20140)]),
        ((RAMP * 200).astype("u2"), 1, [(76, "2f", 0, 51000)]),
        ((RAMP - 128).astype("i2"), 1, []),
        (RAMP.astype("f2"), 12, []),
        (np.stack([RAMP, RAMP // 2, RAMP // 3], -1).astype("u1"), 16, []),
    ],
)
def test_values_as_they_were_meant(tmp_path, monkeypatch, values, mode, fields, order, lazy_from):
    monkeypatch.setattr(planes, "LAZY_FROM", lazy_from)
    picture = files.read(write(tmp_path / "a.mrc", values, mode, fields, order))
    assert np.array_equal(picture.data, values) and not picture.caution


@pytest.mark.parametrize("values", [RAMP.astype("u1"), (RAMP - 128).astype("i1")])
def test_bytes_that_nothing_describes_get_a_notice(tmp_path, values):
    with pytest.warns(UserWarning, match="whether its bytes are signed"):
        assert np.array_equal(files.read(write(tmp_path / "a.mrc", values, 0)).data, values)


def test_half_bytes(tmp_path):
    path = write(tmp_path / "a.mrc", np.uint8([[[0x21, 0x03]] * 2]), 101, [(0, "i", 3)])
    assert files.read(path).data.tolist() == [[[1, 2, 3]] * 2]


def test_a_stack_of_volumes(tmp_path):
    values = np.arange(120, dtype="f4").reshape(2, 3, 4, 5)
    mrcfile.write(tmp_path / "a.mrc", values)
    assert np.array_equal(files.read(tmp_path / "a.mrc").arranged("TZYX"), values)


@pytest.mark.parametrize("name", ["a.dv", "a.mrc"])
@pytest.mark.parametrize(("sequence", "axes"), [(0, "CTZYX"), (1, "TZCYX"), (2, "TCZYX")])
@pytest.mark.parametrize("order", "<>")
def test_deltavision(tmp_path, name, sequence, axes, order):
    shape = [{"C": 2, "T": 3, "Z": 4, "Y": 5, "X": 6}[a] for a in axes]
    values = np.random.default_rng(0).integers(0, 60000, shape).astype("u2")
    table = np.zeros((*shape[:3], 40), f"{order}f4")
    table[..., 9], table[..., 10:13] = 30 * np.indices(shape[:3])[axes.index("T")], (100, 200, 5)
    fields = [(96, "h", -16224), (40, "3f", 0.08, 0.08, 0.25), (128, "2h", 8, 32)]
    fields += [(180, "2h", 3, sequence), (196, "3h", 2, 525, 632)]
    picture = files.read(write(tmp_path / name, values, 6, fields, order, table.tobytes()))
    assert picture.axes == axes and np.array_equal(picture.data, values)
    assert picture.spacing == {"X": 0.08, "Y": 0.08, "Z": 0.25, "T": 30} and picture.unit == "um"
    assert picture.origin == {"X": 100, "Y": 200, "Z": 5}
    assert [channel.wavelength for channel in picture.channels] == [525, 632]


@pytest.mark.parametrize("fields", [[], [(96, "h", -16224)]])
@pytest.mark.parametrize(
    ("mode", "sizes", "message"),
    [(4, (2, 2, 2), "complex"), (2, (9, 9, 900), "cut off"), (2, (10**6,) * 3, r"10\^13")],
)
def test_a_refusal_names_the_cause(tmp_path, fields, mode, sizes, message):
    with pytest.raises(ValueError, match=message):
        files.read(write(tmp_path / "a.mrc", RAMP, mode, [(0, "3i", *sizes), *fields]))
