import os
import tracemalloc
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from cases import dice
from scipy import ndimage

from napari_variational import compute
from napari_variational.compute.brain.surface import Evidence, Surface
from napari_variational.compute.brain.volume import Lattice, Volume
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.results import notes_of
from napari_variational.samples import phantoms

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def upright(head):
    return compute.brain_mask(head.scan(), spacing=head.step, orientation="RAS")


def test_a_head_with_a_long_neck(head, upright):
    assert dice(upright.mask, head.labels > 0) > 0.96
    assert upright.mask.dtype == bool and np.array_equal(upright.mask, upright.level_sets[0] > 0)


def test_a_tilted_shaded_t2_with_thick_slices_in_an_unknown_axis_order(head):
    def spoilt(values):
        tilted = ndimage.rotate(np.float32(values), 22, (1, 2), order=1)
        thick = tilted[..., 1::2] + tilted[..., :-1:2]
        return thick.transpose(2, 0, 1)[::-1, :, ::-1] / 2

    scan = spoilt(head.scan("t2"))
    _, y, x = phantoms.coordinates(scan.shape)
    result = compute.brain_mask(scan * np.exp(0.6 * x + 0.3 * y), spacing=(5, 2.5, 2.5))
    assert dice(result.mask, spoilt(head.labels > 0) > 0.5) > 0.94


def test_a_head_in_bright_air(head):
    scan, truth = (np.pad(each, 10) for each in (head.scan(), head.labels > 0))
    scan = np.sqrt(np.abs(phantoms.noisy(scan, 0.07 * scan[truth].mean())))
    result = compute.brain_mask(scan, spacing=head.step, orientation="RAS")
    assert dice(result.mask, truth) > 0.95


def test_seeds_move_the_surface_around_them(head, upright):
    seeds = np.zeros(upright.mask.shape, np.uint8)
    top = np.flatnonzero(upright.mask[30, 46])[-1]
    seeds[28:33, 44:49, top + 2], seeds[46, 30:34, top - 8 : top] = 2, 1
    held = compute.brain_mask(
        head.scan(), spacing=head.step, orientation="RAS", seeds=seeds, init=upright
    )
    assert held.mask[seeds == 2].all() and not held.mask[seeds == 1].any()
    assert held.mask[30, 46, top + 1] and ndimage.label(held.mask)[1] == 1
    assert np.mean((held.mask != upright.mask)[..., : top - 20]) < 1e-4
    with pytest.raises(ValueError, match="seeds holds the label 4"):
        compute.brain_mask(seeds, seeds=2 * seeds)


@pytest.mark.usefixtures("upright")  # compiling allocates too
@pytest.mark.parametrize("name", ["brain_mask", "brain_tissue"])
def test_the_memory_estimate_covers_a_head(head, name):
    scan = head.scan()[..., 30:].repeat(2, 0).repeat(2, 1).repeat(2, 2)
    tracemalloc.start()
    getattr(compute, name)(scan, spacing=head.step / 2, orientation="RAS", max_iter=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scan.size * catalogue.load(name).footprint(Layout.of(scan.shape, None), {})


def test_what_is_no_head_is_said_to_fit_poorly():
    ball = 60 * phantoms.nested((40, 44, 40)) - 60.0
    with pytest.warns(UserWarning, match="fits this scan poorly"):
        compute.brain_mask(np.abs(phantoms.noisy(ball, 4)), spacing=5, orientation="RAS")


def test_a_slice_is_cut_by_intensity_and_says_so(head):
    result = compute.brain_mask(head.scan()[..., 76], spacing=head.step)
    assert dice(result.mask, head.labels[..., 76] > 0) > 0.93
    assert "intensity alone" in notes_of(result).remarks[0]


@pytest.mark.parametrize(("weight", "stays"), [(5, True), (10, False)])
def test_a_disc_stays_while_its_force_pays_for_its_boundary(weight, stays):
    """A force of 1.5 within a radius of 10 pays for a weight of 1.5 · 10 / 2."""
    lattice = Lattice.centred((1, 50, 50), (1, 1, 1))
    disc = np.linalg.norm(lattice.points(), axis=-1) < 10
    cut = Surface(Evidence(lattice, lattice, np.where(disc, -99, 99), 0 * disc), weight)
    list(cut.settle())
    assert np.mean((cut.function(cut.solver.u) > 0) != (disc & stays)) < 0.01


def test_volumes_are_read_as_scipy_interpolates_them():
    rng = np.random.default_rng(0)
    values, points = rng.random((5, 6, 7)), rng.uniform(-9, 9, (200, 3))
    read = Volume(Lattice.centred(values.shape, (1, 2, 3)), [values]).at(points)[:, 0]
    at = (points / (1, 2, 3) + (2, 2.5, 3)).T
    expected = ndimage.map_coordinates(values, at, order=1, mode="nearest")
    np.testing.assert_allclose(read, expected, atol=1e-5)


@pytest.mark.skipif("VARIATIONAL_DATA" not in os.environ, reason="VARIATIONAL_DATA is not set")
@pytest.mark.parametrize(("brightening", "least"), [(0, 0.95), (1.5, 0.945)])
def test_a_clinical_head_even_with_a_bright_middle(brightening, least):
    folder = Path(os.environ["VARIATIONAL_DATA"]) / "heads"
    scan, truth = (nib.load(folder / f"ms04_{end}.nii.gz") for end in ("t1", "mask"))
    truth, steps = np.asarray(truth.dataobj) > 0, scan.header.get_zooms()
    axes = zip(
        np.indices(truth.shape, sparse=True), ndimage.center_of_mass(truth), steps, strict=True
    )
    away = sum(np.square((at - middle) * step / 70) for at, middle, step in axes)
    scan = scan.get_fdata() * np.exp(brightening * np.exp(-away))
    assert dice(compute.brain_mask(scan, spacing=steps, orientation="LPS").mask, truth) > least
