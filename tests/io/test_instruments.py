"""The formats that are only read: from scanners and microscopes."""

import pickle
import shutil
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest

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


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("a.dcm", "dcm2niix"),
        ("a.nd2", "nd2"),
        ("a.lif", "liffile"),
        ("a.ims", "h5py"),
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
