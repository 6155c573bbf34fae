"""A mask layer meets a scan where their files say that they lie."""

import nibabel as nib
import numpy as np
import pytest
from napari.components import ViewerModel
from nibabel.affines import from_matvec
from nibabel.eulerangles import euler2mat

from napari_variational.widgets.sources import layer_files
from napari_variational.widgets.sources.region import SLICE, WHOLE, Region

OBLIQUE = from_matvec(euler2mat(0.2, 0.1, 0) @ np.diag([1, -2, 3]), [40, 50, 60])
VALUES = np.random.default_rng(0).integers(0, 5, (8, 9, 10)).astype(np.uint8)


def met(folder, mask, voxel_map, scope=WHOLE):
    nib.save(nib.Nifti1Image(VALUES, OBLIQUE), folder / "scan.nii")
    nib.save(nib.Nifti1Image(mask, OBLIQUE @ voxel_map), folder / "mask.nii")
    viewer = ViewerModel()
    scan, layer = (layer_files.open_file(viewer, folder / f"{n}.nii")[0] for n in ("scan", "mask"))
    region = Region.of(scan, viewer.dims, scope)
    return region.picture(), region.reader_of(layer)()


@pytest.mark.parametrize("scope", [WHOLE, SLICE])
def test_a_mirrored_crop_of_an_oblique_scan(tmp_path, scope):
    voxel_map = from_matvec(np.diag([-1, 1, 1]), [5, 0, 0])
    scan, mask = met(tmp_path, VALUES[5::-1], voxel_map, scope)
    assert np.array_equal(mask.data[:6], scan.data[:6]) and not mask.data[6:].any()


def test_a_mask_that_lies_elsewhere_is_refused(tmp_path):
    with pytest.raises(ValueError, match="do not overlap"):
        met(tmp_path, VALUES, from_matvec(np.eye(3), [500, 0, 0]))
