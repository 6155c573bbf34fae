"""Input that is past a limit, and a disk that is full: one line, and nothing left behind."""

import errno
import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
import zarr

from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.io.picture import Picture

NOISE = np.random.default_rng(0).integers(0, 60000, (1200, 600)).astype(np.uint16)


@pytest.fixture(autouse=True)
def _in_a_folder_with_an_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", NOISE[:32, :32])


def refusal(line, capsys):
    before = set(Path().iterdir())
    assert main(["run", *line.split(), "-o", "out.zarr"]) == 2
    assert set(Path().iterdir()) == before
    (error,) = capsys.readouterr().err.splitlines()
    return error


@pytest.mark.parametrize(
    ("line", "shape", "chunks", "message"),
    [
        ("rof a.zarr", [10**6] * 3, [64] * 3, "10^13 voxels"),
        ("rof a.zarr", [10**4] * 3, [1] * 3, "10^9 chunks"),
        ("rof a.zarr", [10**4] * 3, [10**4] * 3, "2^31 voxels each"),
        ("rof a.zarr", [10**4, 10**4, 2, 8, 8], [1, 1, 2, 8, 8], "1,000,000"),
        ("deblur in.tif --psf a.zarr", [30000] * 2, [512] * 2, "limit for a psf"),
    ],
)
def test_a_zarr_that_declares_too_much(line, shape, chunks, message, capsys):
    zarr.create_array("a.zarr", shape=tuple(shape), chunks=tuple(chunks), dtype="u1")
    assert message in refusal(line, capsys)


@pytest.mark.parametrize("name", ["a.nii", "a.nrrd", "a.mha"])
def test_a_header_that_declares_too_much(name, capsys):
    header, sizes = nib.Nifti1Header(), "30000 30000 30000"
    header.set_data_shape([30000] * 3)
    Path("a.nii").write_bytes(header.binaryblock + bytes(100))
    Path("a.nrrd").write_text(
        f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: {sizes}\nencoding: raw\n"
    )
    Path("a.mha").write_text(
        f"NDims = 3\nDimSize = {sizes}\nElementType = MET_SHORT\nElementDataFile = LOCAL\n"
    )
    assert "GiB of memory" in refusal(f"rof {name}", capsys)


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 9000 + "]" * 9000, "a = " + "{a = " * 9000, "a." * 9000 + "a = 1"],
    ids=["arrays", "tables", "keys"],
)
def test_a_recipe_that_is_nested_thousands_deep(text, capsys):
    Path("r.toml").write_text(f'version = 1\nmodel = "rof"\n{text}')
    assert "nested more than 32 deep" in refusal("rof in.tif --recipe r.toml", capsys)


@pytest.mark.parametrize("psf", ["gaussian:1e9", "pillbox:1e5", "motion:1e12,3"])
def test_a_psf_of_absurd_size(psf, capsys):
    assert "voxels wide" in refusal(f"deblur in.tif --psf {psf}", capsys)


@pytest.mark.parametrize("extension", ["nii.gz", "mgz", "tif", "png", "zarr", "nrrd", "mha"])
def test_a_write_that_runs_out_of_room_leaves_nothing(extension):
    resource = pytest.importorskip("resource")
    small, large = (Path(f"{name}.{extension}") for name in ("small", "large"))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(ValueError, match=f"^{large}: cannot be written: [^\n]*$"):
            files.write_all({small: Picture(NOISE[:9], "YX"), large: Picture(NOISE, "YX")})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in Path().iterdir()] == ["in.tif"]


def test_a_full_disk_is_called_so():
    with pytest.raises(ValueError, match="the disk is full"), files.replacing(Path("a.csv")):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
