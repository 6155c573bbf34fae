"""DICOM values and places, against the standard and against pydicom's own decoders."""

import shutil
import subprocess
import warnings
from pathlib import Path

import imagecodecs
import nibabel as nib
import numpy as np
import pydicom
import pytest
import tifffile
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.encaps import encapsulate
from pydicom.pixels import apply_color_lut

from napari_variational.io import files
from napari_variational.io.geometry import LPS

SAMPLES = Path(pydicom.__file__).parent / "data/test_files"
VALUES = np.random.default_rng(0).integers(0, 4000, (6, 10, 12)).astype(np.uint16)
AXIAL, SAGITTAL = [1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, -1]


def item(**fields):
    tags = Dataset()
    tags.update(fields)
    return tags


def write(path, values, syntax=uid.ExplicitVRLittleEndian, **fields):
    """One frame, or several along the first axis."""
    tags = item(SOPClassUID=uid.MRImageStorage, SOPInstanceUID=uid.generate_uid(), Modality="MR")
    tags.update({"SeriesInstanceUID": "1.2.3", "SeriesNumber": 1, "PixelSpacing": [0.8, 0.5]})
    tags.file_meta = FileMetaDataset()
    tags.set_pixel_data(values, "MONOCHROME2", 12)
    tags.file_meta.TransferSyntaxUID = syntax
    tags.update(fields)
    path.parent.mkdir(exist_ok=True)
    tags.save_as(path, enforce_file_format=True)
    return path


def write_series(folder, places, orientation=AXIAL, each=lambda at: {}, **fields):
    for at, place in enumerate(places):
        placed = {"ImagePositionPatient": list(place), "ImageOrientationPatient": orientation}
        own = fields | placed | {"InstanceNumber": at + 1} | each(at)
        write(folder / f"{at}.dcm", VALUES[at], **own)
    return folder


def plane_at(picture, place, orientation=AXIAL):
    """The pixels of a frame that the standard puts there."""
    rows, columns = np.mgrid[
        :10,
        :12,
    ][..., None]
    points = place + 0.5 * columns * orientation[:3] + 0.8 * rows * orientation[3:]
    indices = nib.affines.apply_affine(np.linalg.inv(LPS @ picture.geometry.affine), points)
    np.testing.assert_allclose(indices, np.rint(indices), atol=1e-2)
    assert indices.min() > -0.5
    return picture.data[tuple(np.moveaxis(np.rint(indices).astype(int), -1, 0))]


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e4])
@pytest.mark.parametrize("orientation", [AXIAL, SAGITTAL])
def test_each_slice_has_its_own_slope_and_place(tmp_path, syntax, unit, orientation):
    normal = np.cross(orientation[:3], orientation[3:])
    places = [(-10, -20, 5) - 2.0 * at * normal for at in range(6)]

    def slope(at):
        return {"RescaleSlope": f"{unit * (1 + at / 4):g}", "RescaleIntercept": 0}

    write_series(tmp_path, places, orientation, slope, Modality="PT", syntax=syntax)
    picture = files.read(tmp_path)
    for at, place in enumerate(places):
        expected = VALUES[at] * unit * (1 + at / 4)
        np.testing.assert_allclose(plane_at(picture, place, orientation), expected, rtol=1e-5)


@pytest.mark.parametrize("modality", ["PT", "OT"])
def test_a_gap_is_filled_from_the_right_values(tmp_path, modality):
    places = [(0, 0, z) for z in (0, 2, 4, 8, 10)]
    write_series(
        tmp_path,
        places,
        each=lambda at: {"RescaleSlope": f"{at + 1}e-8", "RescaleIntercept": 0},
        Modality=modality,
    )
    with pytest.warns(UserWarning, match="Slices are missing"):
        picture = files.read(tmp_path)
    between = (3e-8 * VALUES[2] + 4e-8 * VALUES[3]) / 2
    np.testing.assert_allclose(plane_at(picture, (0, 0, 6)), between, rtol=1e-5)


