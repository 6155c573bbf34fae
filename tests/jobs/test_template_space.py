import csv

import nibabel as nib
import numpy as np
import pytest

from napari_variational import compute
from napari_variational.cli import main
from napari_variational.compute.brain import template
from napari_variational.io.recipe import Recipe
from napari_variational.samples import head_phantom, phantoms

# Stored from right to left, far from the origin.
AFFINE = np.array([[-4.0, 0, 0, 200], [0, 4, 0, -30], [0, 0, 4, 50], [0, 0, 0, 1]])
ATLAS_AFFINE = np.array([[-2.0, 0, 0, 91], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def halves():
    """7 on the left and 300 on the right, around the brain."""
    mni = nib.affines.apply_affine(ATLAS_AFFINE, np.moveaxis(np.indices((92, 109, 91)), 0, -1))
    near = template.anatomy().at(mni - template.MIDDLE)[..., template.DISTANCE] < 9
    return nib.Nifti1Image(np.int16(np.where(mni[..., 0] < 0, 7, 300) * near), ATLAS_AFFINE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, scan = tmp_path_factory.mktemp("study"), head_phantom.head(4.0).scan()
    scan[13:20, 22:32, 32:38] = 35  # CSF in place of white matter, on the left
    nib.save(nib.Nifti1Image(scan[::-1], AFFINE), folder / "sub-01_T1w.nii")
    nib.save(halves(), folder / "atlas.nii.gz")
    words = ["batch", "brain-tissue", folder / "sub-01_T1w.nii", "-o", folder / "out"]
    words += ["--atlas", folder / "atlas.nii.gz", "--also", "transform"]
    assert main([*map(str, words), "--also", "template-fractions"]) == 0
    return folder


def test_regions_agree_with_the_sides(folder):
    (summary,), regions = (
        rows(folder / "out/summary.csv"),
        rows(folder / "out/sub-01_T1w_regions.csv"),
    )
    assert [row["region"] for row in regions] == ["7", "300"]
    for row, side in zip(regions, ("left", "right"), strict=True):
        size = row["white_matter_volume_ml"]
        assert summary[f"region_{row['region']}_white_matter_volume_ml"] == size
        assert float(size) == pytest.approx(float(summary[f"white_matter_{side}_volume_ml"]), 0.02)
    assert (
        float(regions[1]["white_matter_volume_ml"])
        > float(regions[0]["white_matter_volume_ml"]) + 10
    )


def test_the_transform_and_the_fractions_lie_in_mni_space(folder):
    matrix = np.loadtxt(folder / "out/sub-01_T1w_transform.txt")
    np.testing.assert_allclose(matrix[:3, :3], np.eye(3) / 0.92, atol=0.03)  # the phantom's size
    middle = nib.affines.apply_affine(matrix @ AFFINE, (23.5, 28.5, 30))
    np.testing.assert_allclose(middle, template.MIDDLE, atol=2)
    shares = nib.load(folder / "out/sub-01_T1w_template_fractions.nii.gz")
    assert np.array_equal(shares.affine, nib.load(template.template_path()).affine)
    white = np.asarray(shares.dataobj).reshape(*template.SHAPE, 3)[::3, ::3, ::3, 2]
    assert np.corrcoef(white.ravel(), template.voxels("wm")[::3, ::3, ::3].ravel())[0, 1] > 0.85
    assert white[:33].sum() < 0.97 * white[33:].sum()


def test_a_bids_name_states_the_contrast(tmp_path):
    plane = np.pad(50.0 * phantoms.nested((40, 44)) - 50, 2)  # it would be taken for T1
    nib.save(nib.Nifti1Image(plane, np.eye(4)), source := tmp_path / "sub-01_T2w.nii")
    for flags, contrast in (([], "t2"), (["--contrast", "t1"], "t1")):
        output = tmp_path / f"{contrast}.nii"
        assert main(["run", "brain-tissue", str(source), "-o", str(output), *flags]) == 0
        recipe = Recipe.load(tmp_path / f"{contrast}.nii.toml")
        assert (recipe.parameters | recipe.used)["contrast"] == contrast


def test_what_is_no_atlas_is_refused():
    labels, elsewhere = np.asarray(halves().dataobj), ATLAS_AFFINE + np.eye(4, k=3) * 300
    for message, atlas in [
        ("has the shape", labels),
        ("whole numbers", nib.Nifti1Image(labels / 2, ATLAS_AFFINE)),
        ("0 regions", nib.Nifti1Image(0 * labels, ATLAS_AFFINE)),
        ("does not lie on", nib.Nifti1Image(labels, elsewhere)),
    ]:
        with pytest.raises(ValueError, match=f"atlas.*{message}"):
            compute.brain_tissue(np.eye(8), atlas=atlas)
    with pytest.warns(UserWarning, match="atlas was not used"):
        assert compute.brain_tissue(np.eye(8), atlas=halves()).region_volumes is None
