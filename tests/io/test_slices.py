"""A folder with a file for each slice or time point."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_variational.io import files

VALUES = np.random.default_rng(0).integers(0, 250, (12, 8, 9)).astype(np.uint8)


def save(folder, names, planes=VALUES):
    for name, plane in zip(names, planes, strict=False):
        Image.fromarray(plane).save(folder / name)
    return folder


@pytest.mark.parametrize("extension", [".tif", ".png", ".bmp"])
def test_slices_in_natural_order(tmp_path, extension):
    save(tmp_path, (f"c1_z{z}{extension}" for z in range(12)))
    assert np.array_equal(files.read(tmp_path).arranged("ZYX"), VALUES)
    save(tmp_path, (f"c2_z{z}{extension}" for z in range(12)), 255 - VALUES)
    with pytest.raises(ValueError, match="holds 2 images"):
        files.read(tmp_path)
    assert np.array_equal(files.read(tmp_path, series=2).data, 255 - VALUES)


@pytest.mark.parametrize(
    ("name", "letter"),
    [
        *(
            (name, "T")
            for name in ("t{}", "a_T{}_c1", "embryoT{}", "s01t{}z01", "Frame_{}", "tp={}")
        ),
        *[("slice-{}", "Z"), ("t1_z{}0", "Z"), ("a_ch0{}", "C"), ("Pos{}", "P")],
    ],
)
def test_the_word_before_the_number_names_the_axis(tmp_path, name, letter):
    picture = files.read(save(tmp_path, (f"{name.format(at)}.tif" for at in range(5))))
    assert picture.axes == f"{letter}YX" and not picture.caution


@pytest.mark.parametrize("name", ["{}", "test{}", "ct_{}", "CT{}"])
def test_a_number_without_such_a_word_is_said_to_be_a_slice(tmp_path, name):
    save(tmp_path, (f"{name.format(at)}.tif" for at in range(5)))
    with pytest.warns(UserWarning, match="taken as ZYX.*--axes TYX"):
        files.read(tmp_path)


def test_a_movie_of_stacks(tmp_path):
    save(tmp_path, (f"z{z}_t{t}_ch{c}.tif" for t, c, z in np.ndindex(3, 2, 2)))
    assert np.array_equal(files.read(tmp_path).arranged("TCZYX"), VALUES.reshape(3, 2, 2, 8, 9))
    assert files.read(tmp_path, series=1).axes == "TYX"


def test_the_reference_movie(reference_data):
    assert files.read(reference_data / "files/movie").axes == "TYX"


def test_a_missing_file_is_said(tmp_path):
    with pytest.warns(UserWarning, match="missing between the numbers 3 and 5"):
        files.read(save(tmp_path, (f"z{z}.tif" for z in (1, 2, 3, 5))))


def test_slices_that_differ_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "1.tif", VALUES[0])
    tifffile.imwrite(tmp_path / "2.tif", VALUES[0, :5])
    with pytest.raises(ValueError, match=r"2\.tif is uint8 of shape \(5, 9\)"):
        files.read(tmp_path)
