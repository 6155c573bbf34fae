import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from napari_variational import compute
from napari_variational.compute.numerics import threads
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.polar import PolarGrid
from napari_variational.samples.phantoms import noisy, polar

SOLVERS = {
    "rof": lambda image, **more: compute.rof(image, geometry="polar", **more),
    "l1": lambda image, **more: compute.rof(image, geometry="polar", fidelity="l1", **more),
    "convex": lambda image, **more: compute.chan_vese(image, geometry="polar", **more),
    "level_set": lambda image, **more: SOLVERS["convex"](image, method="level_set", **more),
}


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


@given(st.integers(2, 7), st.integers(2, 9), st.integers(0, 99))
def test_divergence_is_the_negative_adjoint(rows, columns, seed):
    rng, shape = np.random.default_rng(seed), (1, rows, columns)
    grid = PolarGrid.like(Grid(shape, inside=rng.random(shape) < 0.8))
    u, p = rng.normal(size=shape), rng.normal(size=(2, *shape))
    assert np.vdot(grid.gradient(u), p) == pytest.approx(-np.vdot(u, grid.divergence(p)), abs=1e-9)


def test_a_plane_has_its_slope_everywhere():
    grid = PolarGrid.like(Grid((1, 200, 360)))
    r, theta = np.ogrid[:200, : 2 * np.pi : 2 * np.pi / 360]
    lengths = np.linalg.norm(grid.gradient(3 * r * np.cos(theta - 1)[None]), axis=0)
    np.testing.assert_allclose((lengths[0] / grid.areas.reshape(200, 360))[30:-1], 3, rtol=0.03)


@pytest.mark.parametrize("step", [1, 0.25])
def test_a_disc_loses_perimeter_over_area(step):
    image = np.zeros((40, 96))
    image[:12] = 1
    u = compute.rof(image, geometry="polar", weight=step, spacing=(step, 0.1), tol=1e-4).image
    np.testing.assert_allclose(u[:12], 1 - 2 / 11.5, atol=1e-3)
    np.testing.assert_allclose(u[12:], 2 * 11.5 / (39.5**2 - 11.5**2), atol=1e-3)


def test_another_solver_finds_no_lower_energy():
    image = np.random.default_rng(0).random((6, 16))
    image[0] = image[0].mean()
    grid = PolarGrid.like(Grid((1, *image.shape)))
    areas = grid.areas.reshape(image.shape)

    def spread(x):
        return np.r_[np.full(16, x[0]), x[1:]].reshape(image.shape)

    def energy(u, smooth=0.0):
        gradient = grid.gradient(u[None])
        lengths = np.sqrt(np.square(gradient).sum(axis=0) + smooth)
        value = (areas * (u - image) ** 2).sum() / 2 + 0.05 * lengths.sum()
        slope = areas * (u - image) - 0.05 * grid.divergence(gradient / (lengths + 1e-30))[0]
        return value, np.r_[slope[0].sum(), slope[1:].ravel()]

    fit = optimize.minimize(lambda x: energy(spread(x), 1e-8), image.ravel()[15:], jac=True)
    result = compute.rof(image, geometry="polar", weight=0.05, tol=1e-4)
    assert result.energy[-1] == pytest.approx(energy(result.image)[0], rel=1e-5)
    assert result.energy[-1] <= energy(spread(fit.x))[0] * (1 + 1e-5)
    assert np.abs(result.image - spread(fit.x)).max() < 5e-3


@pytest.mark.parametrize(("phases", "sigma", "bound"), [(2, 20, 5.29), (4, 10, 4.71)])
def test_rof_meets_the_papers_error(phases, sigma, bound):
    assert rmse(SOLVERS["rof"](noisy(polar(phases), sigma)).image, polar(phases)) <= bound


@pytest.mark.parametrize("method", ["convex", "level_set"])
@pytest.mark.parametrize(("phases", "sigma"), [(2, 20), (4, 10)])
def test_segmentation_meets_the_papers_error(method, phases, sigma):
    clean = polar(phases)
    result = SOLVERS[method](noisy(clean, sigma), phases=phases)
    np.testing.assert_allclose(result.means, np.unique(clean), atol=1)
    assert np.mean(np.unique(clean)[result.labels - 1] == clean) >= 0.997
    assert rmse(result.image, clean) <= 1.57


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_no_seam_and_no_spike(solve):
    clean = polar(2, (48, 100))
    image = noisy(clean, 20)
    result = solve(image).image
    assert np.abs(solve(np.roll(image, 37, 1)).image - np.roll(result, 37, 1)).max() < 0.05
    assert np.ptp(result[0]) < 1e-3
    assert np.abs(result - clean)[:3].max() < 10


def test_a_curve_crosses_the_seam_and_the_origin():
    r, theta = np.ogrid[:1:64j, : 2 * np.pi : 2 * np.pi / 256]
    z = r * np.exp(1j * theta)
    bar = (np.abs(z.imag) < 0.25) & (np.abs(z.real) < 0.7)
    start = np.abs(z - 0.5 - 0.12j) < 0.08
    found = SOLVERS["level_set"](noisy(100.0 * bar, 15), init=start).foreground
    assert np.mean(found == bar) > 0.995 and found[:8].all()


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_mask_channels_and_threads(solve, monkeypatch):
    monkeypatch.setattr(threads, "GRAIN", 64)
    clean = np.stack([polar(2, (96, 128)), 300 - polar(2, (96, 128)) / 2], axis=-1)
    image = noisy(clean, 10)
    image[:20, 120:] = np.nan
    results = []
    for count in (1, 3):
        with threads.thread_limit(count):
            results.append(solve(image, channel_axis=-1).image)
    assert np.array_equal(*results, equal_nan=True)
    assert np.array_equal(np.isnan(results[0]), np.isnan(image))
    assert np.nanmean(np.abs(results[0] - clean)) < 3


@pytest.mark.parametrize("shape", [(5, 6, 7), (1, 30)])
def test_only_an_image_can_be_polar(shape):
    with pytest.raises(ValueError, match=r"2D image indexed \(r, θ\)"):
        compute.rof(np.ones(shape), geometry="polar")
