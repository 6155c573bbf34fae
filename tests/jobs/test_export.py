import csv
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from nibabel.affines import apply_affine
from nibabel.eulerangles import euler2mat

from napari_variational.cli import main
from napari_variational.samples import phantoms

TRUTH = phantoms.nested((24, 26, 28)) - 1
SCAN = (np.abs(phantoms.noisy(50.0 * TRUTH, 3)) * (TRUTH > 0)).astype(np.float32)
AFFINE = nib.affines.from_matvec(euler2mat(0.3, 0.1, 0) @ np.diag([-1, 2, 1.5]), [5, -40, 9])


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nib.save(nib.Nifti1Image(SCAN, AFFINE), "t1.nii.gz")


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_a_brain_is_exported_in_scanner_coordinates(capsys):
    flags = "--table v.csv --surfaces s.surf.gii --surfaces s.ply --surfaces s.stl"
    assert main(f"run brain-tissue t1.nii.gz -o l.nii.gz {flags}".split()) == 0
    assert {*capsys.readouterr().out.split(), "t1.nii.gz"} == {p.name for p in Path().iterdir()}
    assert np.array_equal(nib.load("l.nii.gz").dataobj, TRUTH)
    table = rows("v.csv")
    assert [row["name"] for row in table] == ["CSF", "Grey matter", "White matter"]
    ml = [float(row["volume_ml"]) for row in table]
    np.testing.assert_allclose(ml, np.bincount(TRUTH.ravel())[1:] * 0.003, rtol=1e-6)

    vertices, faces = nib.load("s_grey_matter.surf.gii").agg_data()
    voxels = apply_affine(AFFINE, np.argwhere(TRUTH >= 2))
    np.testing.assert_allclose(vertices.mean(axis=0), voxels.mean(axis=0), atol=0.3)
    assert np.linalg.det(vertices[faces]).sum() / 6e3 == pytest.approx(sum(ml[1:]), rel=0.03)
    stl = np.frombuffer(Path("s_grey_matter.stl").read_bytes()[84:], "3<f4, (3, 3)<f4, <u2")
    assert np.array_equal(stl["f1"], vertices[faces])
    header, body = Path("s_grey_matter.ply").read_bytes().split(b"end_header\n")
    assert f"element face {len(faces)}\n".encode() in header
    assert np.array_equal(np.frombuffer(body, "<f4", vertices.size), vertices.ravel())
    assert np.array_equal(np.frombuffer(body[vertices.nbytes :], "u1, 3<i4")["f1"], faces)


def test_a_series_has_rows_and_surfaces_for_each_time_point():
    series = np.stack([TRUTH > 0, TRUTH > 1]).astype(np.uint8)
    tags = {"axes": "TZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("a.tif", series, imagej=True, resolution=(1, 1), metadata=tags)
    assert main(["run", "chan-vese", "a.tif", "-ol.tif", "--table=v.csv", "--surfaces=s.gii"]) == 0
    objects = [row for row in rows("v.csv") if row["label"] == "2"]
    assert [(row["t"], float(row["volume_um3"])) for row in objects] == [
        (str(time), 2 * np.sum(labels == 2)) for time, labels in enumerate(tifffile.imread("l.tif"))
    ]
    centre = nib.load("s_t1_phase_2.gii").agg_data()[0].mean(axis=0)
    np.testing.assert_allclose(centre, [13.5, 12.5, 23], atol=0.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("t1.nii.gz --table old.csv", "--overwrite"),
        ("t1.nii.gz --table l.nii", ".csv"),
        ("t1.nii.gz --surfaces old.ply", "old_white_matter.ply: exists"),
        ("t1.nii.gz --surfaces s.obj", ".gii, .ply, .stl"),
        ("slice.tif --surfaces s.ply", "need a volume"),
        ("head.tif", "no zero background"),
    ],
)
def test_bad_input_changes_nothing(line, message, capsys):
    tifffile.imwrite("slice.tif", SCAN[12])
    tifffile.imwrite("head.tif", SCAN + 1)
    for name in ("old.csv", "old_white_matter.ply"):
        Path(name).write_text("precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(f"run brain-tissue -o l.nii {line}".split()) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
