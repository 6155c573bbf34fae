import csv
import errno
from pathlib import Path
from shlex import split as words

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from cases import EVERY_CASE, EVERY_MODEL, blobs
from hypothesis import given
from hypothesis import strategies as st

from napari_variational import batch, compute
from napari_variational.batch import sample, tile_tasks, tiles
from napari_variational.batch.tiling import Tiling
from napari_variational.cli import main
from napari_variational.compute.core import catalogue, memory
from napari_variational.compute.core.results import notes_of
from napari_variational.io import files, ome_zarr
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture
from napari_variational.io.recipe import Recipe
from napari_variational.jobs.frames import Frames
from napari_variational.samples import phantoms

IMAGE = blobs((70, 90)).astype(np.float32)
UNTILEABLE = {
    "brain_mask",
    "brain_tissue",
    "decompose",
    "open_curve",
    "piecewise_smooth",
    "grow_from_seeds",
}


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_zarr(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files.write(Path("in.zarr"), Picture(IMAGE, "YX", Geometry({"Y": 0.5, "X": 0.5}, "um")))


@pytest.fixture
def solved(monkeypatch):
    """The tiles that are solved. The one with the number `fails_at` raises `error` instead."""

    class Log(list):
        fails_at, error = None, KeyboardInterrupt()

    log, solve = Log(), tile_tasks.solve

    def logged(*arguments):
        if len(log) == log.fails_at:
            raise log.error
        solve(*arguments)
        log.append(arguments[-1])

    monkeypatch.setattr(tile_tasks, "solve", logged)
    monkeypatch.setattr(tiles.TiledRun, "_at_once", lambda *_: 1)
    return log


def values(name, axes=None):
    picture = files.read(Path(name))
    return np.asarray(picture.arranged(axes or picture.axes))


def contents(name):
    found = (path for path in Path(name).rglob("*") if path.is_file())
    return {path.relative_to(name): path.read_bytes() for path in found}


def assert_agrees(tiled, whole, span):
    assert tiled.dtype == whole.dtype
    if whole.dtype.kind == "f":
        np.testing.assert_allclose(tiled, whole, rtol=0, atol=0.01 * span)
    else:
        assert np.mean(tiled == whole) >= 0.999


@pytest.mark.parametrize("case", EVERY_MODEL)
def test_tiles_agree_with_the_whole(case):
    image = case.image((128, 160))
    arguments = case.keywords(image.shape)
    if case.name in UNTILEABLE:
        with pytest.raises(ValueError, match="tile"):
            batch.run(case.model, image, "out.zarr", tile=64, **arguments)
        assert not list(Path().glob("out*"))
        return
    batch.run(case.model, da.from_array(image, 50), "out.zarr", tile=64, **arguments)
    span = 1 if case.kind == "map" else np.ptp(image)
    assert_agrees(values("out.zarr"), case.main(case(image)), span)


@pytest.mark.parametrize(
    "case", [entry for entry in EVERY_CASE if entry.values[0].kind != "labels"]
)
def test_a_sample_is_solved_until_its_values_are_final(case):
    image = case.image()
    frames = Frames(Picture(image, "YX"), case.declared, case.keywords(image.shape))
    early, final = tile_tasks.until_calibrated(frames), case(image, spacing=(1, 1))
    np.testing.assert_equal(
        (early.params, notes_of(early).shared.calibration),
        (final.params, notes_of(final).shared.calibration),
    )


@pytest.mark.parametrize("name", ["rof", "multilayer"])
def test_a_sample_stands_for_a_volume_whose_tiles_differ(name, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 30 << 20)
    clean = np.full((1100, 1200), 50.0)
    clean[:600, :500] = 40 * np.minimum(phantoms.nested((600, 500)), 3) + 10
    image = phantoms.noisy(clean, 8).astype(np.float32)
    batch.run(name, image, "out.zarr", tile=512)
    whole = getattr(compute, name)(image)
    assert Recipe.load(Path("out.zarr.toml")).used["sigma"] != whole.params["sigma"]
    assert_agrees(values("out.zarr"), getattr(whole, "labels", whole.image), np.ptp(image))


def test_the_sample_has_the_histogram_of_the_volume():
    y, x = phantoms.coordinates((2000, 2200))
    image = phantoms.noisy(100 * np.exp(-4 * (x * x + y * y)) * (2 + np.sin(9 * x)), 3)
    frames = Frames(Picture(image, "YX"), catalogue.load("multilayer"), {})
    surveys = [
        sample.survey(frames.cut((), at), at, frames.shape) for at in sample.portions(frames)
    ]
    places = sample.choose(surveys, frames, image.size / 8)
    chosen = np.concatenate([image[at["Y"], at["X"]].ravel() for at in places])
    assert chosen.size <= image.size / 7
    for level in range(10, 300, 20):
        assert np.mean(chosen < level) == pytest.approx(np.mean(image < level), abs=0.005)


def test_strokes_reach_the_sample_and_the_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 4 << 20)
    image, seeds = blobs((500, 520)), np.zeros((500, 520), np.uint8)
    seeds[20:24, 20:24] = 2
    for name in ("seeds", "init"):
        batch.run("chan_vese", image, f"{name}.zarr", tile=256, **{name: seeds})
    assert_agrees(values("seeds.zarr"), compute.chan_vese(image, seeds=seeds).labels, 0)
    assert (values("seeds.zarr")[20:24, 20:24] == 2).all()


