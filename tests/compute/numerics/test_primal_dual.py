import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.primal_dual import SMALLEST_STEP, TotalVariation


def dual_projection(f, grid, bound, fidelity):
    """An independent solver: projected gradient ascent with momentum on the dual, in float64."""
    p = ahead = np.zeros((grid.ndim, *f.shape))
    for k in range(1500):
        u = f + grid.divergence(ahead) / fidelity
        q = ahead + grid.gradient(u) * fidelity.min() / grid.norm_squared
        q *= bound / np.maximum(np.sqrt(np.square(q).sum(axis=(0, 1))), bound + 1e-30)
        ahead, p = q + k / (k + 3) * (q - p), q
    return f + grid.divergence(p) / fidelity


@pytest.mark.parametrize("shape", [(1, 1, 41, 37), (2, 1, 9, 11), (1, 5, 6, 7)])
@pytest.mark.parametrize(
    "names", [("local_weight",), ("fidelity",), ("local_weight", "fidelity")], ids="+".join
)
def test_local_factors_give_the_minimiser_and_its_energy(shape, names):
    rng, grid = np.random.default_rng(0), Grid(shape[1:])
    f = rng.random(shape, np.float32)
    drawn = {
        "local_weight": np.maximum(rng.uniform(-0.2, 2, grid.shape), 0).astype(np.float32),
        "fidelity": rng.uniform(0.2, 4, grid.shape).astype(np.float32),
    }
    local, fidelity = (drawn[name] if name in names else np.ones(grid.shape) for name in drawn)
    solver = TotalVariation(f, grid, 0.1, **{name: drawn[name] for name in names})
    solver.advance(400)
    assert np.abs(solver.u - dual_projection(f, grid, 0.1 * local, fidelity)).max() < 2e-3
    misfit, variation, gap = solver.measure()
    lengths = np.sqrt(np.square(grid.gradient(solver.u)).sum(axis=(0, 1)))
    assert misfit == pytest.approx((fidelity * (solver.u - f) ** 2).sum() / 2, rel=1e-4)
    assert variation == pytest.approx((local * lengths).sum(), rel=1e-4)
    assert solver.error_bound(gap) < 2e-3


@given(
    st.sampled_from([(1, 1, 1, 40), (1, 1, 16, 16), (3, 1, 9, 14), (1, 6, 7, 8)]),
    st.sampled_from(["noise", "checks", "step"]),
    st.floats(0.005, 2),
    st.sampled_from([SMALLEST_STEP, 0.02, 0.05]),
)
def test_the_gap_closes_with_little_extrapolation(shape, pattern, weight, smallest_step):
    """Theory does not cover this. Checks excite the mode that is nearest to instability."""
    indices = np.indices(shape)
    f = {
        "noise": np.random.default_rng(0).random(shape),
        "checks": indices.sum(axis=0) % 2,
        "step": indices[-1] > 3,
    }[pattern].astype(np.float32)
    solver = TotalVariation(f, Grid(shape[1:]), weight)
    solver.smallest_step = smallest_step
    solver.advance(3000)
    assert solver.error_bound(solver.measure().gap) < 5e-3
