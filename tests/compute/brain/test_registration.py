import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from napari_variational import compute
from napari_variational.compute.brain import head_classes, likelihood
from napari_variational.compute.brain.likelihood import Likelihood
from napari_variational.compute.core.results import notes_of
from napari_variational.samples import head_phantom

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
needs_data = pytest.mark.skipif(
    "VARIATIONAL_DATA" not in os.environ, reason="VARIATIONAL_DATA is not set"
)
PLACED = {"spacing": 4.0, "orientation": "RAS"}


@pytest.fixture(scope="module")
def coarse():
    return head_phantom.head(4.0)


@pytest.fixture(scope="module")
def plain(coarse):
    return compute.brain_tissue(coarse.scan(), **PLACED)


def of_file(name):
    scan = nib.load(Path(os.environ["VARIATIONAL_DATA"]) / f"{name}.nii.gz")
    codes = "".join(nib.aff2axcodes(scan.affine))
    return compute.brain_tissue(scan.dataobj, spacing=scan.header.get_zooms(), orientation=codes)


def test_the_likelihood_its_slopes_and_its_ascent():
    rng, chances = np.random.default_rng(0), head_classes.chances(0.0)
    middles = (chances.lattice.points()[:-1, :-1, :-1] + chances.lattice.steps / 2).reshape(-1, 3)
    places, bins = rng.choice(middles, 3000), likelihood.binned(rng.uniform(0, 2, 3000))
    histograms = likelihood.first_histograms(has_skull=True)

    def logs(places):
        return np.log((chances.at(places) * histograms[bins]).sum(axis=1, dtype=float))

    np.testing.assert_allclose(chances.maps.sum(axis=-1), 1, atol=1e-5)
    found = Likelihood.of(places[None], bins, histograms[None], 0.0)
    assert found.mean_log[0] == pytest.approx(logs(places).mean(), rel=1e-5)
    slopes = [(logs(places + step) - logs(places - step)) / 0.1 for step in 0.05 * np.eye(3)]
    np.testing.assert_allclose(found.slopes[0], np.transpose(slopes), atol=2e-3)
    np.testing.assert_allclose(found.counts[0].sum(1), np.bincount(bins, None, 56), rtol=1e-4)
    better = Likelihood.of(places[None], bins, found.histograms(0.0, True), 0.0)
    assert better.mean_log[0] > found.mean_log[0]


def test_the_intracranial_volume_follows_the_heads_size(coarse, plain):
    larger = compute.brain_tissue(coarse.scan(), spacing=4.32, orientation="RAS")
    assert larger.intracranial_volume / plain.intracranial_volume == pytest.approx(1.08**3, 0.02)
    assert 1 < plain.intracranial_volume / plain.fraction_volumes.sum() < 1.2


def test_a_lesion_is_named_on_its_side_and_sides_need_an_orientation(coarse):
    scan = coarse.scan()
    scan[13:20, 22:32, 32:38] = 35  # on the left, and as dark as CSF
    with pytest.warns(UserWarning, match="on the left of the brain look unlike healthy"):
        result = compute.brain_tissue(scan, **PLACED)
    left, right = result.side_volumes
    np.testing.assert_allclose(left + right, result.fraction_volumes)
    assert left[0] - right[0] > 15
    with pytest.warns(UserWarning, match="on the right of"):
        mirrored = compute.brain_tissue(scan, spacing=4.0, orientation="LAS")
    np.testing.assert_allclose(mirrored.side_volumes[::-1], result.side_volumes, rtol=0.05)
    with pytest.warns(UserWarning, match="on one side of"):
        assert compute.brain_tissue(scan, spacing=4.0).side_volumes is None


def test_strip_overrides_what_the_fit_says(coarse, plain):
    with pytest.warns(UserWarning) as said:
        whole = compute.brain_tissue(coarse.scan(), strip="no", **PLACED)
    assert "shows a scalp" in str(said[0].message) and whole.labels.all()
    assert "no adult head" in notes_of(whole).calibration.failure
    assert not notes_of(plain).calibration.failure
    brain = coarse.scan() * (coarse.labels > 0)
    for strip, stripped in (("auto", "no"), ("yes", "yes")):
        result = compute.brain_tissue(brain, strip=strip, **PLACED)
        assert notes_of(result).calibration.stripped == stripped


@needs_data
def test_a_stripped_brain_whose_outside_is_not_zero():
    control = of_file("files/stripped_control").fraction_volumes
    for name in ("cubic", "zscore"):
        np.testing.assert_allclose(
            of_file(f"files/stripped_{name}").fraction_volumes, control, 0.02
        )


@needs_data
@pytest.mark.parametrize(("name", "contrast"), [("tumour_t1c", "t1"), ("glioma_flair", "flair")])
def test_a_clinical_head(name, contrast):
    with pytest.warns(UserWarning) as said:
        result = of_file(f"clinical/{name}")
    found = notes_of(result).calibration
    assert (found.contrast, found.stripped, found.failure) == (contrast, "yes", "")
    assert found.template_fit > 0.5 and 1400 < result.fraction_volumes.sum() < 2000
    assert any("unlike healthy tissue" in str(each.message) for each in said)
