"""The filters, the detectors and the denoising that they steer."""

import numpy as np
import pytest
from cases import psnr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from skimage import data

from napari_variational import compute
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.texture import filters
from napari_variational.compute.texture.texture_detection import largest_eigenvalue
from napari_variational.samples.phantoms import noisy
from napari_variational.samples.textured_phantoms import beside_flat, disc, stripes

GRAVEL, TEXTURED = beside_flat(data.gravel()[:128, :192].astype(float))
grids = st.tuples(st.tuples(*[st.integers(1, 6)] * 3), st.integers(0, 99))


def random_grid(shape, seed):
    rng = np.random.default_rng(seed)
    grid = Grid(shape, tuple(rng.uniform(1, 3, 3)), rng.random(shape) < 0.8)
    return grid, rng.normal(size=shape).astype(np.float32)


def difference_matrices(grid):
    basis = np.eye(grid.size).reshape(-1, *grid.shape)
    return grid.gradient(basis).reshape(grid.ndim, grid.size, grid.size).transpose(0, 2, 1)


@given(grids)
@settings(max_examples=25, deadline=None, derandomize=True)
def test_the_flow_step_is_the_mean_of_implicit_steps_along_the_axes(drawn):
    grid, u = random_grid(*drawn)
    matrices, flat = difference_matrices(grid), u.ravel()
    conductance = 1 / np.sqrt(0.1**2 + np.square(matrices @ flat).sum(axis=0))
    systems = [np.eye(grid.size) + 5 * grid.ndim * (d.T * conductance) @ d for d in matrices]
    expected = np.mean([np.linalg.solve(system, flat) for system in systems], axis=0)
    np.testing.assert_allclose(filters.tv_flow_step(u, grid, 5, 0.1).ravel(), expected, atol=1e-5)


@given(grids)
@settings(max_examples=25, deadline=None, derandomize=True)
def test_second_derivatives_add_up_to_the_laplacian(drawn):
    grid, u = random_grid(*drawn)
    total = sum(filters.second_derivative(u, grid, axis) for axis in range(grid.ndim))
    np.testing.assert_allclose(total, grid.divergence(grid.gradient(u)), atol=1e-5)


def test_first_derivatives_are_central():
    grid = Grid((5, 6, 7), (3.0, 2.0, 1.0))
    u = np.random.default_rng(0).normal(size=grid.shape).astype(np.float32)
    for axis, expected in enumerate(np.gradient(np.pad(u, 1, "edge"), *grid.steps)[::-1]):
        found = filters.first_derivative(u, grid, axis)
        np.testing.assert_allclose(found, expected[1:-1, 1:-1, 1:-1], atol=1e-6)


def test_the_window_has_the_width_asked_for():
    grid = Grid((1, 101, 201), (1.0, 2.0, 1.0))
    point = np.zeros(grid.shape, np.float32)
    point[0, 50, 100] = 1
    window = filters.local_mean(point, grid, 4)[0]
    y, x = np.mgrid[-100:101:2, -100:101]
    assert [window.sum(), (window * y**2).sum(), (window * x**2).sum()] == pytest.approx(
        [1, 16, 16], rel=1e-3
    )


@pytest.mark.parametrize("size", [2, 3])
def test_largest_eigenvalue(size):
    roots = np.random.default_rng(0).normal(size=(50, size, size))
    roots[0], roots[1], roots[2, :, 1:] = 0, np.eye(size), 0
    matrices = roots @ roots.transpose(0, 2, 1)
    entries = [np.float32(matrices[:, a, b]) for a, b in np.transpose(np.triu_indices(size))]
    np.testing.assert_allclose(
        largest_eigenvalue(entries), np.linalg.eigvalsh(matrices)[:, -1], 1e-4
    )


@pytest.mark.parametrize("features", [6, 3])
@pytest.mark.parametrize("name", ["gravel", "grass"])
def test_the_map_tells_texture_from_a_flat_region(name, features):
    clean, textured = beside_flat(getattr(data, name)()[:128, :192].astype(float))
    found = compute.texture_map(noisy(clean, 10), features=features).texture
    on, off = found[textured], found[~textured]
    assert stats.mannwhitneyu(on, off).statistic / (on.size * off.size) >= 0.95
    assert on.mean() - off.mean() >= 0.5


@pytest.mark.parametrize(
    ("shape", "arguments"),
    [
        ((96, 96), {}),
        ((96, 96, 3), {"channel_axis": -1}),
        ((32, 32, 32), {}),
        ((16, 48, 48), {"spacing": (3, 1, 1)}),
    ],
)
def test_noise_alone_is_no_texture(shape, arguments):
    assert compute.texture_map(noisy(np.zeros(shape), 7, seed=5), **arguments).texture.mean() < 0.1


