"""CZI, against Zeiss's own library, and with the traits that it cannot write."""

import pickle
import struct

import imagecodecs
import numpy as np
import pytest

from napari_variational.io import files, planes

VALUES = np.random.default_rng(0).integers(0, 4000, (3, 20, 24)).astype(np.uint16)


def segment(kind, content):
    return struct.pack("<16sqq", kind, len(content), len(content)) + content


def write_czi(path, blocks, xml="", stamps=()):
    """Each block has values, the start of each axis, and perhaps data, compression, size, text."""
    body, entries = b"", b""
    for values, starts, *more in blocks:
        own = {"data": values.tobytes(), "compression": 0, "size": values.shape, "text": b""}
        own |= dict(*more)
        axes = [("X", own["size"][1], values.shape[1]), ("Y", own["size"][0], values.shape[0])]
        axes += [(letter, 1, 1) for letter in starts if letter not in "XY"]
        kind = {"u1": 0, "u2": 1, "f4": 2}[values.dtype.str[1:]] + 3 * (values.ndim == 3)
        place = 544 + len(body)
        entry = struct.pack("<2siqii6xi", b"DV", kind, place, 0, own["compression"], len(axes))
        for letter, size, stored in axes:
            entry += struct.pack("<4siifi", letter.encode(), starts.get(letter, 0), size, 0, stored)
        head = struct.pack("<iiq", len(own["text"]), 0, len(own["data"])) + entry
        body += segment(b"ZISRAWSUBBLOCK", head.ljust(256, b"\0") + own["text"] + own["data"])
        entries += entry
    text = f"<ImageDocument><Metadata>{xml}</Metadata></ImageDocument>".encode()
    times = struct.pack(f"<256xii{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
    listed = struct.pack("<i252x2s10xq28x80s", 1, b"A1", 544 + len(body), b"TimeStamps")
    places = []
    for kind, content in [
        (b"ZISRAWATTACH", times),
        (b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries),
        (b"ZISRAWMETADATA", struct.pack("<i252x", len(text)) + text),
        (b"ZISRAWATTDIR", listed),
    ]:
        places.append(544 + len(body))
        body += segment(kind, content)
    header = struct.pack("<i48xqq4xq", 1, *places[1:]).ljust(512, b"\0")
    path.write_bytes(segment(b"ZISRAWFILE", header) + body)
    return path


def by_zeiss(path, **where):
    with pytest.importorskip("pylibCZIrw.czi").open_czi(str(path)) as file:
        return np.squeeze(file.read(**where)[..., ::-1])


@pytest.mark.parametrize("lazy_from", [0, planes.LAZY_FROM])
def test_a_microscope_s_file(reference_data, monkeypatch, lazy_from):
    monkeypatch.setattr(planes, "LAZY_FROM", lazy_from)
    path = reference_data / "formats/xyz__multiple_images.czi"
    with pytest.raises(ValueError, match="holds 2 images"):
        files.read(path)
    picture = files.read(path, series=2)
    assert (picture.step("X"), picture.step("Z")) == pytest.approx((0.1956, 0.3), abs=1e-4)
    assert [picture.optics()[name] for name in ("aperture", "immersion")] == pytest.approx(
        [1.4, 1.518]
    )
    expected = [by_zeiss(path, scene=1, plane={"Z": z}) for z in (0, 1)]
    assert np.array_equal(pickle.loads(pickle.dumps(picture.data)), expected)


def test_channels_of_two_types_and_a_stack_from_2(reference_data):
    mixed = files.read(reference_data / "files/mixed_types.czi")
    assert [np.unique(each).tolist() for each in mixed.arranged("CYX")] == [[7], [1000]]
    late = files.read(reference_data / "files/z_from_2.czi")
    assert late.arranged("ZYX").mean((1, 2)).tolist() == [20, 30, 40]


@pytest.mark.parametrize("packing", ["uncompressed:", "zstd0:", "zstd1:PreProcess=HiLoByteUnpack"])
@pytest.mark.parametrize(
    ("dtype", "samples"), [("u1", 1), ("u2", 1), ("f4", 1), ("u1", 3), ("u2", 3)]
)
def test_overlapping_tiles_as_zeiss_writes_them(tmp_path, packing, dtype, samples):
    czi = pytest.importorskip("pylibCZIrw.czi")
    tiles = np.random.default_rng(0).integers(0, 4000, (3, 20, 24, samples)).astype(dtype)
    with czi.create_czi(str(path := tmp_path / "a.czi"), compression_options=packing) as file:
        for tile, corner in zip(tiles, [(-5, 7), (15, 7), (-5, 22)], strict=True):
            file.write(tile, location=corner)
    expected = np.zeros((35, 44, samples), dtype)
    expected[:20, :24], expected[:20, 20:], expected[15:, :24] = tiles[..., ::-1]
    assert np.array_equal(files.read(path).data, np.squeeze(expected))


@pytest.mark.parametrize("values", [VALUES[0], VALUES.T.copy(), VALUES.T.astype("u1", order="C")])
def test_jpeg_xr_and_a_pyramid(tmp_path, values):
    # Zeiss marks the colours of 8 bits as blue, green, red, by the last byte of this number.
    data = imagecodecs.jpegxr_encode(values, level=1.0).replace(b"\x8d\xc9\x0d", b"\x8d\xc9\x0c")
    packed = {"data": data, "compression": 4}
    coarse = (np.zeros_like(values[::2, ::2]), {"C": 0}, {"size": values.shape})
    path = write_czi(tmp_path / "a.czi", [(values, {"C": 0, "M": 0}, packed), coarse])
    assert np.array_equal(files.read(path).data, values)
    assert np.array_equal(by_zeiss(path), values)


def packed(values, method):
    data = {
        0: values.tobytes,
        4: lambda: imagecodecs.jpegxr_encode(values, level=0.9),
        5: lambda: imagecodecs.zstd_encode(values.tobytes()),
        6: lambda: b"\3\1\1" + imagecodecs.zstd_encode(values.view("u1").reshape(-1, 2).T.copy()),
    }
    return {"data": data[method](), "compression": method}


A, B, C = VALUES
SCENES = {
    "tiles out of order": [(A, {"M": 2}), (B, {"M": 0, "X": 9}), (C, {"M": 1, "X": 4, "Y": -6})],
    "tiles without numbers": [(A, {}), (B, {"X": 9})],
    "scenes that overlap": [(A, {"S": 0, "M": 0}), (B, {"S": 1, "M": 0, "X": 9})],
    "a pyramid with a rim": [(A, {"M": 0}), (B[:8, :8], {"X": -4}, {"size": (32, 32)})],
    "a scene's pyramid": [(A, {"S": 0, "M": 0}), (B[:8, :8], {"S": 0}, {"size": (32, 32)})],
    "lossy JPEG XR": [(A, {}, packed(A, 4))],
    "JPEG XR of floats": [(A.astype("f4"), {}, packed(A.astype("f4"), 4))],
    "JPEG XR that is a row short": [(A, {}, packed(A[:-1], 4))],
    "JPEG XR that is a column over": [(A[:, :-1], {}, packed(A, 4))],
    "plain values that are a row short": [(A, {}, packed(A[:-1], 0))],
    "zstd": [(A, {}, packed(A, 5))],
    "zstd with the low bytes first": [(A, {}, packed(A, 6))],
}


@pytest.mark.parametrize("name", SCENES)
def test_a_plane_is_that_of_zeiss_s_library(tmp_path, name):
    blocks = [(values, at | {"C": 0}, *more) for values, at, *more in SCENES[name]]
    path, where = write_czi(tmp_path / "a.czi", blocks), {}
    if "S" in blocks[0][1]:
        where = {"scene": 0, "roi": (0, 0, 24, 20)}
    assert np.array_equal(files.read(path, series=1).data, by_zeiss(path, **where))


def test_a_plane_that_is_stored_only_at_half_size(tmp_path):
    path = write_czi(tmp_path / "a.czi", [(A, {}, {"size": (40, 48)})])
    assert np.array_equal(files.read(path).data, A.repeat(2, 0).repeat(2, 1))


def test_any_axis_may_start_late_and_scenes_may_differ(tmp_path):
    blocks = [(VALUES[c], {"S": 3, "C": 1 + c, "T": 5}) for c in (0, 1)]
    blocks += [(VALUES[z], {"S": 4, "C": 1, "Z": z}) for z in (0, 2)]
    named = "".join(f'<Channel Name="{name}"/>' for name in "abc")
    xml = f"<Information><Image><Dimensions><Channels>{named}</Channels></Dimensions></Image>"
    path = write_czi(tmp_path / "a.czi", blocks, f"{xml}</Information>")
    first = files.read(path, series=1)
    assert np.array_equal(first.data, VALUES[:2]) and first.axes == "CYX"
    assert [channel.name for channel in first.channels] == ["b", "c"]
    with pytest.warns(UserWarning, match="1 of its 3 planes were not taken"):
        assert files.read(path, series=2).axes == "ZYX"


@pytest.mark.parametrize("source", ["attachment", "planes"])
def test_the_time_step_from_stamps(tmp_path, source):
    date = "<Tags><AcquisitionTime>2020-01-01T10:00:0{:.7f}Z</AcquisitionTime></Tags>"
    blocks = [
        (
            plane,
            {"T": t, "C": c},
            {"text": date.format(2.5 * t + c).encode() * (source == "planes")},
        )
        for t, plane in enumerate(VALUES)
        for c in (0, 1)
    ]
    stamps = [100, 102.5, 105] * (source == "attachment")
    picture = files.read(write_czi(tmp_path / "a.czi", blocks, stamps=stamps))
    assert (picture.axes, picture.step("T"), picture.time_unit) == ("TCYX", 2.5, "s")


@pytest.mark.parametrize(
    ("own", "message"),
    [({"compression": 55}, "method 55"), ({"size": (10**6, 10**6)}, "GiB of memory")],
)
def test_a_refusal_names_the_cause(tmp_path, own, message):
    with pytest.raises(ValueError, match=message):
        files.read(write_czi(tmp_path / "a.czi", [(VALUES[0], {}, own)]))
