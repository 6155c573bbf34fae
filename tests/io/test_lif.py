"""LIF: any strides, colours, tile scans, and acquisitions that were stopped."""

import pickle
import struct

import numpy as np
import pytest

from napari_variational.io import files, planes

VALUES = np.random.default_rng(0).integers(0, 250, (6, 2, 8, 9)).astype(np.uint8)
AXES = {"X": (1, 5e-7, "m"), "Y": (2, 5e-7, "m"), "Z": (3, 2e-6, "m"), "T": (4, 0, "s")}
AXES |= {"L": (5, 1e-8, "m"), "M": (10, 1, "")}


def channel(offset, table="Gray", bits=8, tag=0):
    return (
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{bits}" '
        f'LUTName="{table}" BytesInc="{offset}"/>'
    )


def image(values, letters, channels=None, more="", data=None):
    """`values` lends its strides. The axes C and S belong to the channels."""
    if channels is None:
        apart = values.strides[letters.find("C")]
        channels = [channel(0, "Green"), channel(apart, "Red")][: 1 + ("C" in letters)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{AXES[a][0]}" NumberOfElements="{size}" Origin="0" '
        f'Length="{AXES[a][1] * (size - 1)}" Unit="{AXES[a][2]}" BitInc="0" BytesInc="{stride}"/>'
        for a, size, stride in zip(letters, values.shape, values.strides, strict=True)
        if a in AXES
    )
    xml = f"<Channels>{''.join(channels)}</Channels><Dimensions>{dimensions}</Dimensions>"
    return f"<ImageDescription>{xml}</ImageDescription>{more}", data or values.tobytes()


def write_lif(path, **images):
    elements, blocks = "", b""
    for number, (name, (xml, data)) in enumerate(images.items()):
        elements += (
            f'<Element Name="{name}" UniqueID="{number}"><Data><Image>{xml}</Image></Data>'
            f'<Memory Size="{len(data)}" MemoryBlockID="Block{number}"/><Children/></Element>'
        )
        label = f"Block{number}".encode("utf-16-le")
        blocks += struct.pack("<IIBQBI", 0x70, 14 + len(label), 42, len(data), 42, len(label) // 2)
        blocks += label + data
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, 5 + len(xml), 42, len(xml) // 2) + xml + blocks)
    return path


@pytest.mark.parametrize("lazy_from", [0, planes.LAZY_FROM])
@pytest.mark.parametrize("letters", ["ZCYX", "CZYX", "ZYCX"])
def test_a_project_with_two_stacks(tmp_path, monkeypatch, letters, lazy_from):
    monkeypatch.setattr(planes, "LAZY_FROM", lazy_from)
    optics = '<ATLConfocalSettingDefinition NumericalAperture="1.3" RefractionIndex="1.46"/>'
    stored = VALUES.transpose(["ZCYX".index(a) for a in letters]).copy()
    second = image(stored, letters, more=f'<Attachment Name="Hardware">{optics}</Attachment>')
    path = write_lif(tmp_path / "a.lif", first=image(VALUES[0, 0], "YX"), second=second)
    with pytest.raises(ValueError, match="1 “first”, 2 “second”"):
        files.read(path)
    picture = files.read(path, series="second")
    assert picture.axes == letters
    assert np.array_equal(pickle.loads(pickle.dumps(picture.data)), stored)
    assert picture.spacing == pytest.approx({"X": 0.5, "Y": 0.5, "Z": 2})
    assert [channel.colour for channel in picture.channels] == ["00FF00", "FF0000"]
    assert picture.optics() == {"aperture": 1.3, "immersion": 1.46, "kind": "confocal"}


def test_the_reference_files(reference_data, tmp_path):
    red = files.read(reference_data / "files/red.lif")
    assert red.axes == "YXS" and red.data[..., 0].min() > 150 > red.data[..., 1:].max()
    files.write(tmp_path / "a.ome.tif", files.read(reference_data / "files/tiles.lif"))
    corners = [(at["X"], at["Y"]) for at in files.read(tmp_path / "a.ome.tif").geometry.stages]
    np.testing.assert_allclose(corners, [(x, y) for y in (20000, 20064) for x in (10000, 10064)])


@pytest.mark.parametrize("tags", [(3, 2, 1), (1, 2, 3)])
def test_colours_in_padded_rows(tmp_path, tags):
    rows = np.random.default_rng(0).integers(0, 250, (8, 28)).astype(np.uint8)
    pixels = np.lib.stride_tricks.as_strided(rows, (8, 9, 3), (28, 3, 1))
    samples = [channel(at, tag=tag) for at, tag in enumerate(tags)]
    path = write_lif(tmp_path / "a.lif", a=image(pixels, "YXS", samples, data=rows.tobytes()))
    assert np.array_equal(files.read(path).data, pixels[..., np.argsort(tags)])


def test_tiles_beside_another_series_on_a_turned_stage(tmp_path):
    tiles = '<Tile PosX="0.001" PosY="0.002"/>' * 5 + '<Tile PosX="0.003" PosY="0.004"/>'
    scan = f'<Attachment Name="TileScanInfo" FlipX="1" FlipY="0" SwapXY="1">{tiles}</Attachment>'
    picture = files.read(write_lif(tmp_path / "a.lif", a=image(VALUES, "MLYX", more=scan)))
    assert picture.axes == "PAYX"
    assert picture.taken("P", 5).origin == pytest.approx({"X": -4000, "Y": 3000})


def test_the_time_step_from_stamps(tmp_path):
    ticks = (132 * 10**15 + 10**7 * (3 * t + c) for t in range(6) for c in range(2))
    stamps = f"<TimeStampList>{' '.join(f'{tick:x}' for tick in ticks)}</TimeStampList>"
    picture = files.read(write_lif(tmp_path / "a.lif", a=image(VALUES, "TCYX", more=stamps)))
    assert (picture.step("T"), picture.time_unit) == (3, "s")


def test_an_acquisition_that_was_stopped_is_not_a_file_that_is_cut_off(tmp_path):
    path = write_lif(tmp_path / "a.lif", a=image(VALUES, "TCYX", data=VALUES.tobytes()[:600]))
    with pytest.warns(UserWarning, match="holds 4 of 6 along T"):
        assert np.array_equal(files.read(path).data, VALUES[:4])
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut off"):
        files.read(path)
