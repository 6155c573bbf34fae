"""Which files a batch takes, and which masks and seeds go with each."""

import csv
import os
import sys
import tomllib
from pathlib import Path
from shlex import split as words
from types import SimpleNamespace

import click
import numpy as np
import pytest
import tifffile
from cases import blobs

from napari_variational import batch, cli, compute
from napari_variational.batch import study_row
from napari_variational.batch.study import Study
from napari_variational.cli import main
from napari_variational.io.recipe import Recipe

IMAGE = blobs().astype(np.uint8)
SCANS = [
    "sub-01/ses-a/anat/sub-01_ses-a_T1w.nii.gz",
    "sub-01/ses-b/anat/sub-01_ses-b_run-2_FLAIR.nii",
    "sub-02/anat/sub-02_T2w.nii.gz",
]
OTHERS = [
    "derivatives/x/sub-02/anat/sub-02_T1w.nii.gz",
    "sourcedata/sub-02/anat/sub-02_T1w.nii.gz",
    "stimuli/face.png",
    "sub-02/anat/sub-02_defacemask.nii.gz",
    "sub-02/anat/sub-02_part-phase_T1w.nii.gz",
    "sub-02/func/sub-02_task-rest_bold.nii.gz",
]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (*SCANS, *OTHERS, "dataset_description.json"):
        Path("top/bids", name).parent.mkdir(parents=True, exist_ok=True)
        Path("top/bids", name).touch()
    for name in ("day [1]/a", "day [1]/b", "day 2/c"):
        save(f"plate/{name}.tif", IMAGE)


def save(name, image):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(name, image)


def planned(source, model="brain_tissue", files=None, **options):
    return Study(Recipe(model, {}, files or {}), [Path(source)], Path("out"), **options)


def summary():
    return list(csv.DictReader(Path("out/summary.csv").read_text("utf-8").splitlines()))


@pytest.mark.parametrize("source", ["top/bids", "top"])
@pytest.mark.parametrize("is_described", [True, False])
def test_a_bids_study_gives_its_anatomical_scans(source, is_described):
    if not is_described:
        Path("top/bids/dataset_description.json").unlink()
    rows = planned(source).rows
    assert [row["output"] for row in rows] == SCANS
    assert [(row["subject"], row["session"]) for row in rows] == [
        ("sub-01", "ses-a"),
        ("sub-01", "ses-b"),
        ("sub-02", ""),
    ]


def test_a_part_of_a_study_and_a_file_that_is_named():
    for source in ("sub-02", "sub-02/anat", "derivatives/x", OTHERS[3]):
        assert len(planned(f"top/bids/{source}").rows) == 1
    assert len(planned("top/bids", "rof").rows) == len(SCANS + OTHERS)
    for name in SCANS:
        Path("top/bids", name).unlink()
    with pytest.raises(ValueError, match="no T1w, T2w and FLAIR scans"):
        planned("top/bids")


@pytest.mark.parametrize(
    ("patterns", "picked"),
    [
        (["*_t1w.nii.gz"], [0]),
        (["*T2w"], [2]),
        (["sub-01"], [0, 1]),
        (["sub-01/ses-b", "**/anat/*T2w*"], [1, 2]),
    ],
)
def test_what_is_included_keeps_its_place(patterns, picked):
    rows = planned("top/bids", include=patterns).rows
    assert [row["output"] for row in rows] == [SCANS[at] for at in picked]


def test_the_pattern_is_not_expanded_on_windows(monkeypatch):
    monkeypatch.chdir("plate/day [1]")
    monkeypatch.setattr(sys, "argv", words("variational batch rof . -o out --include *.tif"))
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(cli.atexit, "register", lambda _: None)
    assert main() == 0 and len(summary()) == 2


