import numpy as np
import pytest
from scipy import ndimage, optimize

from napari_variational.compute.inverse.admm import Deconvolution
from napari_variational.compute.inverse.blur import normalised
from napari_variational.compute.inverse.data_terms import L1, Gaussian, Poisson
from napari_variational.compute.inverse.hessian import Hessian
from napari_variational.compute.inverse.photons import Photons
from napari_variational.compute.inverse.regulariser import Gradient
from napari_variational.compute.inverse.richardson_lucy import PhotonDeconvolution
from napari_variational.compute.inverse.roughness import Penalty
from napari_variational.compute.numerics.grid import Grid

POISSON = Poisson(Photons(*np.float32([0.02, -2]).reshape(2, 1, 1, 1, 1), 0.2))


def done(work):
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


@pytest.mark.parametrize(
    ("shape", "term", "part"),
    [
        ((1, 1, 9, 8), Gaussian(), Gradient(0.1)),
        ((2, 1, 7, 8), L1(0.05), Gradient(0.1)),
        ((1, 4, 5, 4), Gaussian(), Gradient(quadratic=True)),
        ((1, 1, 6, 7), POISSON, Gradient(quadratic=True)),
        ((1, 3, 4, 4), Gaussian(), Hessian(0.1)),
        ((2, 1, 6, 7), L1(0.05), Hessian(0.1)),
        ((1, 1, 6, 7), POISSON, Hessian(0.1)),
    ],
)
def test_admm_agrees_with_a_quasi_newton_method_on_the_stated_energy(shape, term, part):
    rng = np.random.default_rng(0)
    f, seen_by = rng.random(shape, np.float32), rng.integers(0, 3, shape, np.uint8)
    grid = Grid(shape[1:], (2.0, 1.5, 1.0))
    kernels = [normalised(rng.random((min(shape[1], 3), 3, 3)) ** 4) for _ in range(2)]
    solver = Deconvolution(f, seen_by, grid, kernels, part.order)
    solver.weight, solver.data_term, solver.regulariser = 0.03, term, part
    solver.weigh(rng.uniform(0.3, 1, grid.shape))
    done(solver.advance(900 if part.order == 1 else 6000))
    canvas, local, gains = solver.canvas, solver._split.local_weight, list(map(float, grid.gains))

    def energy(flat):
        u = flat.reshape(solver.wide.shape)
        parts = [part.apply(u, at, gains) for at in range(part.components(grid.ndim))]
        length = np.sqrt(np.square(parts).sum(axis=(0, 1)))
        huber = np.where(length < 0.1, length**2 / 0.2, length - 0.05)
        value = 0.03 * np.sum(local * (length**2 if part.quadratic else huber))
        stiffness = 0.03 * local * (2 if part.quadratic else 1 / np.maximum(length, 0.1))
        slope = sum(part.adjoint(stiffness * each, at, gains) for at, each in enumerate(parts))
        for index, kernel in enumerate(kernels, 1):
            blurred, seen = canvas.window(ndimage.convolve(u, kernel[None])), seen_by == index
            value += np.sum(term.values(blurred, f) * seen)
            pull = term.weights(blurred, f) * (blurred - f) * seen
            slope += ndimage.correlate(canvas.extended(pull, "constant"), kernel[None], mode="wrap")
        return value, slope.ravel()

    options = {"ftol": 1e-13, "gtol": 1e-9, "maxiter": 3000}
    start = np.full(solver.wide.size, 0.5)
    best = optimize.minimize(energy, start, jac=True, method="L-BFGS-B", options=options)
    assert energy(solver.wide.astype(float).ravel())[0] == pytest.approx(best.fun, rel=1e-3)
    assert solver.misfit + 0.03 * solver.roughness() == pytest.approx(best.fun, rel=2e-3)


def test_a_separable_kernel_gives_the_same_without_its_transforms():
    rng = np.random.default_rng(0)
    f, seen_by = rng.random((2, 6, 7, 8), np.float32), rng.integers(0, 2, (2, 6, 7, 8), np.uint8)
    kernel = normalised(rng.random((3, 1, 1)) * rng.random((5, 1)) * rng.random(7))
    plain, direct = (Deconvolution(f, seen_by, Grid(f.shape[1:]), [kernel]) for _ in range(2))
    assert direct._lines
    plain._lines = None
    for solver in (plain, direct):
        solver.weight = 0.02
        done(solver.advance(5))
    np.testing.assert_allclose(direct.wide, plain.wide, atol=1e-4)
    np.testing.assert_allclose(direct.observe(f := plain.wide), plain.observe(f), atol=1e-5)


@pytest.mark.parametrize(("shape", "power"), [((1, 9, 8), 0.5), ((4, 5, 6), 1.0)])
def test_steps_lower_the_energy_and_end_where_its_slope_is_zero(shape, power):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.uniform(10, 40, (2, *shape))).astype(np.float32)
    kernels = [normalised(rng.random((min(shape[0], 3), 3, 3)) ** 4) for _ in range(2)]
    seen_by, grid = rng.integers(0, 3, shape, np.uint8), Grid(shape, (2.0, 1.0, 1.0))
    solver = PhotonDeconvolution(counts, [1, 3], seen_by, grid, kernels, Penalty(power, 2))
    solver.weight, solver.knees = 0.2, [1.0, 2.0]
    solver.start_flat([5, 9])

    def energy():
        return solver.misfit().total + solver.weight * done(solver.bound())

    history = [energy()]
    for _ in range(20):
        solver.step(0)
        history.append(energy())
    assert (np.diff(history) < 0).all()
    for _ in range(200):
        solver.step(0.9)
        done(solver.bound())
    least, root = energy(), solver.scene(1)
    for _ in range(5):
        move = 0.02 * rng.normal(size=root.shape).astype(np.float32)
        root += move
        ahead = energy()
        root -= 2 * move
        behind = energy()
        root += move
        assert abs(ahead - behind) < 0.2 * (ahead + behind - 2 * least)