def test_a_border_is_no_texture():
    inside = disc((128, 128), 0.9)
    found = compute.texture_map(noisy(np.zeros(inside.shape), 10), mask=inside).texture
    assert found[inside & ~disc(inside.shape, 0.85)].mean() < 0.1


def test_texture_in_a_volume_or_in_one_channel_is_found():
    clean, textured = beside_flat(40 * stripes((24, 32, 64), period=5))
    colour = np.stack([0 * clean[0], 2 * clean[0], 0 * clean[0]])
    for found, where in [
        (compute.texture_map(noisy(clean, 10), sigma=10), textured),
        (compute.texture_map(noisy(colour, 10), sigma=10, channel_axis=0), textured[0]),
    ]:
        assert found.texture[where].mean() - found.texture[~where].mean() > 0.5


def test_more_strength_marks_less():
    image = noisy(GRAVEL, 10)
    maps = [compute.texture_map(image, strength=value).texture for value in (0, 0.5, 1, 3)]
    assert (np.diff(maps, axis=0) <= 0).all()
    assert maps[0].mean() > maps[-1].mean() + 0.3


def test_the_printed_constants_give_the_printed_floor():
    found = compute.texture_map(GRAVEL, rule="paper").texture
    assert found[:, :4] == pytest.approx(1 - 1 / 1.005, rel=0.05)
    assert found[TEXTURED].mean() > 0.9


def test_denoising_finds_the_minimiser_that_another_solver_finds():
    rng = np.random.default_rng(0)
    f, marks, weight = rng.random((7, 8)), rng.random((7, 8)), 0.2
    fidelity, grid = 1 / (1 - 7 / 8 * marks), Grid((1, 7, 8))

    def energy(flat):
        u = flat.reshape(f.shape)
        gradient = grid.gradient(u[None])
        length = np.sqrt(np.square(gradient).sum(axis=0) + 1e-10)
        slope = fidelity * (u - f) - weight * grid.divergence(gradient / length)[0]
        return np.sum(fidelity * (u - f) ** 2) / 2 + weight * length.sum(), slope.ravel()

    best = optimize.minimize(energy, f.ravel(), jac=True, method="L-BFGS-B", tol=1e-14)
    result = compute.texture_denoise(f, texture=marks, weight=weight, tol=2e-4)
    np.testing.assert_allclose(result.image.ravel(), best.x, atol=1e-3)
    assert result.energy[-1] == pytest.approx(best.fun, rel=1e-3)


def test_a_blank_map_gives_rof_and_a_full_one_an_eighth_of_its_weight():
    image = noisy(GRAVEL[:48, 70:120], 10)
    for marks, weight in [(np.zeros(image.shape), 16), (np.full(image.shape, 3), 2)]:
        found = compute.texture_denoise(image, texture=marks, weight=16, tol=1e-4).image
        np.testing.assert_allclose(
            found, compute.rof(image, weight=weight, tol=1e-4).image, atol=0.3
        )


def test_the_map_is_that_of_texture_map_and_can_be_passed_back():
    image = noisy(GRAVEL, 10)
    result = compute.texture_denoise(image)
    assert np.array_equal(result.texture, compute.texture_map(image).texture)
    assert np.array_equal(
        compute.texture_denoise(image, texture=result.texture).image, result.image
    )
    np.testing.assert_allclose(result.image + result.removed, image)


@pytest.mark.parametrize("detector", ["derivatives", "local_variance"])
def test_it_beats_rof_at_its_best_weight(detector):
    image = noisy(GRAVEL, 10)
    best = max(psnr(compute.rof(image, weight=w).image, GRAVEL) for w in np.geomspace(2, 14, 8))
    assert psnr(compute.texture_denoise(image, detector=detector).image, GRAVEL) > best + 0.3


def test_local_variance_removes_less_than_the_noise_from_texture_and_all_of_it_elsewhere():
    removed = compute.texture_denoise(noisy(GRAVEL, 10), detector="local_variance").removed
    assert removed[:, :80].std() == pytest.approx(10, rel=0.07)
    assert removed[:, 110:].std() < 6


def test_a_map_out_of_range_is_refused():
    with pytest.raises(ValueError, match=r"between 0 and 1.*Rescale"):
        compute.texture_denoise(GRAVEL, texture=255.0 * TEXTURED)


@pytest.mark.parametrize("detector", ["derivatives", "local_variance"])
def test_no_noise_means_no_change(detector):
    found = compute.texture_denoise(GRAVEL, sigma=0, detector=detector)
    np.testing.assert_allclose(found.image, GRAVEL, atol=1e-4)


def test_a_clean_photograph_is_not_all_texture():
    found = compute.texture_map(data.chelsea(), channel_axis=-1).texture
    forehead, blurred_background = found[10:70, 200:280], found[20:120, 400:]
    assert forehead.mean() > 0.8 and blurred_background.mean() < 0.2
