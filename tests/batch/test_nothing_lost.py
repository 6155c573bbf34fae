"""No stale result passes for done, and no finished one is lost."""

import csv
import json
import os
import shutil
from pathlib import Path
from shlex import split as words

import nibabel as nib
import nrrd
import numpy as np
import pytest
import tifffile
from cases import blobs

from napari_variational import batch, compute
from napari_variational.batch import tile_tasks
from napari_variational.batch.stamps import fingerprint, released_stamp, stamp
from napari_variational.batch.study_entry import Entry
from napari_variational.cli import main
from napari_variational.io import files, renaming
from napari_variational.io.picture import Picture

IMAGE = blobs().astype(np.uint8)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name):
    return list(csv.DictReader(Path(name).read_text("utf-8").splitlines()))


def dots(count, shape=(48, 96)):
    rows, columns = np.indices(shape)
    inside = sum(np.hypot(rows - 24, columns - 12 - 22 * at) < 7 for at in range(count))
    return (40 + 150 * inside + np.random.default_rng(0).normal(0, 4, shape)).astype(np.uint8)


def flip_last_byte(name):
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[:-1] + bytes([data[-1] ^ 64]))


def test_new_pixels_under_the_same_header_are_done_again():
    nrrd.write("a.nhdr", IMAGE, {"encoding": "raw"})
    line = words("batch rof a.nhdr -o out --overwrite")
    assert main(line) == 0
    Path("a.raw").write_bytes((IMAGE // 2).tobytes("F"))
    assert main(line) == 0
    assert np.array_equal(nrrd.read("out/a.nrrd")[0], compute.rof(IMAGE // 2).image)


def metaimage(data_file, *names):
    Path("a.mhd").write_text(f"NDims = 3\nElementDataFile = {data_file}\n")
    for name in names:
        Path(name).write_bytes(b"1234")
    return "a.mhd", names


def analyze():
    nib.save(nib.Spm2AnalyzeImage(IMAGE[..., None], np.diag([2.0, 1, 1, 1])), "a.hdr")
    return "a.hdr", ["a.img", "a.mat"]


def ome_set():
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}'
        "</UUID></TiffData>"
        for z in range(2)
    )
    ome = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
    Path("a.companion.ome").write_text(
        f'{ome} UUID="urn:uuid:9"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
        'Type="uint8" SizeX="8" SizeY="8" SizeZ="2" SizeC="1" SizeT="1">'
        f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
    )
    for z in range(2):
        text = f'{ome} UUID="urn:uuid:{z}"><BinaryOnly MetadataFile="a.companion.ome"/></OME>'
        tifffile.imwrite(f"z{z}.ome.tif", IMAGE[:8, :8], description=text, metadata=None)
    return "z0.ome.tif", ["z1.ome.tif", "a.companion.ome"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: metaimage("b c.raw", "b c.raw"),
        lambda: metaimage("LIST\none.raw\ntwo.raw", "one.raw", "two.raw"),
        lambda: metaimage("s%02d.raw 1 2 1", "s01.raw", "s02.raw"),
        analyze,
        ome_set,
    ],
)
def test_a_stamp_covers_every_file_that_is_read_and_no_other(make):
    name, others = make()
    before = stamp(Path(name))
    Path("a.csv").write_text("a result")
    assert stamp(Path(name)) == before
    for other in others:
        flip_last_byte(other)
        assert stamp(Path(name)) != before, other
        flip_last_byte(other)


def test_a_dicom_file_stands_for_its_series(reference_data):
    shutil.copytree(reference_data / "dicom/sagittal", "series", copy_function=shutil.copyfile)
    first, *_, last = sorted(Path("series").iterdir())
    before = stamp(first)
    flip_last_byte(last)
    assert stamp(first) != before


def test_an_old_note_is_doubted_if_a_data_file_is_newer():
    nrrd.write("a.nhdr", IMAGE, {"encoding": "raw"})
    Path("out/.variational").mkdir(parents=True)
    outputs = [Path("out/a.nrrd"), Path("out/a.nrrd.toml")]
    for path in outputs:
        path.write_text("as it was")
    made = ["8b2cccba627ba640584c", released_stamp(Path("a.nhdr")), [it.name for it in outputs]]
    content = {"key": fingerprint(*made), "outputs": list(map(released_stamp, outputs))}
    note = Path(f"out/.variational/{fingerprint('a.nrrd')}.json")
    note.write_text(json.dumps(content | {"row": {"status": "done"}}))
    os.utime(note, (0, 0))
    assert "a.raw is newer" in batch.run_many("rof", "a.nhdr", "out", strength=2)[0]["message"]
    batch.run_many("rof", "a.nhdr", "out", strength=2, overwrite=True)
    assert nrrd.read("out/a.nrrd")[0].shape == IMAGE.shape


def drop_clutter(folder):
    for name in (".DS_Store", "0/Thumbs.db", "0/._0", "desktop.ini"):
        if Path(folder, name).parent.is_dir():
            Path(folder, name).write_bytes(os.urandom(8))


def test_what_a_file_manager_drops_does_not_count(monkeypatch):
    files.write(Path("in.zarr"), Picture(IMAGE, "YX"))
    solve = tile_tasks.solve
    monkeypatch.setattr(tile_tasks, "solve", lambda *all: (drop_clutter("in.zarr"), solve(*all)))
    first = batch.run_many("rof", "in.zarr", "out", tile=32)
    assert first[0]["status"] == "done"
    drop_clutter("in.zarr")
    drop_clutter("out/in.zarr")
    assert batch.run_many("rof", "in.zarr", "out", tile=32) == first


@pytest.mark.parametrize(
    "line", ["run rof in.zarr -o out.zarr --tile 32", "batch rof in.zarr -o out --tile 32"]
)
def test_a_second_run_is_turned_away(line, monkeypatch, capsys):
    files.write(Path("in.zarr"), Picture(IMAGE, "YX"))
    solve, statuses = tile_tasks.solve, []

    def meanwhile(*arguments):
        monkeypatch.setattr(tile_tasks, "solve", solve)
        if not statuses:
            statuses.append(None)
            statuses.append(main([*words(line), "--overwrite"]))
        solve(*arguments)

    monkeypatch.setattr(tile_tasks, "solve", meanwhile)
    assert main(words(line)) == 0
    assert statuses == [None, 2] and "another run has it" in capsys.readouterr().err
    assert not list(Path().rglob("*lock"))


def test_one_file_of_a_plate_again_replaces_its_rows_alone():
    for name, count in {"A/1.tif": 2, "B/1.tif": 3, "B/2.tif": 1}.items():
        files.write(Path("plate", name), Picture(dots(count), "YX"))
    assert main(words("batch objects plate none.tif -o out --diameter 14")) == 2
    files.write(Path("plate/B/1.tif"), Picture(dots(4), "YX"))
    again = Path("plate/B/1.tif").absolute()
    assert len(batch.run_many("objects", again, "out", diameter=14, overwrite=True)) == 1
    assert [(row["output"], row["count"]) for row in table("out/summary.csv")] == [
        ("plate/A/1.tif", "2"),
        ("plate/B/1.tif", "4"),
        ("plate/B/2.tif", "1"),
    ]
    assert [Path(row["file"]).parent.name for row in table("out/objects.csv")] == [*"AABBBBB"]
    assert Path("out/quality.html").read_text("utf-8").count("<img") == 3

    Path("out/.variational/images").unlink()  # as an earlier release leaves the folder
    before = table("out/summary.csv")
    assert main(words("batch objects plate/B/2.tif -o out --diameter 14")) == 0
    assert table("out/summary.csv") == before and len(table("out/objects.csv")) == 7


def test_a_batch_that_is_stopped_keeps_the_rows_of_what_was_done_before(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    line = words("batch objects plate -o out --diameter 14")
    files.write(Path("plate/a.tif"), Picture(dots(2), "YX"))
    assert main(line) == 0
    files.write(Path("plate/b.tif"), Picture(dots(3), "YX"))
    monkeypatch.setattr(Entry, "run", interrupted)
    assert main(line) == 130
    assert [row["status"] for row in table("out/summary.csv")] == ["done", "pending"]
    assert len(table("out/objects.csv")) == 2
    assert main([*line, "--strength", "2", "--overwrite"]) == 130
    assert [row["status"] for row in table("out/summary.csv")] == ["pending"] * 2


def test_objects_say_which_series_they_are_from():
    with tifffile.TiffWriter("a.ome.tif") as writer:
        writer.write(dots(1))
        writer.write(dots(2, (48, 64)))
    batch.run_many("objects", "a.ome.tif", "out", diameter=14)
    assert [row["series"] for row in table("out/objects.csv")] == ["1", "2", "2"]


@pytest.fixture
def held(monkeypatch):
    """For each name, how often Windows refuses to rename to or from it."""
    counts = {}

    def refusing(rename):
        def maybe(source, target):
            for name in Path(source).name, Path(target).name:
                if counts.get(name):
                    counts[name] -= 1
                    raise PermissionError(13, "The process cannot access the file")
            return rename(source, target)

        return maybe

    monkeypatch.setattr(renaming, "_PAUSES", (0, 0, 0))
    for name in "rename", "replace":
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    tifffile.imwrite("a.tif", IMAGE)
    return counts


def test_a_scanner_that_lets_go_costs_nothing(held):
    held.update({"out.tif": 3, "out.zarr": 3})
    assert main(words("run rof a.tif -o out.tif")) == 0
    assert main(words("run rof a.tif -o out.zarr --tile 32")) == 0
    assert not any(held.values())


def test_a_result_whose_name_is_in_use_is_kept(held, capsys):
    held.update({"out.tif": 99, "t.csv": 99})
    assert main(words("run chan-vese a.tif -o out.tif --table t.csv")) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "open in another program" in line and "out-new.tif" in line and "t-new.csv" in line
    assert np.array_equal(tifffile.imread("out-new.tif"), compute.chan_vese(IMAGE).labels)
    kept = {"a.tif", "out-new.tif", "out-new.tif.toml", "t-new.csv"}
    assert {path.name for path in Path().iterdir()} == kept


def test_tiles_whose_name_is_in_use_are_not_solved_again(held, monkeypatch, capsys):
    held["out.zarr"] = 99
    line = words("run rof a.tif -o out.zarr --tile 32")
    assert main(line) == 2
    assert "kept in out.zarr.partial" in capsys.readouterr().err
    held.clear()
    monkeypatch.setattr(tile_tasks, "solve", None)
    assert main(line) == 0


def test_a_summary_that_is_open_does_not_cost_the_other_reports(held, capsys):
    held["summary.csv"] = 99
    assert main(words("batch chan-vese a.tif -o out")) == 2
    assert "summary-new.csv" in capsys.readouterr().err
    assert table("out/summary-new.csv")[0]["status"] == "done" and Path("out/quality.html").exists()
