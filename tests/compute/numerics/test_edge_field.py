"""Weighted H1 smoothing and the edge field, against sparse direct solves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

from napari_variational.compute.numerics.diffusion import Diffusion
from napari_variational.compute.numerics.edge_field import EdgeField
from napari_variational.compute.numerics.grid import Grid


def random_grid(shape, rng):
    return Grid(shape, (2.0, 1.0, 1.5), rng.random(shape) > 0.1)


def laplacian(grid, conductance):
    """The matrix of −div(w ∇·), link by link."""
    total = sparse.csr_array((grid.size, grid.size))
    for axis, (stride, gain) in enumerate(zip(grid.strides, grid.gains, strict=True)):
        difference = sparse.eye_array(grid.size, k=stride) - sparse.eye_array(grid.size)
        along = np.ravel(conductance) * float(gain) ** 2 * ((grid.links >> axis) & 1)
        total = total + difference.T @ sparse.diags_array(along) @ difference
    return total


@pytest.mark.parametrize("shape", [(1, 1, 30), (1, 70, 90), (9, 21, 25)])
def test_diffusion_solves_its_system(shape):
    rng = np.random.default_rng(0)
    grid = random_grid(shape, rng)
    source, conductance, absorption = rng.random((3, *shape), np.float32)
    conductance, absorption = 20 * conductance, absorption + 0.5
    x = np.full(shape, 7, np.float32)
    Diffusion(grid).relax(x, source, conductance, absorption, reduction=1e-7)
    matrix = sparse.diags_array(absorption.ravel()) + laplacian(grid, conductance)
    expected = spsolve(matrix.tocsc(), source.ravel()).reshape(shape)
    np.testing.assert_allclose(x, np.where(grid.inside, expected, 7), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 70, 90), (9, 21, 25)])
def test_energies_and_squared_gradient(shape):
    rng = np.random.default_rng(0)
    grid = random_grid(shape, rng)
    u = rng.random((2, *shape), np.float32)
    squares = np.square(grid.gradient(u)).sum(axis=0)
    diffusion = Diffusion(grid)
    np.testing.assert_allclose(diffusion.squared_gradient(u), squares.sum(axis=0), atol=1e-6)
    expected = 3 * np.square(u[0] - 0.5)[grid.inside].sum(), (u[1] * squares[0]).sum()
    assert diffusion.energies(u[0], 0.5, u[1], 3.0) == pytest.approx(expected, rel=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(1e-3, 10), st.floats(0.1, 10), st.floats(0.01, 0.9))
def test_any_update_lowers_the_energy(seed, threshold, width, reduction):
    rng = np.random.default_rng(seed)
    field = EdgeField(random_grid((1, 12, 15), rng), threshold, width)
    field.start_from(rng.random((12, 15)))
    cost = rng.random((1, 12, 15), np.float32) ** 4
    before = field.energy(cost)
    field.update(cost, reduction)
    assert field.energy(cost) < before
    assert 0 <= field.v.min() <= field.v.max() <= 1
    assert not field.edges()[~field.grid.inside].any()


@pytest.mark.parametrize("width", [0.3, 1, 4])
def test_an_edge_at_the_threshold_is_half_an_edge(width):
    cost = np.zeros((1, 5, 101), np.float32)
    cost[..., 50] = 0.04
    field = EdgeField(Grid(cost.shape), 0.04, width)
    field.update(cost, 1e-6)
    np.testing.assert_allclose(field.v[..., 50], 0.5, atol=1e-4)
    assert field.energy(cost) == pytest.approx(5 * 0.04 / 2, rel=1e-4)