def test_a_pattern_takes_the_subject_and_any_text():
    for name in ("sub-01_drawn.nii.gz", "sub-01_drawn.json"):
        Path("top", name).touch()
    study = planned("top/bids", files={"mask": Path("top/{subject}_*")})
    assert [row["mask"] for row in study.rows] == ["sub-01_drawn.nii.gz"] * 2 + [""]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--include '*.tif' --include '*.czi'", "'*.czi', which matches none of the 4 images"),
        ("--mask 'masks/{name}.nii'", "matches no file. For a.tif it stands for"),
        ("--mask 'masks/{stem}.tif'", "A pattern holds one of {name}"),
        ("--mask 'masks/{name}*.tif'", "matches both a.tif and a2.tif"),
        ("--mask 'masks/{name}.tif'", "would be for both"),
    ],
)
def test_a_pattern_that_matches_nothing_or_too_much(flags, message, capsys):
    for name in ("masks/a.tif", "masks/a2.tif", "plate/day 2/a.tif"):
        save(name, IMAGE)
    assert main(words(f"batch rof plate -o out {flags}")) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not Path("out").exists()


@pytest.mark.parametrize(
    ("work", "pattern", "file"),
    [
        ("chan-vese", "{folder}/{name}_seeds.tif", "plate/day [1]/b_seeds.tif"),
        ("two.toml", "fixed/{parent}/{name}.*", "fixed/day [1]/b.tif"),
    ],
)
def test_one_corrected_image_is_redone_and_the_rest_are_skipped(work, pattern, file):
    steps = '[[steps]]\nmodel = "rof"\n[[steps]]\nmodel = "chan_vese"\n'
    Path("two.toml").write_text(f"version = 3\n{steps}")
    line = ["batch", work, "plate", "-o", "out"]
    assert main(line) == 0
    before = {path: path.stat().st_mtime_ns for path in Path("out").rglob("*.tif")}
    seeds = np.zeros_like(IMAGE)
    seeds[:9, :9] = 2
    save(file, seeds)
    assert main([*line, "--seeds", pattern]) == 2
    assert "from another mask, seeds or the like. Pass --overwrite" in summary()[2]["message"]
    assert main([*line, "--seeds", pattern, "--overwrite"]) == 0
    (redone,) = (it for it in Path("out").rglob("*.tif") if before[it] != it.stat().st_mtime_ns)
    assert [row["seeds"] for row in summary()] == ["", "", Path(file).name]
    image = compute.rof(IMAGE).image if work == "two.toml" else IMAGE
    assert np.array_equal(tifffile.imread(redone), compute.chan_vese(image, seeds=seeds).labels)
    recipe = tomllib.loads(Path(f"{redone}.toml").read_text("utf-8"))
    assert recipe.get("steps", [recipe])[-1]["files"] == {"seeds": f"../../{file}"}
    assert main(["run", work, "plate/day [1]/b.tif", "-o", "1.tif", "--seeds", pattern]) == 0
    assert Path("1.tif").read_bytes() == redone.read_bytes()


def test_an_image_without_the_seeds_that_it_needs_fails_alone():
    seeds = np.zeros_like(IMAGE)
    seeds.flat[[IMAGE.argmin(), IMAGE.argmax()]] = 1, 2
    save("seeds/a.tif", seeds)
    rows = batch.run_many(
        "grow_from_seeds", "plate", "out", include="day [1]", seeds="seeds/{name}.tif"
    )
    assert [row["status"] for row in rows] == ["done", "failed"]
    assert "needs seeds" in rows[1]["message"]


def test_a_result_that_cannot_be_right_stays_failed_and_is_kept(monkeypatch):
    of = study_row.of
    monkeypatch.setattr(study_row, "of", lambda it: of(it) | {"status": "failed", "message": "No."})
    line = words("batch chan-vese plate -o out --include")
    assert main([*line, "a"]) == 2
    written = Path("out/day [1]/a.tif").stat().st_mtime_ns
    monkeypatch.setattr(study_row, "of", of)
    assert main([*line, "b"]) == 0 and main([*line, "a"]) == 2
    assert [(row["status"], row["output"]) for row in summary()] == [
        ("failed", "day [1]/a.tif"),
        ("done", "day [1]/b.tif"),
    ]
    assert Path("out/day [1]/a.tif").stat().st_mtime_ns == written
