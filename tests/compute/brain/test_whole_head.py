import numpy as np
import pytest
from cases import dice

from napari_variational import compute
from napari_variational.compute.brain.fractions import Fractions
from napari_variational.compute.brain.tissues import Tissues
from napari_variational.compute.brain.volume import Lattice
from napari_variational.compute.core.results import notes_of
from napari_variational.compute.numerics.grid import Grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLACED = {"spacing": 2.5, "orientation": "RAS"}


@pytest.mark.parametrize("contrast", ["t1", "t2"])
def test_a_head_is_stripped_and_its_contrast_recognised(head, contrast):
    scan = head.scan(contrast)
    result = compute.brain_tissue(scan, **PLACED)
    assert result.params["contrast"] == contrast
    said = " ".join(notes_of(result).remarks)
    assert "stripped" in said and contrast.upper() in said
    assert min(dice(result.labels == k, head.labels == k) for k in (2, 3)) > 0.86
    np.testing.assert_allclose(result.fractions.sum(axis=0), result.labels > 0, atol=1e-5)
    sums = result.fractions.sum(axis=(1, 2, 3), dtype=float) * 2.5**3 / 1000
    np.testing.assert_allclose(result.fraction_volumes, sums, rtol=1e-5)
    assert np.array_equal(result.corrected[result.labels == 0], scan[result.labels == 0])
    other = {"t1": "t2", "t2": "t1"}[contrast]
    with pytest.warns(UserWarning, match="looks like|differ by only") as said:
        compute.brain_tissue(scan, contrast=other, init=result, max_iter=1, **PLACED)
    assert f"looks like {contrast.upper()}" in str(said[0].message)


def test_a_flair_says_what_it_can_give(head):
    with pytest.warns(UserWarning, match="FLAIR.*from a T1"):
        result = compute.brain_tissue(head.scan("flair") * (head.labels > 0), **PLACED)
    assert result.params["contrast"] == "flair"
    assert dice(result.labels > 1, head.labels > 1) > 0.95


@pytest.mark.parametrize("contrast", ["t1", "t2"])
def test_the_contrast_of_a_single_slice(head, contrast):
    plane = (head.scan(contrast) * (head.labels > 0))[..., 76]
    assert compute.brain_tissue(plane).params["contrast"] == contrast


def test_priors_paint_no_normal_brain_over_large_ventricles_or_a_lesion(head):
    brain = head.labels > 0
    places = Lattice.centred(brain.shape, [2.5] * 3).points() - (0, 0, 50)

    def ellipsoid(centre, radii):
        return brain & (np.linalg.norm((places - centre) / radii, axis=-1) < 1)

    ventricles = ellipsoid((0, 3, -3), (32, 45, 20))  # they cover the thalamus and the putamen
    in_stem, in_white = ellipsoid((0, -8, -52), 7), ellipsoid((26, 0, 20), 9)
    scan = head.scan() * brain
    for part, level in ((ventricles, 35), (in_stem, 95), (in_white, 95)):
        scan[part] = np.random.default_rng(0).normal(level, 3, part.sum())
    result = compute.brain_tissue(scan, **PLACED)
    assert notes_of(result).calibration.template_fit is not None
    assert np.mean(head.labels[in_stem | in_white] == 3) > 0.5
    assert np.mean(result.labels[ventricles] == 1) > 0.99
    assert min(np.mean(result.labels[part] == 2) for part in (in_stem, in_white)) > 0.9


@pytest.mark.parametrize("sigma", [0, 4, 12])
def test_fractions_add_up_to_the_true_volumes_at_any_noise(sigma):
    rng = np.random.default_rng(0)
    z, y, x = np.indices((30, 40, 50))
    mixture = np.clip(1.2 + 1.5 * np.sin(x / 2.1 + y / 3.3) * np.cos(z / 2.7), 0, 2)
    truth = np.maximum(1 - np.abs(mixture - np.arange(3).reshape(3, 1, 1, 1)), 0)
    pure = np.array([40.0, 95, 130])
    signal = np.float32(np.tensordot(pure, truth, 1) + rng.normal(0, sigma, x.shape))
    found = Fractions.of(signal, Grid(x.shape), Tissues(pure, noise=sigma))
    np.testing.assert_allclose(found.voxels, truth.sum(axis=(1, 2, 3)), rtol=0.02)
    assert np.abs(found.of_tissue(2) - truth[2]).mean() < 0.005 + sigma / 150
    seeds = np.uint8(z == 3)
    painted = found.painted(seeds, Grid(x.shape))
    assert (painted.of_tissue(0)[3] == 1).all()
    assert painted.voxels[0] == pytest.approx(painted.of_tissue(0).sum(dtype=float))
