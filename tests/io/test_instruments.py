"""The formats that are only read: from scanners, from microscopes, and folders of slices."""

import pickle
import shutil
import struct
import sys
from pathlib import Path

import mrcfile
import nibabel as nib
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image

from napari_variational.batch.search import Search
from napari_variational.io import files, planes

VALUES = np.random.default_rng(0).integers(0, 250, (12, 8, 9)).astype(np.uint8)


@pytest.mark.parametrize(
    "name", ["sagittal", "sagittal/IM0003.dcm", "mosaic", "mosaic/IM0002", "enhanced"]
)
def test_dicom_equals_its_nifti(reference_data, name):
    picture = files.read(reference_data / "dicom" / name)
    expected = nib.load(reference_data / "dicom" / f"{name.partition('/')[0]}.nii.gz")
    np.testing.assert_allclose(picture.data, expected.get_fdata(), rtol=1e-6)
    np.testing.assert_allclose(picture.geometry.affine, expected.affine, atol=1e-4)
    assert picture.geometry.oriented


def test_nothing_of_the_patient_is_written(reference_data, tmp_path):
    (tmp_path / "in").mkdir()
    for path in (reference_data / "dicom/sagittal").iterdir():
        tags = pydicom.dcmread(path)
        tags.PatientName = tags.PatientID = tags.ImageComments = "Mustermann"
        tags.save_as(tmp_path / "in" / path.name)
    picture = files.read(tmp_path / "in")
    assert b"Mustermann" not in pickle.dumps(picture)


def test_a_missing_slice_is_said(reference_data, tmp_path):
    for number in (1, 2, 4, 5):
        shutil.copyfile(
            reference_data / f"dicom/sagittal/IM000{number}.dcm", tmp_path / f"{number}"
        )
    with pytest.warns(UserWarning, match="Slices are missing"):
        assert files.read(tmp_path).size("Z") == 5


def test_a_search_finds_each_image_once(reference_data, tmp_path):
    dicom, czi = reference_data / "dicom", reference_data / "formats/xyz__multiple_images.czi"
    sources = [*sorted((dicom / "sagittal").iterdir()), dicom / "mosaic", czi]
    found = Search(
        [*sources, reference_data / "files/positions"], tmp_path, for_brains=False
    ).images(())
    assert [(path.name, series) for path, series in found] == [
        ("IM0001.dcm", None),
        ("mosaic", None),
        (czi.name, 1),
        (czi.name, 2),
        ("plate_Pos0.ome.tif", None),
    ]


@pytest.mark.parametrize("lazy_from", [0, planes.LAZY_FROM])
def test_nd2(reference_data, monkeypatch, lazy_from):
    import nd2

    monkeypatch.setattr(planes, "LAZY_FROM", lazy_from)
    picture = files.read(path := reference_data / "formats/cluster.nd2")
    assert picture.axes == "TZCYX"
    assert np.array_equal(pickle.loads(pickle.dumps(picture.data)), nd2.imread(path))
    assert (picture.step("X"), picture.step("Z")) == pytest.approx((0.1678, 0.5), abs=1e-4)
    assert picture.channels[0].name == "5-FAM/pH 9.0"
    optics = {"aperture": 0.95, "immersion": 1, "kind": "confocal", "wavelength": 0.7}
    assert picture.optics(1) == pytest.approx(optics)


def test_czi(reference_data):
    path = reference_data / "formats/xyz__multiple_images.czi"
    with pytest.raises(ValueError, match="holds 2 images"):
        files.read(path)
    first, second = (files.read(path, series=number) for number in (1, 2))
    assert first.data.shape == (2, 251, 251) and not np.array_equal(first.data, second.data)
    assert (first.step("X"), first.step("Z")) == pytest.approx((0.1956, 0.3), abs=1e-4)
    assert (first.optics()["aperture"], first.optics()["immersion"]) == pytest.approx((1.4, 1.518))


def write_lif(path, stacks):
    """Each stack is (z, channel, y, x), with voxels of 2 × 0.5 × 0.5 µm."""
    elements, blocks = "", b""
    for number, (name, stack) in enumerate(stacks.items()):
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" LUTName="{colour}" '
            f'Min="0" Max="255" Unit="" IsLUTInverted="0" NameOfMeasuredQuantity="" BitInc="0" '
            f'BytesInc="{at * stack.strides[1]}"/>'
            for at, colour in enumerate(["Green", "Red"])
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{code}" NumberOfElements="{stack.shape[axis]}" '
            f'Origin="0" Length="{step * (stack.shape[axis] - 1)}" Unit="m" BitInc="0" '
            f'BytesInc="{stack.strides[axis]}"/>'
            for code, axis, step in [(1, 3, 5e-7), (2, 2, 5e-7), (3, 0, 2e-6)]
        )
        elements += (
            f'<Element Name="{name}" UniqueID="{number}"><Data><Image><ImageDescription>'
            f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
            '</ImageDescription><Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition '
            'NumericalAperture="1.3" RefractionIndex="1.46"/></Attachment></Image></Data>'
            f'<Memory Size="{stack.nbytes}" MemoryBlockID="Block{number}"/><Children/></Element>'
        )
        label = f"Block{number}".encode("utf-16-le")
        blocks += struct.pack(
            "<IIBQBI", 0x70, 14 + len(label), 42, stack.nbytes, 42, len(label) // 2
        )
        blocks += label + stack.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, 5 + len(xml), 42, len(xml) // 2) + xml + blocks)


