import csv
from pathlib import Path

import numpy as np
import pytest

from benchmarks.object_tools import matched_f1
from napari_variational import batch, compute
from napari_variational.batch import object_tiles, tiles
from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture
from napari_variational.samples.object_phantoms import nuclei
from napari_variational.samples.phantoms import noisy

CLEAN, TRUTH = nuclei((150, 200), 45, radius=6)
IMAGE = noisy(CLEAN, 5).astype(np.float32)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def labels_in(name):
    return np.asarray(files.read(Path(name)).data)


def table_in(name):
    with Path(name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_an_object_across_a_seam_has_one_label_and_one_row():
    assert len(np.intersect1d(TRUTH[:, 63], TRUTH[:, 64])) > 1
    frames = np.stack([np.stack([it, 2 * it]) for it in (IMAGE, IMAGE[::-1])])[:, :, 8:]
    geometry = Geometry({"X": 0.5, "Y": 0.5}, "um", origin={"X": 100.0, "Y": 200.0})
    files.write(Path("in.zarr"), Picture(frames, "TCYX", geometry))
    command = ["run", "objects", "in.zarr", "-o"]
    assert main([*command, "whole.zarr", "--table", "whole.csv"]) == 0
    assert main([*command, "tiled.zarr", "--table", "tiled.csv", "--tile", "64"]) == 0
    whole, tiled = labels_in("whole.zarr"), labels_in("tiled.zarr")
    assert [matched_f1(*pair) for pair in zip(whole, tiled, strict=True)] == [1, 1]
    rows, like = table_in("tiled.csv"), table_in("whole.csv")
    assert len(rows) == len(like) and list(rows[0]) == list(like[0])
    assert {row["on_border"] for row in rows} == {"True", "False"}
    for row in rows:
        own = tiled[int(row["t"])] == int(row["label"])
        y, x = np.nonzero(own)
        assert float(row["area_um2"]) == len(y) / 4
        assert float(row["centroid_x_um"]) == pytest.approx(100 + x.mean() / 2)
        assert float(row["centroid_y_um"]) == pytest.approx(200 + y.mean() / 2)
        assert float(row["total_2"]) == pytest.approx(frames[int(row["t"]), 1][own].sum(), 1e-5)
        assert row["on_border"] == str(own.sum() > own[1:-1, 1:-1].sum())
    means = [float(row["mean_1"]) for row in rows if row["t"] == "0"]
    assert means == sorted(means)


def test_a_stack_and_a_corner_of_eight_tiles():
    z, y, x = np.indices((40, 56, 56))
    centres = [(32, 32, 32), (6, 48, 31), (20, 32, 10), (8, 8, 45)]
    balls = sum(np.hypot(2 * (z - k), np.hypot(y - j, x - i)) < 6 for k, j, i in centres)
    batch.run("objects", noisy(100.0 * balls, 5), "out.zarr", tile=32, spacing=(2, 1, 1))
    assert labels_in("out.zarr").max() == 4
    assert np.mean((labels_in("out.zarr") > 0) == balls) > 0.999


def test_a_seed_merges_objects_in_distant_tiles_and_a_mask_may_leave_tiles_out():
    first, second = TRUTH[:, :30].max(), TRUTH[:, 100:120].max()
    seeds, mask = np.zeros(TRUTH.shape, int), np.indices(TRUTH.shape)[1] < 135
    for label in (first, second):
        seeds[*np.argwhere(label == TRUTH).mean(axis=0).astype(int)] = 2
    batch.run("objects", IMAGE, "out.zarr", tile=50, seeds=seeds, mask=mask)
    tiled = labels_in("out.zarr")
    assert tiled[seeds > 0].tolist() == [2, 2] and not tiled[~mask].any()
    assert matched_f1(tiled, compute.objects(IMAGE, seeds=seeds, mask=mask).labels) == 1


def test_a_run_that_stopped_while_it_joined_goes_on(monkeypatch):
    batch.run("objects", IMAGE, "calm.zarr", tile=100)
    write, written = object_tiles._write, []

    def interrupted(*arguments):
        written.append(arguments[1])
        if len(written) == 3:
            raise KeyboardInterrupt
        write(*arguments)

    monkeypatch.setattr(tiles, "_LIGHT_TASKS", 1)
    monkeypatch.setattr(object_tiles, "_write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        batch.run("objects", IMAGE, "out.zarr", tile=100)
    batch.run("objects", IMAGE, "out.zarr", tile=100)
    assert len(written) == 5
    assert np.array_equal(labels_in("out.zarr"), labels_in("calm.zarr"))


def test_tiles_of_noise_hold_no_object():
    batch.run("objects", noisy(np.zeros((100, 100)), 1), "out.zarr", tile=50)
    assert not labels_in("out.zarr").any()
