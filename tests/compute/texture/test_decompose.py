import numpy as np
import pytest
from cases import psnr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize

from napari_variational import compute
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.threads import thread_limit
from napari_variational.compute.texture.dual_norm import MaskedBlur
from napari_variational.compute.texture.pipeline import run_in_turn
from napari_variational.samples.phantoms import nested, noisy, shapes
from napari_variational.samples.textured_phantoms import BLUR_5X5, disc, stripes

POTENTIALS = ["tv", "nonconvex"]


def contrast(image, inside):
    return image[inside].mean() - image[~inside].mean()


@pytest.mark.parametrize("psf", [None, [0.2, 0.5, 0.3]])
def test_a_line_has_the_least_energy_that_a_linear_program_finds(psf):
    """On a line the dual norm is the largest absolute cumulative sum."""
    n, weight, step = 40, 0.2, 2.0
    f = noisy(np.repeat([0.0, 10, 4, 7], n // 4), 1.5)
    blur = np.eye(n) if psf is None else ndimage.convolve1d(np.eye(n), psf, axis=0)
    sums, slopes = step * np.tri(n)[:-1], np.diff(np.eye(n), axis=0) / step
    one, none, each = np.ones((n - 1, 1)), np.zeros((n - 1, n - 1)), np.eye(n - 1)
    # The unknowns are u, a bound on each slope, and the norm.
    rows = [[sign * slopes, -each, 0 * one] for sign in (1, -1)]
    rows += [[sign * sums @ blur, none, -one] for sign in (1, -1)]
    best = optimize.linprog(
        np.r_[np.zeros(n), np.full(n - 1, weight), 1],
        np.block(rows),
        np.r_[np.zeros(2 * n - 2), sums @ f, -sums @ f],
        [np.r_[blur.sum(axis=0), np.zeros(n)]],
        [f.sum()],
        bounds=(None, None),
    )
    assert best.x[-1] > 0.1
    result = compute.decompose(f, psf=psf, weight=weight, spacing=step, tol=1e-4, max_iter=1000)
    energy = np.abs(sums @ result.texture).max() + weight * np.abs(slopes @ result.cartoon).sum()
    assert energy == pytest.approx(best.fun, rel=2e-3)
    assert result.energy[-1] == pytest.approx(best.fun, rel=2e-3)


@given(st.integers(0, 99), st.booleans(), st.sampled_from(POTENTIALS))
@settings(max_examples=12, deadline=None, derandomize=True)
def test_the_parts_add_up_and_the_texture_has_no_mean_at_any_step(seed, masked, potential):
    rng = np.random.default_rng(seed)
    image = rng.uniform(0, 255, (13, 17, 2))
    mask = rng.random((13, 17)) < (0.8 if masked else 1)
    result = compute.decompose(
        image, mask=mask, channel_axis=-1, potential=potential, max_iter=1 + seed % 3
    )
    np.testing.assert_allclose(result.cartoon + result.texture, image, atol=1e-10)
    np.testing.assert_allclose(result.texture.mean(axis=(0, 1)), 0, atol=1e-4)
    assert not result.texture[~mask].any()


@pytest.mark.parametrize("potential", POTENTIALS)
@pytest.mark.parametrize(("shape", "period"), [((96, 96), 4), ((96, 96), 12), ((32, 32, 32), 6)])
def test_stripes_go_to_the_texture(shape, period, potential):
    waves = stripes(shape, period)
    result = compute.decompose(100 * disc(shape) + 25 * waves, potential=potential)
    assert result.converged
    assert np.corrcoef(result.texture.ravel(), waves.ravel())[0, 1] >= 0.9


@pytest.mark.parametrize("potential", POTENTIALS)
@pytest.mark.parametrize("shape", [(48, 48), (128, 128), (24, 24, 24)])
def test_a_clean_disc_keeps_its_contrast(shape, potential):
    inside = disc(shape)
    assert contrast(compute.decompose(inside, potential=potential).cartoon, inside) >= 0.99


def test_a_disc_is_kept_or_lost_whole_at_the_weight_that_theory_gives():
    """In the plane the threshold is λ = 4π for any radius. The border raises it a little."""
    inside = disc((64, 64), 0.3)
    kept, lost = (
        compute.decompose(inside, weight=1 / (factor * 4 * np.pi), tol=2e-3).cartoon
        for factor in (4, 0.8)
    )
    assert contrast(kept, inside) > 0.9
    assert contrast(lost, inside) < 0.05


def test_the_nonconvex_potential_keeps_more_of_a_noisy_edge():
    clean = 60 + 120.0 * (shapes(96) > 0)
    convex, other = (compute.decompose(noisy(clean, 15), potential=name) for name in POTENTIALS)
    assert psnr(other.cartoon, clean) > psnr(convex.cartoon, clean) + 1


def test_the_cartoon_of_a_blurred_image_is_sharp():
    sharp = 60 + 120.0 * (shapes(96) > 0)
    image = noisy(ndimage.convolve(sharp, BLUR_5X5), 2)
    result = compute.decompose(image, psf=BLUR_5X5)
    assert psnr(result.cartoon, sharp) >= psnr(image, sharp) + 2
    explained = ndimage.convolve(result.cartoon, BLUR_5X5)
    np.testing.assert_allclose(explained + result.texture, image, atol=1e-3)


def test_the_masked_blur_has_its_adjoint_and_norm_and_keeps_constants():
    rng = np.random.default_rng(0)
    grid = Grid((1, 7, 8), inside=rng.random((1, 7, 8)) < 0.8)
    kernel = rng.random((1, 3, 5))
    blur = MaskedBlur(kernel / kernel.sum(), grid)
    basis = np.eye(grid.size, dtype=np.float32).reshape(-1, *grid.shape) * grid.inside
    forward, backward = (way(basis).reshape(grid.size, -1) for way in (blur.apply, blur.adjoint))
    np.testing.assert_allclose(forward, backward.T, atol=1e-6)
    np.testing.assert_allclose(forward.sum(axis=0), grid.inside.ravel(), atol=1e-5)
    assert np.linalg.norm(forward, 2) ** 2 <= blur.norm_squared


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_stages_in_turn_give_what_whole_passes_give(threads):
    size, reach = 800_001, 40_000
    walked = np.random.default_rng(0).random(size + 2 * reach)
    whole, spares = walked.copy(), np.zeros((2, size + 2 * reach))

    def stage(target, source):
        def work(first, last):
            near = source[first:last] + source[first + 2 * reach : last + 2 * reach]
            target[first + reach : last + reach] += near

        return work

    def stages(values, spare):
        return [stage(spare, values), stage(values, spare), stage(spare, values)]

    with thread_limit(threads):
        run_in_turn(stages(walked, spares[0]), size, reach)
    for work in stages(whole, spares[1]):
        work(0, size)
    np.testing.assert_array_equal([walked, spares[0]], [whole, spares[1]])


def test_photon_noise_is_evened_out():
    clean = 5 + 120.0 * (shapes(128) > 0)
    image = 4.0 * np.random.default_rng(0).poisson(clean / 4)
    ours, even = (compute.decompose(image, noise=kind) for kind in ("auto", "gaussian"))
    assert psnr(ours.cartoon, clean) > psnr(even.cartoon, clean) + 0.5
    assert abs(ours.texture.mean()) < 0.01 * image.mean()


def test_a_noisy_volume_stops_sooner_and_loses_nothing():
    clean = 60.0 * nested((24, 32, 32))
    quick, close = (compute.decompose(noisy(clean, 25), tol=tol) for tol in (None, 0.02))
    assert quick.iterations < close.iterations
    assert psnr(quick.cartoon, clean) > psnr(close.cartoon, clean) - 0.05
    assert compute.decompose(clean, max_iter=1).params["tol"] == 0.02


def test_the_ends_of_the_slider():
    image = noisy(100.0 * disc((40, 40)), 5)
    results = [compute.decompose(image, strength=value) for value in (0, 1, 1e6)]
    assert all(result.converged for result in results)
    assert results[0].texture.std() < 0.2 < results[1].texture.std()
    assert results[2].cartoon.std() < 0.1 * results[1].cartoon.std()
