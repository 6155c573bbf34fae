import io
import os
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from cases import EVERY_CASE, blobs
from PIL import Image

from napari_variational import compute
from napari_variational.cli import main
from napari_variational.compute.core import catalogue
from napari_variational.io import files


@pytest.fixture(autouse=True)
def _in_a_folder_with_an_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", blobs().astype(np.uint8))


def run(line):
    assert main(["run", *line.split()]) == 0


@pytest.mark.parametrize("case", EVERY_CASE)
def test_gives_what_python_gives_and_the_recipe_replays_it(case):
    image = case.image().astype(np.float32)
    tifffile.imwrite("case.tif", image, photometric="minisblack")
    keywords, flags = case.keywords(image.shape, max_iter=7), ""
    for name, value in keywords.items():
        flag = name.replace("_", "-")
        if isinstance(value, np.ndarray):
            tifffile.imwrite(f"{name}.tif", value, photometric="minisblack")
            value = f"{name}.tif"
        flags += (
            f" --{'' if value else 'no-'}{flag}" if type(value) is bool else f" --{flag} {value}"
        )
    command = case.name.replace("_", "-")
    also = "".join(f" --also {name}" for name in list(case.declared.outputs)[1:])
    run(f"{command} case.tif -o out/a.tif{flags}{also}")
    run(f"{command} case.tif -o b.tif --recipe out/a.tif.toml")
    result = case.model(image, **keywords)
    assert np.array_equal(tifffile.imread("out/a.tif"), case.main(result))
    assert np.array_equal(tifffile.imread("b.tif"), case.main(result))
    for name in list(case.declared.outputs)[1:]:
        assert np.array_equal(
            tifffile.imread(f"out/a_{name}.tif"), np.squeeze(getattr(result, name))
        )


def test_a_nifti_series_is_solved_frame_by_frame_on_its_own_grid():
    frames = np.stack([blobs((12, 14, 16)), 3 * blobs((12, 14, 16))], axis=-1).astype(np.float32)
    affine, mask = np.diag([-1, 3, 2, 1.0]), frames[..., 0] > 55
    nib.save(nib.Nifti1Image(frames, affine), "in.nii.gz")
    nib.save(nib.Nifti1Image(mask.astype(np.uint8), affine), "mask.nii")
    run("rof in.nii.gz -o out.nii.gz --mask mask.nii")
    out = nib.load("out.nii.gz")
    assert np.array_equal(out.affine, affine)
    for time in range(2):
        expected = compute.rof(frames[..., time], spacing=(1, 3, 2), mask=mask).image
        assert np.array_equal(out.dataobj[..., time], expected)


