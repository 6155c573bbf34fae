"""Paths that trouble Windows: letters outside its code page, and more than 260 characters."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from napari_variational.io import failures, files
from napari_variational.io.picture import Picture


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path.joinpath(*["Zürich 細胞 " + "x" * 60] * 4)).mkdir(parents=True)
    return path


@pytest.mark.parametrize(
    "name", ["formats/xyz__multiple_images.czi", "formats/fixed.mhd", "dicom/sagittal"]
)
def test_no_library_in_cpp_is_given_the_path(reference_data, folder, monkeypatch, name):
    for module in ("SimpleITK", "pylibCZIrw", "pylibCZIrw.czi"):
        monkeypatch.setitem(sys.modules, module, None)
    source = reference_data / name
    for file in source.iterdir() if source.is_dir() else source.parent.glob(f"{source.stem}.*"):
        shutil.copyfile(file, folder / file.name)
    copy = files.read(folder if source.is_dir() else folder / source.name, series=1)
    assert np.array_equal(copy.data, files.read(source, series=1).data)


@pytest.mark.parametrize("extension", ["nii.gz", "mgz", "tif", "png", "zarr", "nrrd", "mha"])
def test_every_output(folder, extension):
    picture = Picture(np.arange(30, dtype=np.uint8).reshape(5, 6), "YX")
    files.write(path := folder / f"é.{extension}", picture)
    assert np.array_equal(files.read(path).arranged("YX"), picture.data)


def test_windows_limit_is_named_where_it_may_be_the_cause(folder, monkeypatch):
    """With long paths turned off, Windows reports such a file as missing."""
    monkeypatch.setattr(failures, "_IS_WINDOWS", True)
    with pytest.raises(ValueError, match="260 characters"):
        files.read(folder / "a.tif")
    with pytest.raises(ValueError, match="260 characters"), files.writing(folder / "a.tif"):
        raise FileNotFoundError(2, "The system cannot find the path specified")
    with pytest.raises(ValueError, match=r"no such file\.$"):
        files.read(Path("/a.tif"))
