"""The whole job of counting: files in, labels and tables out."""

import csv
import tomllib
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile

from napari_variational import compute
from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture
from napari_variational.samples.object_phantoms import nuclei
from napari_variational.samples.phantoms import noisy


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plate(count):
    return noisy(nuclei((128, 128), count, radius=8)[0], 5).astype(np.float32)


def rows_of(name):
    with Path(name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_series_gets_a_table_in_its_own_unit_and_place():
    frames = np.stack([plate(5), plate(8)])
    geometry = Geometry({"X": 0.5, "Y": 0.5}, "um", origin={"X": 100.0, "Y": 200.0})
    files.write(Path("in.ome.tif"), Picture(frames, "TYX", geometry))
    assert main(["run", "objects", "in.ome.tif", "-o", "out.tif", "--table", "cells.csv"]) == 0
    rows = rows_of("cells.csv")
    assert [row["t"] for row in rows] == ["0"] * 5 + ["1"] * 8
    used = tomllib.loads(Path("out.tif.toml").read_text(encoding="utf-8"))["used"]
    shared = {name: used[name] for name in ("diameter", "polarity", "contrast")}
    expected = compute.objects(frames[1], spacing=0.5, **shared)
    assert np.array_equal(tifffile.imread("out.tif")[1], expected.labels)
    for row, own in zip(rows[5:], expected.table, strict=True):
        assert float(row["area_um2"]) == own["area"] == own["voxels"] / 4
        assert float(row["centroid_x_um"]) == pytest.approx(100 + own["centroid_x"])
        assert float(row["total"]) == pytest.approx(own["total"])


def test_a_sheared_volume_is_measured_by_its_determinant():
    volume = noisy(nuclei((24, 48, 48), 3, radius=6)[0], 5).astype(np.float32)
    affine = np.array([[1, 0, 0, 0], [0, 1, 0.5, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    image = nib.Nifti1Image(volume, affine)
    image.header.set_xyzt_units("mm")
    nib.save(image, "in.nii")
    assert main(["run", "objects", "in.nii", "-o", "out.nii", "--table", "cells.csv"]) == 0
    labels, rows = np.asarray(nib.load("out.nii").dataobj), rows_of("cells.csv")
    assert len(rows) == 3
    for row in rows:
        voxels = np.argwhere(labels == int(row["label"]))
        assert float(row["volume_mm3"]) == pytest.approx(len(voxels))
        place = [float(row[f"centroid_{axis}_mm"]) for axis in "xyz"]
        assert place == pytest.approx(affine[:3, :3] @ voxels.mean(axis=0))


def test_a_batch_gathers_one_table_also_from_files_done_before():
    Path("plates").mkdir()
    tifffile.imwrite("plates/a.tif", plate(4))
    tifffile.imwrite("plates/empty.tif", noisy(np.zeros((64, 64)), 1))
    assert main(["batch", "objects", "plates", "-o", "out"]) == 0
    tifffile.imwrite("=b.tif", plate(7))
    assert main(["batch", "objects", "plates", "=b.tif", "-o", "again"]) == 0
    tifffile.imwrite("plates/b.tif", plate(7))
    assert main(["batch", "objects", "plates", "-o", "out"]) == 0
    assert [row["count"] for row in rows_of("out/summary.csv")] == ["4", "7", "0"]
    names = [Path(row["file"]).name for row in rows_of("out/objects.csv")]
    assert names == ["a.tif"] * 4 + ["b.tif"] * 7
    assert rows_of("again/objects.csv")[-1]["file"] == "'=b.tif"


def debris():
    """A well without nuclei, in which a faint dark blot stands out most."""
    y, x = np.mgrid[:128, :128]
    blots = 6.0 * (np.hypot(y - 30, x - 30) < 8) - 12 * (np.hypot(y - 80, x - 80) < 20)
    return noisy(20 + blots, 1).astype(np.float32)


@pytest.mark.parametrize("flags", [[], ["--tile", "96"]])
def test_the_frames_of_a_movie_share_one_calibration(flags):
    assert compute.objects(debris()).count == 1
    files.write(Path("in.ome.tif"), Picture(np.stack([debris(), plate(5), plate(8)]), "TYX"))
    assert main(["run", "objects", "in.ome.tif", "-o", "out.zarr", *flags]) == 0
    labels = np.asarray(files.read(Path("out.zarr")).data)
    assert labels.max(axis=(1, 2)).tolist() == [0, 5, 8]


def test_a_plate_takes_its_calibration_from_a_full_well():
    Path("wells").mkdir()
    tifffile.imwrite("wells/a.tif", plate(6))
    tifffile.imwrite("wells/b.tif", debris())
    assert main(["run", "objects", "wells/a.tif", "-o", "a.tif"]) == 0
    assert main(["batch", "objects", "wells", "-o", "out", "--calibration", "a.tif.toml"]) == 0
    assert [row["count"] for row in rows_of("out/summary.csv")] == ["6", "0"]


def test_a_table_without_objects_keeps_its_header():
    for name, image in {"full": plate(3), "empty": noisy(np.zeros((64, 64)), 1)}.items():
        tifffile.imwrite(f"{name}.tif", image, resolution=(2e4, 2e4), resolutionunit="CENTIMETER")
        flags = ["-o", f"{name}_labels.tif", "--table", f"{name}.csv"]
        assert main(["run", "objects", f"{name}.tif", *flags]) == 0
    full, empty = (Path(f"{it}.csv").read_text().splitlines() for it in ("full", "empty"))
    assert empty == full[:1] and {"area_cm2", "area_um2"} <= set(full[0].split(","))
