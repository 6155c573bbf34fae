"""What users stored with any release opens whole, and its recipe gives it again."""

import csv
import tomllib
from importlib.metadata import version

import nibabel as nib
import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr
from releases import FOLDERS, every, over

from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.io.recipe import Recipe
from napari_variational.widgets.sources.layer_files import reader

STORES = [*FOLDERS, *(inner for folder in FOLDERS for inner in folder.glob("automatic"))]


def images(folder):
    return [path for path in sorted(folder.iterdir()) if files.is_image_name(path)]


def values(path):
    return np.asarray(files.read(path).data)


def source_of(result):
    """A recipe does not name its input: it is the file without a recipe most like the result."""
    made = [files.split_name(path.with_suffix(""))[0] for path in result.parent.glob("*.toml")]
    stored = values(result)
    candidates = {
        path: abs(np.corrcoef(data.ravel(), stored.ravel())[0, 1])
        for path in images(result.parent)
        if not path.name.startswith((*made, "mask"))
        and (".nii" in path.name) == (".nii" in result.name)
        and (data := values(path)).shape == stored.shape
    }
    return max(candidates, key=candidates.get)


def assert_alike(path, stored_path):
    new, stored = values(path), values(stored_path)
    assert (new.shape, new.dtype) == (stored.shape, stored.dtype)
    if stored.dtype.kind == "f":
        assert np.sqrt(np.mean(np.square(new - stored))) <= 0.003 * np.ptp(stored)
    else:
        np.testing.assert_array_equal(new, stored)


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("recipe", every("*.toml"))
def test_a_recipe_replays_to_its_result(recipe, tmp_path):
    result = recipe.with_suffix("")
    stem, extension = files.split_name(result)
    others = [
        path
        for path in recipe.parent.glob(f"{stem}_*{extension}")
        if not path.with_name(f"{path.name}.toml").exists()
    ]
    table = recipe.with_name(f"{stem}.csv")
    words = ["run", Recipe.load(recipe).model, source_of(result), "--recipe", recipe]
    words += ["-o", tmp_path / result.name, *["--tile", 24] * ("tiled" in stem)]
    words += ["--table", tmp_path / table.name] * table.exists()
    for other in others:
        words += ["--also", files.split_name(other)[0].removeprefix(f"{stem}_")]
    assert main(list(map(str, words))) == 0
    for path in (result, *others):
        assert_alike(tmp_path / path.name, path)
    if table.exists():
        for new, stored in zip(rows(tmp_path / table.name), rows(table), strict=True):
            assert new["name"] == stored.pop("name")
            for column, text in stored.items():
                assert float(new[column]) == pytest.approx(float(text), rel=1e-4), column


def input_of(recipe):
    """Of a recipe with automatic values."""
    is_stack = recipe.name.startswith(("rof", "gfp"))
    name = "head.nii.gz" if "brain" in recipe.name else "channels.ome.tif" if is_stack else None
    return recipe.with_name(name or "photons.tif")


@pytest.mark.parametrize("recipe", every("automatic/*.toml"))
def test_an_automatic_recipe_gives_a_result_of_the_same_form(recipe, tmp_path):
    result = recipe.with_suffix("")
    table = recipe.with_name(f"{files.split_name(result)[0]}.csv")
    words = ["run", Recipe.load(recipe).model, input_of(recipe), "--recipe", recipe]
    words += ["-o", tmp_path / result.name, *["--table", tmp_path / table.name] * table.exists()]
    assert main(list(map(str, words))) == 0
    new, stored = files.read(tmp_path / result.name), files.read(result)
    assert (new.axes, new.data.shape) == (stored.axes, stored.data.shape)
    assert (new.data.dtype, new.geometry) == (stored.data.dtype, stored.geometry)
    if table.exists():
        assert rows(table)[0].keys() <= rows(tmp_path / table.name)[0].keys()
    assert Recipe.load(tmp_path / recipe.name).used["release"] == version("napari-variational")


@pytest.mark.parametrize("path", every("*.toml", "automatic/*.toml"))
def test_a_recipe_opens_whole(path):
    stored, recipe = tomllib.loads(path.read_text(encoding="utf-8")), Recipe.load(path)
    for name, value in stored["parameters"].items():
        assert np.array_equal(recipe.parameters[name], value), name
    assert {name: file.name for name, file in recipe.files.items()} == stored.get("files", {})
    assert recipe.used == stored.get("used", {})


def read_independently(path):
    """The values, and the voxel size along x."""
    if path.is_dir():
        group = zarr.open_group(path, mode="r")
        level = group.attrs["multiscales"][0]["datasets"][0]
        return group[level["path"]][:], level["coordinateTransformations"][0]["scale"][-1]
    if ".nii" in path.name:
        scan = nib.load(path)
        return np.asarray(scan.dataobj), scan.header.get_zooms()[0]
    if path.suffix in (".nrrd", ".mha"):
        image = SimpleITK.ReadImage(path)
        return SimpleITK.GetArrayFromImage(image), image.GetSpacing()[0]
    with tifffile.TiffFile(path) as tiff:
        if tiff.is_ome:
            pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
            return tiff.asarray(), pixels.get("PhysicalSizeX", 1)
        return tiff.asarray(), 1 / tiff.pages[0].resolution[0]


@pytest.mark.parametrize("path", over(path for folder in STORES for path in images(folder)))
def test_a_result_opens_whole(path):
    expected, step = read_independently(path)
    picture = files.read(path)
    is_reversed = path.suffix in (".nrrd", ".mha") and picture.axes[0] == "X"
    np.testing.assert_array_equal(picture.data, expected.T if is_reversed else expected)
    assert picture.step("X") == pytest.approx(step, rel=1e-5)
    layers = reader(str(path))(str(path))
    shown = [data[0] if state.get("multiscale") else data for data, state, _ in layers]
    in_layers = np.concatenate([np.asarray(data).ravel() for data in shown])
    np.testing.assert_array_equal(np.sort(in_layers), np.sort(expected.ravel()))
