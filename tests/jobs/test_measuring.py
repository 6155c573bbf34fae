"""`variational measure`: label files in, tables out."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture

NUCLEI, FOCI = np.zeros((2, 2, 20, 30), np.uint16)
NUCLEI[:, 2:10, 2:10], NUCLEI[:, 2:10, 15:25] = 1, 5
FOCI[0, 3:5, 3:5], FOCI[0, 7, 7], FOCI[0, 15, 15], FOCI[1, 4, 20] = 1, 2, 3, 1
IMAGE = np.stack([10 * NUCLEI, 100 * FOCI], axis=1)
PLACE = Geometry({"X": 0.5, "Y": 0.5}, "um", origin={"X": 100.0, "Y": 200.0})


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files.write(Path("image.ome.tif"), Picture(IMAGE, "TCYX", PLACE))
    tifffile.imwrite("foci.tif", FOCI, photometric="minisblack")  # says nothing of its axes
    tifffile.imwrite("nuclei.tif", NUCLEI[0])


def table(name):
    with Path(name).open(encoding="utf-8") as file:
        reader = csv.DictReader(file)
        return list(reader), reader.fieldnames


def test_foci_per_nucleus_over_time():
    words = ["measure", "foci.tif", "image.ome.tif", "-o", "foci.csv", "--within", "nuclei.tif"]
    assert main(words) == 0
    rows, _ = table("foci.csv")
    assert [row["t"] + row["parent"] for row in rows] == ["01", "01", "00", "15"]
    expected = {"area_um2": 1, "centroid_x_um": 101.75, "perimeter_um": 2, "total_2": 400}
    assert {name: float(rows[0][name]) for name in expected} == expected
    counts = [list(map(int, row.values())) for row in table("foci_parents.csv")[0]]
    assert counts == [[0, 1, 2], [0, 5, 0], [1, 1, 0], [1, 5, 1]]
    assert main(words) == 2 and main([*words, "--overwrite"]) == 0


def test_an_empty_table_keeps_its_header():
    tifffile.imwrite("none.tif", 0 * NUCLEI[0])
    for name in ("none", "nuclei"):
        assert main(["measure", f"{name}.tif", "image.ome.tif", "-o", f"{name}.csv"]) == 0
    assert table("none.csv") == ([], table("nuclei.csv")[1])


def test_a_resolution_in_centimetres_gives_micrometres():
    tifffile.imwrite("cm.tif", NUCLEI[0], resolution=(2e4, 2e4), resolutionunit="centimeter")
    assert main(["measure", "nuclei.tif", "cm.tif", "-o", "a.csv"]) == 0
    assert [float(row["area_um2"]) for row in table("a.csv")[0]] == pytest.approx([16, 20])


def test_labels_of_another_shape_or_place_are_refused(capsys):
    tifffile.imwrite("small.tif", NUCLEI[0, :15])
    moved = Geometry(PLACE.spacing, "um", origin={"X": 103.0, "Y": 200.0})
    files.write(Path("moved.ome.tif"), Picture(NUCLEI[0], "YX", moved))
    for name, cause in {"small.tif": "has shape", "moved.ome.tif": "different places"}.items():
        assert main(["measure", name, "image.ome.tif", "-o", "a.csv"]) == 2
        assert cause in capsys.readouterr().err
    assert not Path("a.csv").exists()


def test_labels_that_are_stored_mirrored_meet_the_image_in_the_world(reference_data):
    scan, mask = (str(reference_data / "files" / it) for it in ("scan_ras.nii", "mask_las.nii"))
    assert main(["measure", mask, scan, "-o", "a.csv"]) == 0
    values, own = files.read(Path(scan)), files.read(Path(mask))
    inside = own.arranged("XYZ")[::-1] > 0
    assert float(table("a.csv")[0][0]["mean_1"]) == pytest.approx(
        values.arranged("XYZ")[inside].mean()
    )
