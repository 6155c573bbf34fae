import numpy as np
import pytest

from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.membrane import Membrane


@pytest.mark.parametrize("shape", [(1, 150, 101), (9, 50, 47), (1, 1, 30)])
@pytest.mark.parametrize("share_cut", [0.01, 0.5])
def test_the_stencil_solves_what_the_general_sweep_solves(shape, share_cut):
    rng = np.random.default_rng(0)
    grid = Grid(shape, (2.0, 1.0, 1.5), inside=rng.random(shape) > share_cut / 4)
    f = rng.random((1, *shape), np.float32)
    membrane = Membrane(f, grid, 9.0)
    membrane.cut([np.flatnonzero(rng.random(grid.size) < share_cut) for _ in range(grid.ndim)])
    list(membrane.relax(0.1))
    general = f[0].copy()
    membrane.diffusion.relax(general, f[0], np.full(shape, 9, np.float32), reduction=0.1)
    np.testing.assert_allclose(membrane.u[0], general, atol=1e-5)
    assert np.abs(general - f[0]).mean() > 0.05
