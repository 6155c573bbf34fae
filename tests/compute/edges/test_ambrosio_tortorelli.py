from itertools import islice

import numpy as np
import pytest
from cases import blobs, psnr
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

from benchmarks.mumford_shah_tools import SparseSolver, edge_scores
from napari_variational import compute
from napari_variational.compute.core import catalogue
from napari_variational.compute.core.results import notes_of
from napari_variational.samples.edge_phantoms import lit_shapes
from napari_variational.samples.phantoms import noisy

BOTH = pytest.mark.parametrize("regularizer", ["ms_h1", "ms_tv"])


@pytest.mark.parametrize("shape", [(40, 44), (14, 16, 18)])
def test_agrees_with_conjugate_gradients(shape):
    image = blobs(shape)
    result = compute.ambrosio_tortorelli(image, tol=1e-7)
    peer = SparseSolver(image, result.params)
    assert result.energy[-1] == pytest.approx(peer.energy(result.image, 1 - result.edges), rel=1e-5)
    start = compute.rof(image, weight=0.9 * result.params["sigma"]).image
    *_, (u, v) = islice(peer.alternate(start), 30)
    assert result.energy[-1] == pytest.approx(peer.energy(u, v), rel=2e-3)
    assert np.sqrt(np.mean((result.image.ravel() - u) ** 2)) < 0.5


def test_ms_tv_without_edges_is_rof():
    image = blobs()
    result = compute.ambrosio_tortorelli(
        image, regularizer="ms_tv", weight=8, edge_contrast=1e9, tol=1e-7
    )
    rof = compute.rof(image, weight=8, tol=1e-4)
    assert result.energy[-1] == pytest.approx(rof.energy[-1], rel=1e-4)
    np.testing.assert_allclose(result.image, rof.image, atol=0.3)


def test_shapes_on_a_ramp():
    clean, truth = lit_shapes()
    image = noisy(clean, 10)
    result = compute.ambrosio_tortorelli(image)
    assert min(edge_scores(result.edges > 0.5, truth)) >= 0.9
    assert min(edge_scores(result.thin_edges, truth)) >= 0.9
    assert psnr(result.image, clean) > psnr(compute.rof(image).image, clean) + 2.5


@BOTH
@pytest.mark.parametrize(("weight", "width"), [(0.5, 1), (4, 0.4), (4, 3), (30, 1)])
def test_edge_contrast_is_the_smallest_edge(regularizer, weight, width):
    step = np.repeat([[0.0, 100.0]], 60, axis=1).repeat(4, axis=0)
    given = {"regularizer": regularizer, "weight": weight, "edge_width": width, "tol": 1e-6}
    kept, lost = (
        compute.ambrosio_tortorelli(step, edge_contrast=contrast, **given) for contrast in (80, 120)
    )
    assert np.array_equal(np.nonzero(kept.thin_edges)[1], [59] * 4)
    assert lost.edges.max() < 0.5


def test_a_wider_edge_reaches_farther():
    step = np.repeat([[0.0, 100.0]], 30, axis=1)
    narrow, wide = (compute.ambrosio_tortorelli(step, edge_width=w).edges[0] for w in (1, 4))
    assert narrow[33] < 0.05
    assert wide[33] == pytest.approx(np.exp(-1), abs=0.05)


def test_a_faint_channel_keeps_the_edges_of_a_strong_one():
    truth = lit_shapes(96)[1]
    clean = np.stack([100.0 * truth, 12.0 * truth], axis=-1)
    image = noisy(clean, 10)
    shared = compute.ambrosio_tortorelli(image, channel_axis=-1).image[..., 1]
    alone = compute.ambrosio_tortorelli(image[..., 1]).image
    assert np.std(shared - clean[..., 1]) < 0.7 * np.std(alone - clean[..., 1])


@BOTH
def test_a_slider_is_reversible_and_params_replay(regularizer):
    image = noisy(lit_shapes(64)[0], 10)
    first = compute.ambrosio_tortorelli(image, regularizer=regularizer)
    erased = compute.ambrosio_tortorelli(
        image, regularizer=regularizer, edge_contrast=500, init=first
    )
    back = compute.ambrosio_tortorelli(image, regularizer=regularizer, init=erased)
    assert np.array_equal(back.edges, first.edges)
    replayed = compute.ambrosio_tortorelli(image, **first.params)
    np.testing.assert_allclose(replayed.image, first.image, atol=0.01)
    resumed = compute.ambrosio_tortorelli(image, regularizer=regularizer, init=first)
    assert resumed.energy[0] <= first.energy[-1] * (1 + 1e-6)


@BOTH
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(0, 30), st.floats(1, 300), st.floats(0.1, 6))
def test_the_energy_never_rises(regularizer, seed, strength, contrast, width):
    energy = compute.ambrosio_tortorelli(
        noisy(blobs((24, 28)), 15, seed),
        regularizer=regularizer,
        strength=strength,
        edge_contrast=contrast,
        edge_width=width,
        max_iter=25,
        tol=0,
    ).energy
    assert (np.diff(energy) <= 3e-7 * energy[1:]).all()  # float32 rounding, once it stands still


@BOTH
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["strength", "sigma", "edge_contrast"])
@pytest.mark.parametrize("value", [1e-30, 1e30])
def test_extreme_arguments(regularizer, name, value):
    result = compute.ambrosio_tortorelli(
        blobs(), regularizer=regularizer, max_iter=3, **{name: value}
    )
    assert np.isfinite([result.image, result.edges]).all()


@BOTH
def test_a_tile_with_its_overlap_matches_the_whole(regularizer):
    model, image = compute.ambrosio_tortorelli, noisy(lit_shapes(128)[0], 10)
    whole = model(image, regularizer=regularizer, max_iter=12, tol=0)
    run = catalogue.load(model.__name__).start(
        image[:, : 40 + round(catalogue.load(model.__name__).reach(whole))],
        notes_of(whole).shared,
        **whole.params,
    )
    list(run)
    np.testing.assert_allclose(run.finish().image[:, :40], whole.image[:, :40], atol=0.5)


def test_in_a_clean_image_the_map_holds_outlines_and_not_texture():
    edges = compute.ambrosio_tortorelli(data.coins()).edges > 0.5
    assert 0.03 < edges.mean() < 0.1


def test_a_clean_image_that_is_full_of_edges_keeps_them():
    board = 100.0 * ((np.indices((60, 60)) // 6).sum(axis=0) % 2)
    np.testing.assert_allclose(compute.ambrosio_tortorelli(board).image, board, atol=5)