@pytest.mark.parametrize(
    ("fields", "step"),
    [
        ({"Modality": "NM", "SpacingBetweenSlices": -2, "FrameIncrementPointer": 0x540080}, -2),
        ({"Modality": "NM", "SpacingBetweenSlices": 3, "FrameIncrementPointer": 0x540080}, 3),
        ({"Modality": "RTDOSE", "GridFrameOffsetVector": [-2.5 * at for at in range(6)]}, -2.5),
    ],
)
def test_the_frames_of_one_file_lie_along_its_normal(tmp_path, fields, step):
    placed = {"ImagePositionPatient": [-10, -20, 0], "ImageOrientationPatient": AXIAL}
    if fields["Modality"] == "NM":
        placed = {"DetectorInformationSequence": [item(**placed)], "SliceVector": [*range(1, 7)]}
    picture = files.read(write(tmp_path / "a.dcm", VALUES, **fields, **placed))
    for at, plane in enumerate(VALUES):
        assert np.array_equal(plane_at(picture, (-10, -20, step * at)), plane)


def test_a_segmentation_leaves_its_empty_slices_out(tmp_path):
    masks, depths = (VALUES[:3] > 2000).astype(np.uint16), [0, 2, 8]
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=AXIAL)],
        PixelMeasuresSequence=[item(PixelSpacing=[0.8, 0.5], SpacingBetweenSlices=2)],
    )
    own = [item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, z])]) for z in depths]
    groups = {"SharedFunctionalGroupsSequence": [shared], "PerFrameFunctionalGroupsSequence": own}
    picture = files.read(write(tmp_path / "a.dcm", masks, Modality="SEG", **groups))
    assert np.array_equal(plane_at(picture, (0, 0, 8)), masks[2])
    assert picture.size("Z") == 5 and not plane_at(picture, (0, 0, 4)).any()


@pytest.mark.parametrize("modality", ["MR", "CR"])
@pytest.mark.parametrize("orientation", [AXIAL, SAGITTAL])
def test_a_plane_is_not_mirrored(tmp_path, modality, orientation):
    picture = files.read(write_series(tmp_path / "in", [(1, 2, 3)], orientation, Modality=modality))
    assert np.array_equal(plane_at(picture, (1, 2, 3), orientation), VALUES[0])
    files.write(tmp_path / "a.tif", picture)
    assert np.array_equal(tifffile.imread(tmp_path / "a.tif"), VALUES[0])
    files.check_writable(tmp_path / "a.png", picture)


@pytest.mark.parametrize(("modality", "word"), [("CR", "inverted"), ("PT", "kept")])
def test_zero_as_white(tmp_path, modality, word):
    fields = {"Modality": modality, "PhotometricInterpretation": "MONOCHROME1"}
    with pytest.warns(UserWarning, match=f"0 as white; its values were {word}"):
        picture = files.read(write_series(tmp_path, [(0, 0, 0)], **fields))
    expected = VALUES[0] if word == "kept" else 4095 - VALUES[0]
    assert np.array_equal(picture.arranged("YX"), expected)


def test_a_cine_loop_is_a_movie(tmp_path):
    fields = {"Modality": "XA", "FrameTime": 40, "FrameIncrementPointer": 0x181063}
    write(tmp_path / "other.dcm", VALUES[:2], **fields)
    picture = files.read(write(tmp_path / "a.dcm", VALUES, **fields))
    assert np.array_equal(picture.arranged("TYX"), VALUES)
    assert (picture.step("T"), picture.time_unit) == (pytest.approx(0.04), "s")


