import csv
from pathlib import Path
from shlex import split as words

import nibabel as nib
import numpy as np
import pytest
import tifffile
from cases import blobs
from PIL import Image

from napari_variational import batch, compute
from napari_variational.cli import main
from napari_variational.compute.core import memory
from napari_variational.compute.numerics.threads import thread_limit
from napari_variational.io import files
from napari_variational.jobs.job import Job

IMAGE = blobs().astype(np.uint8)


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, image in (("a", IMAGE), ("b", IMAGE[::-1] // 2)):
        Path("study", folder).mkdir(parents=True)
        tifffile.imwrite(f"study/{folder}/scan.tif", image)


@pytest.fixture
def solved(monkeypatch):
    log, run = [], Job.run
    monkeypatch.setattr(Job, "run", lambda job, *more: log.append(job.source) or run(job, *more))
    return log


def summary():
    return list(csv.DictReader(Path("out/summary.csv").read_text("utf-8").splitlines()))


def test_a_bad_file_is_reported_and_the_rest_go_on(capsys):
    Path("=1+1.tif").write_text("no image")
    assert main(words("batch rof =1+1.tif study none.tif -o out --strength 2")) == 2
    assert [(row["file"], row["status"]) for row in summary()] == [
        ("'=1+1.tif", "failed"),
        (str(Path("study/a/scan.tif")), "done"),
        (str(Path("study/b/scan.tif")), "done"),
        ("none.tif", "failed"),
    ]
    assert "=1+1.tif: " in capsys.readouterr().err
    for row in summary()[1:3]:
        expected = compute.rof(tifffile.imread(row["file"]), strength=2).image
        assert np.array_equal(tifffile.imread(Path("out", row["output"])), expected)
        assert float(row["time_s"]) > 0


def test_the_summary_has_tissue_volumes():
    slabs = np.pad(np.repeat([30, 70, 110], [4, 6, 8]) * np.ones((10, 10, 1), np.uint8), 2)
    nib.save(nib.Nifti1Image(slabs.astype(np.uint8), np.diag([2, 1, 1, 1])), "t1.nii.gz")
    batch.run_many("brain_tissue", ["t1.nii.gz"], "out")
    (row,) = summary()
    volumes = [float(row[f"{name}_volume_ml"]) for name in ("csf", "grey_matter", "white_matter")]
    assert volumes == pytest.approx([0.8, 1.2, 1.6])


def test_no_two_outputs_share_a_name():
    Image.fromarray(IMAGE).save("study/a/scan.jpg")
    tifffile.imwrite("study/a/scan_image.tif", IMAGE)
    rows = batch.run_many("chan_vese", ["study", "study/a/scan.tif"], "out", also=["image"])
    assert [row["status"] for row in rows] == ["done"] * 4
    assert len(list(Path("out").rglob("*.tif"))) == 8


def test_only_what_is_missing_or_changed_is_done_again(solved):
    line = words("batch rof study -o study/../out")
    assert main(line) == 0
    first = summary()
    assert main(line) == 0
    assert len(solved) == 2 and summary() == first
    Path("out/a/scan.tif").unlink()
    assert main(line) == 0
    assert len(solved) == 3
    tifffile.imwrite("study/b/scan.tif", IMAGE)
    assert main(line) == 2
    assert "--overwrite" in summary()[1]["message"]
    assert main([*line, "--overwrite"]) == 0
    assert len(solved) == 4
    assert main([*line, "--strength", "2"]) == 2
    assert main([*line, "--strength", "2", "--overwrite"]) == 0
    assert len(solved) == 6


def test_ctrl_c_between_an_output_and_its_recipe(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Job, "save_recipe", interrupt)
        assert main(words("batch rof study -o out")) == 130
    assert {row["status"] for row in summary()} == {"pending"}
    assert main(words("batch rof study -o out")) == 0
    assert len(list(Path("out").rglob("*.toml"))) == 2


def test_nothing_of_the_users_is_overwritten():
    tifffile.imwrite("study/scan.tif", IMAGE // 3)
    before = Path("study/a/scan.tif").read_bytes()
    rows = batch.run_many("rof", ["study/scan.tif", "study/a/scan.tif"], "study/a", overwrite=True)
    assert "never overwritten" in rows[0]["message"]
    assert Path("study/a/scan.tif").read_bytes() == before

    batch.run_many("rof", "study/b", "out")
    Path("out/scan.tif").write_text("corrected by hand")
    Path("out/scan.tif.toml").unlink()
    assert batch.run_many("rof", "study/b", "out")[0]["status"] == "failed"
    assert Path("out/scan.tif").read_text() == "corrected by hand"


def test_a_file_that_does_not_fit_is_tiled(monkeypatch, solved):
    tifffile.imwrite("study/large.tif", blobs((500, 600)).astype(np.uint8))
    monkeypatch.setattr(memory, "free_bytes", lambda: 8 << 20)
    with thread_limit(2):
        rows = batch.run_many("rof", "study", "out", format="zarr")
    assert [row["status"] for row in rows] == ["done"] * 3 and len(solved) == 2
    assert files.read(Path("out/large.zarr")).data.shape == (500, 600)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--strength -1", "strength"), ("--format jpg", "cannot write"), ("--mask none.tif", "mask")],
)
def test_a_bad_recipe_stops_the_batch_before_it_starts(flags, message, capsys):
    assert main(f"batch rof study -o out {flags}".split()) == 2
    assert message in capsys.readouterr().err and not Path("out").exists()


def test_every_image_of_a_file_is_done_and_a_scan_stays_a_scan(tmp_path, reference_data):
    sources = [
        reference_data / "formats/xyz__multiple_images.czi",
        reference_data / "dicom/sagittal",
    ]
    rows = batch.run_many("rof", sources, tmp_path, max_iter=1)
    assert [(row["status"], row.get("series"), Path(row["output"]).name) for row in rows] == [
        ("done", 1, "xyz__multiple_images_series1.ome.tif"),
        ("done", 2, "xyz__multiple_images_series2.ome.tif"),
        ("done", None, "sagittal.nii.gz"),
    ]