def test_lif(tmp_path):
    stack = VALUES.reshape(6, 2, 8, 9)
    write_lif(tmp_path / "a.lif", {"first": stack, "second": stack[:3] // 2})
    with pytest.raises(ValueError, match="1 “first”, 2 “second”"):
        files.read(tmp_path / "a.lif")
    picture = files.read(tmp_path / "a.lif", series="second")
    assert np.array_equal(picture.arranged("ZCYX"), stack[:3] // 2)
    assert picture.spacing == pytest.approx({"X": 0.5, "Y": 0.5, "Z": 2})
    assert [channel.colour for channel in picture.channels] == ["00FF00", "FF0000"]
    assert picture.optics() == {"aperture": 1.3, "immersion": 1.46, "kind": "confocal"}


def test_mrc(reference_data):
    picture = files.read(path := reference_data / "formats/EMD-3197.map")
    assert np.array_equal(picture.arranged("ZYX"), mrcfile.read(path))
    assert (picture.unit, picture.step("X")) == ("nm", pytest.approx(1.14))


@pytest.mark.parametrize("name", ["BallBinary30x30x30_gz.nrrd", "fixed.mhd"])
def test_files_from_itk(reference_data, name):
    import SimpleITK as itk

    picture, image = files.read(path := reference_data / "formats" / name), itk.ReadImage(path)
    assert np.array_equal(
        picture.arranged("ZYX"[-picture.data.ndim :]), itk.GetArrayFromImage(image)
    )
    assert picture.geometry.codes("XYZ") == ("LPS" if name.endswith("nrrd") else None)


@pytest.mark.parametrize(
    "name",
    [
        "minc1_4d.mnc",
        "small.mnc",
        "phantom_EPI_asc_CLEAR_2_1.PAR",
        "phantom_EPI_asc_CLEAR_2_1.REC",
        "example4d+orig.HEAD",
    ],
)
def test_the_scans_that_nibabel_ships(name):
    path = Path(nib.__file__).parent / "tests/data" / name
    if not path.exists():
        pytest.skip("this nibabel was installed without its test files")
    picture, image = files.read(path), nib.load(path)
    np.testing.assert_allclose(picture.data, image.get_fdata(), rtol=1e-5)
    np.testing.assert_allclose(picture.geometry.affine, image.affine, atol=1e-4)
    assert picture.space == "XYZ"


def test_analyze_states_no_sides(tmp_path):
    nib.save(nib.AnalyzeImage(VALUES, np.diag([2, 2, 3, 1])), tmp_path / "a.img")
    picture = files.read(tmp_path / "a.hdr")
    assert np.array_equal(picture.data, VALUES) and picture.step("Z") == 3
    assert not picture.geometry.oriented


@pytest.mark.parametrize("extension", [".tif", ".png"])
def test_a_folder_of_slices_in_natural_order(tmp_path, extension):
    for z, plane in enumerate(VALUES):
        Image.fromarray(plane).save(tmp_path / f"c1_z{z}{extension}")
    assert np.array_equal(files.read(tmp_path).arranged("ZYX"), VALUES)
    for z, plane in enumerate(VALUES):
        Image.fromarray(255 - plane).save(tmp_path / f"c2_z{z}{extension}")
    with pytest.raises(ValueError, match="holds 2 images"):
        files.read(tmp_path)
    assert np.array_equal(files.read(tmp_path, series=2).data, 255 - VALUES)


def test_slices_that_differ_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "1.tif", VALUES[0])
    tifffile.imwrite(tmp_path / "2.tif", VALUES[0, :5])
    with pytest.raises(ValueError, match=r"2\.tif is uint8 of shape \(5, 9\)"):
        files.read(tmp_path)


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("a.dcm", "dcm2niix"),
        ("a.nd2", "nd2"),
        ("a.czi", "pylibCZIrw.czi"),
        ("a.lif", "liffile"),
        ("a.mha", "SimpleITK"),
    ],
)
def test_a_missing_library_gives_the_install_line(tmp_path, monkeypatch, name, module):
    (tmp_path / name).touch()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=r'pip install "napari-variational\[formats\]"'):
        files.read(tmp_path / name)


@pytest.mark.parametrize(
    "name",
    [
        "formats/cluster.nd2",
        "formats/xyz__multiple_images.czi",
        "formats/EMD-3197.map",
        "formats/BallBinary30x30x30_gz.nrrd",
        "formats/fixed.mhd",
        "dicom/enhanced/IM0001.dcm",
    ],
)
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_file_that_is_cut_off_gets_one_line(reference_data, tmp_path, capfd, name, kept):
    whole, path = (reference_data / name).read_bytes(), tmp_path / Path(name).name
    path.write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(ValueError, match=path.name) as caught:
        files.read(path, series=1)
    assert "\n" not in str(caught.value) and capfd.readouterr().err == ""