def test_frames_without_places_are_said_to_be_taken_as_slices(tmp_path):
    with pytest.warns(UserWarning, match="taken as ZYX.*--axes TYX"):
        files.read(write(tmp_path / "a.dcm", VALUES, Modality="OT"))
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(files.read(tmp_path, axes="TYX").arranged("TYX"), VALUES)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLosslessSV1, lambda plane: imagecodecs.ljpeg_encode(plane, bitspersample=12)),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
    ],
)
def test_compressions_that_pydicom_lacks(tmp_path, syntax, encode):
    packed = encapsulate([bytes(encode(VALUES[0]))])
    path = write(tmp_path / "a.dcm", VALUES[0], syntax, Modality="DX", PixelData=packed)
    assert np.array_equal(files.read(path).arranged("YX"), VALUES[0])
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(ValueError, match="cut off"):
        files.read(path)


@pytest.mark.parametrize(
    "name",
    [
        "examples_palette",
        "examples_overlay",
        "examples_jpeg2k",
        "SC_rgb_rle_16bit",
        "SC_rgb_rle_32bit",
        "SC_rgb_jpeg_dcmtk",
        "SC_rgb_small_odd_big_endian",
        "SC_ybr_full_422_uncompressed",
        "J2K_pixelrep_mismatch",
        "image_dfl",
    ],
)
def test_the_images_that_pydicom_ships(tmp_path, name):
    tags = pydicom.dcmread(path := shutil.copy(SAMPLES / f"{name}.dcm", tmp_path))
    expected = apply_color_lut(tags.pixel_array, tags) if "palette" in name else tags.pixel_array
    assert np.array_equal(files.read(Path(path)).arranged("YXS"[: expected.ndim]), expected)


def test_a_file_without_a_preamble_or_an_extension(tmp_path):
    tags = pydicom.dcmread(write(tmp_path / "a.dcm", VALUES[0], ImageType=["ORIGINAL"]))
    tags.preamble, tags.file_meta = None, FileMetaDataset()
    pydicom.dcmwrite(tmp_path / "IM1", tags, implicit_vr=True, little_endian=True)
    (tmp_path / "a.dcm").unlink()
    assert np.array_equal(files.read(tmp_path / "IM1").arranged("YX"), VALUES[0])


@pytest.mark.parametrize(("name", "kind"), [("rtplan", "RT Plan"), ("waveform_ecg", "ECG")])
def test_what_is_no_image_is_called_by_its_name(name, kind):
    with pytest.raises(ValueError, match=f"no image, but .*{kind}"):
        files.read(SAMPLES / f"{name}.dcm")


def test_a_mosaic_without_its_private_header(reference_data, tmp_path):
    tags = pydicom.dcmread(reference_data / "dicom/mosaic/IM0001")
    tags.remove_private_tags()
    tags.save_as(tmp_path / "a.dcm")
    with pytest.warns(UserWarning, match="mosaic whose Siemens header was removed"):
        picture = files.read(tmp_path)
    expected = nib.load(reference_data / "dicom/mosaic.nii.gz").dataobj[..., 0]
    assert np.array_equal(picture.data[..., :35], expected) and not picture.geometry.oriented
    tags.AcquisitionMatrix = [32, 0, 0, 32]  # as if the scanner had interpolated
    tags.save_as(tmp_path / "a.dcm")
    with pytest.raises(ValueError, match="is a Siemens mosaic"):
        files.read(tmp_path)


def test_dcm2niix_gets_short_ascii_paths_only(tmp_path, monkeypatch):
    folder = tmp_path / ("Müller 脑" * 12) / ("x" * 200)
    folder.parent.mkdir()
    write_series(folder, [(0, 0, z) for z in range(3)], SeriesDescription="t1_mprage")
    calls, run = [], subprocess.run
    monkeypatch.setattr(
        subprocess, "run", lambda line, **more: calls.append(line) or run(line, **more)
    )
    picture = files.read(folder)
    assert np.array_equal(plane_at(picture, (0, 0, 2)), VALUES[2]) and picture.contrast == "t1"
    assert all(word.isascii() and len(word) < 9 for word in calls[0][1:])
