"""Recipes of several steps give what the separate commands give."""

import csv
import tomllib
from pathlib import Path
from shlex import split as words

import nibabel as nib
import numpy as np
import pytest
import tifffile
from cases import blobs

from napari_variational import batch, compute
from napari_variational.batch import tile_tasks
from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.io.chain import Chain
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Picture
from napari_variational.jobs.frames import Frames

TWO = """version = 3

[[steps]]
model = "rof"

[[steps]]
model = "chan_vese"
[steps.parameters]
strength = 2.0
"""
COUNT = """version = 3

[[steps]]
model = "rof"
name = "clean"
channels = ["DAPI"]

[[steps]]
model = "objects"
parameters.diameter = 7

[[steps]]
model = "measure"
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("two.toml").write_text(TWO)
    Path("count.toml").write_text(COUNT)
    tifffile.imwrite("a.tif", blobs().astype(np.uint8))


def ok(*lines):
    for line in lines:
        assert main(words(line)) == 0, line


def content(name):
    if Path(name).is_file():
        return Path(name).read_bytes()
    found = (path for path in Path(name).rglob("*") if path.is_file())
    return {path.relative_to(name): path.read_bytes() for path in found} or None


def table(name):
    return list(csv.DictReader(Path(name).read_text("utf-8").splitlines()))


def cells(name, counts=(2, 3)):
    """A movie whose nuclei have a GFP of 10 times their number."""
    rows, columns = np.indices((48, 80))
    discs = np.array([np.hypot(rows - 24, columns - 14 - 24 * at) < 7 for at in range(3)])
    noise = np.random.default_rng(0).normal(0, 6, (len(counts), 48, 80))
    dapi = [40 + 150 * discs[:count].sum(0) for count in counts] + noise
    gfp = np.broadcast_to(10 * (1 + (columns - 2).clip(0, 71) // 24), dapi.shape)
    data, named = np.stack([dapi, gfp], 1).astype(np.uint8), (Channel("DAPI"), Channel("GFP"))
    geometry = Geometry({"X": 0.5, "Y": 0.5}, "um")
    files.write(Path(name), Picture(data, "TCYX", geometry, channels=named))


@pytest.mark.parametrize(
    ("source", "ending", "flags"),
    [("a.tif", "tif", ""), ("a.nii", "nii", ""), ("a.tif", "zarr", "--tile 32")],
)
def test_the_result_is_that_of_the_separate_commands(source, ending, flags):
    nib.save(nib.Nifti1Image(blobs((14, 18, 20)).astype("i2"), np.diag([-1, 1, 2.0, 1])), "a.nii")
    ok(
        f"run rof {source} -o 1.{ending} {flags}",
        f"run chan-vese 1.{ending} -o 2.{ending} --strength 2 --also image --table 2.csv {flags}",
        f"run two.toml {source} -o c.{ending} --keep-steps --also image --table c.csv {flags}",
        f"run c.{ending}.toml {source} -o again.{ending} {flags}",
    )
    for ours, theirs in {"c": "2", "c_rof": "1", "c_image": "2_image", "again": "2"}.items():
        assert content(f"{ours}.{ending}") == content(f"{theirs}.{ending}") is not None
    assert content("c.csv") == content("2.csv")
    steps = tomllib.loads(Path(f"c.{ending}.toml").read_text("utf-8"))["steps"]
    assert steps[0]["used"] == tomllib.loads(Path(f"1.{ending}.toml").read_text("utf-8"))["used"]
    assert not [*Path().glob("again_*"), *Path().glob("*.partial"), *Path().glob(".*")]


@pytest.mark.parametrize("flags", ["", "--tile 48"])
def test_denoise_count_and_measure_the_raw_channels_of_a_movie(flags):
    cells("m.ome.tif")
    ok(
        f"run rof m.ome.tif --channel DAPI -o 1.ome.tif {flags}",
        f"run objects 1.ome.tif --diameter 7 -o 2.ome.tif {flags}",
        "measure 2.ome.tif m.ome.tif -o 3.csv",
        f"run count.toml m.ome.tif -o c.csv {flags}",
    )
    assert content("c.csv") == content("3.csv")
    assert {path.name for path in Path().glob("c[._]*")} == {"c.csv", "c.csv.toml"}
    Path("count.toml").write_text(COUNT + 'channels = ["GFP"]\n')
    ok(f"run count.toml m.ome.tif -o d.ome.tif {flags}")
    found = sorted((int(row["t"]), float(row["mean_1"])) for row in table("d.csv"))
    assert found == [(0, 10), (0, 20), (1, 10), (1, 20), (1, 30)]
    assert np.array_equal(tifffile.imread("d.ome.tif"), tifffile.imread("2.ome.tif"))


def test_a_step_takes_the_input_and_seeds_or_another_array_of_an_earlier_one():
    image = tifffile.imread("a.tif")
    first = compute.chan_vese(image)
    Path("r.toml").write_text(
        'version = 3\n[[steps]]\nmodel = "chan_vese"\n'
        '[[steps]]\nmodel = "rof"\nimage = "chan-vese.image"\n'
        '[[steps]]\nmodel = "chan_vese"\nimage = "input"\nseeds = 1\nparameters.strength = 9\n'
    )
    batch.run("r.toml", image, "out.tif", keep_steps=True)
    assert np.array_equal(tifffile.imread("out_rof.tif"), compute.rof(first.image).image)
    assert np.array_equal(tifffile.imread("out.tif"), first.labels)
    saved, loaded = (Chain.load(Path(name)).steps for name in ("out.tif.toml", "r.toml"))
    assert [step.links for step in saved] == [step.links for step in loaded]


@pytest.mark.parametrize("flags", ["", "--tile 32"])
def test_one_phase_of_an_earlier_step_as_the_mask(flags, capsys):
    text = TWO + '[[steps]]\nmodel = "rof"\nimage = "input"\nmask = "chan_vese%s"\n'
    Path("r.toml").write_text(text % ".foreground")
    ok(f"run r.toml a.tif -o c.tif --keep-steps {flags}")
    tifffile.imwrite("mask.tif", (tifffile.imread("c_chan_vese.tif") == 2).astype(np.uint8))
    ok(f"run rof a.tif -o 3.tif --mask mask.tif {flags}")
    assert np.array_equal(tifffile.imread("c.tif"), tifffile.imread("3.tif"))
    assert 'mask = "chan_vese.2"' in Path("c.tif.toml").read_text("utf-8")
    assert "leave nothing out" not in capsys.readouterr().err
    Path("r.toml").write_text(text % "")
    ok("run r.toml a.tif -o d.tif")
    assert "leave nothing out" in capsys.readouterr().err


def test_a_recipe_of_one_model_stands_for_it_and_flags_override():
    Path("old.toml").write_text('version = 1\nmodel = "rof"\n')
    Path("one.toml").write_text('version = 3\n[[steps]]\nmodel = "rof"\nparameters.strength = 3\n')
    ok("run old.toml a.tif -o b.tif --strength 2", "batch one.toml a.tif -o out --keep-steps")
    image = tifffile.imread("a.tif")
    expected = compute.rof(image, strength=2, noise="gaussian").image
    assert np.array_equal(tifffile.imread("b.tif"), expected)
    assert np.array_equal(tifffile.imread("out/a.tif"), compute.rof(image, strength=3).image)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ('model = "rofl"', "step 3: there is no model 'rofl'. Did you mean 'rof'"),
        ("name = 'x'", "step 3: it names no model"),
        ('model = "rof"', "needs an image as its image, but step 2 (chan_vese) gives labels"),
        ('model = "rof"\nimage = 4\n[[steps]]\nmodel = "rof"', "a later step"),
        ('model = "rof"\nname = "me"\nimage = "me"', "this very step"),
        ('model = "rof"\nimage = "inptu"', "Did you mean 'input'"),
        ('model = "rof"\nimage = 1\nmask = "rof"', "needs labels as its mask"),
        ('model = "rof"\nimage = 1\nmask = "chan_vese.3"', "has no label 3"),
        ('model = "rof"\nimage = 1\nmask = "m.tif"', "[steps.files]"),
        ('model = "rof"\nimage = 1\nfiles.mask = "m.tif"', "step 3 (rof): m.tif: no such file"),
        ('model = "rof"\nimage = 1\nfiles.mask = ""', "--mask"),
        ('model = "rof"\nimage = 1\nstrength = 2', "[steps.parameters]"),
        ('model = "rof"\nimage = 1\n[parameters]\nstrength = 2', "write [steps.parameters]"),
        ('model = "rof"\nimage = 1\nparameters.spacing = [1, 1, 1]', "spacing has 3 numbers"),
        ('model = "rof"\nimage = 1\nchannels = ["GFP"]', "step 3 (rof): channel is 'GFP'"),
        ('model = "deblur"\nimage = 1', "deblur needs psf"),
        ('model = "measure"\nlabels = "rof"', "needs labels as its labels"),
        ('model = "measure"\n[[steps]]\nmodel = "rof"\nimage = "measure"', "gives a table"),
        ('model = "decompose"\nimage = 1', "step 3 (decompose)"),  # which cannot be tiled
    ],
)
def test_a_mistake_in_the_last_step_is_found_before_any_work(last, message, monkeypatch, capsys):
    Path("two.toml").write_text(f"{TWO}[[steps]]\n{last}\n")
    before, tiles = set(Path().iterdir()), ["--tile", "32"] * ("decompose" in last)
    if not tiles:
        monkeypatch.setattr(Frames, "start", None)
    monkeypatch.setattr(tile_tasks, "solve", None)
    assert main([*words("run two.toml a.tif -o out.tif"), *tiles]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and set(Path().iterdir()) == before


def test_a_parameter_as_a_flag_is_sent_to_the_recipe(capsys):
    assert main(words("run two.toml a.tif -o b.tif --strength 2")) == 2
    assert "Set strength in the recipe" in capsys.readouterr().err


def test_a_run_that_is_cut_short_repeats_no_tile_of_any_step(monkeypatch):
    solve, solved = tile_tasks.solve, []

    def logged(part, *arguments):
        if len(solved) == 6:
            solved.append(None)
            raise KeyboardInterrupt
        solve(part, *arguments)
        solved.append((part.model.name, arguments[-1]))

    monkeypatch.setattr(tile_tasks, "solve", logged)
    tifffile.imwrite("a.tif", blobs((60, 64)).astype(np.uint8))
    line = words("batch two.toml a.tif -o out --tile 32")
    assert main(line) == 130 and not Path("out/a.tif").exists()
    assert main(line) == 0
    assert len(solved) == len(set(solved)) == 4 + 4 + 1
    ok("run two.toml a.tif -o calm.tif --tile 32")
    assert content("out/a.tif") == content("calm.tif")


def test_a_batch_gathers_the_measurements_and_redoes_only_what_is_missing():
    Path("plate").mkdir()
    cells("plate/a.ome.tif", [2])
    cells("plate/b.ome.tif", [3])
    first = batch.run_many("count.toml", "plate", "out")
    assert [row["count"] for row in first] == [2, 3]
    objects = table("out/objects.csv")
    assert sorted(float(row["mean_2"]) for row in objects) == [10, 10, 20, 20, 30]
    assert Path("out/quality.html").read_text("utf-8").count("<img") == 2
    Path("out/b.csv").unlink()
    written = Path("out/a.ome.tif").stat().st_mtime_ns
    ok("batch count.toml plate -o out")
    assert Path("out/a.ome.tif").stat().st_mtime_ns == written and len(table("out/b.csv")) == 3
    Path("count.toml").write_text(COUNT + 'image = "clean"\n')
    assert {row["status"] for row in batch.run_many("count.toml", "plate", "out")} == {"failed"}
