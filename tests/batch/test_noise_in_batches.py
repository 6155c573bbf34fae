from pathlib import Path

import numpy as np
import pytest
from cases import with_noise

from napari_variational import batch, compute
from napari_variational.batch import tile_tasks, tiles
from napari_variational.compute.noise import noise_kind
from napari_variational.io import files, recipe
from napari_variational.io.recipe import Recipe
from napari_variational.samples.phantoms import nested


def photons(shape):
    return with_noise(np.array([0, 22, 40, 90, 180])[nested(shape)], "photon").astype(np.float32)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name):
    return np.asarray(files.read(Path(name)).data)


@pytest.mark.parametrize("kind", ["photon", "rician"])
def test_tiles_share_one_measurement_which_the_recipe_records(kind, monkeypatch):
    image = with_noise(40.0 * (nested((150, 170)) - 1), kind)
    whole, found = compute.rof(image).image, compute.measure_noise(image)
    shapes, measure = [], noise_kind.measure
    monkeypatch.setattr(
        noise_kind, "measure", lambda f, *a: shapes.append(f.shape) or measure(f, *a)
    )
    monkeypatch.setattr(tile_tasks, "check_tileable", lambda _: None)
    batch.run("rof", image, "out.zarr", tile=64)
    assert shapes == [(1, 1, 150, 170)]
    np.testing.assert_allclose(written("out.zarr"), whole, atol=0.005 * np.ptp(image))
    stored = Recipe.load(Path("out.zarr.toml"))
    assert (stored.parameters["noise"], stored.used["noise"]) == ("auto", kind)
    assert stored.used["noise_found"] == vars(found)


def test_a_sample_finds_the_photon_noise_of_its_volume(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 12 << 20)
    image = photons((700, 800))
    batch.run("rof", image, "out.zarr", tile=400)
    found = Recipe.load(Path("out.zarr.toml")).used["noise_found"]
    assert compute.measure_noise(image).gain != found["gain"] == pytest.approx(2, rel=0.05)
    tiled = written("out.zarr")
    np.testing.assert_allclose(tiled, compute.rof(image).image, atol=0.01 * np.ptp(image))
    assert tiled.mean() == pytest.approx(image.mean(), rel=0.002)


def test_tiles_of_an_older_release_are_refused(monkeypatch):
    def interrupted(*arguments):
        solve(*arguments)
        raise KeyboardInterrupt

    image, solve = photons((70, 90)), tile_tasks.solve
    with monkeypatch.context() as older:
        older.setattr(recipe, "VERSION", 1)
        older.setattr(tile_tasks, "solve", interrupted)
        with pytest.raises(KeyboardInterrupt):
            batch.run("rof", image, "out.zarr", tile=32, noise="gaussian")
    with pytest.raises(ValueError, match="another release"):
        batch.run("rof", image, "out.zarr", tile=32, noise="gaussian")
