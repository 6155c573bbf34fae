"""What is written comes back, through any two formats, and lies where SimpleITK says it does."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as itk
from hypothesis import given, settings
from hypothesis import strategies as st
from nibabel.affines import from_matvec
from nibabel.eulerangles import euler2mat

from napari_variational.io import files
from napari_variational.io.geometry import LPS, Geometry
from napari_variational.io.picture import Channel, Microscope, Picture

FORMATS = (".nii.gz", ".mgz", ".tif", ".ome.tif", ".zarr", ".nrrd", ".mha")
SIZES = {"T": 2, "C": 2, "Z": 5, "Y": 6, "X": 7}


def triples(elements):
    return st.tuples(elements, elements, elements)


@st.composite
def geometries(draw, oriented=None):
    steps = draw(triples(st.sampled_from([0.108, 0.5, 1.0, 2.5, 400.0])))
    unit = draw(st.sampled_from(["mm"] if oriented else ["mm", "um", "nm"]))
    plain = Geometry(dict(zip("XYZ", steps, strict=True)), unit)
    oriented = oriented or draw(st.booleans())
    if not oriented and draw(st.booleans()):
        return plain
    edges = np.diag(draw(triples(st.sampled_from([1.0, -1.0]))))
    if oriented:
        edges = euler2mat(*draw(triples(st.sampled_from([0, 0.3, np.pi / 2])))) @ edges
    origin = draw(triples(st.sampled_from([0.0, -60.9, 1200.5])))
    return plain.with_affine(from_matvec(edges * steps, origin), oriented=oriented)


@st.composite
def pictures(draw):
    axes = draw(st.sampled_from(["ZYX", "XYZ", "TZYX", "CZYX", "YX", "CYX"]))
    dtype, geometry = draw(st.sampled_from(["u1", "i2", "u2", "i4", "f4"])), draw(geometries())
    values = np.random.default_rng(0).integers(0, 200, [SIZES[a] for a in axes]).astype(dtype)
    if "T" in axes:
        time_unit = draw(st.sampled_from(["ms", "s", "min"]))
        geometry = replace(geometry, spacing={**geometry.spacing, "T": 1.5}, time_unit=time_unit)
    if "C" not in axes:
        return Picture(values, axes, geometry, is_labels=dtype != "f4" and draw(st.booleans()))
    name = draw(st.sampled_from(["DAPI", 'α <b>&"x"', "a=b:=c\\n"]))
    channels = (Channel(name, "0000FF", 461.0), Channel("GFP", "00FF00"))
    return Picture(values, axes, geometry, False, channels, Microscope(1.4, 1.515, "confocal"))


def through(path, picture):
    files.write(path, picture)
    return files.read(path)


@pytest.mark.parametrize("first", FORMATS)
@settings(max_examples=5)
@given(picture=pictures())
def test_nothing_is_lost_through_any_two_formats(tmp_path_factory, first, picture):
    folder, own = tmp_path_factory.mktemp("pair"), picture.geometry
    once = through(folder / f"a{first}", picture)
    for back in (once, *(through(folder / f"b{second}", once) for second in FORMATS)):
        assert np.array_equal(back.arranged(picture.axes), picture.data)
        for field in ("is_labels", "channels", "microscope", "unit", "time_unit"):
            assert getattr(back, field) == getattr(picture, field)
        assert (back.geometry.oriented, back.step("T")) == (own.oriented, own.step("T"))
        np.testing.assert_allclose(back.geometry.affine, own.affine, rtol=1e-5, atol=1e-3)


def corners_agree(image, picture):
    for index in itertools.product(*((0, picture.size(letter) - 1) for letter in "XYZ")):
        ours = LPS @ picture.geometry.affine @ [*index, 1]
        assert image.TransformIndexToPhysicalPoint(index) == pytest.approx(ours[:3], abs=2e-3)
    assert np.array_equal(itk.GetArrayFromImage(image), picture.arranged("ZYX"))


@pytest.mark.parametrize("extension", [".nii.gz", ".nrrd", ".mha", ".mhd"])
@settings(max_examples=10)
@given(geometry=geometries(oriented=True))
def test_simpleitk_agrees_in_both_directions(tmp_path_factory, extension, geometry):
    folder = tmp_path_factory.mktemp("itk")
    picture = Picture(np.arange(210, dtype="i2").reshape(5, 6, 7), "ZYX", geometry)
    files.write(folder / f"ours{extension}", picture)
    image = itk.ReadImage(folder / f"ours{extension}")
    corners_agree(image, picture)
    for key in image.GetMetaDataKeys():
        image.EraseMetaData(key)
    itk.WriteImage(image, folder / f"theirs{extension}")
    corners_agree(image, files.read(folder / f"theirs{extension}"))


@pytest.mark.parametrize("extension", [".nrrd", ".mha"])
def test_a_note_does_not_outlive_a_move_by_another_program(tmp_path, extension):
    geometry = Geometry(unit="mm").with_affine(np.diag([1, 2, 3, 1.0]), oriented=True)
    files.write(tmp_path / f"a{extension}", Picture(np.ones((5, 6, 7), "u1"), "ZYX", geometry))
    image = itk.ReadImage(tmp_path / f"a{extension}")
    image.SetOrigin((5, 6, 7))
    itk.WriteImage(image, tmp_path / f"b{extension}")
    corners_agree(image, files.read(tmp_path / f"b{extension}"))