def test_a_small_specimen_is_not_missed(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 8 << 20)
    truth = np.zeros((1024, 1024), bool)
    truth[700:760, 270:330] = True
    batch.run("chan_vese", phantoms.noisy(100.0 * truth, 5), "out.zarr", tile=512)
    assert np.array_equal(values("out.zarr") == 2, truth)


def test_a_series_with_channels_mask_and_nan():
    volume = blobs((12, 40, 44)).astype(np.float32)
    series = np.stack([np.stack([volume, 200 - volume], -1) * gain for gain in (1, 5)])
    series[1, :, :, 10:] = np.nan
    mask = np.ones(volume.shape, bool)
    mask[:, 6:] = False
    options = {"channel_axis": -1, "spacing": (3, 1, 1), "mask": mask}
    batch.run("rof", series, "out.zarr", tile=16, **options)
    assert files.read(Path("out.zarr")).axes == "TCZYX"
    for tiled, frame in zip(values("out.zarr", "TZYXC"), series, strict=True):
        whole = compute.rof(frame, **options).image
        assert_agrees(tiled, whole, np.nanmax(frame) - np.nanmin(frame))
        assert np.array_equal(tiled[:, 6:], frame[:, 6:], equal_nan=True)


def test_alpha_other_arrays_and_other_formats():
    rgba = np.stack([IMAGE, IMAGE[::-1], 255 - IMAGE, IMAGE // 2], -1).astype(np.uint8)
    tifffile.imwrite("in.tif", rgba, photometric="rgb")
    line = "run multilayer in.tif --phases 4 --also image --also level-sets"
    assert main(f"{line} -o a.tif --table a.csv".split()) == 0
    assert main(f"{line} -o b.tif --table b.csv --tile 32".split()) == 0
    assert_agrees(values("b.tif"), values("a.tif"), 0)
    assert np.array_equal(values("b_image.tif")[..., 3], rgba[..., 3])
    assert_agrees(values("b_level_sets.tif") > 0, values("a_level_sets.tif") > 0, 0)
    tables = [
        list(csv.DictReader(Path(name).read_text().splitlines())) for name in ("a.csv", "b.csv")
    ]
    for whole, tiled in zip(*tables, strict=True):
        for column in ("voxels", "area_px2", "mean_2"):
            assert float(tiled[column]) == pytest.approx(float(whole[column]), rel=0.01)


def test_the_output_has_its_voxel_size_a_pyramid_and_a_recipe():
    assert main(words("run rof in.zarr -o out.zarr --tile 32")) == 0
    assert sorted(path.name for path in Path().iterdir()) == [
        "in.zarr",
        "out.zarr",
        "out.zarr.toml",
    ]
    group = zarr.open_group("out.zarr", mode="r")
    (pyramid,) = group.attrs["multiscales"]
    assert pyramid["axes"][0] == {"name": "y", "type": "space", "unit": "micrometer"}
    scales = [level["coordinateTransformations"][0]["scale"] for level in pyramid["datasets"]]
    assert scales == [[0.5, 0.5], [1, 1]]
    means = group["0"][:].reshape(35, 2, 45, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(group["1"][:], means, rtol=1e-6)
    weight = compute.rof(IMAGE, spacing=0.5).params["weight"]
    assert Recipe.load(Path("out.zarr.toml")).used["weight"] == weight


def test_tiling_starts_when_memory_is_short(monkeypatch, solved):
    image = blobs((900, 1100)).astype(np.float32)
    tifffile.imwrite("in.tif", image)
    assert main(words("run rof in.tif -o whole.zarr")) == 0
    assert not solved
    monkeypatch.setattr(memory, "free_bytes", lambda: 32 << 20)
    assert main(words("run rof in.tif -o out.zarr")) == 0
    assert len(solved) > 1
    assert_agrees(values("out.zarr"), values("whole.zarr"), np.ptp(image))


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space"), 2)]
)
def test_the_same_command_finishes_only_what_is_missing(error, status, solved):
    line = words("run rof in.zarr --tile 32 -o")
    assert main([*line, "calm.zarr"]) == 0
    everything = sorted(solved)
    solved.clear()
    solved.fails_at, solved.error = 4, error
    assert main([*line, "out.zarr"]) == status
    assert not Path("out.zarr").exists() and not list(Path("out.zarr.partial").rglob(".zgroup"))
    solved.fails_at = None
    assert main([*line, "out.zarr"]) == 0
    assert sorted(solved) == everything
    assert contents("out.zarr") == contents("calm.zarr")
    assert not Path("out.zarr.partial").exists()


@pytest.mark.parametrize(
    ("owner", "step"), [(ome_zarr.Store, "reduce"), (ome_zarr.Store, "finish"), (Recipe, "save")]
)
def test_a_full_disk_in_the_last_steps(owner, step, monkeypatch, solved):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    line = words("run chan-vese in.zarr --tile 64 --also image -o")
    with monkeypatch.context() as patch:
        patch.setattr(owner, step, full)
        assert main([*line, "out.zarr"]) == 2
    assert main([*line, "out.zarr"]) == 0
    assert len(solved) == 4
    assert main([*line, "calm.zarr"]) == 0
    assert contents("out.zarr") == contents("calm.zarr")
    assert contents("out_image.zarr") == contents("calm_image.zarr")


@pytest.mark.parametrize("change", ["recipe", "input"])
def test_old_tiles_are_never_mixed_in(change, solved, capsys):
    line = words("run rof in.zarr --tile 32")
    solved.fails_at = 4
    assert main([*line, "-o", "out.zarr"]) == 130
    solved.fails_at = None
    if change == "recipe":
        line += ["--strength", "3"]
    else:
        zarr.open_array("in.zarr/0", mode="r+")[3, 3] += 50
    assert main([*line, "-o", "out.zarr"]) == 2
    assert "another recipe or input" in capsys.readouterr().err
    assert main([*line, "-o", "out.zarr", "--overwrite"]) == 0
    assert main([*line, "-o", "calm.zarr"]) == 0
    assert contents("out.zarr") == contents("calm.zarr")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rof in.zarr -o out.zarr --tile 0", "tile must be"),
        ("rof in.zarr -o out.zarr --tile 32 --geometry polar", "polar"),
        ("chan-vese in.zarr -o out.zarr --tile 32 --method level-set", "convex method"),
        ("rof in.zarr/0 -o in.zarr --overwrite", "never overwritten"),
        ("rof in.zarr -o in.zarr/inner.zarr", "never overwritten"),
        ("rof in.zarr -o mine.zarr --overwrite", "is a folder"),
        ("rof in.zarr -o busy.zarr --tile 32", "in the way"),
        ("rof mine.zarr -o out.zarr", "not a Zarr"),
        ("rof in.zarr -o out.zarr --scheduler nonsense://", "cannot be reached"),
    ],
)
def test_refusals_get_one_line_and_change_nothing(line, message, capsys):
    for folder in (Path("mine.zarr"), Path("busy.zarr.partial")):
        folder.mkdir()
        (folder / "notes.txt").write_text("precious")
    before = contents(".")
    assert main(["run", *line.split()]) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert contents(".") == before


@given(
    st.lists(
        st.tuples(st.integers(1, 900), st.integers(1, 30), st.integers(1, 300)),
        min_size=2,
        max_size=3,
    ),
    st.integers(80**3, 200**3),
)
def test_tiles_cover_the_volume_within_their_budget(axes, voxels):
    shape, overlap, stored = map(list, zip(*axes, strict=True))
    tiling = Tiling.cheapest(shape, overlap, voxels, 64, stored)
    assert tiling.largest <= voxels
    assert sum(np.prod([s.stop - s.start for s in core]) for core, _ in tiling) == np.prod(shape)
    for cuts, chunk in zip(tiling.cuts, tiling.chunks, strict=True):
        assert all(cut % chunk == 0 for cut in cuts[:-1]) and cuts == sorted(set(cuts))
