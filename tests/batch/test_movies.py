"""Movies across time, in the command and in tiles."""

from pathlib import Path
from shlex import split as words

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_variational import batch, compute
from napari_variational.cli import main
from napari_variational.io import files

_FIELD = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(70, 230)), 2)
_CLEAN = np.stack([12 * np.exp(3 * _FIELD[t:, 2 * t :][:60, :210]) for t in range(5)])
MOVIE = np.random.default_rng(1).poisson(_CLEAN).astype(np.uint16)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name):
    return np.asarray(files.read(Path(name)).arranged("TYX"))


@pytest.mark.parametrize(
    ("axes", "flag"), [("TYX", "--across-time"), ("ZYX", "--across-time"), ("ZYX", "--time-axis 0")]
)
def test_the_command_and_its_recipe_give_what_python_gives(axes, flag, capsys):
    tifffile.imwrite("in.tif", MOVIE, imagej=True, metadata={"axes": axes})
    assert main(words(f"run rof in.tif -o out.tif {flag}")) == 0
    is_guessed = (axes, flag) == ("ZYX", "--across-time")
    assert ("taken as time points" in capsys.readouterr().err) == is_guessed
    assert main(words("run rof in.tif -o again.tif --recipe out.tif.toml")) == 0
    expected = compute.rof(MOVIE, time_axis=0).image
    assert np.array_equal(read("out.tif"), expected)
    assert np.array_equal(read("again.tif"), expected)


@pytest.mark.parametrize("model", ["rof", "hessian_denoise"])
def test_tiles_agree_with_the_whole(model):
    mask = np.ones(MOVIE.shape, bool)
    mask[1, :20, 100:] = False
    batch.run(model, MOVIE, "out.zarr", time_axis=0, mask=mask, tile=108)
    expected = getattr(compute, model)(MOVIE, time_axis=0, mask=mask).image
    assert np.std(read("out.zarr") - expected) < 0.05 * np.std(expected - _CLEAN)


def test_an_array_may_have_time_last():
    batch.run("rof", np.moveaxis(MOVIE, 0, -1), "out.zarr", time_axis=-1)
    assert np.array_equal(read("out.zarr"), compute.rof(MOVIE, time_axis=0).image)


def test_a_single_image_gets_a_notice_and_a_wrong_axis_an_error(capsys):
    tifffile.imwrite("in.tif", MOVIE[0])
    assert main(words("run rof in.tif -o out.tif --across-time")) == 0
    assert "no axis of time" in capsys.readouterr().err
    assert main(words("run rof in.tif -o other.tif --time-axis 1")) == 2
    assert "time_axis is 1" in capsys.readouterr().err
