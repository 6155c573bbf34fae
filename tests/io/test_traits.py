"""Files with one trait each that real ones have, and the values that are right for them."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_variational.io import files
from napari_variational.jobs.placing import on_grid

VALUES = np.random.default_rng(0).integers(0, 250, (5, 8, 9)).astype(np.uint8)


@pytest.fixture
def folder(reference_data):
    return reference_data / "files"


@pytest.mark.parametrize(
    ("name", "unit", "steps", "origin", "codes"),
    [
        ("scan_las.nii", "mm", (1, 1, 1), (23, 0, 0), "LAS"),
        ("pixdim1_sform2.nii", "mm", (2, 2, 2), (0, 0, 0), "RAS"),
        ("pixdim0.nii", "mm", (2, 2, 2), (0, 0, 0), "RAS"),
        ("nocodes.nii", "mm", (2, 2, 3), (0, 0, 0), None),
        ("quat.nii", "mm", (1, 1, 1), (0, 0, 0), "LSA"),
        ("units255.nii", "mm", (1, 1, 1), (0, 0, 0), "RAS"),
        ("micron.nii", "um", (400, 400, 400), (500, 500, 500), "RAS"),
        ("offset.zarr", "um", (0.108, 0.108, 0.4), (60.9, 52.1, 1.2), None),
        ("flipped.zarr", "um", (7.87, 7.87, 7.87), (0, 100, 0), None),
        ("v06.zarr", "um", (0.25, 0.25, 2), (7, 6, 5), None),
        ("named.ome.tif", "um", (0.5, 0.5, 1), (100, 200, 0), None),
        ("angstrom.ome.tif", "nm", (1, 1, 5), (0, 0, 0), None),
        ("ij_micrometer.tif", "um", (0.1, 0.1, 0.3), (0, 0, 0), None),
    ],
)
def test_the_geometry(folder, name, unit, steps, origin, codes):
    geometry = files.read(folder / name).geometry
    assert (geometry.unit, geometry.codes("XYZ")) == (unit, codes)
    assert tuple(map(geometry.step, "XYZ")) == pytest.approx(steps)
    assert geometry.affine[:3, 3] == pytest.approx(origin)


def test_a_shear_a_flip_and_a_time_step(folder):
    assert files.read(folder / "shear.nii").geometry.voxel_volume("XYZ") == pytest.approx(2)
    assert files.read(folder / "flipped.zarr").geometry.signs == {"X": 1, "Y": -1, "Z": 1}
    series = files.read(folder / "micron.nii")
    assert (series.step("T"), series.time_unit) == (1200, "ms")


def test_no_sform_is_invented(folder, tmp_path):
    files.write(tmp_path / "a.nii", files.read(folder / "nocodes.nii"))
    header = nib.load(tmp_path / "a.nii").header
    assert (header["qform_code"], header["sform_code"], header.get_zooms()) == (0, 0, (2, 2, 3))


def test_a_mask_meets_the_scan_in_the_world(folder):
    scan = files.read(folder / "scan_ras.nii")
    mask = on_grid("mask", files.read(folder / "mask_las.nii"), scan).arranged("XYZ")
    assert mask[:12].all() and not mask[12:].any()
    with pytest.raises(ValueError, match=r"mask lies at x 499 to 547.*image at x -0\.5 to 23\.5"):
        on_grid("mask", files.read(folder / "mask_elsewhere.nii"), scan)


@pytest.mark.parametrize("name", ["named.zarr", "named.ome.tif"])
def test_channel_names(folder, name):
    assert [channel.name for channel in files.read(folder / name).channels] == ["DAPI", "GFP"]


def test_imagej_s_signed_values(folder):
    stored = tifffile.imread(folder / "ij_signed16.tif")
    assert np.array_equal(files.read(folder / "ij_signed16.tif").data, stored.astype(int) - 32768)


@pytest.mark.parametrize("name", ["miniswhite.tif", "palette.tif", "orient6.tif"])
def test_a_tiff_looks_as_pillow_shows_it(folder, name):
    # From a path, Pillow maps the file, and then gets a turned image wrong.
    with (folder / name).open("rb") as file, Image.open(file) as image:
        assert np.array_equal(files.read(folder / name).data, image.convert("L"))


@pytest.mark.parametrize("tag", range(1, 9))
def test_every_orientation_tag(tmp_path, tag):
    tifffile.imwrite(
        tmp_path / "a.tif", VALUES[0], compression="zlib", extratags=[(274, "H", 1, tag)]
    )
    with Image.open(tmp_path / "a.tif") as image:
        assert np.array_equal(files.read(tmp_path / "a.tif").data, image.convert("L"))


def test_four_slices_that_are_tagged_as_colours(folder):
    with pytest.warns(UserWarning, match="tagged as colours.*--channel-axis 0"):
        assert files.read(folder / "z4_default.tif").axes == "ZYX"


@pytest.mark.parametrize("name", ["", *(f"plate_Pos{at}.ome.tif" for at in range(3))])
def test_any_file_of_a_data_set_gives_every_position(folder, name):
    picture = files.read(folder / "positions" / name)
    assert np.mean(picture.data, axis=(1, 2, 3)).tolist() == [100, 200, 300]


def test_a_data_set_with_a_file_missing_is_refused(folder, tmp_path):
    for name in ("plate_Pos0.ome.tif", "plate_Pos1.ome.tif"):
        shutil.copyfile(folder / "positions" / name, tmp_path / name)
    with pytest.raises(ValueError, match=r"plate_Pos2\.ome\.tif"):
        files.read(tmp_path / "plate_Pos0.ome.tif")


@pytest.mark.parametrize("name", ["set.companion.ome", "z1.ome.tif"])
def test_a_companion_file(tmp_path, name):
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
    planes = ""
    for z, plane in enumerate(VALUES):
        pointer = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:9"/>'
        text = f'{start}UUID="urn:uuid:{z}">{pointer}</OME>'
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", plane, description=text, metadata=None)
        planes += f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        planes += f'<UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
    (tmp_path / "set.companion.ome").write_text(
        f'{start}UUID="urn:uuid:9"><Instrument ID="I"><Objective ID="O" LensNA="1.4" '
        'Immersion="Oil"/></Instrument><Image ID="Image:0"><Pixels ID="P" DimensionOrder="XYZCT" '
        'Type="uint8" SizeX="9" SizeY="8" SizeZ="5" SizeC="1" SizeT="1" PhysicalSizeX="0.1" '
        'PhysicalSizeY="0.1" PhysicalSizeZ="0.3"><Channel ID="C" SamplesPerPixel="1" '
        f'EmissionWavelength="520" AcquisitionMode="WideField"/>{planes}</Pixels></Image></OME>'
    )
    picture = files.read(tmp_path / name)
    assert np.array_equal(picture.data, VALUES) and picture.step("Z") == 0.3
    optics = {"aperture": 1.4, "immersion": 1.515, "kind": "widefield", "wavelength": 0.52}
    assert picture.optics() == pytest.approx(optics)


def test_a_slice_distance_is_not_invented_in_silence(tmp_path):
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    tifffile.imwrite(tmp_path / "a.ome.tif", VALUES, metadata={"axes": "ZYX", **sizes})
    with pytest.warns(UserWarning, match="no distance between slices"):
        assert files.read(tmp_path / "a.ome.tif").step("Z") == 0.2


def test_the_wells_of_a_plate_are_listed(folder, tmp_path):
    plate = tmp_path / "plate.zarr"
    for well, source in {"A/1": "offset.zarr", "B/2": "flipped.zarr"}.items():
        shutil.copytree(folder / source, plate / well / "0")
        for group in (plate, (plate / well).parent, plate / well):
            (group / ".zgroup").write_text(json.dumps({"zarr_format": 2}))
    with pytest.raises(ValueError, match="--series: 1 “A/1/0”, 2 “B/2/0”"):
        files.read(plate)
    assert files.read(plate, series="b/2/0").step("X") == 7.87
