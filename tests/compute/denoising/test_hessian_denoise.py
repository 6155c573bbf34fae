import numpy as np
import pytest
from cases import psnr
from scipy import ndimage, optimize
from skimage.io import imread

from napari_variational import compute
from napari_variational.compute.inverse.hessian import Hessian


def specimen(shape, width=4):
    field = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=shape), width)
    return 200 * np.maximum(field, 0) / field.max() + 10


@pytest.mark.parametrize(("shape", "spacing"), [((18, 17), (1, 1)), ((5, 6, 7), (2, 1, 1.5))])
def test_it_minimises_the_engines_energy(shape, spacing):
    f, weight, gains = np.random.default_rng(0).normal(size=shape), 0.2, 1 / np.array(spacing[::-1])
    part = Hessian(rounding=1e-4)
    entries, ramps = range(part.components(f.ndim)), np.indices(shape).sum(axis=0)
    whole = np.array([part.apply(ramps * 1.0, at, gains) == 0 for at in entries])
    for at, (a, b) in zip(entries, [(0, 0), (1, 1), (0, 1), (2, 2), (0, 2), (1, 2)], strict=False):
        if a != b:  # a mixed difference of a ramp is 0 even where it wraps around
            np.moveaxis(whole[at], -1 - a, 0)[-1] = np.moveaxis(whole[at], -1 - b, 0)[-1] = False

    def energy(flat):
        u = flat.reshape(shape)
        bends = whole * [part.apply(u, at, gains) for at in entries]
        squares = np.square(bends).sum(axis=0)
        pulls = bends / np.maximum(np.sqrt(squares), part.rounding)
        slope = u - f + weight * sum(part.adjoint(pulls[at], at, gains) for at in entries)
        return np.square(u - f).sum() / 2 + weight * part.cost(squares).sum(), slope.ravel()

    best = optimize.minimize(energy, f.ravel(), jac=True, method="L-BFGS-B", tol=1e-11)
    result = compute.hessian_denoise(f, weight=weight, spacing=spacing, tol=2e-3)
    np.testing.assert_allclose(result.image.ravel(), best.x, atol=3e-3)
    assert result.energy[-1] == pytest.approx(best.fun, rel=1e-3)


def test_a_ramp_stays_even_beside_a_mask():
    rows, columns = np.indices((40, 50))
    ramp, mask = 3.0 * rows - 2 * columns, np.hypot(rows - 20, columns - 25) > 8
    result = compute.hessian_denoise(np.where(mask, ramp, 999), weight=50, mask=mask)
    assert result.converged
    np.testing.assert_allclose(result.image[mask], ramp[mask], atol=1e-2)


@pytest.mark.parametrize("shape", [(128, 128), (24, 48, 48)])
@pytest.mark.parametrize("gain", [2, 40])
def test_the_automatic_weight_is_near_the_best_and_beats_rof_on_a_smooth_specimen(shape, gain):
    clean = ndimage.gaussian_filter(specimen(shape), 1)
    image = gain * np.random.default_rng(0).poisson(clean / gain)
    less, ours, more = (
        psnr(compute.hessian_denoise(image, strength=each).image, clean) for each in (0.6, 1, 1.7)
    )
    assert ours > max(less, more) - 0.6
    assert ours > psnr(compute.rof(image).image, clean) + 1


def test_a_real_frame(reference_data):
    frame, truth = (
        imread(reference_data / f"fluorescence/fmd/TwoPhoton_BPAE_B_{part}.png").astype(float)
        for part in (1, "truth")
    )
    tuned = max(psnr(ndimage.gaussian_filter(frame, w), truth) for w in (1, 1.2, 1.4, 1.7))
    assert psnr(compute.hessian_denoise(frame).image, truth) > tuned + 0.2
