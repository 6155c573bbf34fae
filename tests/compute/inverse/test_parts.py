"""Adjoints, spectra and proximal maps, once over all parts."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize

from napari_variational.compute.inverse.blur import blur_for
from napari_variational.compute.inverse.canvas import Canvas
from napari_variational.compute.inverse.data_terms import L1, Gaussian, Poisson
from napari_variational.compute.inverse.hessian import Hessian
from napari_variational.compute.inverse.photons import Photons
from napari_variational.compute.inverse.regulariser import (
    Gradient,
    QuadraticBound,
    Regulariser,
    Split,
)

PARTS = [Gradient(), Gradient(0.1), Gradient(quadratic=True), Hessian(), Hessian(0.1)]
TERMS = [
    Gaussian(),
    L1(0.05),
    Poisson(Photons(*np.float32([0.02, -0.05]).reshape(2, 1, 1, 1, 1), 0.1)),
]
STEPS = (2.0, 1.5, 1.0)
GAINS = 1 / np.float32(STEPS[::-1])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    shape=st.tuples(*[st.integers(1, 7)] * 3),
    radii=st.tuples(*[st.integers(0, 5)] * 3),
    form=st.sampled_from(["any", "even", "separable"]),
    small=st.sampled_from([(0, 0), (200, 90)]),
)
def test_a_blur_is_scipy_s_convolution_and_has_its_adjoint(shape, radii, form, small):
    with mock.patch("napari_variational.compute.inverse.blur._SMALL", small):
        check_blur(shape, radii, form)


def check_blur(shape, radii, form):
    rng = np.random.default_rng(0)
    kernel = rng.random(2 * np.array(radii) + 1)
    if form == "even":
        kernel = kernel + kernel[:, ::-1]
        kernel = kernel + kernel[:, :, ::-1]
    elif form == "separable":
        kernel = kernel[:, :1, :1] * kernel[:1, :, :1] * kernel[:1, :1, :]
    kernel /= kernel.sum()
    image = rng.random((2, *shape), np.float32)
    expected = ndimage.convolve(np.pad(image[1], 5, "symmetric"), kernel)[5:-5, 5:-5, 5:-5]
    np.testing.assert_allclose(blur_for(kernel, shape).apply(image)[1], expected, atol=1e-5)
    for margins in (np.minimum(radii, 2).tolist(), radii):
        blur = blur_for(kernel, shape, margins)
        scene = rng.random((2, *blur.scene_shape), np.float32)
        there, back = np.vdot(blur.apply(scene), image), np.vdot(scene, blur.adjoint(image))
        assert there == pytest.approx(back, rel=1e-4)
    whole = ndimage.convolve(scene[0], kernel)[blur.window]
    np.testing.assert_allclose(blur.apply(scene)[0], whole, atol=1e-5)

    blur = blur_for(kernel, shape, (min(radii[0], 1), 0, 0), continued=True)
    scene = rng.random((2, *blur.scene_shape), np.float32)
    wide = np.pad(
        np.pad(scene[0], [(5, 5), (0, 0), (0, 0)], "edge"), [(0, 0), (5, 5), (5, 5)], "symmetric"
    )
    whole = ndimage.convolve(wide, kernel)[5:-5, 5:-5, 5:-5][blur.window]
    np.testing.assert_allclose(blur.apply(scene)[0], whole, atol=1e-5)
    there, back = np.vdot(blur.apply(scene), image), np.vdot(scene, blur.adjoint(image))
    assert there == pytest.approx(back, rel=1e-4)


@pytest.mark.parametrize("part", [Gradient(), Hessian()])
def test_differences_have_their_adjoint_and_their_spectrum(part):
    canvas = Canvas((3, 4, 5), (1, 1, 1))
    u, p = np.random.default_rng(0).normal(size=(2, *canvas.shape))
    normal = 0
    for at in range(part.components(3)):
        there = part.apply(u, at, GAINS)
        assert np.vdot(there, p) == pytest.approx(np.vdot(u, part.adjoint(p, at, GAINS)))
        normal += part.adjoint(there, at, GAINS)
    spectrum = part.spectrum(canvas.laplacian(STEPS))
    np.testing.assert_allclose(canvas.inverse(spectrum * canvas.transform(u)), normal, atol=1e-4)


def test_the_hessian_of_a_quadratic_form_is_its_matrix():
    matrix = np.array([[1.0, 2, 3], [2, -4, 5], [3, 5, 6]])
    at = np.indices((5, 5, 5)) * np.reshape(STEPS, (3, 1, 1, 1))
    u = np.einsum("i...,ij,j...->...", at, matrix, at) / 2
    entries = [Hessian().apply(u, component, GAINS)[2, 2, 2] for component in range(6)]
    assert np.linalg.norm(entries) == pytest.approx(np.linalg.norm(matrix))


def split_for(part, shape=(2, 3, 4, 5)):
    rng = np.random.default_rng(0)
    point = rng.normal(0, 0.3, (shape[0], part.components(3), *shape[1:])).astype(np.float32)
    return Split(point, *rng.random((3, *shape[1:]), np.float32)), rng.random(shape, np.float32)


@pytest.mark.parametrize("part", PARTS)
def test_a_regulariser_s_step_is_its_proximal_map(part):
    split, u = split_for(part)
    part.shrink(split, u, GAINS, 1.0, 1.5)
    lengths = np.sqrt(np.square(split.point).sum(axis=(0, 1)))
    for length, kept, local in zip(
        *map(np.ravel, (lengths, split.kept, split.local_weight)), strict=True
    ):
        tried = np.linspace(0, length, 2001)
        best = tried[np.argmin((tried - length) ** 2 / 2 + 1.5 * local * part.cost(tried**2))]
        assert kept * length == pytest.approx(best, abs=1e-3 * float(length))


@pytest.mark.parametrize("part", PARTS[:3])
def test_the_fused_kernels_agree_with_the_plain_steps(part):
    (fused, u), (plain, _) = split_for(part), split_for(part)
    part.shrink(fused, u, GAINS, 1.8, 0.4)
    Regulariser.shrink(part, plain, u, GAINS, 1.8, 0.4)
    first, second = np.empty((2, *u.shape), np.float32)
    part.gather(fused, first, GAINS)
    Regulariser.gather(part, plain, second, GAINS)
    for ours, theirs in zip((*fused, first), (*plain, second), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("part", [Gradient(), Hessian()])
def test_a_bound_has_the_regulariser_s_slope_and_lies_above_it(part):
    rng = np.random.default_rng(0)
    bound = QuadraticBound(replace(part, rounding=0.1), GAINS, 0.7)
    u, move = rng.normal(size=(2, 1, 5, 6, 7))
    value = bound.update(u)
    pull, hold = bound(u.ravel())
    slope = (bound.update(u + 1e-5 * move) - bound.update(u - 1e-5 * move)) / 2e-5
    assert slope == pytest.approx(2 * np.vdot(pull, move), rel=1e-4)
    assert bound.update(u + move) <= value + slope + np.vdot(hold, move**2)


@pytest.mark.parametrize("term", TERMS)
def test_a_data_term_s_step_is_its_proximal_map_and_its_weights_give_its_slope(term):
    f, point = np.random.default_rng(0).uniform(0.1, 1, (2, 1, 12)).astype(np.float32)
    reflected, (fit, law), numbers = point.copy(), term.step(), np.float32([0, 0.6])
    seen = np.ones(f.shape, np.uint8)
    fit(0, 1, np.empty(1), reflected, point.copy(), f, seen, np.uint8(1), *numbers, law)
    for at, data, found in zip(point[0], f[0], (reflected + point)[0] / 2, strict=True):

        def value(y, data=data):
            return term.values(np.array(y), np.float64(data)).item()

        best = optimize.minimize_scalar(
            lambda y, at=at: value(y) + 0.3 * (y - at) ** 2, bounds=(0, 2)
        )
        assert found == pytest.approx(best.x, abs=1e-3)
        slope = (value(at + 1e-3) - value(at - 1e-3)) / 2e-3
        assert np.ravel(term.weights(at, data) * (at - data)) == pytest.approx(slope, abs=2e-3)
