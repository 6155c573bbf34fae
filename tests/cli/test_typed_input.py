"""Decimal commas and named axes on the command line."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_variational.cli import main
from napari_variational.io import files

MOVIE = np.random.default_rng(0).normal(100, 10, (5, 24, 24)).astype(np.float32)


@pytest.fixture(autouse=True)
def _in_a_folder_with_images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("stack.tif", MOVIE, metadata={"axes": "ZYX"})
    tifffile.imwrite("plane.tif", MOVIE[0])


def recipe():
    return tomllib.loads(next(Path().glob("out*.toml")).read_text(encoding="utf-8"))


@pytest.mark.parametrize(("text", "value"), [("1,5", 1.5), ("0,125", 0.125), ("1,5e-1", 0.15)])
def test_a_comma_in_one_number_is_a_decimal_one(text, value):
    assert main(["run", "rof", "plane.tif", "-o", "out.tif", "--strength", text]) == 0
    assert recipe()["parameters"]["strength"] == value


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("rof plane.tif --weight 1,000", "Write 1000 or 1.000"),
        ("rof plane.tif --strength 1,5,2", "must be a number"),
        ("rof plane.tif --spacing 0,5", "write 0.5"),
        ("rof stack.tif --spacing 1,5", "write 1.5"),
        ("rof stack.tif --spacing 2 1,5", "write 1.5"),
        ("rof stack.tif --spacing 2,0,5,0,5", "write"),
        ("deblur plane.tif --psf widefield:1,4,0,52", "write 0.52"),
    ],
)
def test_a_comma_that_may_mean_two_things_is_refused(line, advice, capsys):
    assert main(["run", *line.split(), "-o", "out.tif"]) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert advice in error


def test_a_pair_that_fits_the_image_runs_with_a_notice(capsys):
    assert main(["run", "rof", "plane.tif", "-o", "out.tif", "--spacing", "1,5"]) == 0
    assert recipe()["parameters"]["spacing"] == [1, 5]
    assert "write 1.5" in capsys.readouterr().err


def test_axes_count_in_a_run_its_recipe_and_a_batch():
    flags = ["--weight", "5", "--axes", "tyx"]
    assert main(["run", "rof", "plane.tif", "-o", "alone.tif", *flags[:2]]) == 0
    assert main(["run", "rof", "stack.tif", "-o", "out.tif", *flags]) == 0
    stored = str(next(Path().glob("out*.toml")))
    assert main(["run", stored, "stack.tif", "-o", "again.tif"]) == 0
    assert main(["batch", "rof", "stack.tif", "-o", "all", *flags]) == 0
    for path in (Path("out.tif"), Path("again.tif"), next(Path("all").glob("*.tif"))):
        result = files.read(path)
        assert result.axes == "TYX"
        np.testing.assert_allclose(result.data[0], tifffile.imread("alone.tif"), atol=0.1)


def test_a_mask_takes_its_axes_from_the_image():
    mask = np.ones(MOVIE.shape, np.uint8)
    mask[2, :10] = 0
    tifffile.imwrite("mask.tif", mask)
    assert (
        main(["run", "rof", "stack.tif", "--axes", "TYX", "--mask", "mask.tif", "-o", "o.tif"]) == 0
    )
    assert np.array_equal(tifffile.imread("o.tif") != MOVIE, mask)


def test_assumed_axes_are_said_but_a_refusal_stands_alone(capsys):
    tifffile.imwrite("plain.tif", MOVIE)
    assert main(["run", "rof", "plain.tif", "-o", "out.tif", "--spacing", "1,1"]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert main(["run", "rof", "plain.tif", "-o", "out.tif"]) == 0
    assert "--axes TYX" in capsys.readouterr().err
