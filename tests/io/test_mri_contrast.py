from pathlib import Path

import pytest

from napari_variational.io import mri_contrast


@pytest.mark.parametrize(
    ("name", "contrast"),
    [
        ("sub-01_T1w.nii.gz", "t1"),
        ("sub-01_ses-b_acq-T1w_T2w.nii", "t2"),
        ("sub-01_run-2_FLAIR.nii.gz", "flair"),
        ("sub-01_T2starw.nii.gz", ""),
        ("sub-01_T1w_bias.nii.gz", ""),
        ("not_T1w.nii.gz", ""),
    ],
)
def test_a_bids_name(name, contrast):
    assert mri_contrast.of_name(Path(name)) == contrast


@pytest.mark.parametrize(
    ("title", "sequence", "times", "contrast"),
    [
        ("AX POST", "SE", (0.5, 0.012, None), "t1"),
        ("AX", "SE", (4.0, 0.1, ""), "t2"),
        ("AX T2", ["SE", "IR"], (9.0, 0.12, 2.5), "flair"),
        ("Ax T1 FLAIR", ["SE", "IR"], (2.0, 0.02, 0.8), "t1"),
        ("t1_mprage_sag", ["GR", "IR"], (2.3, 0.003, 0.9), "t1"),
        ("t2_tirm_dark-fluid", None, (None,) * 3, "flair"),
        ("PD+T2", "SE", (3.0, 0.015, None), ""),
        ("t2_fl2d_hemo", "GR", (0.8, 0.02, None), ""),
        ("rest1", "EP", (3.0, 0.03, None), ""),
        ("test1", None, (None,) * 3, ""),
    ],
)
def test_dicom(title, sequence, times, contrast):
    tags = dict(zip(("RepetitionTime", "EchoTime", "InversionTime"), times, strict=True))
    tags |= {"SeriesDescription": title, "ScanningSequence": sequence}
    assert mri_contrast.of_dicom(tags) == contrast
