"""LSM, MetaMorph's STK, and TIFFs that leave their axes or their time step open."""

import struct

import numpy as np
import pytest
import tifffile

from napari_variational.io import files, tiff

VALUES = np.random.default_rng(0).integers(0, 4000, (3, 4, 2, 16, 18)).astype(np.uint16)


def patch(path, code, content):
    """Fill a tag that was written as zeros. `content` gets the place where it will lie."""
    whole = bytearray(path.read_bytes())
    (place,) = struct.unpack_from("<I", whole, whole.index(struct.pack("<H", code)) + 8)
    whole[place : place + len(content(place))] = content(place)
    path.write_bytes(whole)


def write_lsm(path, values):
    """Time points, slices, channels, rows and columns. A thumbnail follows each plane."""
    with tifffile.TiffWriter(path) as writer:
        for at, plane in enumerate(values.reshape(-1, *values.shape[2:])):
            tags = [(34412, "B", 1024, bytes(1024), False)] * (at == 0)
            options = {"planarconfig": "separate", "metadata": None}
            colours = "rgb" if len(plane) > 2 else "minisblack"
            writer.write(plane, photometric=colours, extratags=tags, **options)
            writer.write(np.zeros((3, 4, 4), "u1"), photometric="rgb", subfiletype=1, **options)

    def content(place):
        info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
        sizes = zip(("Time", "Z", "Channels", "Y", "X"), values.shape, strict=True)
        fields = {f"Dimension{name}": size for name, size in sizes}
        fields |= {"MagicNumber": 67127628, "StructureSize": 500, "ScanType": 6}
        fields |= {"VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 1e-6, "TimeIntervall": 4}
        fields |= {"OffsetChannelColors": place + 600, "OffsetTimeStamps": place + 800}
        for name, value in fields.items():
            info[name] = value
        names = struct.pack("<I4sI4s", 4, b"Ch1", 4, b"Ch2")
        colours = struct.pack("<6I8B", 48, 2, 2, 24, 32, 0, 0, 255, 0, 0, 255, 0, 0, 0) + names
        stamps = struct.pack("<2i3d", 32, 3, 50, 55, 60)
        return info.tobytes().ljust(600, b"\0") + colours.ljust(200, b"\0") + stamps

    # Zeiss stores two channels' bits at an offset, though they would fit into the tag.
    whole, tag = path.read_bytes(), struct.pack("<HHI", 258, 3, 2)
    bits = struct.pack("<2H", 16, 16)
    path.write_bytes(whole.replace(tag + bits, tag + struct.pack("<I", len(whole))) + bits)
    patch(path, 34412, content)
    return path


@pytest.mark.parametrize("lazy_from", [0, tiff.LAZY_FROM])
def test_lsm(tmp_path, monkeypatch, lazy_from):
    monkeypatch.setattr(tiff, "LAZY_FROM", lazy_from)
    picture = files.read(write_lsm(tmp_path / "a.lsm", VALUES))
    assert picture.axes == "TZCYX" and np.array_equal(picture.data, VALUES)
    assert picture.spacing == pytest.approx({"X": 0.2, "Y": 0.2, "Z": 1, "T": 5})
    assert [(c.name, c.colour) for c in picture.channels] == [("Ch1", "00FF00"), ("Ch2", "FF0000")]
    assert picture.unit == "um" and not picture.caution


def test_three_channels_of_an_lsm_are_not_colours(tmp_path):
    values = np.moveaxis(VALUES, 0, 2)[:1]
    picture = files.read(write_lsm(tmp_path / "a.lsm", values))
    assert picture.axes == "ZCYX" and np.array_equal(picture.data, values[0])


def write_stk(path, planes, distance, milliseconds):
    """One page, followed by the other planes' values."""
    count = len(planes)
    tags = [(33628, "I", 40, [0] * 40, True), (33629, "2I", 3 * count, [1] * 6 * count, True)]
    tifffile.imwrite(path, planes, photometric="minisblack", truncate=True, extratags=tags)
    tifffile.tiffcomment(path, "Exposure: 100 ms")
    rows = [(distance, 100, 2459000, 1000 + at * milliseconds, 2459000, 0) for at in range(count)]
    patch(path, 33629, lambda _: np.uint32(rows).tobytes())
    entries = lambda at: np.uint32([3, 1, 4, at + 32, 5, at + 32, 6, at + 40, 13, 100, 3])  # noqa: E731
    patch(path, 33628, lambda at: entries(at).tobytes() + b"um\0")
    whole = path.read_bytes()
    for code, kind, old, new in [(33628, 4, 40, 4), (33629, 5, 3 * count, count)]:
        whole = whole.replace(*(struct.pack("<HHI", code, kind, n) for n in (old, new)), 1)
    path.write_bytes(whole)
    return path


@pytest.mark.parametrize("lazy_from", [0, tiff.LAZY_FROM])
@pytest.mark.parametrize(("distance", "step"), [(50, {"Z": 0.5}), (0, {"T": 2})])
def test_stk(tmp_path, monkeypatch, distance, step, lazy_from):
    monkeypatch.setattr(tiff, "LAZY_FROM", lazy_from)
    planes = VALUES[0, :, 0]
    picture = files.read(write_stk(tmp_path / "a.stk", planes, distance, 2000))
    assert picture.axes == f"{''.join(step)}YX" and np.array_equal(picture.data, planes)
    assert picture.spacing == pytest.approx({"X": 0.13, "Y": 0.13} | step) and picture.unit == "um"


def test_unnamed_axes_are_said_unless_the_user_names_them(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", VALUES.reshape(-1, 16, 18))
    with pytest.warns(UserWarning, match="taken as ZYX.*--axes TYX"):
        files.read(path)
    assert not files.read(path, axes="ZYX").caution


def test_an_ome_tiff_s_time_step_from_its_planes(tmp_path):
    planes = {"DeltaT": [0, 500, 1000, 9000], "DeltaTUnit": ["ms"] * 4}
    path, metadata = tmp_path / "a.ome.tif", {"axes": "TYX", "Plane": planes}
    tifffile.imwrite(path, VALUES[0, :, 0], metadata=metadata, photometric="minisblack")
    with pytest.warns(UserWarning, match="0.5 to 8 s apart"):
        assert files.read(path).step("T") == 0.5
