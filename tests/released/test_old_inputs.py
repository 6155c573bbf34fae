"""Inputs that an earlier release took, and that must still give what they gave."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from cases import blobs

from napari_variational import batch, compute
from napari_variational.batch.stamps import fingerprint
from napari_variational.batch.stamps import released_stamp as stamp
from napari_variational.cli import main
from napari_variational.io import files


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("shift", [3, 500])
def test_a_mask_with_an_identity_affine_is_matched_voxel_by_voxel(shift, capsys):
    scan, affine = blobs((12, 14, 16)).astype(np.float32), np.diag([-2.0, 2, 2, 1])
    affine[:3, 3] = shift
    mask = np.zeros(scan.shape, np.uint8)
    mask[2:7, 3:12, 1:9] = 1
    nib.save(nib.Nifti1Image(scan, affine), "scan.nii")
    nib.save(nib.Nifti1Image(mask, np.eye(4)), "mask.nii")
    assert main(["run", "chan-vese", "scan.nii", "--mask", "mask.nii", "-o", "out.nii"]) == 0
    assert np.array_equal(nib.load("out.nii").get_fdata() > 0, mask > 0)
    assert "voxel by voxel" in capsys.readouterr().err


def test_an_unmarked_thumbnail_is_left_out_with_a_notice():
    image = blobs().astype(np.uint8)
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(image, metadata=None)
        writer.write(image[:12, :9], metadata=None)
    picture = files.read(Path("a.tif"))
    assert np.array_equal(picture.data, image) and "thumbnail" in picture.caution
    assert files.read(Path("a.tif"), series=2).data.shape == (12, 9)


def test_a_recipe_of_version_1_takes_planes_tagged_as_colours_for_channels():
    image = np.stack([blobs(), blobs() / 2, blobs() + 9]).astype(np.float32)
    tifffile.imwrite("a.tif", image, photometric="rgb", planarconfig="separate")
    Path("old.toml").write_text('version = 1\nmodel = "chan_vese"\n')
    expected = compute.chan_vese(image, channel_axis=0, noise="gaussian").labels
    for recipe, output in ("old.toml", "b.tif"), ("b.tif.toml", "c.tif"):
        assert main(["run", "chan-vese", "a.tif", "--recipe", recipe, "-o", output]) == 0
        assert np.array_equal(tifffile.imread(output), expected)


# What each release noted for `variational batch rof … --strength 2`.
@pytest.mark.parametrize(
    ("key", "noise"), [("417b8dfef1d4432b9d40", "gaussian"), ("8b2cccba627ba640584c", "auto")]
)
def test_a_batch_of_an_earlier_release_goes_on_with_that_release_s_defaults(key, noise):
    for name in "ab":
        tifffile.imwrite(f"{name}.tif", blobs().astype(np.uint8))
    Path("out/.variational").mkdir(parents=True)
    outputs = [Path("out/a.tif"), Path("out/a.tif.toml")]
    for path in outputs:
        path.write_text("as it was")
    note = {
        "key": fingerprint(key, stamp(Path("a.tif")), [path.name for path in outputs]),
        "outputs": list(map(stamp, outputs)),
        "row": {"status": "done", "time_s": 7.0},
    }
    Path(f"out/.variational/{fingerprint('a.tif')}.json").write_text(json.dumps(note))
    rows = batch.run_many("rof", ["a.tif", "b.tif"], "out", strength=2)
    assert [row["status"] for row in rows] == ["done", "done"] and rows[0]["time_s"] == 7
    assert outputs[0].read_text() == "as it was"
    assert f'noise = "{noise}"' in Path("out/b.tif.toml").read_text()
