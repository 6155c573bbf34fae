import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from napari_variational.compute.core.problem import _intensity_range
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.primal_dual import TotalVariation

sizes, steps = st.integers(1, 7), st.floats(1, 4)


@st.composite
def grids(draw):
    shape = draw(st.tuples(sizes, sizes, sizes))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    inside = rng.random(shape) < draw(st.sampled_from([0.6, 1]))
    inside.flat[0] = True
    return Grid(shape, draw(st.tuples(steps, steps, steps)), inside), rng


@given(grids())
def test_divergence_is_the_negative_adjoint_of_the_gradient(drawn):
    grid, rng = drawn
    u, p = rng.normal(size=grid.shape), rng.normal(size=(grid.ndim, *grid.shape))
    assert np.vdot(grid.gradient(u), p) == pytest.approx(-np.vdot(u, grid.divergence(p)), abs=1e-9)
    assert np.sum(grid.gradient(u) ** 2) <= grid.norm_squared * np.sum(u**2)


def test_gradient_is_divided_by_the_spacing_and_stops_at_the_mask():
    inside = np.array([[[1, 1, 0, 1], [1, 1, 1, 1]]], bool)
    x, y = Grid((1, 2, 4), (1, 2, 1), inside).gradient(np.arange(8.0).reshape(1, 2, 4))
    assert x.tolist() == [[[1, 0, 0, 0], [1, 1, 1, 0]]]
    assert y.tolist() == [[[2, 2, 0, 2], [0, 0, 0, 0]]]


@given(grids(), st.sampled_from([1, 3]))
def test_fused_measures_equal_the_primal_and_dual_energies(drawn, channels):
    grid, rng = drawn
    f = rng.random((channels, *grid.shape), np.float32)
    solver = TotalVariation(f, grid, 0.2)
    solver.advance(3)
    u, p = solver.u.astype(float), np.moveaxis(solver.p, 1, 0).astype(float)
    variation = np.sqrt(np.square(grid.gradient(u)).sum(axis=(0, 1))).sum()
    misfit = 0.5 * np.sum((u - f) ** 2)
    dual = 0.5 * np.sum(f.astype(float) ** 2 - (f + grid.divergence(p)) ** 2)
    assert np.sqrt(np.square(p).sum(axis=(0, 1))).max() <= 0.2 * (1 + 1e-5)
    expected = (misfit, variation, misfit + 0.2 * variation - dual)
    assert solver.measure() == pytest.approx(expected, rel=1e-4, abs=1e-4)


@given(grids(), st.integers(1, 3), st.sampled_from([1, 40]), st.floats(-1, 1))
def test_the_range_is_what_two_neighbours_both_reach(drawn, channels, repeats, slope):
    small, rng = drawn
    inside = np.tile(small.inside, (1, 1, repeats))
    grid = Grid(inside.shape, small.steps, inside)
    values = rng.normal(size=(channels, *grid.shape)) + slope * np.arange(grid.shape[2])
    values[:, ~inside] = np.nan
    pairs = np.concatenate(
        [
            np.stack([values, np.roll(values, -1, -1 - axis)])[:, :, grid.linked(axis)]
            for axis in range(grid.ndim)
        ],
        axis=-1,
    )
    low, high = pairs.max(axis=0).min(initial=np.inf), pairs.min(axis=0).max(initial=-np.inf)
    assume(low < high)
    assert _intensity_range(values.reshape(channels, -1), grid) == (low, high - low)
