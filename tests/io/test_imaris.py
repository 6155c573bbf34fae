import pickle

import h5py
import imagecodecs
import numpy as np
import pytest

from napari_variational.io import files, planes

VALUES = np.random.default_rng(0).integers(0, 4000, (3, 2, 6, 10, 14)).astype(np.uint16)
CHUNK = (4, 8, 8)


def describe(group, **attributes):
    for name, value in attributes.items():
        group.attrs[name] = np.frombuffer(str(value).encode(), "S1")


def store(group, volume, packing):
    padded = np.pad(volume, [(0, -n % side) for n, side in zip(volume.shape, CHUNK, strict=True)])
    describe(group, **{f"ImageSize{a}": n for a, n in zip("ZYX", volume.shape, strict=True)})
    if packing == "gzip":
        group.create_dataset("Data", data=padded, chunks=CHUNK, compression="gzip")
        return
    options = {"compression": 32004, "allow_unknown_filter": True, "shuffle": True}
    stored = group.create_dataset("Data", padded.shape, padded.dtype, chunks=CHUNK, **options)
    for box in stored.iter_chunks():
        shuffled = padded[box].copy().view(np.uint8).reshape(-1, 2).T.tobytes()
        stored.id.write_direct_chunk([it.start for it in box], imagecodecs.lz4h5_encode(shuffled))


def write_ims(path, packing="gzip"):
    with h5py.File(path, "w") as file:
        for level, t, c in np.ndindex(2, 3, 2):
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
            store(group, VALUES[t, c, :, :: 1 + level, :: 1 + level], packing)
        extents = {"ExtMin0": 100, "ExtMax0": 107, "ExtMin1": 0, "ExtMax1": 5, "ExtMin2": -3}
        image = file.create_group("DataSetInfo/Image")
        describe(image, **extents, ExtMax2=9, Unit="µm", NumericalAperture=1.2)
        describe(file.create_group("DataSetInfo/Channel 0"), Name="DAPI", Color="0.000 0.000 1.000")
        describe(file.create_group("DataSetInfo/Channel 1"), LSMEmissionWavelength="520 nm")
        dates = {f"TimePoint{t + 1}": f"2020-01-01 10:0{2 * t}:00.000" for t in range(3)}
        describe(file.create_group("DataSetInfo/TimeInfo"), **dates)
    return path


@pytest.mark.parametrize("packing", ["gzip", "lz4"])
def test_values_without_their_padding(tmp_path, monkeypatch, packing):
    path = write_ims(tmp_path / "a.ims", packing)
    assert np.array_equal(files.read(path).data, VALUES)
    monkeypatch.setattr(planes, "LAZY_FROM", 0)
    picture, key = files.read(path), np.s_[1, :, 5, 9:2:-2, 7:9]
    assert np.array_equal(pickle.loads(pickle.dumps(picture.data))[key], VALUES[key])
    assert np.array_equal(picture.coarser[0], VALUES[..., ::2, ::2])


def test_geometry_and_channels(tmp_path):
    picture = files.read(write_ims(tmp_path / "a.ims"))
    assert (picture.axes, picture.unit, picture.time_unit) == ("TCZYX", "um", "s")
    assert picture.spacing == {"X": 0.5, "Y": 0.5, "Z": 2, "T": 120}
    assert picture.origin == {"X": 100.25, "Y": 0.25, "Z": -2}
    assert (picture.channels[0].name, picture.channels[0].colour) == ("DAPI", "0000FF")
    assert picture.optics(1) == pytest.approx({"aperture": 1.2, "wavelength": 0.52})


def test_a_refusal_names_the_cause(tmp_path):
    whole = write_ims(path := tmp_path / "a.ims").read_bytes()
    path.write_bytes(whole[:9000])
    with pytest.raises(ValueError, match="cut off"):
        files.read(path)
    with h5py.File(path, "w") as file:
        name = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"
        file.create_dataset(name, (10**6,) * 3, "u1", chunks=(64,) * 3)
    with pytest.raises(ValueError, match=r"10\^13 voxels"):
        files.read(path)