def test_alpha_passes_through_and_png_keeps_its_depth():
    rgba = np.stack([blobs(), blobs()[::-1], 255 - blobs(), blobs() // 2], -1).astype(np.uint8)
    Image.fromarray(rgba).save("in.png")
    run("rof in.png -o out.png")
    run("chan-vese in.png -o labels.png")
    out = np.asarray(Image.open("out.png"))
    assert np.array_equal(out[..., 3], rgba[..., 3])
    assert np.array_equal(out[..., :3], np.rint(compute.rof(rgba[..., :3], channel_axis=2).image))
    assert np.unique(Image.open("labels.png")).tolist() == [1, 2]


def test_channel_axis_and_spacing_flags():
    stack = np.stack([blobs()] * 5).astype(np.float32)
    tifffile.imwrite("stack.tif", stack)
    expected = compute.rof(stack, channel_axis=0, spacing=(2, 1)).image
    for spacing in ("2,1", "2 1"):
        run(f"rof stack.tif --spacing {spacing} -o out.tif --channel-axis 0 --overwrite")
        assert np.array_equal(tifffile.imread("out.tif"), expected)


def test_flags_override_a_recipe_which_may_lie_beside_the_output():
    run("rof in.tif -o a.tif --weight 40")
    run("rof in.tif -o a.tif --recipe a.tif.toml --overwrite")
    run("rof in.tif -o b.tif --recipe a.tif.toml --strength 2")
    assert np.array_equal(
        tifffile.imread("b.tif"), compute.rof(tifffile.imread("in.tif"), strength=2).image
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run rof none.tif -o a.tif", "none.tif: no such file"),
        ("run rof in.tif -o in.tif --overwrite", "never overwritten"),
        ("run rof in.tif -o old.tif --mask old.tif --overwrite", "never overwritten"),
        ("run rof in.tif -o old.tif", "--overwrite"),
        ("run rof in.tif -o a.jpg", "cannot write this kind"),
        ("run rof in.tif -o old.tif/a.tif", "cannot be written"),
        ("run rof old.tif -o a.tif", "old.tif: is no .tif file"),
        ("run rof in.tif", "--output"),
        ("run rof in.tif -o a.tif --strength -1", "strength must be"),
        ("run rof in.tif -o a.tif --strength nan", "strength must be"),
        ("run rof in.tif -o a.tif --strenght 1", "--strength"),
        ("run rof in.tif -o a.tif --spacing 1,2,3", "spacing has 3 values"),
        ("run chanvese in.tif -o a.tif", "Did you mean 'chan-vese'"),
        ("run chan-vese in.tif -o a.png --also level-sets", "PNG holds"),
        ("run rof in.tif -o a.tif --recipe layer.toml", "not for rof"),
        ("run chan-vese in.tif -o a.tif --recipe layer.toml", "pass it with --mask"),
        ("view none.tif", "no such file"),
        ("view in.tif --model roff", "Did you mean 'rof'"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(line, message, capsys):
    Path("old.tif").write_text("precious")
    Path("layer.toml").write_text('version = 1\nmodel = "chan_vese"\n[files]\nmask = ""')
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(line.split()) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_help_loads_neither_napari_nor_numba():
    code = (
        "import sys; from napari_variational import cli, compute\n"
        "for words in [[], ['view'], ['run'], *(['run', name] for name in compute.__all__)]:\n"
        "    assert cli.main([*words, '--help']) == 0\n"
        "assert not {'napari', 'numba', 'qtpy'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--fidelity" in done.stdout


def test_a_first_run_says_why_it_waits(tmp_path):
    code = (
        "import numpy as np; from napari_variational.compute.segmentation import clustering;"
        "clustering.filled(np.ones((1, 1)), np.zeros(4, 'u1'))"
    )
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True, check=True)
        for _ in range(2)
    )
    assert first.stderr.count(b"Compiling") == 1 and not second.stderr


def test_the_positions_of_an_ome_tiff_are_solved_one_by_one():
    positions = np.stack([blobs(), blobs()[::-1]]).astype(np.float32)
    with tifffile.TiffWriter("wells.ome.tif") as writer:
        for image in positions:
            writer.write(image)
    run("rof wells.ome.tif -o out.tif")
    for number, image in enumerate(positions):
        assert np.array_equal(tifffile.imread("out.tif", series=number), compute.rof(image).image)


def test_one_of_several_images_is_never_taken_in_silence(capsys):
    tifffile.imwrite("in.tif", blobs((20, 24)).astype(np.uint8), append=True)
    assert main(["run", "rof", "in.tif", "-o", "out.tif"]) == 2
    assert "holds 2 images; name one with --series" in capsys.readouterr().err
    run("rof in.tif -o out.tif --series 2")
    assert tifffile.imread("out.tif").shape == (20, 24)


def test_a_channel_by_number_or_name_and_its_replay(capsys):
    stack = np.stack([blobs(), blobs()[::-1], 255 - blobs()]).astype(np.float32)
    names = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP", "Cy5"]}}
    tifffile.imwrite("c.ome.tif", stack, photometric="minisblack", metadata=names)
    run("rof c.ome.tif -o a.tif --channel gfp")
    run("rof c.ome.tif -o b.tif --channel 2")
    run("rof c.ome.tif -o c.tif --recipe a.tif.toml")
    for name in ("a.tif", "b.tif", "c.tif"):
        assert np.array_equal(tifffile.imread(name), compute.rof(stack[1]).image)
    run("rof c.ome.tif -o two.zarr --channel Cy5 --channel 1")
    both = files.read(Path("two.zarr"))
    assert [channel.name for channel in both.channels] == ["Cy5", "DAPI"]
    assert np.array_equal(both.data, compute.rof(stack[[2, 0]], channel_axis=0).image)
    assert main(["run", "rof", "c.ome.tif", "-o", "d.tif", "--channel", "RFP"]) == 2
    assert "Choose from 1 “DAPI”, 2 “GFP”, 3 “Cy5”" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
def test_help_is_printed_on_a_windows_console(encoding, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    for name in catalogue.names():
        assert main(["run", name, "--help"]) == 0
    print("θ ≥ 1", flush=True)
    assert console.buffer.getvalue().splitlines()[-1].startswith(b"theta ")


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_a_scan_s_sides_survive_where_other_programs_lose_them(name, capsys):
    nib.save(nib.Nifti1Image(blobs((8, 9, 10)).astype("f4"), np.diag([-1, 2, 3, 1.0])), "in.nii")
    run(f"rof in.nii -o {name} --strength 0")
    assert "which other programs ignore" in capsys.readouterr().err
    assert files.read(Path(name)).geometry.codes("XYZ") == "LAS"


def test_a_table_s_volumes_come_from_the_determinant(reference_data):
    source = reference_data / "files/shear.nii"
    assert main(["run", "chan-vese", str(source), "-o", "a.nii", "--table", "a.csv"]) == 0
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert table["volume_ml"] == pytest.approx(table["voxels"] * 2e-3)
